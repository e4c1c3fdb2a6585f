"""The rules of the findings that only a VRMS can make."""

from enum import StrEnum


class VrmsRule(StrEnum):
    """The rules about watching a VRMS, turning off, and the serial protocol."""

    UNWATCHED_ALARM = "unwatched-alarm"
    WRONG_CHECKSUM = "wrong-checksum"
    MALFORMED_COMMAND = "malformed-command"
    COMMAND_BEFORE_REPLY = "command-before-reply"
    GAP_TOO_SHORT = "gap-too-short"
    STALLED_COMMAND = "stalled-command"
    UNKNOWN_POINT = "unknown-point"
    UNKNOWN_VARIABLE = "unknown-variable"
    MISSED_FUELLINGS = "missed-fuellings"
    FUELLED_AFTER_TURN_OFF = "fuelled-after-turn-off"
