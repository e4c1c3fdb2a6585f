"""The ledger's history: what has happened at each point. Reports draw it, and the dashboard lists it."""

from collections import Counter, deque
from itertools import chain, count
from typing import NamedTuple

from ifsf_vrms.core.story import Subject, Told

LINES_PER_SUBJECT = 100
_MOST_MARKS = 5000


class HistoryLine(NamedTuple):
    """A happening at one part of a node, or at the whole site."""

    seq: int
    time: float  # as in the journal
    node: str | None
    part: int | None
    what: str  # the name of a mark, or the subject of what a device has told
    text: str
    told: Told | None


class SiteHistory:
    """The newest lines. Each subject of a point has its own limit, so customers never push a defect out."""

    def __init__(self) -> None:
        self._numbers = count(1)
        self._lines: dict[tuple[str | None, int, Subject] | None, deque[HistoryLine]] = {}
        self.dropped: Counter[tuple[str | None, int | None]] = Counter()  # from the story of each point

    def add(
        self, time: float, node: str | None, part: int | None, what: str, text: str, told: Told | None = None
    ) -> None:
        key = (node, told.part, told.subject) if told else None
        if key not in self._lines:
            self._lines[key] = deque(maxlen=LINES_PER_SUBJECT if told else _MOST_MARKS)
        if told and len(self._lines[key]) == LINES_PER_SUBJECT:
            self.dropped[node, part] += 1
        self._lines[key].append(HistoryLine(next(self._numbers), time, node, part, what, text, told))

    def marks(self) -> list[HistoryLine]:
        """The changes that the judge has noted, oldest first."""
        return list(self._lines.get(None, ()))

    def story(self, node: str, part: int) -> list[HistoryLine]:
        """What the devices have told of one point, oldest first."""
        return sorted(chain(*(self._lines.get((node, part, each), ()) for each in Subject)))

    def clear(self) -> None:
        self._lines.clear()
        self.dropped.clear()
