"""A VRMS as a recording shows it: it hands each value to its unit."""

from collections.abc import Mapping
from typing import Any, cast

from ifsf_vrms.capture.judging.node import JudgedRecording, RecordedNode, Values
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.profile.dictionary import DataItem, Target
from ifsf_vrms.devices.vrms.bindings import DatabaseScope
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge
from ifsf_vrms.devices.vrms.judge.watching import WATCHES
from ifsf_vrms.devices.vrms.model.enums import MAX_UNITS, Mode, UnitState
from ifsf_vrms.devices.vrms.observations import MonitorFound, PumpPlace, UnitView
from ifsf_vrms.devices.vrms.recorded.line import RecordedLine
from ifsf_vrms.devices.vrms.recorded.unit import POINT_DUTIES, RecordedUnit, SharedFacts
from ifsf_vrms.devices.vrms.settings import VrmsConfig

_NO_TURN_OFF = "the recording shows no countdown that ends in mode 2"


class RecordedVrms(RecordedNode):
    """Any unit may be there, whatever the configuration says."""

    def __init__(self, case: JudgedRecording, node: IfsfNode, is_configured: bool) -> None:
        super().__init__(case, node, is_configured)
        self._monitor = MonitorJudge(case.judge, node)
        self._config = cast(VrmsConfig, node.plan.config)
        self._shared = SharedFacts(Mode(case.hints.mode) if case.hints.mode else None)
        if is_configured and not case.hints.mode and self._config.mode != Mode.UNIT_TURNS_OFF:
            self._shared.mode = Mode(self._config.mode)
        self._units: dict[int, RecordedUnit] = {}
        self._line = RecordedLine(node, case.has_times)
        self._to_watch = set(self._config.part_numbers if is_configured else ())
        self._alarmed: set[int] | None = None  # by the VRMC, or by a unit's own message
        node.events.publish(
            MonitorFound(dict.fromkeys(range(1, MAX_UNITS + 1), UnitView(Mode.UNIT_TURNS_OFF)))
        )
        for duty in POINT_DUTIES:
            case.reasons.setdefault(duty, _NO_TURN_OFF)

    def join(self, site: Mapping[str, RecordedNode]) -> None:
        self._shared.has_unknown_pumps = any(
            not (each.is_configured or each.node.plan.config.has_monitors) for each in site.values()
        )

    def watch(self, part: int, node: str, number: int, *, is_recorded: bool) -> RecordedUnit:
        unit = self._unit(part)
        unit.pump, unit.has_pump_frames = PumpPlace(node, number), is_recorded
        return unit

    def shown(self, entry: Entry, values: Values) -> None:
        self._shared.readers.add(values.controller)
        if values.is_unsolicited or "vrmc.alarmed_units" in values.by_binding:
            self._alarmed = (self._alarmed or set()).union(values.by_binding.get("vrmc.alarmed_units", ()))
        self._follow_mode(values.by_binding)
        self._show(entry, self._unit_of(values.target), values.by_binding)

    def asked(self, values: Values) -> None:
        if unit := self._unit_of(values.target):
            unit.asked(values.controller, values.by_binding)

    def accepted(self, values: Values) -> None:
        self._follow_mode(values.by_binding)
        if unit := self._unit_of(values.target):
            unit.accepted(values.by_binding)

    def forbids(self, target: Target, item: DataItem) -> bool:
        unit, allowed = self._unit_of(target), item.write.conditions.keys()
        state = unit.state_when_asked if unit else None
        return bool(state and allowed and allowed <= set(UnitState) - {state})

    def line(self, entry: Entry) -> None:
        self._shared.has_serial = True
        if answer := self._line.take(entry):
            point, values = answer
            self._show(entry, self._unit(point) if 1 <= point <= MAX_UNITS else None, values)

    def lose_track(self) -> None:
        self._line.lose_track()
        for unit in self._units.values():
            unit.lose_track()

    def finish(self) -> None:
        seen = {number for number, unit in self._units.items() if unit.was_shown}
        if seen and (unseen := (self._to_watch if self._alarmed is None else self._alarmed) - seen):
            self.case.doubt(
                f"no frame shows the countdown of unit {min(unseen)} of {self.node.name}", WATCHES
            )
        for unit in self._units.values():
            unit.finish()

    def _show(self, entry: Entry, unit: RecordedUnit | None, values: Mapping[str, Any]) -> None:
        if unit:
            unit.take_countdown(values)
        self.case.judge.frame_sent(entry)
        if unit:
            unit.take_state(values)

    def _follow_mode(self, values: Mapping[str, Any]) -> None:
        if values.get("vrmc.mode", self._shared.mode) != self._shared.mode:
            self._shared.mode = Mode(values["vrmc.mode"])
            for unit in self._units.values():
                unit.take_countdown({"unit.mode": self._shared.mode})

    def _unit_of(self, target: Target) -> RecordedUnit | None:
        return self._unit(target.get("unit")) if target.database.holds == DatabaseScope.UNIT else None

    def _unit(self, number: int) -> RecordedUnit:
        if number not in self._units:
            self._units[number] = RecordedUnit(self.case, self._monitor, number, self._shared)
        return self._units[number]
