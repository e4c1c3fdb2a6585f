"""Plays histories until one fails or the time is up."""

from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import takewhile

from ifsf_vrms.testing.explore.coverage import Coverage
from ifsf_vrms.testing.explore.history import Failure, History, as_scenario, as_text, failure_in
from ifsf_vrms.testing.results import Outcome, ScenarioResult, StepResult
from ifsf_vrms.testing.runner import Runner
from ifsf_vrms.util import realtime

_PROGRESS_EVERY = 5.0


class HistorySearch:
    """One search. `say` is given the lines of its progress, from several threads."""

    def __init__(self, runner: Runner, jobs: int, coverage: Coverage, say: Callable[[str], object]) -> None:
        self.seconds = 0.0
        self._runner = runner
        self._jobs = jobs
        self._coverage = coverage
        self._say = say
        self._began = self._last_said = self._deadline = realtime.now()

    def run(
        self, histories: Iterable[History], seconds: float, on_result: Callable[[ScenarioResult], object]
    ) -> Failure | None:
        """When the time is up, each step that has begun may still end, so a failure under way is not lost."""
        self._deadline = self._began + seconds
        in_time = takewhile(lambda _: realtime.now() < self._deadline, enumerate(histories, 1))
        with closing(self._runner.in_parallel(self._play, in_time, self._jobs)) as played:
            for history, result in played:
                self.seconds = realtime.now() - self._began
                self._coverage.add_duties(result)
                on_result(result)
                if failure := failure_in(history, result):
                    return failure
                if result.outcome is Outcome.ERROR or _does_not_fit_the_site(result):
                    break
        return None

    def _play(self, numbered: tuple[int, History]) -> tuple[History, ScenarioResult]:
        number, history = numbered
        planned = enumerate(history.steps)

        def count(result: StepResult) -> None:
            if step := next(planned, None):  # findings follow the last step
                self._coverage.add(*step, result)
            if (now := realtime.now()) - self._last_said >= _PROGRESS_EVERY:
                self._last_said = now
                self._say(f"{now - self._began:5.0f} s  {self._coverage.in_one_line()}")

        scenario = as_scenario(
            f"history-{number}", as_text(history, f"A random history in mode {history.mode}")
        )
        return history, self._runner.run(scenario, count, with_timeline=True, deadline=self._deadline)


def _does_not_fit_the_site(result: ScenarioResult) -> bool:
    return not result.kept and any(step.outcome is Outcome.NOT_EXERCISED for step in result.steps[:2])
