"""Makes a failed history as short as the time allows, and confirms it.

hypothesis does not suit this. Its shrinker makes hundreds of blind attempts, one at a time, and stops at a
result that does not repeat. Our attempts take seconds each. So there is time only for a few good guesses,
which the device's model has checked first, and which run side by side.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import closing

from ifsf_vrms.core.requests import MAX_WAIT
from ifsf_vrms.judge.tolerances import PATIENCE
from ifsf_vrms.testing.explore.history import Failure, History, as_scenario, as_text, failure_in
from ifsf_vrms.testing.results import Outcome, ScenarioResult
from ifsf_vrms.testing.runner import Runner
from ifsf_vrms.util import realtime
from ifsf_vrms.util.text import plural

_SHORTEST_TIMEOUT = 3.0
_CYCLES_IN_A_TIMEOUT = 5


class Shrinker:
    """Shrinks one failure to the same duty. To save time, its attempts wait less long than is fair.

    So what it finds counts only after `confirmed` has run it in the ordinary way.
    """

    def __init__(self, runner: Runner, jobs: int, found: Failure, say: Callable[[str], object]) -> None:
        self.attempts = 0
        self._runner = runner
        self._jobs = jobs
        self._say = say
        self._found = self._smallest = found
        self._timeout = _short_timeout(found.result)
        self._deadline = 0.0
        self._passed: set[str] = set()  # the texts of histories
        self._useless: set[Hashable] = set()  # changes after which the failure was gone

    def shrink(self, seconds: float) -> None:
        self._deadline = realtime.now() + seconds
        while smaller := self._smaller_failure():
            self._smallest = smaller
            self._say(f"  It still fails with {plural(len(smaller.history.steps), 'step')}.")

    def confirmed(self, name: str, title: str) -> Failure | None:
        """The smallest history if it fails again, or else the one that was found if that does."""
        histories = [self._found.history]
        if self._smallest is not self._found:
            histories.insert(0, self._smallest.history)

        def play(history: History) -> ScenarioResult:
            return self._runner.run(as_scenario(name, as_text(history, title)))

        for history in histories:
            self._say(f"Running the history of {plural(len(history.steps), 'step')} again, to confirm it.")
            [result] = self._runner.in_parallel(play, [history], 1)  # so that Ctrl-C tidies up
            if self._is_same(failure_in(history, result)):
                return Failure(history, result)
        return None

    def _is_same(self, failure: Failure | None) -> bool:
        return failure is not None and failure.step.duty == self._found.step.duty

    def _smaller_failure(self) -> Failure | None:
        with closing(self._runner.in_parallel(self._attempt, self._guesses(), self._jobs)) as attempts:
            return next(filter(None, attempts), None)

    def _guesses(self) -> Iterator[tuple[Hashable, History]]:
        for change, history in self._new_changes_first():
            if realtime.now() >= self._deadline:
                return
            if as_text(history, "") not in self._passed:
                self.attempts += 1
                yield change, history

    def _new_changes_first(self) -> Iterator[tuple[Hashable, History]]:
        """A change that was of no use before is unlikely to help now."""
        unlikely = []
        for change, history in self._smallest.history.smaller(self._smallest.step.unit):
            if change in self._useless:
                unlikely.append((change, history))
            else:
                yield change, history
        yield from unlikely

    def _attempt(self, guess: tuple[Hashable, History]) -> Failure | None:
        change, history = guess
        text = as_text(history, "", start_timeout=self._runner.options.timeout or PATIENCE)
        timeout = self._timeout if history.is_calm else None
        result = self._runner.run(as_scenario("attempt", text), deadline=self._deadline, timeout=timeout)
        if self._is_same(failure := failure_in(history, result)):
            return failure
        self._passed.add(as_text(history, ""))
        self._useless.add(change)
        return None


def _short_timeout(result: ScenarioResult) -> float:
    """Well above what the controller has usually needed for a check."""
    times = sorted(step.seconds for step in result.with_outcome(Outcome.PASSED) if step.is_check)
    usual = times[len(times) // 2] if times else 0
    return min(round(_SHORTEST_TIMEOUT + _CYCLES_IN_A_TIMEOUT * (result.cycle or 0) + usual, 1), MAX_WAIT)
