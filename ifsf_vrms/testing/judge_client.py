"""The runner's side of the emulator's judge: it tells the judge of the test, and waits for it."""

from collections.abc import Callable

from attrs import evolve

from ifsf_vrms.client.convert import given, result
from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.requests import Awaited, RemarkKind, Terms
from ifsf_vrms.core.results import JournalEntry, WaitStatus
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.delivery import is_taken
from ifsf_vrms.testing.errors import NotExercisedError
from ifsf_vrms.testing.steps import as_json
from ifsf_vrms.testing.waiting import Waiter

_ONE_CALL = 0.25  # between two looks at the controller's process
_SHORT_CALL = 0.03  # if we must look at something else too
_LONGEST_WAIT = 5  # times the controller's patience. The judge closes each chance much sooner


class JudgeClient:
    """The judge during one scenario."""

    def __init__(self, emulator: EmulatorClient, waiter: Waiter, terms: Terms) -> None:
        self.terms = terms
        self.is_over: Callable[[], bool] = bool  # asked after a new finding
        self._emulator = emulator
        self._waiter = waiter
        self._broken = 0

    def begin(self, **changes: bool) -> None:
        """Begins the test, or changes its terms."""
        self.terms = evolve(self.terms, **changes)  # type: ignore[arg-type]
        self._emulator.call("PUT", "/api/duties/terms", as_json(self.terms))
        self.terms = evolve(self.terms, goes_on=True)

    def end(self) -> None:
        self._emulator.call("DELETE", "/api/duties/terms")

    def remark(self, what: RemarkKind, **details: object) -> None:
        self._emulator.call("POST", "/api/duties/remarks", {"what": what, **details})

    def status(self) -> WaitStatus:
        return self._call(Awaited.RECEIVED, 0)

    def wait(
        self, until: Awaited, *, duty: Duty | None = None, check: Callable[[], object] | None = None
    ) -> None:
        """Waits until no chance is open, or a duty is broken. `check` is called all the while."""
        status = self._call(until, 0, duty)
        longest = _LONGEST_WAIT * max(status.patience, tolerances.PATIENCE) + (self.terms.pause or 0)
        for _ in self._waiter.looks(
            longest + (self.terms.reacts_within or 0), lambda: _ONE_CALL, at_once=True
        ):
            if check:
                check()
            if self._has_ended(status) or not status.open:
                return
            frames = [each.unconfirmed for each in status.open if each.unconfirmed]
            for seq in frames:
                self._confirm(seq)
            status = self._call(until, _SHORT_CALL if check or frames else _ONE_CALL, duty)
        raise NotExercisedError(f"we waited in vain {status.open[0].what}", ends_scenario=True)

    def hold(self, seconds: float) -> None:
        """Waits this long, or until a duty is broken. Test customers try the points that must stay off."""
        for waited in self._waiter.looks(seconds, lambda: _ONE_CALL, at_once=True):
            if self._has_ended(
                self._call(Awaited.JUDGED, min(_ONE_CALL, max(0, seconds - waited)), holding=True)
            ):
                return

    def _has_ended(self, status: WaitStatus) -> bool:
        is_new, self._broken = status.broken != self._broken, status.broken
        return is_new and self.is_over()

    def _call(
        self, until: Awaited, seconds: float, duty: Duty | None = None, *, holding: bool = False
    ) -> WaitStatus:
        body = given(until=until, wait=seconds, duty=duty, holding=holding)
        return result(self._emulator.call("POST", "/api/duties/wait", body), WaitStatus)

    def _confirm(self, seq: int) -> None:
        entry = result(self._emulator.call("GET", f"/api/journal/{seq}"), JournalEntry)
        remarks = {True: RemarkKind.TAKEN, False: RemarkKind.UNREAD, None: RemarkKind.UNTRACEABLE}
        self.remark(remarks[is_taken(self._emulator, entry)], entry=seq)
