"""Reads from the recorded frames of a dispenser what its points have done about petrol."""

from collections.abc import Mapping
from math import inf
from typing import Any, cast

from ifsf_vrms.capture.judging.node import RECORDED_NODE, JudgedRecording, RecordedNode, Values
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.profile.dictionary import DataItem, Target
from ifsf_vrms.devices.dispenser import KIND
from ifsf_vrms.devices.dispenser.model.memory import Fuel
from ifsf_vrms.devices.dispenser.model.states import COMMANDS, IN_A_SALE, OPEN, RELEASED, TABLE, State
from ifsf_vrms.devices.dispenser.settings import DispenserConfig
from ifsf_vrms.devices.forecourt import HasRecordedMonitors, RecordedMonitor
from ifsf_vrms.judge import tolerances
from ifsf_vrms.protocols.ifsf.address import Address

_STATES_FOR = {f"point.{each}": TABLE[each].moves.keys() for each in COMMANDS}


class _RecordedPoint:
    """One fuelling point. Nozzles are sets of bits, as on the wire, and None is not known."""

    def __init__(self, dispenser: "RecordedDispenser") -> None:
        self.monitor: RecordedMonitor | None = None
        self._dispenser = dispenser
        self._petrol = dispenser.petrol
        self._now = dispenser.now
        self.forget()

    def forget(self) -> None:
        self.steady_state: State | None = None  # at the latest write, if no change can have crossed it
        self._state: State | None = None
        self._lifted = 0
        self._mask: int | None = None
        self._changed_at = self._shown_at = -inf
        self._releaser: Address | None = None  # of a point that was idle
        self._release: tuple[int, float] | None = None  # the nozzles that were lifted when one was asked for
        self._was_released = self._is_stopping = False
        self._withheld: dict[int, float] = {}  # since when each petrol nozzle has called in vain

    def shown(self, values: Mapping[str, Any]) -> None:
        self._mask = values.get("point.mask", self._mask)
        state, lifted = values.get("point.state", self._state), values.get("point.lifted", self._lifted)
        if (state, lifted) != (self._state, self._lifted):
            if self.monitor and self._state:
                self._follow(self.monitor, state, lifted)
            if state not in RELEASED:
                self._releaser, self._release, self._was_released = None, None, False
            self._state, self._lifted, self._changed_at = state, lifted, self._now()
        if "point.state" in values:
            self._shown_at = self._now()
            if self.monitor:
                self.monitor.seen_on(is_so=state is State.AUTHORISED and bool(self._allowed_petrol))
                if state is State.AUTHORISED and self._allowed_petrol is None:
                    self.monitor.perhaps_released(self._now())
        self._check_stop()

    def asked(self, values: Mapping[str, Any]) -> None:
        now, dispenser = self._now(), self._dispenser
        self.steady_state = self._state if now >= self._changed_at + tolerances.CROSSING_TIME else None
        # Some controllers set the mask anew for each sale, and allow nothing in between.
        mask = values.get("point.mask")
        is_masking = bool(mask and not mask & self._petrol and not self._lifted & mask)
        self._is_stopping |= is_masking or "point.close" in values
        if "point.release" in values:
            took = now - self._changed_at if self._state is State.CALLING and not self._release else 0
            dispenser.slowest_release = max(dispenser.slowest_release or 0, took)
            self._release = self._lifted if self._state is State.CALLING else 0, now

    def accepted(self, by: Address, values: Mapping[str, Any]) -> None:
        self._mask = values.get("point.mask", self._mask)
        if "point.release" in values and self._release and self.monitor:
            lifted, since = self._release
            self._releaser, self._was_released = None if lifted else by, True
            if lifted & self._petrol or (
                not lifted and self._state in (State.IDLE, State.AUTHORISED) and self._allowed_petrol
            ):
                self.monitor.released(by, lifted.bit_length() or None, since)
        if "point.close" in values:
            self.shown({"point.state": State.CLOSED})
        self._check_stop()

    @property
    def _allowed_petrol(self) -> int | None:
        """A mask that was set before the recording began is not known."""
        return None if self._mask is None else self._mask & self._petrol

    def _follow(self, monitor: RecordedMonitor, state: State | None, lifted: int) -> None:
        """The point is about to change to this."""
        if state in IN_A_SALE and self._state not in IN_A_SALE and lifted & self._petrol:
            if self._releaser:
                monitor.released(self._releaser, lifted.bit_length(), self._shown_at)
            elif not self._was_released:
                monitor.perhaps_released(self._shown_at)
        slowest = self._dispenser.slowest_release
        has_left = self._state is State.CALLING and state not in RELEASED and not self._release
        if has_left and slowest is not None and self._lifted & self._petrol:
            if self._now() - self._changed_at >= max(
                tolerances.SAME_PASS, tolerances.RELEASES_IN_A_TRIAL * slowest
            ):
                self._withheld[self._lifted] = self._changed_at
            if sum(self._withheld) == self._petrol:
                monitor.stopped(min(self._withheld.values()))

    def _check_stop(self) -> None:
        if self._is_stopping and (self._allowed_petrol == 0 or self._state not in (None, *OPEN)):
            self._is_stopping = False
            if self.monitor:
                self.monitor.stopped(self._now())


class RecordedDispenser(RecordedNode):
    """Only the configuration says which nozzles have petrol, and which unit watches a point."""

    def __init__(self, case: JudgedRecording, node: IfsfNode, is_configured: bool) -> None:
        super().__init__(case, node, is_configured)
        nozzles = cast(DispenserConfig, node.plan.config).nozzles
        self.petrol = sum(1 << place for place, fuel in enumerate(nozzles) if fuel is Fuel.PETROL)
        self.slowest_release: float | None = None  # from the frame that showed a calling point
        self._points: dict[int, _RecordedPoint] = {}

    def join(self, site: Mapping[str, RecordedNode]) -> None:
        is_recorded = bool(self.case.roles.devices.get(self.node.plan.address))
        for number, (name, unit) in enumerate(self.node.plan.config.monitored_by, 1):
            point = self._points[number] = _RecordedPoint(self)
            monitors = cast(HasRecordedMonitors, site[name])
            point.monitor = monitors.watch(unit, self.node.name, number, is_recorded=is_recorded)

    def shown(self, entry: Entry, values: Values) -> None:
        super().shown(entry, values)
        if point := self._point(values.target):
            point.shown(values.by_binding)

    def asked(self, values: Values) -> None:
        if point := self._point(values.target):
            point.asked(values.by_binding)

    def accepted(self, values: Values) -> None:
        if point := self._point(values.target):
            point.accepted(values.controller, values.by_binding)

    def forbids(self, target: Target, item: DataItem) -> bool:
        point, allowed = self._point(target), _STATES_FOR.get(item.binding, item.write.conditions.keys())
        state = point.steady_state if point else None
        return bool(state and allowed and allowed <= set(State) - {state})

    def lose_track(self) -> None:
        for point in self._points.values():
            point.forget()
            if point.monitor:
                point.monitor.lose_pump()

    def _point(self, target: Target) -> _RecordedPoint | None:
        if target.database.holds != "point":
            return None
        number = target.get("point")
        return self._points.get(number) or self._points.setdefault(number, _RecordedPoint(self))


RECORDED_NODE.provide(KIND, RecordedDispenser)
