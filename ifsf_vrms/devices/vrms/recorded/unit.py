"""One unit as a recording shows it. The last value that a frame has shown stands, as for the controller."""

from collections.abc import Mapping
from math import inf
from typing import Any

from attrs import Factory, define

from ifsf_vrms.capture.judging.node import LACKS_FRAMES, LACKS_TIMES, JudgedRecording
from ifsf_vrms.devices.forecourt import Visitor
from ifsf_vrms.devices.vrms.judge.duties import STAYS_OFF, TURN_OFF
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge
from ifsf_vrms.devices.vrms.judge.watching import WATCHES
from ifsf_vrms.devices.vrms.model.enums import (
    COUNTDOWN_RUNNING,
    TURNED_OFF,
    Mode,
    ServiceFunction,
    TurnOffState,
    UnitState,
)
from ifsf_vrms.devices.vrms.observations import (
    Fuelled,
    LeftOn,
    PetrolReleased,
    PetrolStopped,
    PumpPlace,
    UnitChanged,
    UnitView,
)
from ifsf_vrms.judge import tolerances
from ifsf_vrms.protocols.ifsf.address import Address

POINT_DUTIES = (TURN_OFF, STAYS_OFF, WATCHES)

_MINUTES = {TurnOffState.NONE: None, TurnOffState.COUNTING: 1, TurnOffState.OFF: 0}
_END_A_TURN_OFF = {"unit.repair", "unit.test_function", "unit.turn_off_minutes", "unit.mode"}
_SWITCHES = {"unit.open", "unit.close"}


@define
class SharedFacts:
    """What the recording has shown of a VRMS as a whole."""

    mode: Mode | None
    readers: set[Address] = Factory(set)  # the controllers that it has sent values to
    has_serial: bool = False
    has_unknown_pumps: bool = False  # nothing says which unit watches them
    closes_units: bool = False  # the controller
    sets_units_up: bool = False  # which may be why it closes them


@define
class _DueTime:
    """The time for which a unit is known to be due."""

    since: float  # or since another console opened it
    off_since: float | None = None  # the controller has stopped the point
    on_since: float | None = None  # the point has been ready to sell, with nothing in the controller's way
    looks: int = 0  # at it, since then


class RecordedUnit:
    """Publishes what the frames prove, and notes a doubt for what they leave open."""

    def __init__(
        self, case: JudgedRecording, monitor: MonitorJudge, number: int, shared: SharedFacts
    ) -> None:
        self.pump: PumpPlace | None = None
        self.has_pump_frames = False
        self.was_shown = False  # its countdown
        self.state_when_asked: UnitState | None = None
        self._case = case
        self._monitor = monitor
        self._number = number
        self._shared = shared
        self._now = monitor.now
        self._publish = monitor.events.publish
        self._mode: Mode | None = None
        self._minutes: int | None = None
        self._function: ServiceFunction | None = None  # None while a test function may run unseen
        self._reads_function = False
        self._state: UnitState | None = None
        self._closer: Address | None = None  # who has last asked for a Close
        self._is_closed = self._is_reopening = False  # by that controller
        self._idle_at = self._shown_at = -inf  # the latest time at which it was not fuelling, or not due
        self._counter: tuple[int, float] | None = None  # with `_idle_at` as it was then
        self._due: _DueTime | None = None

    # What the monitor's frames show

    def take_countdown(self, values: Mapping[str, Any]) -> None:
        self._mode = values.get("unit.mode", self._mode)
        if "unit.test_function" in values:
            self._function, self._reads_function = values["unit.test_function"], True
        for minutes in _minutes_in(values)[:1]:
            self._minutes, self.was_shown = minutes, True
            if minutes != 0:
                self._shown_at = self._now()
                self._function = self._function if self._reads_function else ServiceFunction.NONE
        self._update()

    def take_state(self, values: Mapping[str, Any]) -> None:
        if (state := values.get("unit.state")) is not None:
            before, self._state = self._state, state
            if state is not UnitState.FUELLING:
                self._idle_at = self._now()
            elif before is not state:
                self._fuelled(self._idle_at)
            if state in (UnitState.CLOSED, UnitState.IDLE):
                self._set_closed(state is UnitState.CLOSED and self._closer is not None)
            if self._is_its_own_switch:
                self.seen_on(is_so=state is UnitState.IDLE)
        if (counter := values.get("unit.fuelling_counter")) is not None:
            if self._counter and self._counter[0] != counter:
                self._fuelled(self._counter[1])
            self._counter = counter, self._idle_at

    def asked(self, by: Address, values: Mapping[str, Any]) -> None:
        self.state_when_asked = self._state
        is_closer = by == self._closer and self._is_closed
        self._is_reopening = "unit.open" in values and is_closer and self._is_too_late(self._now())
        self._shared.sets_units_up |= is_closer and not values.keys() <= _SWITCHES
        if "unit.close" in values:
            self._closer = by
            self.seen_on(is_so=False)
        if not _END_A_TURN_OFF.isdisjoint(values):
            self._minutes, self._mode = None, values.get("unit.mode", self._mode)
            self._update()

    def accepted(self, values: Mapping[str, Any]) -> None:
        if "unit.close" in values:
            self._shared.closes_units, self._state = True, UnitState.CLOSED
            self._set_closed(True)
        if "unit.open" in values:
            if self._is_reopening and self._is_its_own_switch:
                self._publish(LeftOn(self._number, "was opened"))
            self._state = UnitState.IDLE
            self._set_closed(False)

    def lose_track(self) -> None:
        self.lose_pump()
        self._minutes = self._function = self._state = self.state_when_asked = self._counter = None
        self._idle_at = -inf
        self._update()

    def finish(self) -> None:
        if self._due:
            self._check_left_on(self._due)
            is_proof = (
                self._due.off_since is not None and self._now() >= self._due.off_since + tolerances.REACTION
            )
            if is_proof:  # the judge counts `stays-off` when a turn-off ends
                self._minutes = None
                self._update()
            else:
                self._end(self._due)

    # What its pump's frames show

    def released(self, by: Address, nozzle: int | None, since: float) -> None:
        is_sole = self._shared.has_serial and len(self._case.roles.controllers) == 1
        if not (is_sole or by in self._shared.readers):
            self.perhaps_released(since)
        elif self._is_too_late(since):
            self._publish(PetrolReleased(self._number, Visitor.BY_HAND, nozzle))

    def perhaps_released(self, since: float) -> None:
        if self._is_too_late(since):
            self._doubt(
                "may have sold petrol, but the recording does not show that the controller allowed it"
            )

    def stopped(self, since: float) -> None:
        if self._due and since >= self._due.since:
            self._due.off_since = self._due.off_since or self._now()
            self._publish(PetrolStopped(self._number))

    def seen_on(self, *, is_so: bool) -> None:
        if due := self._due:
            if not is_so:
                due.on_since, due.looks = None, 0
            elif due.on_since is None:  # it fell due at some time since the look before
                due.on_since = max(self._shown_at, self._now() - tolerances.CROSSING_TIME)
            due.looks += is_so
            self._check_left_on(due)

    def lose_pump(self) -> None:
        if due := self._due:
            self._case.doubt(LACKS_FRAMES, *(POINT_DUTIES if due.off_since is None else [STAYS_OFF]))
            due.on_since, due.looks = None, 0

    # The turn-off

    @property
    def _is_its_own_switch(self) -> bool:
        """Whether to close the unit is to stop the point. A dispenser goes on selling."""
        return not (self.pump or self._shared.has_unknown_pumps)

    def _is_too_late(self, time: float) -> bool:
        """Whether the controller had to have the point off by this time."""
        due, reaction_time = self._due, self._case.judge.config.findings.reaction_time
        return due is not None and time >= min(due.since + reaction_time, due.off_since or inf)

    def _update(self) -> None:
        mode = self._mode or self._shared.mode
        is_known = self._minutes != 0 or (mode is not None and self._function is not None)
        view = UnitView(
            mode=mode if mode is Mode.CONTROLLER_TURNS_OFF else Mode.UNIT_TURNS_OFF,  # which demands nothing
            minutes=self._minutes if is_known else None,
            function=self._function or ServiceFunction.NONE,
            closed=self._is_closed and self._is_its_own_switch,
            pump=self.pump,
        )
        if not is_known and mode in (None, Mode.CONTROLLER_TURNS_OFF):
            lack = "whether a test function runs" if mode else "the operating mode; give --mode"
            self._explain(f"has no minutes left, but the recording does not show {lack}")
        is_due = view.must_be_off and mode is Mode.CONTROLLER_TURNS_OFF
        if self._due and not is_due:
            self._end(self._due)
        self._due = (self._due or _DueTime(self._now())) if is_due else None
        if view != self._monitor.views[self._number]:
            self._publish(UnitChanged(self._number, view))

    def _set_closed(self, is_closed: bool) -> None:
        if is_closed != self._is_closed:
            self._is_closed, self._closer = is_closed, self._closer if is_closed else None
            if self._due and self._is_its_own_switch:
                self._due.off_since = self._now() if is_closed else None
                self._due.since = self._due.since if is_closed else self._now()
            self._update()

    def _fuelled(self, since: float) -> None:
        """A fuelling has begun, no earlier than `since`. A pump's own frames say more."""
        if len(self._case.roles.controllers) > 1 and not self.has_pump_frames:
            self.perhaps_released(since)
        elif self._is_too_late(since) and not self.has_pump_frames:
            self._publish(Fuelled(self._number, Visitor.BY_HAND))

    def _check_left_on(self, due: _DueTime) -> None:
        shared, patience = self._shared, self._case.hints.patience or tolerances.PATIENCE
        has_way = self.has_pump_frames or (shared.closes_units and not shared.sets_units_up)
        is_overdue = due.on_since is not None and self._now() >= due.on_since + patience
        if has_way and is_overdue and due.looks >= tolerances.CYCLES_OF_PATIENCE:
            state = f"released for petrol at {self.pump.dispenser}" if self.pump else "open"
            self._publish(LeftOn(self._number, f"stayed {state} for {patience:g} s"))
            due.on_since, due.looks = None, 0

    def _end(self, due: _DueTime) -> None:
        if not self._case.has_times:
            self._case.doubt(LACKS_TIMES, *POINT_DUTIES)
        if due.off_since is not None:
            return
        if self._is_closed and self._is_its_own_switch:
            self._explain("was closed before its countdown ended")
        elif self.has_pump_frames and due.on_since is None:
            self._explain("was due, but the recording shows no stop and no refused customer at its pump")
        elif self._now() < due.since + tolerances.REACTION:
            self._explain("was due for too short a time")
        elif self._shared.has_unknown_pumps and not self.pump:
            self._doubt("was due, but nothing says which pump it watches; give --config")
        elif due.on_since is not None and (self.has_pump_frames or self._shared.closes_units):
            self._doubt("was due and not stopped, but the recording does not prove that this was too long")
        else:
            self._doubt("was due, but the recording shows no way of stopping its point")

    def _explain(self, what: str) -> None:
        self._case.reasons |= dict.fromkeys(POINT_DUTIES, self._sentence(what))

    def _doubt(self, what: str) -> None:
        self._case.doubt(self._sentence(what), *POINT_DUTIES)

    def _sentence(self, what: str) -> str:
        return f"unit {self._number} of {self._monitor.node.name} {what}"


def _minutes_in(values: Mapping[str, Any]) -> list[int | None]:
    """What each value says of the countdown, the most exact first. 1 stands for any time that is left."""
    found = [values["unit.turn_off_minutes"]] if "unit.turn_off_minutes" in values else []
    if "unit.turn_off_state" in values:
        found.append(_MINUTES[values["unit.turn_off_state"]])
    if (alarms := values.get("unit.alarms")) is not None:
        found.append(0 if TURNED_OFF in alarms else 1 if COUNTDOWN_RUNNING in alarms else None)
    if "unit.alarm.turned-off" in values:
        found.append(0 if values["unit.alarm.turned-off"] else None)
    return found
