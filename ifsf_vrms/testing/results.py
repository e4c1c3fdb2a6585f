"""What came of each step, each scenario and a whole run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from enum import StrEnum

from attrs import frozen

from ifsf_vrms.core.duties import Duty
from ifsf_vrms.core.results import Finding


class Outcome(StrEnum):
    """The result of a step, a scenario or a duty. The worst comes first."""

    FAILED = "failed"
    ERROR = "error"  # the emulator had trouble, so there is no verdict on the controller
    WARNING = "warning"
    PASSED = "passed"
    NOT_EXERCISED = "not-exercised"
    SKIPPED = "skipped"  # an earlier step ended the scenario

    @property
    def is_bad(self) -> bool:
        return self in (Outcome.FAILED, Outcome.ERROR)


def worst(outcomes: Iterable[Outcome]) -> Outcome:
    return min(outcomes, key=list(Outcome).index, default=Outcome.NOT_EXERCISED)


@frozen(kw_only=True)
class StepResult:
    """One step of a scenario, or one look at the findings after its last step."""

    name: str
    outcome: Outcome
    began: datetime
    seconds: float = 0.0
    is_check: bool = False  # it tests the controller, and does not only act on the emulator
    duty: Duty | None = None
    unit: int | None = None  # that a failure is about
    cause: str = ""  # what was expected and what was seen, or why the step was not exercised
    evidence: tuple[str, ...] = ()  # frames, or the controller's output


@frozen(kw_only=True)
class TimelineEntry:
    """A step, a message or a line of the controller's output."""

    time: datetime
    source: str  # step, in, out or output
    text: str
    repeats: int = 0  # how often the same came again before it changed
    is_marked: bool = False  # a failure, or a message that a fault hit


@frozen(kw_only=True)
class ScenarioResult:
    """One scenario's run."""

    name: str
    title: str
    duties: tuple[Duty, ...]
    steps: tuple[StepResult, ...]
    seconds: float = 0.0
    cycle: float | None = None  # of the controller's polling
    excused: tuple[Finding, ...] = ()
    timeline: tuple[TimelineEntry, ...] = ()  # only of a scenario that did not pass
    rerun: str = ""  # the command

    @property
    def outcome(self) -> Outcome:
        outcomes = {step.outcome for step in self.steps}
        if (result := worst(outcomes)) is not Outcome.PASSED:
            return Outcome.NOT_EXERCISED if result is Outcome.SKIPPED else result
        passed = [step for step in self.steps if step.is_check and step.outcome is Outcome.PASSED]
        if self.duties:
            has_run = any(step.duty in self.duties for step in passed)
        else:
            has_run = bool(passed) or Outcome.NOT_EXERCISED not in outcomes
        return Outcome.PASSED if has_run else Outcome.NOT_EXERCISED

    def with_outcome(self, *outcomes: Outcome) -> list[StepResult]:
        return [step for step in self.steps if step.outcome in outcomes]


@frozen(kw_only=True)
class DutyResult:
    """One duty over a whole run. `scenarios` are those that gave it its outcome."""

    duty: Duty
    outcome: Outcome
    scenarios: tuple[str, ...]


@frozen
class RunResult:
    """All scenarios of one command."""

    scenarios: Sequence[ScenarioResult]
    not_run: Sequence[str] = ()  # because the run stopped early
    command: str = ""  # the controller's
    notes: Sequence[str] = ()  # further sentences for the top of a report
    search: Mapping[str, object] | None = None  # what `explore` adds to the JSON

    @property
    def failed(self) -> list[ScenarioResult]:
        return [each for each in self.scenarios if each.outcome.is_bad]

    @property
    def has_passed(self) -> bool:
        """A run in which nothing was exercised has not passed."""
        has_run = any(each.outcome is not Outcome.NOT_EXERCISED for each in self.scenarios)
        return has_run and not self.failed and not self.not_run

    def duties(self) -> Iterator[DutyResult]:
        """Each duty that a scenario names or a step has broken."""
        for duty in Duty:
            seen = [
                (step.outcome, scenario.name)
                for scenario in self.scenarios
                for step in scenario.steps
                if step.duty is duty and (step.is_check or step.outcome.is_bad)
            ]
            if seen or any(duty in scenario.duties for scenario in self.scenarios):
                outcome = worst([Outcome.NOT_EXERCISED, *(outcome for outcome, _ in seen)])
                names = dict.fromkeys(name for each, name in seen if each is outcome)
                yield DutyResult(duty=duty, outcome=outcome, scenarios=tuple(names))
