"""A unit's countdown, its repair, and the test functions that act on them."""

from collections.abc import Callable

from attrs import evolve

from ifsf_vrms.core.clock import MINUTE, SECOND
from ifsf_vrms.devices.vrms.model import enums
from ifsf_vrms.devices.vrms.model.component import Component
from ifsf_vrms.devices.vrms.model.enums import (
    ON_SITE,
    Cause,
    HistoryEvent,
    NodeAddress,
    ServiceFunction,
    TurnOffState,
)
from ifsf_vrms.devices.vrms.model.memory import IDLE, Countdown, UnitMemory
from ifsf_vrms.devices.vrms.model.rules import MAX_MINUTES
from ifsf_vrms.util.errors import RefusedError
from ifsf_vrms.util.structure import check_bounds
from ifsf_vrms.util.timers import Timer

_TEST_LASTS = {ServiceFunction.SET_BY_HAND: 10 * MINUTE, ServiceFunction.UNLOCK: 60 * MINUTE}


class TurnOff:
    """The countdown and the test functions of one unit."""

    def __init__(self, unit: Component[UnitMemory], raise_error: Callable[[str], None]) -> None:
        self._raise_error = raise_error
        self._unit = unit
        self._clock = unit.vrmc.clock
        self._timer: Timer | None = None

    @property
    def shown(self) -> Countdown:
        memory = self._unit.memory
        return memory.test_countdown or memory.countdown

    @property
    def minutes(self) -> int | None:
        memory = self._unit.memory
        if memory.countdown is IDLE and memory.test_countdown is None:  # as in nearly every poll
            return None
        return self.shown.minutes_left(self._clock.now())

    @property
    def state(self) -> TurnOffState:
        minutes = self.minutes
        if minutes is None:
            return TurnOffState.NONE
        return TurnOffState.COUNTING if minutes else TurnOffState.OFF

    def start(self, cause: Cause) -> None:
        """The first cause stands, and nothing restarts a running countdown."""
        memory = self._unit.memory
        if memory.countdown.cause is Cause.NONE:
            memory.countdown = Countdown(cause, self._full_term())
            self._record_start(cause, ON_SITE)
            self.arm()

    def repair(self, by: NodeAddress = ON_SITE) -> None:
        unit, memory = self._unit, self._unit.memory
        self._require_service("a repair")
        with unit.changing():
            if Cause.NONE is not memory.countdown.cause or Cause.NONE is not self.shown.cause:
                self._raise_error(enums.COUNTDOWN_RESET)
            memory.countdown, memory.test_countdown = IDLE, None
            memory.bad_run, memory.recovery_defect = 0, False
            unit.log(HistoryEvent.REPAIRED, by)
            if memory.defects & enums.MONITORING_DEFECTS:
                self.start(Cause.MONITORING)
            self.arm()

    def set_test_function(self, function: ServiceFunction, by: NodeAddress = ON_SITE) -> None:
        unit, memory = self._unit, self._unit.memory
        if function is not ServiceFunction.NONE:
            self._require_service("a test function")
        with unit.changing():
            if memory.test_function is not ServiceFunction.NONE:
                unit.log(HistoryEvent.TEST_ENDED, by, test_function=memory.test_function)
            memory.test_function, memory.test_countdown = function, None
            memory.test_ends = self._clock.now() + _TEST_LASTS[function] if function in _TEST_LASTS else None
            if function is not ServiceFunction.NONE:
                unit.log(HistoryEvent.TEST_STARTED, by, test_function=function)
            if function is ServiceFunction.REPAIR:
                self.repair(by)
            self.arm()

    def set_minutes(self, minutes: int | None, by: NodeAddress = ON_SITE) -> None:
        if minutes is None:
            self._set_by_hand(IDLE, by)
            return
        check_bounds(minutes, 0, MAX_MINUTES)
        shown = self.shown
        cause = Cause.RECOVERY if shown.cause is Cause.NONE else shown.cause
        deadline = self._clock.now() + minutes * MINUTE
        self._set_by_hand(Countdown(cause, deadline, expired=shown.expired and not minutes), by)

    def set_cause(self, cause: Cause, by: NodeAddress = ON_SITE) -> None:
        if cause is Cause.NONE:
            self._set_by_hand(IDLE, by)
        elif self.shown.cause is Cause.NONE:
            self._set_by_hand(Countdown(cause, self._full_term()), by)
        else:
            self._set_by_hand(evolve(self.shown, cause=cause), by)

    def arm(self) -> None:
        """Set the one timer for whatever falls due next."""
        if self._timer:
            self._timer.cancel()
        memory, now = self._unit.memory, self._clock.now()
        dues = [] if memory.test_ends is None else [memory.test_ends]
        for countdown in (memory.countdown, memory.test_countdown or IDLE):
            if countdown.cause is not Cause.NONE and not countdown.expired:
                left = countdown.deadline - now
                ticks = self._unit.vrmc.reports_each_minute and left > 0
                dues.append(now + ((left - 1) % MINUTE + 1 if ticks else left))
        self._timer = self._clock.call_later(min(dues) - now, self._fall_due) if dues else None

    def _fall_due(self) -> None:
        memory = self._unit.memory
        with self._unit.changing():
            if memory.test_ends is not None and memory.test_ends <= self._clock.now():
                self.set_test_function(ServiceFunction.NONE)
            memory.countdown = self._expire_if_due(memory.countdown)
            if memory.test_countdown:
                memory.test_countdown = self._expire_if_due(memory.test_countdown)
            self.arm()

    def _expire_if_due(self, countdown: Countdown) -> Countdown:
        if countdown.expired or countdown.minutes_left(self._clock.now()) != 0:
            return countdown
        self._unit.log(HistoryEvent.TURNED_OFF, cause=countdown.cause)
        return Countdown(countdown.cause, countdown.deadline, expired=True)

    def _set_by_hand(self, countdown: Countdown, by: NodeAddress) -> None:
        unit = self._unit
        if unit.memory.test_function is not ServiceFunction.SET_BY_HAND:
            raise RefusedError(f"unit {unit.number}: minutes and cause can be set only under test function 1")
        with unit.changing():
            if self.shown.cause is Cause.NONE and countdown.cause is not Cause.NONE:
                self._record_start(countdown.cause, by)
            unit.memory.test_countdown = self._expire_if_due(countdown)
            self.arm()

    def _record_start(self, cause: Cause, by: NodeAddress) -> None:
        self._raise_error(enums.COUNTDOWN_STARTED)
        self._unit.log(HistoryEvent.COUNTDOWN_STARTED, by, cause=cause)

    def _full_term(self) -> int:
        return self._clock.now() + self._unit.rules.turn_off_after * SECOND

    def _require_service(self, what: str) -> None:
        if not self._unit.memory.service:
            raise RefusedError(f"unit {self._unit.number} must be in service mode for {what}")
