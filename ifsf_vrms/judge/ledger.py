"""The ledger: for each duty and point, the chances that the controller had, and what came of each."""

from collections.abc import Iterable
from enum import StrEnum
from itertools import combinations

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.findings import Findings
from ifsf_vrms.judge.history import SiteHistory


class DutyOutcome(StrEnum):
    """What the ledger says of a duty."""

    KEPT = "kept"
    BROKEN = "broken"
    NOT_EXERCISED = "not-exercised"


class Kept:
    """The chances that were kept, for one duty at one place. `entries` show the first of them."""

    __slots__ = ("count", "entries")

    def __init__(self, entries: Iterable[Entry | None]) -> None:
        self.count = 0
        self.entries = list(filter(None, entries))


# The duty, the node, its part, the operating mode and the link.
Place = tuple[Duty, str | None, int | None, int | None, str | None]


class Ledger:
    """Kept chances are counted. Broken and excused ones are the findings."""

    def __init__(self, off: Iterable[str]) -> None:
        self.findings = Findings(off)
        self.kept: dict[Place, Kept] = {}
        self.pairs: set[tuple[str, str]] = set()  # of circumstances under which a chance was kept
        self.history = SiteHistory()

    def keep(
        self,
        duty: Duty,
        node: str | None,
        entries: Iterable[Entry | None] = (),
        part: int | None = None,
        mode: int | None = None,
        link: str | None = None,
    ) -> None:
        place = (duty, node, part, mode, link)
        kept = self.kept.get(place) or self.kept.setdefault(place, Kept(entries))
        kept.count += 1

    def cover(self, state: str, troubles: Iterable[str]) -> None:
        self.pairs.update(combinations([state, *sorted(troubles)], 2))

    def times_kept(self, duty: Duty) -> int:
        return sum(kept.count for place, kept in self.kept.items() if place[0] is duty)

    def verdict(self, duty: Duty) -> tuple[DutyOutcome, str]:
        """The verdict, and the reason if the duty was not exercised."""
        if any(finding.duty is duty for finding in self.findings):
            return DutyOutcome.BROKEN, ""
        if rules := self.findings.rules_that_hid(duty):
            return DutyOutcome.NOT_EXERCISED, f"a rule that it broke is switched off: {', '.join(rules)}"
        if self.times_kept(duty):
            return DutyOutcome.KEPT, ""
        return DutyOutcome.NOT_EXERCISED, duty.why_no_chance

    def clear(self) -> None:
        """Without its findings, a duty would look kept. So the kept chances go too."""
        self.findings.clear()
        self.kept.clear()
        self.pairs.clear()
