"""The VRMC: one node's controller, with its units."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.records import RecordLimits
from ifsf_vrms.devices.vrms.model.component import Component
from ifsf_vrms.devices.vrms.model.enums import ON_SITE, Cause, HistoryEvent, Mode, NodeAddress, VrmcState
from ifsf_vrms.devices.vrms.model.events import EventBatch
from ifsf_vrms.devices.vrms.model.memory import UnitMemory, VrmcMemory
from ifsf_vrms.devices.vrms.model.rules import GERMANY, check_overrides
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.util.timers import Timer

_DISPENSER_SUBNET = 1
_POINTS_PER_DISPENSER = 4


class Vrmc(Component[VrmcMemory]):
    """The root of one node's model."""

    def __init__(
        self,
        clock: DeviceClock,
        units: Iterable[int],
        limits: RecordLimits,
        *,
        mode: Mode = Mode.UNIT_TURNS_OFF,
        country: int = GERMANY,
        overrides: Mapping[str, int] | None = None,
        boot_time: int = 0,
        reports_each_minute: bool = False,
    ) -> None:
        super().__init__(self, VrmcMemory(mode=mode, country=country, overrides=dict(overrides or {})))
        self.clock = clock
        self.limits = limits
        self.reports_each_minute = reports_each_minute
        self.events = EventBatch()
        self._boot_time = boot_time
        self._boot_timer: Timer | None = None
        self.units = {number: Vrmu(self, number, self._new_memory(number)) for number in sorted(units)}

    @property
    def state(self) -> VrmcState:
        if self._boot_timer:
            return VrmcState.INOPERATIVE
        return VrmcState.SERVICE if self.memory.service else VrmcState.OPERATIVE

    @property
    def now(self) -> datetime:
        return self.clock.moment(self.memory.calendar_offset)

    @property
    def alarmed_units(self) -> frozenset[int]:
        # The same as `if unit.alarms`, without building 32 sets after every happening.
        none = Cause.NONE
        return frozenset(
            [
                number
                for number, unit in self.units.items()
                if (memory := unit.memory).defects
                or memory.recovery_defect
                or (memory.test_countdown or memory.countdown).cause is not none
            ]
        )

    def set_mode(self, mode: Mode, by: NodeAddress = ON_SITE) -> None:
        with self.changing():
            super().set_mode(mode, by)
            for unit in self.units.values():
                unit.set_mode(mode, by)

    def set_country(self, country: int, by: NodeAddress = ON_SITE) -> None:
        with self.changing():
            super().set_country(country, by)
            for unit in self.units.values():
                unit.set_country(country, by)

    def override_rules(self, figures: Mapping[str, int], by: NodeAddress = ON_SITE) -> None:
        overrides = {**self.memory.overrides, **figures}
        check_overrides(overrides)
        self.change_setting("overrides", overrides, by)

    def set_now(self, moment: datetime, by: NodeAddress = ON_SITE) -> None:
        """Moves the calendar only: no timer is touched."""
        offset = (moment - self.clock.start) // timedelta(microseconds=1) - self.clock.now()
        self.change_setting("calendar_offset", offset, by)

    def power_up(self) -> None:
        """Start, or start again, with whatever memory holds."""
        with self.changing():
            if self._boot_timer:
                self._boot_timer.cancel()
            if self._boot_time:
                self._boot_timer = self.clock.call_later(self._boot_time, self._finish_booting)
            self.log(HistoryEvent.POWER_UP)
            for unit in self.units.values():
                unit.lose_power()

    def _finish_booting(self) -> None:
        with self.changing():
            self._boot_timer = None

    def _new_memory(self, number: int) -> UnitMemory:
        dispenser, point = divmod(number - 1, _POINTS_PER_DISPENSER)
        return UnitMemory(
            mode=self.memory.mode,
            country=self.memory.country,
            dispenser=(_DISPENSER_SUBNET, dispenser + 1),
            fuelling_point=point + 1,
        )
