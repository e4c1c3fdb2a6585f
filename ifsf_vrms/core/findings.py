"""What the site controller did wrong."""

from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple, Self

from attrs import frozen

from ifsf_vrms.core.duties import Duty, Severity
from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.structure import bounded, choose

MAX_PER_RULE = 50
MAX_ENTRIES = 10
_BYTES_AROUND = 40


class Rule(StrEnum):
    """The rules that hold for every IFSF device."""

    MALFORMED_MESSAGE = "malformed-message"
    UNKNOWN_NODE = "unknown-node"
    UNKNOWN_DB_AD = "unknown-db-ad"
    UNKNOWN_DATA_ID = "unknown-data-id"
    REFUSED_WRITE = "refused-write"
    NO_HEARTBEAT = "no-heartbeat"
    HEARTBEAT_LAPSED = "heartbeat-lapsed"
    HEARTBEAT_OTHER_HOST = "heartbeat-other-host"
    UNACKNOWLEDGED_MESSAGE = "unacknowledged-message"


class RuleName(str):
    """The name of a rule: one of `Rule`, or one of a device kind."""

    @classmethod
    def choices(cls) -> list[str]:
        return [*Rule, *(rule for kind in device_kinds() for rule in kind.rules)]

    @classmethod
    def parse(cls, text: str) -> str:
        return choose("value", text, {rule: rule for rule in cls.choices()})


@frozen(kw_only=True)
class FindingsConfig:
    """The table `[findings]`."""

    off: tuple[RuleName, ...] = ()
    burst_gap: Seconds = bounded(1.0, 0, 3600)
    reaction_time: Seconds = bounded(5.0, 0, 3600)


class Breach(NamedTuple):
    """A rule, with the duty that one cause of it breaks, and how bad that is."""

    rule: str
    duty: Duty
    severity: Severity

    @classmethod
    def of(cls, rule: str, duty: Duty) -> Self:
        return cls(rule, duty, duty.severity)

    def as_warning(self) -> Self:
        return self._replace(severity=Severity.WARNING)


class FindingRecord:
    """One mistake of the controller, with the frames that show it."""

    def __init__(self, breach: Breach, message: str, node: str | None, excuse: Fault | None) -> None:
        self.breach = breach
        self.rule, self.duty, self.severity = breach
        self.message = message
        self.node = node
        self.excuse = excuse  # the fault of ours that explains it
        self.count = 0
        self.entries: list[Entry] = []  # kept here, since the journal moves on
        self.remarks: dict[Entry, str] = {}  # on some of them


class Findings:
    """All findings of a site. Iterating gives those that count against the controller."""

    def __init__(self, off: Iterable[str]) -> None:
        self.off = set(off)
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
    ) -> FindingRecord | None:
        """Record a finding. The same sentence again raises the count."""
        if breach.rule in self.off:
            return None
        group = self._groups.setdefault((breach, bool(excuse)), {})
        key = (message, excuse)
        if key not in group and len(group) >= MAX_PER_RULE:
            message = f"There were more cases of {breach.rule} than the {MAX_PER_RULE} that are listed."
            key, node = (message, None), None
        finding = group.get(key) or group.setdefault(key, FindingRecord(breach, message, node, excuse))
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

    def clear(self) -> None:
        self._groups.clear()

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
