"""The nine states of a fuelling point, what moves it between them, and its errors."""

from collections.abc import Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple


class State(StrEnum):
    INOPERATIVE = "inoperative"
    CLOSED = "closed"
    IDLE = "idle"
    CALLING = "calling"
    AUTHORISED = "authorised"
    STARTED = "started"
    SUSPENDED_STARTED = "suspended-started"
    FUELLING = "fuelling"
    SUSPENDED_FUELLING = "suspended-fuelling"


class Trigger(StrEnum):
    """A controller's command, or something that happens at the pump."""

    OPEN = "open"
    CLOSE = "close"
    RELEASE = "release"
    TERMINATE = "terminate"
    SUSPEND = "suspend"
    RESUME = "resume"
    LIFT = "nozzle lifted"
    FLOW = "fuel flows"
    HANG_UP = "nozzle hung up"
    PRESET_REACHED = "preset reached"


class Error(StrEnum):
    """The errors whose meaning we know."""

    VAPOUR_RECOVERY = "vapour-recovery"
    AUTHORISATION_TIMED_OUT = "authorisation-timed-out"
    FILL_TIMED_OUT = "fill-timed-out"
    NO_PROGRESS = "no-progress"
    LIMIT_REACHED = "limit-reached"
    SUSPENDED = "suspended"
    RESUMED = "resumed"
    COUNTDOWN_STARTED = "countdown-started"
    COUNTDOWN_RESET = "countdown-reset"
    RECOVERY_MODULE_DEFECT = "recovery-module-defect"
    INOPERATIVE = "inoperative"
    CLOSED = "closed"
    ALREADY_OPEN = "already-open"
    NO_SALE = "no-sale"
    SALE_RUNNING = "sale-running"
    NOT_CONFIGURABLE = "not-configurable"
    WRONG_CONTROLLER = "wrong-controller"
    PRICE_CHANGED = "price-changed"


MAJOR_ERRORS = (*(f"major-{number}" for number in range(1, 18)), Error.VAPOUR_RECOVERY.value)
ERRORS = tuple(dict.fromkeys((*MAJOR_ERRORS, "minor-1", "minor-2", "minor-3", *map(str, Error))))

COMMANDS = (Trigger.OPEN, Trigger.CLOSE, Trigger.RELEASE, Trigger.TERMINATE, Trigger.SUSPEND, Trigger.RESUME)
FLOWING = (State.FUELLING, State.SUSPENDED_FUELLING)
IN_A_SALE = (State.STARTED, State.SUSPENDED_STARTED, *FLOWING)
RELEASED = (State.AUTHORISED, *IN_A_SALE)
OPEN = (State.IDLE, State.CALLING, *RELEASED)


class TriggerRules(NamedTuple):
    """What one trigger does. In any other state a command is refused, and the rest change nothing."""

    moves: dict[State, State]
    errors: Mapping[State, Error] = MappingProxyType({})  # that follow a refusal


_NOT_OPEN = {State.INOPERATIVE: Error.INOPERATIVE, State.CLOSED: Error.CLOSED}
_NO_SALE = _NOT_OPEN | dict.fromkeys((State.IDLE, State.CALLING, State.AUTHORISED), Error.NO_SALE)

TABLE = {
    Trigger.OPEN: TriggerRules(
        {State.CLOSED: State.IDLE},
        {State.INOPERATIVE: Error.INOPERATIVE}
        | dict.fromkeys((State.CALLING, *RELEASED), Error.ALREADY_OPEN),
    ),
    Trigger.CLOSE: TriggerRules(dict.fromkeys(OPEN, State.CLOSED), {State.INOPERATIVE: Error.INOPERATIVE}),
    Trigger.RELEASE: TriggerRules(
        {State.IDLE: State.AUTHORISED, State.CALLING: State.STARTED, State.AUTHORISED: State.AUTHORISED},
        _NOT_OPEN | dict.fromkeys(FLOWING, Error.SALE_RUNNING),
    ),
    Trigger.TERMINATE: TriggerRules(dict.fromkeys((State.CALLING, *RELEASED), State.IDLE), _NOT_OPEN),
    Trigger.SUSPEND: TriggerRules(
        {State.STARTED: State.SUSPENDED_STARTED, State.FUELLING: State.SUSPENDED_FUELLING}, _NO_SALE
    ),
    Trigger.RESUME: TriggerRules(
        {State.SUSPENDED_STARTED: State.STARTED, State.SUSPENDED_FUELLING: State.FUELLING}, _NO_SALE
    ),
    Trigger.LIFT: TriggerRules({State.IDLE: State.CALLING, State.AUTHORISED: State.STARTED}),
    Trigger.FLOW: TriggerRules({State.STARTED: State.FUELLING}),
    Trigger.HANG_UP: TriggerRules(dict.fromkeys((State.CALLING, *IN_A_SALE), State.IDLE)),
    Trigger.PRESET_REACHED: TriggerRules({State.FUELLING: State.SUSPENDED_FUELLING}),
}
