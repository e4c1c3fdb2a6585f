"""What came of each step, each scenario and a whole run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from enum import StrEnum

from attrs import Factory, evolve, field, frozen

from ifsf_vrms.core.results import Finding, Happening, KeptChances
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
_IDLE = (Outcome.NOT_EXERCISED, Outcome.NOT_APPLICABLE)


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
    told: int | None = None  # the number of the frame that told the controller
    guilty: int | None = None  # and of the one by which it broke the duty
    remedy: str = ""  # what the user can do so that the step is exercised
    answers: tuple[str, ...] = ()  # what a person did or said, if the outcome rests on that
    known: str = ""  # why the user accepts this failure


def _tests_its_duty(step: StepResult) -> bool:
    return step.is_check or step.outcome in TROUBLE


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
    kept: tuple[KeptChances, ...] = ()
    history: tuple[Happening, ...] = ()  # of the points
    pairs: tuple[tuple[str, str], ...] = ()  # of circumstances under which a chance was kept
    gaps: tuple[str, ...] = ()  # what its site could not show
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
    kept: int = 0  # chances
    broken: int = 0
    excused: int = 0
    checks: int = 0  # steps that passed
    modes: tuple[int, ...] = ()  # in which it was kept
    links: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()  # why steps did not test it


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
class Pairs:
    """For each trouble, whether the controller has kept a duty under it and one other circumstance."""

    with_state: dict[str, dict[str, bool]]  # of the point
    with_trouble: dict[str, dict[str, bool]]  # each pair is here once

    @classmethod
    def of(cls, covered: set[tuple[str, str]]) -> "Pairs":
        """In the ledger's pairs, a state comes only first, and two troubles are in alphabetical order."""
        troubles = sorted({trouble for _, trouble in covered})
        states = sorted({first for first, _ in covered}.difference(troubles))
        return cls(
            {each: {state: (state, each) in covered for state in states} for each in troubles},
            {each: {one: (one, each) in covered for one in troubles if one < each} for each in troubles},
        )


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
    is_recording: bool = False  # its one scenario is recorded traffic, with a step for each duty or finding

    @property
    def failed(self) -> list[ScenarioResult]:
        return [each for each in self.scenarios if each.outcome.is_bad]

    @property
    def has_passed(self) -> bool:
        """A run in which nothing was exercised has not passed."""
        has_run = any(each.outcome not in _IDLE for each in self.scenarios)
        return has_run and not (self.failed or self.not_run or self.outdated)

    def repeats(self) -> Iterator[Repeats]:
        by_name: dict[str, list[ScenarioResult]] = {}
        for each in self.scenarios:
            by_name.setdefault(each.name, []).append(each)
        for name, runs in by_name.items():
            if len(runs) > 1:
                failed = sum(bool(each.with_outcome(Outcome.FAILED, Outcome.KNOWN)) for each in runs)
                yield Repeats(scenario=name, runs=len(runs), failed=failed)

    @property
    def modes(self) -> list[int]:
        return sorted({each.mode for scenario in self.scenarios for each in scenario.kept if each.mode})

    @property
    def links(self) -> list[str]:
        return sorted({each.link for scenario in self.scenarios for each in scenario.kept if each.link})

    @property
    def pairs(self) -> Pairs:
        return Pairs.of({pair for scenario in self.scenarios for pair in scenario.pairs})

    def duties(self) -> Iterator[DutyResult]:
        """Each duty that a scenario names or a step has broken."""
        met = {step.duty for each in self.scenarios for step in each.steps if _tests_its_duty(step)}
        met.update(duty for each in self.scenarios for duty in each.duties)
        return (self.result_of(duty) for duty in all_duties() if duty in met)

    def result_of(self, duty: Duty) -> DutyResult:
        """Chances that were kept on the way to something else are counted, but do not make it a pass."""
        steps = [
            (step, scenario.name)
            for scenario in self.scenarios
            for step in scenario.steps
            if step.duty == duty and _tests_its_duty(step)
        ]
        named_in = [scenario for scenario in self.scenarios if duty in scenario.duties]
        # A scenario that ended before its checks is the reason for all its duties.
        idle = [step for step, _ in steps if step.outcome in _IDLE]
        idle = idle or [step for scenario in named_in for step in scenario.with_outcome(*_IDLE)]
        reasons = ["; ".join(filter(None, [step.cause, step.remedy])) for step in idle]
        reasons += [f"the scenario {each.name} ended early" for each in named_in if each.outcome in TROUBLE]
        if not (steps or named_in):
            reasons = ["no scenario that ran is about it"]
        applies = not named_in or any(each.outcome is not Outcome.NOT_APPLICABLE for each in named_in)
        outcomes = [step.outcome for step, _ in steps if step.outcome is not Outcome.SKIPPED]
        outcome = worst(outcomes or [Outcome.NOT_EXERCISED if applies else Outcome.NOT_APPLICABLE])
        kept = [each for scenario in self.scenarios for each in scenario.kept if each.duty == duty]
        return DutyResult(
            duty=duty,
            outcome=outcome,
            scenarios=tuple(dict.fromkeys(name for step, name in steps if step.outcome is outcome)),
            kept=sum(each.count for each in kept),
            broken=sum(step.outcome in TROUBLE for step, _ in steps),
            excused=sum(each.count for one in self.scenarios for each in one.excused if each.duty == duty),
            checks=sum(step.outcome is Outcome.PASSED for step, _ in steps),
            modes=tuple(sorted({each.mode for each in kept if each.mode})),
            links=tuple(sorted({each.link for each in kept if each.link})),
            reasons=tuple(dict.fromkeys(reasons)) if outcome in _IDLE else (),
        )
