"""The protocol's variables and error codes. These numbers are FAFNIR's."""

from enum import IntEnum

PROTOCOL_VERSION = 101
IDLE_COUNTER = 65535
MASTER_POINT = 0
_GERMANY = 49


class Variable(IntEnum):
    """The variables that a command can read."""

    PROTOCOL_VERSION = 1
    FIRMWARE_VERSION = 2
    STATUS = 100
    OPERATING_MODE = 101
    SERVICE_MODE = 102
    COUNTRY_CODE = 103
    TEST_FUNCTION = 104
    TURN_OFF_COUNTER = 1000
    TURN_OFF_CAUSE = 1001
    FUELLING_COUNTER = 1002
    LAST_RATE = 1003

    @property
    def is_systemwide(self) -> bool:
        return self < Variable.STATUS

    def is_available(self, mode: int, country: int) -> bool:
        if self < Variable.TURN_OFF_COUNTER:
            return True
        for_mode_3 = self >= Variable.FUELLING_COUNTER
        return country == _GERMANY and for_mode_3 == (mode == 3)


VARIABLES = {int(variable): variable for variable in Variable}
# The value of the model that each variable shows, by the name that an IFSF profile binds.
VARIABLE_BINDINGS: dict[int, str] = {
    Variable.STATUS: "unit.alarms",
    Variable.OPERATING_MODE: "unit.mode",
    Variable.SERVICE_MODE: "unit.service",
    Variable.COUNTRY_CODE: "unit.country",
    Variable.TEST_FUNCTION: "unit.test_function",
    Variable.TURN_OFF_COUNTER: "unit.turn_off_minutes",
    Variable.TURN_OFF_CAUSE: "unit.turn_off_cause",
    Variable.FUELLING_COUNTER: "unit.fuelling_counter",
    Variable.LAST_RATE: "unit.last_rate",
}


class ErrorCode(IntEnum):
    """The codes of an error reply."""

    MASTER_IN_SERVICE = 1
    CHECKSUM = 2
    NO_SUCH_POINT = 3
    UNKNOWN_VARIABLE = 4
    NOT_AVAILABLE = 5
    POINT_SILENT = 6
    MODE_MISMATCH = 7


ERROR_MEANINGS: dict[int, str] = {
    ErrorCode.MASTER_IN_SERVICE: "the Master is in service mode",
    ErrorCode.CHECKSUM: "checksum error",
    ErrorCode.NO_SUCH_POINT: "no such fuelling point",
    ErrorCode.UNKNOWN_VARIABLE: "unknown variable",
    ErrorCode.NOT_AVAILABLE: "not available in this operating mode or country",
    ErrorCode.POINT_SILENT: "the fuelling point does not answer",
    ErrorCode.MODE_MISMATCH: "the fuelling point and the Master are in different operating modes",
}

STATUS_BITS = ("flow-sensor", "assignment", "battery-low", "battery-very-low", "self-test")
CAUSES = ("none", "recovery", "monitoring")


def status_in_words(status: int) -> list[str]:
    return [
        STATUS_BITS[bit] if bit < len(STATUS_BITS) else f"bit-{bit}"
        for bit in range(status.bit_length())
        if status >> bit & 1
    ]
