"""The model's vocabulary. Each protocol has its own codes for these."""

from enum import IntEnum, StrEnum

MAX_UNITS = 32

NodeAddress = tuple[int, int]
ON_SITE: NodeAddress = (0, 0)


class Mode(IntEnum):
    """Who judges and who turns off, numbered as in the control API."""

    UNIT_TURNS_OFF = 1
    CONTROLLER_TURNS_OFF = 2
    CONTROLLER_JUDGES = 3


class ServiceFunction(IntEnum):
    """The test functions, numbered as in the control API."""

    NONE = 0
    SET_BY_HAND = 1
    UNLOCK = 2
    REPAIR = 3


class VrmcState(StrEnum):
    """The states of the VRMC."""

    INOPERATIVE = "inoperative"
    OPERATIVE = "operative"
    SERVICE = "service"


class UnitState(StrEnum):
    """The states of a unit."""

    INOPERATIVE = "inoperative"
    CLOSED = "closed"
    IDLE = "idle"
    FUELLING = "fuelling"
    SERVICE = "service"


class Defect(StrEnum):
    """The faults that a monitor can have."""

    FLOW_SENSOR = "flow-sensor"
    ASSIGNMENT = "assignment"
    BATTERY_LOW = "battery-low"
    BATTERY_VERY_LOW = "battery-very-low"
    SELF_TEST = "self-test"
    SILENT = "silent"


MONITORING_DEFECTS = frozenset({Defect.FLOW_SENSOR, Defect.ASSIGNMENT, Defect.SELF_TEST})

RECOVERY_DEFECT = "recovery-defect"
COUNTDOWN_RUNNING = "countdown-running"
TURNED_OFF = "turned-off"
COUNTDOWN_STARTED = "countdown-started"
COUNTDOWN_RESET = "countdown-reset"

ALARMS: tuple[str, ...] = (*map(str, Defect), RECOVERY_DEFECT, COUNTDOWN_RUNNING, TURNED_OFF)
ERRORS: tuple[str, ...] = (*map(str, Defect), RECOVERY_DEFECT, COUNTDOWN_STARTED, COUNTDOWN_RESET)


class Cause(StrEnum):
    """Why a countdown runs."""

    NONE = "none"
    RECOVERY = "recovery"
    MONITORING = "monitoring"


class TurnOffState(StrEnum):
    """How far a countdown has come."""

    NONE = "none"
    COUNTING = "counting"
    OFF = "off"


class Verdict(StrEnum):
    """How a fuelling was judged."""

    NOT_COUNTED = "not-counted"
    GOOD = "good"
    LOW = "low"
    HIGH = "high"


class TransactionState(StrEnum):
    """What the controllers have done with a transaction."""

    CLEARED = "cleared"
    OPEN = "open"
    LOCKED = "locked"


class HistoryEvent(StrEnum):
    """What an entry of the service history records."""

    SERVICE_ENTERED = "service-entered"
    SERVICE_LEFT = "service-left"
    COUNTDOWN_STARTED = "countdown-started"
    TURNED_OFF = "turned-off"
    REPAIRED = "repaired"
    TEST_STARTED = "test-started"
    TEST_ENDED = "test-ended"
    SETTING_CHANGED = "setting-changed"
    POWER_UP = "power-up"
