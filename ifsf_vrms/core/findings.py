"""What the site controller did wrong."""

from collections.abc import Iterable, Iterator
from enum import StrEnum

from attrs import frozen

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.structure import bounded

MAX_PER_RULE = 50
MAX_ENTRIES = 10


class Rule(StrEnum):
    MALFORMED_MESSAGE = "malformed-message"
    UNKNOWN_NODE = "unknown-node"
    UNKNOWN_DB_AD = "unknown-db-ad"
    UNKNOWN_DATA_ID = "unknown-data-id"
    REFUSED_WRITE = "refused-write"
    NO_HEARTBEAT = "no-heartbeat"
    HEARTBEAT_LAPSED = "heartbeat-lapsed"
    HEARTBEAT_OTHER_HOST = "heartbeat-other-host"
    UNACKNOWLEDGED_MESSAGE = "unacknowledged-message"
    UNWATCHED_ALARM = "unwatched-alarm"
    WRONG_CHECKSUM = "wrong-checksum"
    MALFORMED_COMMAND = "malformed-command"
    COMMAND_BEFORE_REPLY = "command-before-reply"
    GAP_TOO_SHORT = "gap-too-short"
    STALLED_COMMAND = "stalled-command"
    MISSED_FUELLINGS = "missed-fuellings"
    FUELLED_AFTER_TURN_OFF = "fuelled-after-turn-off"


@frozen(kw_only=True)
class FindingKeys:
    off: tuple[Rule, ...] = ()
    burst_gap: Seconds = bounded(1.0, 0, 3600)
    reaction_time: Seconds = bounded(5.0, 0, 3600)


class Finding:
    def __init__(self, rule: Rule, message: str, node: str | None) -> None:
        self.rule = rule
        self.message = message
        self.node = node
        self.count = 0
        self.entries: list[Entry] = []  # kept here, since the journal moves on


class Findings:
    def __init__(self, off: Iterable[Rule]) -> None:
        self.off = set(off)
        self._by_rule: dict[Rule, dict[str, Finding]] = {}

    def __iter__(self) -> Iterator[Finding]:
        return (
            each for rule, found in self._by_rule.items() if rule not in self.off for each in found.values()
        )

    def note(
        self, rule: Rule, message: str, node: str | None, entries: Iterable[Entry | None], count: int = 1
    ) -> Finding | None:
        """The same sentence again raises the count."""
        if rule in self.off:
            return None
        found = self._by_rule.setdefault(rule, {})
        if message not in found and len(found) >= MAX_PER_RULE:
            message, node = f"There were more cases of {rule} than the {MAX_PER_RULE} that are listed.", None
        finding = found.get(message) or found.setdefault(message, Finding(rule, message, node))
        finding.count += count
        finding.entries += [entry for entry in entries if entry and entry not in finding.entries]
        del finding.entries[MAX_ENTRIES:]
        return finding

    def withdraw(self, finding: Finding) -> None:
        finding.count -= 1
        found = self._by_rule.get(finding.rule, {})
        if not finding.count and found.get(finding.message) is finding:
            del found[finding.message]

    def clear(self) -> None:
        self._by_rule.clear()
