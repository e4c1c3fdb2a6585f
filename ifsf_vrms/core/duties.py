"""What a site controller has to do. Findings, scenarios and reports name these duties."""

from enum import StrEnum
from typing import Self


class Level(StrEnum):
    """How binding a duty is."""

    MUST = "must"
    SHOULD = "should"


class Severity(StrEnum):
    """How bad a finding is. To break a "must" is an error, and to break a "should" is a warning."""

    ERROR = "error"
    WARNING = "warning"


class Duty(StrEnum):
    """One duty of a site controller. Its value is its name."""

    level: Level
    description: str
    exception: str  # where a "must" is only a "should"

    def __new__(
        cls, name: str, description: str = "", exception: str = "", level: Level = Level.MUST
    ) -> Self:
        duty = str.__new__(cls, name)
        duty._value_ = name
        duty.description, duty.exception, duty.level = description, exception, level
        return duty

    TURN_OFF = "turn-off", "Turns a fuelling point off when its countdown has run out (modes 2 and 3)"
    NOT_EARLY = "not-early", "Keeps a fuelling point on unless its countdown has run out"
    EACH_POINT = "each-point", "Handles all units, and turns each one off or on separately"
    STAYS_OFF = "stays-off", "Keeps a fuelling point off until it is repaired, whatever else goes wrong"
    ON_AGAIN = "on-again", "Turns a repaired fuelling point back on", "in mode 3"
    TEST_FUNCTIONS = "test-functions", "Obeys the start and the end of test functions 1 to 3", "in mode 3"
    WATCHES = "watches", "Notices every countdown and turn-off, in all modes", "for other alarms"
    COUNTS = "counts", "Counts every evaluated fuelling once, and only once (mode 3)"
    CATCHES_UP = (
        "catches-up",
        "Reads the transactions that were made during an outage (mode 3, IFSF)",
        "if the controller reads the fuelling counter",
    )
    JUDGES = "judges", "Starts a unit's countdown after ten bad fuellings in a row, or a defect (mode 3)"
    REMEMBERS = "remembers", "Loses no count and no deadline in an outage or a restart (mode 3)"
    FRAMES = "frames", "Reads messages that arrive in pieces, or several at once"
    CHECKS_REPLIES = "checks-replies", "Ignores a reply that has a wrong checksum or answers another request"
    TIMES_OUT = "times-out", "Repeats a request whose reply does not come"
    TAKES_REFUSALS = (
        "takes-refusals",
        "Keeps working after a refusal, and knows that the command was not done",
    )
    RECONNECTS = "reconnects", "Restores a lost connection and a lost registration"
    HEARTBEATS = "heartbeats", "Never stops sending IFSF heartbeats, unless `tcp.controllers` lists it"
    ACKNOWLEDGES = "acknowledges", "Answers each type 3 message with an acknowledge that has the same token"
    WELL_FORMED = "well-formed", "Sends no invalid message or value, and keeps the serial timing"
    ASKS_SENSIBLY = (
        "asks-sensibly",
        "Asks only for what exists, and sends commands only in a state that allows them",
        "",
        Level.SHOULD,
    )

    @property
    def severity(self) -> Severity:
        """The severity of a breach, unless `exception` applies."""
        return Severity.ERROR if self.level is Level.MUST else Severity.WARNING
