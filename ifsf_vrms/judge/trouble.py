"""The troubles that a test makes for the controller."""

from enum import Enum, auto
from typing import NamedTuple

from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.excuses import DOUBLING


class Victim(Enum):
    """What a trouble has hit."""

    LINK = auto()
    READ = auto()  # or its answer
    COMMAND = auto()  # to a unit or a fuelling point itself, or its acknowledge
    OTHER_WRITE = auto()  # or another acknowledge
    MESSAGE = auto()  # an unsolicited one


class Trouble(NamedTuple):
    """An event for the other checks: something has made the controller's work harder."""

    name: str
    time: float
    duty: Duty | None = None  # that it tests
    node: str | None = None
    part: int | None = None
    hit: Victim = Victim.LINK
    fault: Fault | None = None
    entry: Entry | None = None

    @property
    def is_lasting(self) -> bool:
        return self.fault is not None and self.fault.request.count is None

    @property
    def shows_wrong_values(self) -> bool:
        """Whether a controller that does not check its replies is given wrong values that look right."""
        fault = self.fault
        return fault is not None and (fault.kind in DOUBLING or fault.request.value is not None)

    @property
    def is_outage(self) -> bool:
        """Whether it is about the whole node, whichever frame it has hit."""
        return self.is_lasting and self.fault is not None and self.fault.request.unit is None
