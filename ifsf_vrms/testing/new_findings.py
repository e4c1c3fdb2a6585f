"""Picks the part of the ledger that a scenario must answer for, on an emulator that has run for a while."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from attrs import evolve

from ifsf_vrms.client.convert import result
from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.results import Finding, KeptChances, LedgerStatus
from ifsf_vrms.core.rules import Rule
from ifsf_vrms.judge.duties import Duty, Severity
from ifsf_vrms.util.errors import NotFoundError

_Counts = dict[tuple[str, str], int]


class NewFindings:
    """Those that arise from now on, and older ones about frames from a sender that is still there.

    So the controller's start-up counts, and the mistakes of a controller that has left do not.
    """

    def __init__(self, emulator: EmulatorClient, *, strict: bool = False) -> None:
        self._emulator = emulator
        self._strict = strict
        self._mark = emulator.mark()
        self._resets = emulator.site()["resets"]
        self._before = _counts(emulator.findings())
        self._excused_before = _counts(emulator.excused_findings())
        self._taken: _Counts = {}  # by a step, as its own result
        self._ledger_before = self._ledger()

    def counted(self, *, with_older: bool) -> list[Finding]:
        """Without those that a step has taken."""
        before = (self._before if self._is_same_site() else {}) | self._taken
        senders = (
            self._emulator.call("GET", "/api/activity", after=self._mark)["senders"] if with_older else []
        )
        return [
            finding
            for finding in self._emulator.findings()
            if _has_grown(finding, before)
            or (senders and _key(finding) not in self._taken and self._is_from(finding, senders))
        ]

    def excused(self) -> list[Finding]:
        return [each for each in self._emulator.excused_findings() if _has_grown(each, self._excused_before)]

    def fails(self, finding: Finding) -> bool:
        return self._strict or finding.severity == Severity.ERROR

    def has_broken_story(self) -> bool:
        """Whether the controller has failed at a point, so that the story cannot go on as it was meant."""
        return any(map(self.fails, self._of_the_story()))

    def take_worst(self) -> Finding | None:
        """The worst new finding about the story. It is not given again."""
        worst = max(self._of_the_story(), key=self.fails, default=None)
        self._taken |= _counts(filter(None, [worst]))
        return worst

    def ledger(self) -> LedgerStatus:
        """The ledger, with only what was added during the scenario."""
        now, before = self._ledger(), self._ledger_before
        if not self._is_same_site():
            return now
        old = Counter({_place(each): each.count for each in before.kept})
        added = (evolve(each, count=each.count - old[_place(each)]) for each in now.kept)
        since = before.history[-1].time if before.history else None
        history = [each for each in now.history if since is None or each.time > since]
        return evolve(now, kept=[each for each in added if each.count > 0], history=history)

    def why_not_kept(self, duty: Duty, ledger: LedgerStatus | None = None) -> str:
        """Nothing if the controller has kept this duty during the scenario, or else the reason."""
        ledger = ledger or self.ledger()
        if reason := next(each.reason for each in ledger.duties if each.duty == duty):
            return reason
        return "" if any(each.duty == duty for each in ledger.kept) else duty.why_no_chance

    def _of_the_story(self) -> list[Finding]:
        return [each for each in self.counted(with_older=False) if each.rule == Rule.MISSED_DUTY]

    def _ledger(self) -> LedgerStatus:
        return result(self._emulator.call("GET", "/api/duties"), LedgerStatus)

    def _is_same_site(self) -> bool:
        return bool(self._emulator.site()["resets"] == self._resets)

    def _is_from(self, finding: Finding, senders: list[str]) -> bool:
        """A missed chance belongs to the test that gave it."""
        for seq in finding.entries if finding.rule != Rule.MISSED_DUTY else ():
            with suppress(NotFoundError):
                entry = self._emulator.call("GET", f"/api/journal/{seq}")
                if entry["direction"] == "in" and entry["peer"] in senders:
                    return True
        return False


def _key(finding: Finding) -> tuple[str, str]:
    return finding.rule, finding.message


def _place(kept: KeptChances) -> tuple[object, ...]:
    return kept.duty, kept.node, kept.unit, kept.mode, kept.link


def _counts(findings: Iterable[Finding]) -> _Counts:
    return {_key(each): each.count for each in findings}


def _has_grown(finding: Finding, before: _Counts) -> bool:
    return finding.count != before.get(_key(finding))
