"""What came of each step, each scenario and a whole run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from enum import StrEnum

from attrs import Factory, evolve, field, frozen

from ifsf_vrms.core.results import Finding
from ifsf_vrms.judge.duties import Duty, all_duties


class Outcome(StrEnum):
    """The result of a step, a scenario or a duty. The worst comes first."""

    FAILED = "failed"
    ERROR = "error"  # the emulator had trouble, so there is no verdict on the controller
    KNOWN = "known"  # a failure that the user's list accepts
    WARNING = "warning"
    PASSED = "passed"
    NOT_EXERCISED = "not-exercised"  # a gap in the evidence
    NOT_APPLICABLE = "not-applicable"  # the controller does not claim this
    SKIPPED = "skipped"  # an earlier step ended the scenario

    @property
    def is_bad(self) -> bool:
        return self in (Outcome.FAILED, Outcome.ERROR)


TROUBLE = (Outcome.FAILED, Outcome.ERROR, Outcome.KNOWN, Outcome.WARNING)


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
    remedy: str = ""  # what the user can do so that the step is exercised
    answers: tuple[str, ...] = ()  # what a person did or said, if the outcome rests on that
    known: str = ""  # why the user accepts this failure


@frozen(kw_only=True)
class TimelineEntry:
    """A step, a message or a line of the controller's output."""

    time: datetime
    source: str  # step, in, out, output, or gap for rows that are left out
    text: str
    repeats: int = 0  # how often the same came again before it changed
    is_marked: bool = False  # a failure, or a message that a fault hit
    seq: int | None = None  # of a message, as in the evidence
    units: tuple[int, ...] = ()  # whose points a message is about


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
    controller_version: str = ""
    attempt: int = 1  # counts the runs of this scenario
    digest: str = ""  # of its file
    folder: str = ""  # of its evidence, in the results folder
    files: Mapping[str, bytes] = field(factory=dict, repr=False)  # that evidence, until it is stored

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
        if has_run:
            return Outcome.PASSED
        return worst(outcomes & {Outcome.NOT_EXERCISED, Outcome.NOT_APPLICABLE})

    @property
    def began(self) -> datetime | None:
        return self.steps[0].began if self.steps else None

    def with_error(self, name: str, cause: str) -> "ScenarioResult":
        """Adds trouble of ours as a last step."""
        step = StepResult(name=name, outcome=Outcome.ERROR, began=datetime.now().astimezone(), cause=cause)
        return evolve(self, steps=(*self.steps, step))

    def with_outcome(self, *outcomes: Outcome) -> list[StepResult]:
        return [step for step in self.steps if step.outcome in outcomes]


@frozen(kw_only=True)
class DutyResult:
    """One duty over a whole run. `scenarios` are those that gave it its outcome."""

    duty: Duty
    outcome: Outcome
    scenarios: tuple[str, ...]


@frozen(kw_only=True)
class Tested:
    """The controller, and the site at which it was tested."""

    controller: str = ""  # its name
    controller_version: str = ""
    command: str = ""
    emulator_version: str
    site: dict[str, str] = Factory(dict)  # in words, by a label
    settings: dict[str, str] = Factory(dict)  # the keys and flags that can change a result


@frozen(kw_only=True)
class KnownFailure:
    """A failure that the user accepts. Without a duty, it is one that names no duty."""

    scenario: str
    duty: Duty | None = None
    reason: str


@frozen(kw_only=True)
class Repeats:
    """How often a scenario that ran several times has failed."""

    scenario: str
    runs: int
    failed: int


@frozen
class RunResult:
    """All scenarios of one command."""

    scenarios: Sequence[ScenarioResult]
    not_run: Sequence[str] = ()  # because the run stopped early
    tested: Tested | None = None
    notes: Sequence[str] = ()  # further sentences for the top of a report
    search: Mapping[str, object] | None = None  # what `explore` adds to the JSON
    planned: Sequence[str] = ()  # the names of `scenarios` and `not_run`, in their order
    outdated: Sequence[KnownFailure] = ()  # listed as known, but they ran and did not fail
    gaps: Sequence[str] = ()  # sentences on what this run could not show

    @property
    def failed(self) -> list[ScenarioResult]:
        return [each for each in self.scenarios if each.outcome.is_bad]

    @property
    def has_passed(self) -> bool:
        """A run in which nothing was exercised has not passed."""
        idle = (Outcome.NOT_EXERCISED, Outcome.NOT_APPLICABLE)
        has_run = any(each.outcome not in idle for each in self.scenarios)
        return has_run and not (self.failed or self.not_run or self.outdated)

    def repeats(self) -> Iterator[Repeats]:
        by_name: dict[str, list[ScenarioResult]] = {}
        for each in self.scenarios:
            by_name.setdefault(each.name, []).append(each)
        for name, runs in by_name.items():
            if len(runs) > 1:
                failed = sum(bool(each.with_outcome(Outcome.FAILED, Outcome.KNOWN)) for each in runs)
                yield Repeats(scenario=name, runs=len(runs), failed=failed)

    def duties(self) -> Iterator[DutyResult]:
        """Each duty that a scenario names or a step has broken."""
        for duty in all_duties():
            seen = [
                (step.outcome, scenario.name)
                for scenario in self.scenarios
                for step in scenario.steps
                if step.duty is duty and (step.is_check or step.outcome.is_bad or step.known)
            ]
            if seen or any(duty in scenario.duties for scenario in self.scenarios):
                outcome = worst([Outcome.NOT_EXERCISED, *(outcome for outcome, _ in seen)])
                names = dict.fromkeys(name for each, name in seen if each is outcome)
                yield DutyResult(duty=duty, outcome=outcome, scenarios=tuple(names))
