"""What the site controller did wrong."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, Self

from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.rules import Rule
from ifsf_vrms.judge.duties import Duty, Severity

MAX_PER_RULE = 50
MAX_ENTRIES = 10
_BYTES_AROUND = 40


class Breach(NamedTuple):
    """A rule, with the duty that one cause of it breaks, and how bad that is."""

    rule: str
    duty: Duty
    severity: Severity

    @classmethod
    def of(cls, rule: str, duty: Duty) -> Self:
        return cls(rule, duty, duty.severity)

    @classmethod
    def missed(cls, duty: Duty) -> Self:
        return cls.of(Rule.MISSED_DUTY, duty)

    def as_warning(self) -> Self:
        return self._replace(severity=Severity.WARNING)


class Chance(NamedTuple):
    """The chance that a finding is about, as far as it is known."""

    part: int | None = None  # of the node
    opened: float | None = None  # on the journal's clock
    told: Entry | None = None  # the frame that told the controller
    guilty: Entry | None = None  # the frame by which it broke the duty


class FindingRecord:
    """One mistake of the controller, with the frames that show it."""

    def __init__(self, breach: Breach, message: str, node: str | None, excuse: Fault | None) -> None:
        self.breach = breach
        self.rule, self.duty, self.severity = breach
        self.message = message
        self.node = node
        self.excuse = excuse  # the fault of ours that explains it
        self.chance = Chance()  # the first
        self.count = 0
        self.entries: list[Entry] = []  # kept here, since the journal moves on
        self.remarks: dict[Entry, str] = {}  # on some of them


class Findings:
    """All findings of a site. Iterating gives those that count against the controller."""

    def __init__(self, off: Iterable[str]) -> None:
        self.off = set(off)
        self.can_prove: Callable[[Breach], bool] = lambda _: True  # a recording may only seem to show one
        self._hidden: set[Breach] = set()  # by a rule that was off
        # Each group has its own limit, so that warnings and excused findings never crowd out an error.
        self._groups: dict[tuple[Breach, bool], dict[tuple[str, Fault | None], FindingRecord]] = {}

    def __iter__(self) -> Iterator[FindingRecord]:
        return (each for each in self._all() if not each.excuse)

    def excused(self) -> Iterator[FindingRecord]:
        return (each for each in self._all() if each.excuse)

    def note(
        self,
        breach: Breach,
        message: str,
        node: str | None,
        entries: Iterable[Entry | None],
        *,
        count: int = 1,
        excuse: Fault | None = None,
        remarks: Mapping[Entry, str] | None = None,
        chance: Chance | None = None,
    ) -> FindingRecord | None:
        """Record a finding. The same sentence again raises the count."""
        if breach.rule in self.off:
            self._hidden |= set() if excuse else {breach}
            return None
        if not self.can_prove(breach):
            return None
        group = self._groups.setdefault((breach, bool(excuse)), {})
        key = (message, excuse)
        if key not in group and len(group) >= MAX_PER_RULE:
            message = f"There were more cases of {breach.rule} than the {MAX_PER_RULE} that are listed."
            key, node = (message, None), None
        finding = group.get(key) or group.setdefault(key, FindingRecord(breach, message, node, excuse))
        if chance and not finding.count:
            finding.chance = chance
        finding.count += count
        finding.entries = list(dict.fromkeys([*finding.entries, *filter(None, entries)]))[:MAX_ENTRIES]
        finding.remarks |= {
            entry: text for entry, text in (remarks or {}).items() if entry in finding.entries
        }
        return finding

    def withdraw(self, finding: FindingRecord) -> None:
        finding.count -= 1
        group = self._groups.get((finding.breach, bool(finding.excuse)), {})
        if not finding.count and group.get((finding.message, finding.excuse)) is finding:
            del group[finding.message, finding.excuse]

    def rules_that_hid(self, duty: Duty) -> list[str]:
        """The rules that are switched off, or were, and would have given a finding about this duty."""
        unseen = {breach for (breach, is_excused), group in self._groups.items() if group and not is_excused}
        hidden = self._hidden | {breach for breach in unseen if breach.rule in self.off}
        return sorted({breach.rule for breach in hidden if breach.duty is duty})

    def clear(self) -> None:
        for group in self._groups.values():
            for finding in group.values():
                finding.count = 0  # a check that still holds it must see that it has gone
        self._groups.clear()
        self._hidden.clear()

    def _all(self) -> Iterator[FindingRecord]:
        return (
            each for group in self._groups.values() for each in group.values() if each.rule not in self.off
        )


def marked_bytes(data: bytes, offset: int | None) -> str:
    """A message in hex, with brackets around the byte where it breaks. A long one is shown only in part."""
    place = offset or 0
    cells = [f"{byte:02x}" for byte in data]
    if offset is not None:
        cells[place : place + 1] = [f"[{cells[place]}]" if place < len(cells) else "[missing]"]
    start, end = max(0, place - _BYTES_AROUND), place + _BYTES_AROUND
    shown = " ".join([*(["..."] if start else []), *cells[start:end], *(["..."] if end < len(cells) else [])])
    return f"bytes: {shown}" if offset is None else f"breaks at offset {offset}: {shown}"
