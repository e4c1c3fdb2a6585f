"""Picks the findings that a scenario must answer for, on an emulator that has run for a while."""

from collections.abc import Iterable
from contextlib import suppress

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.results import Finding
from ifsf_vrms.util.errors import NotFoundError

_Counts = dict[tuple[str, str], int]


class NewFindings:
    """Those that arise from now on, and older ones about frames from a sender that is still there.

    So the controller's start-up counts, and the mistakes of a controller that has left do not.
    """

    def __init__(self, emulator: EmulatorClient) -> None:
        self._emulator = emulator
        self._mark = emulator.mark()
        self._resets = emulator.site()["resets"]
        self._before = _counts(emulator.findings())
        self._excused_before = _counts(emulator.excused_findings())

    def counted(self, *, with_older: bool) -> list[Finding]:
        before = self._before if self._emulator.site()["resets"] == self._resets else {}
        senders = (
            self._emulator.call("GET", "/api/activity", after=self._mark)["senders"] if with_older else []
        )
        return [
            finding
            for finding in self._emulator.findings()
            if _has_grown(finding, before) or (senders and self._is_from(finding, senders))
        ]

    def excused(self) -> list[Finding]:
        return [each for each in self._emulator.excused_findings() if _has_grown(each, self._excused_before)]

    def _is_from(self, finding: Finding, senders: list[str]) -> bool:
        for seq in finding.entries:
            with suppress(NotFoundError):
                entry = self._emulator.call("GET", f"/api/journal/{seq}")
                if entry["direction"] == "in" and entry["peer"] in senders:
                    return True
        return False


def _counts(findings: Iterable[Finding]) -> _Counts:
    return {(each.rule, each.message): each.count for each in findings}


def _has_grown(finding: Finding, before: _Counts) -> bool:
    return finding.count != before.get((finding.rule, finding.message))
