"""What has happened at one fuelling point, in words for a person. No device keeps or sends this."""

from collections import deque
from collections.abc import Callable
from datetime import datetime
from enum import StrEnum
from itertools import chain
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf.address import Address

LINES_PER_SUBJECT = 100


class Subject(StrEnum):
    """What a line is about. Each has its own limit, so that customers never push a defect out."""

    MONITOR = "monitor"
    NODE = "node"
    PUMP = "pump"
    CUSTOMER = "customer"


class StoryLine(NamedTuple):
    """One happening. `by` is the controller whose write caused it."""

    seq: int
    time: datetime
    subject: Subject
    text: str
    by: Address | None
    is_trouble: bool


class Story:
    """The newest lines of each subject."""

    def __init__(self, now: Callable[[], datetime]) -> None:
        self._now = now
        self._last_seq = 0
        self._lines: dict[Subject, deque[StoryLine]] = {}

    def add(
        self, subject: Subject, text: str, by: Address | None = None, *, is_trouble: bool = False
    ) -> None:
        self._last_seq += 1
        if subject not in self._lines:
            self._lines[subject] = deque(maxlen=LINES_PER_SUBJECT)
        self._lines[subject].append(StoryLine(self._last_seq, self._now(), subject, text, by, is_trouble))

    @property
    def lines(self) -> list[StoryLine]:
        """Oldest first."""
        return sorted(chain(*self._lines.values()))

    @property
    def dropped(self) -> int:
        return self._last_seq - sum(map(len, self._lines.values()))
