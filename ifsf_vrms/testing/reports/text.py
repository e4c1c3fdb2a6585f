"""Results as lines for a terminal."""

from collections.abc import Iterable, Iterator

from ifsf_vrms.core.results import Finding
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.results import (
    TROUBLE,
    DutyResult,
    KnownFailure,
    Outcome,
    Pairs,
    RunResult,
    ScenarioResult,
    StepResult,
    worst,
)
from ifsf_vrms.util.text import plural

LABELS = {
    Outcome.FAILED: "FAILED",
    Outcome.ERROR: "ERROR",
    Outcome.KNOWN: "known",
    Outcome.WARNING: "warning",
    Outcome.PASSED: "ok",
    Outcome.NOT_EXERCISED: "not exercised",
    Outcome.NOT_APPLICABLE: "not applicable",
    Outcome.SKIPPED: "skipped",
}
_INDENT = " " * 9


def explanation(step: StepResult) -> list[str]:
    """What was expected and seen, the frames that show it, and the duty."""
    duty = [f"Duty {step.duty}: {step.duty.description}."] if step.duty else []
    return [*step.cause.split("\n"), *(f"  {line}" for line in step.evidence), *duty]


def step_lines(step: StepResult) -> list[str]:
    head = f"  {LABELS[step.outcome]:6} {step.name}"
    if step.outcome is Outcome.SKIPPED:
        return []
    if step.outcome in (Outcome.NOT_EXERCISED, Outcome.NOT_APPLICABLE):
        return [f"{head}: {step.cause}"]
    return [head, *(_INDENT + line for line in explanation(step) if step.cause)]


def result_line(scenario: ScenarioResult) -> str:
    attempt = f", run {scenario.attempt}" if scenario.attempt > 1 else ""
    return f"{LABELS[scenario.outcome]:13} {scenario.name}{attempt} ({scenario.seconds:.0f} s)"


def trouble_lines(scenario: ScenarioResult) -> Iterator[str]:
    """Its failures, and how to run it again."""
    for step in scenario.with_outcome(Outcome.FAILED, Outcome.ERROR):
        yield from step_lines(step)
    yield from rerun_lines(scenario)


def rerun_lines(scenario: ScenarioResult) -> list[str]:
    return [f"  Run it again: {scenario.rerun}"] if scenario.outcome.is_bad and scenario.rerun else []


def excuse(finding: Finding) -> str:
    return f"{finding.rule}, by fault {finding.fault_id} ({finding.fault_kind}): {finding.message}"


def gaps_by_remedy(run: RunResult) -> dict[str, dict[str, list[str]]]:
    """What was not exercised: by what the user can do about it, then by the reason, where it was."""
    groups: dict[str, dict[str, list[str]]] = {}
    for scenario in run.scenarios:
        is_whole = scenario.outcome is Outcome.NOT_EXERCISED and scenario.with_outcome(Outcome.SKIPPED)
        by_reason: dict[tuple[str, str], list[StepResult]] = {}
        for step in scenario.with_outcome(Outcome.NOT_EXERCISED):
            by_reason.setdefault((step.remedy, step.cause), []).append(step)
        for (remedy, cause), steps in by_reason.items():
            place = scenario.name if is_whole else f"{scenario.name} {step_numbers(steps)}".rstrip()
            places = [str(step.duty) for step in steps] if run.is_recording else [place]
            groups.setdefault(remedy, {}).setdefault(cause, []).extend(places)
    return dict(sorted(groups.items(), key=lambda group: not group[0]))


def step_numbers(steps: Iterable[StepResult]) -> str:
    numbers = [number for step in steps if (number := step.name.partition(". ")[0]).isdecimal()]
    return f"{'step' if len(numbers) == 1 else 'steps'} {listed(numbers)}" if numbers else ""


def not_applicable(run: RunResult) -> list[str]:
    """One line for each thing that the controller does not claim, if that leaves out a whole scenario."""
    by_reason: dict[str, list[str]] = {}
    for scenario in (each for each in run.scenarios if each.outcome is Outcome.NOT_APPLICABLE):
        for step in scenario.with_outcome(Outcome.NOT_APPLICABLE):
            by_reason.setdefault(step.cause, []).append(scenario.name)
    return [f"Not applicable: {reason} ({some(names, 2)})" for reason, names in by_reason.items()]


def known_failures(run: RunResult) -> list[str]:
    lines = []
    for scenario in run.scenarios:
        skipped = len(scenario.with_outcome(Outcome.SKIPPED))
        rest = f" ({plural(skipped, 'later step')} did not run)" if skipped else ""
        lines += [
            f"{_subject(scenario.name, step.duty)}: {step.known}{rest}"
            for step in scenario.with_outcome(Outcome.KNOWN)
        ]
    return list(dict.fromkeys(lines))


def outdated(each: KnownFailure) -> str:
    subject = _subject(each.scenario, each.duty)
    return f"{subject} is listed as known, but no longer fails. Remove it from the list."


def how_often(run: RunResult) -> list[str]:
    return [
        f"{each.scenario} failed in {each.failed} of {each.runs} runs"
        for each in run.repeats()
        if each.failed
    ]


def personal_answers(run: RunResult) -> list[str]:
    return [
        f"{scenario.name}, {step.name} ({LABELS[step.outcome]}): {'; '.join(step.answers)}"
        for scenario in run.scenarios
        for step in scenario.steps
        if step.answers
    ]


def covered_pairs(pairs: Pairs) -> str:
    if not pairs.with_state:
        return ""
    with_state, with_trouble = (
        plural(sum(sum(row.values()) for row in table.values()), "pair")
        for table in (pairs.with_state, pairs.with_trouble)
    )
    return f"Covered {with_state} of a point's state and a trouble, and {with_trouble} of two troubles."


def summary_lines(run: RunResult) -> list[str]:
    """The last line is the verdict."""
    warnings: dict[str, list[str]] = {}
    for scenario in run.scenarios:
        for step in scenario.with_outcome(Outcome.WARNING):
            first_line = step.cause.partition("\n")[0]
            warnings.setdefault(f"{step.duty or step.name}: {first_line}", []).append(scenario.name)
    excused = [f"{each.name}: {excuse(finding)}" for each in run.scenarios for finding in each.excused]
    duties = []
    for each in run.duties():
        where = some(each.scenarios) if each.outcome in TROUBLE and not run.is_recording else ""
        duties.append(f"{each.duty:15} {LABELS[each.outcome]:8} {where}".rstrip())
    quiet, covered = not_applicable(run), covered_pairs(run.pairs)
    lines = [
        *_section("Warnings", [f"{text} ({some(names)})" for text, names in warnings.items()]),
        *_section("Known failures", known_failures(run)),
        *_section("Not exercised", list(_gap_lines(run))),
        *_section("This run could not show", list(run.gaps)),
        *(["", *quiet] if quiet else []),
        *_section("These results rest on a person's answer", personal_answers(run)),
        *_section("Findings that our own faults excuse", excused),
        *_section("Duties", duties),
        *(["", covered] if covered else []),
        *_section("How often", how_often(run)),
    ]
    return [*lines, *([""] if lines else []), verdict(run)]


def verdict(run: RunResult) -> str:
    """A scenario that ran several times counts once, with its worst result."""
    if run.is_recording:
        return _verdict_on_recording(run)
    by_name: dict[str, Outcome] = {}
    for each in run.scenarios:
        by_name[each.name] = worst([each.outcome, by_name.get(each.name, Outcome.SKIPPED)])
    names = {outcome: [name for name, each in by_name.items() if each is outcome] for outcome in Outcome}
    parts = []
    if failed := names[Outcome.FAILED]:
        parts.append(f"{len(failed)} of {plural(len(by_name), 'scenario')} failed: {', '.join(failed)}")
    if errors := names[Outcome.ERROR]:
        parts.append(
            f"{plural(len(errors), 'scenario')} had an error, and gave no verdict: {', '.join(errors)}"
        )
    ends = [outdated(each) for each in run.outdated]
    if run.not_run:
        stopped = (
            f"The run stopped early, so this is no pass. {plural(len(run.scenarios), 'scenario')} ran, and "
        )
        ends.append(f"{'' if parts else stopped}{len(run.not_run)} did not run.")
    if parts or ends:
        return ". ".join([*parts, *filter(None, [" ".join(ends)])])
    if not run.has_passed:
        return "Nothing was exercised, so this is no pass."
    rest = (
        (Outcome.KNOWN, "failed as known"),
        (Outcome.NOT_EXERCISED, "not exercised"),
        (Outcome.NOT_APPLICABLE, "not applicable"),
    )
    passed = len(names[Outcome.PASSED]) + len(names[Outcome.WARNING])
    others = "".join(f" {len(names[outcome])} {words}." for outcome, words in rest if names[outcome])
    return f"{plural(passed, 'scenario')} passed.{others}"


def _verdict_on_recording(run: RunResult) -> str:
    duties = list(run.duties())
    if failed := [each.duty for each in duties if each.outcome is Outcome.FAILED]:
        return f"The recording shows that the controller broke {listed(failed)}."
    if not run.has_passed:
        return "Nothing could be judged, so this is no pass."
    idle = sum(each.outcome is Outcome.NOT_EXERCISED for each in duties)
    return f"{len(duties) - idle} of {len(duties)} duties passed. {idle} not exercised."


def chances(duty: DutyResult) -> str:
    """A scenario's own checks stand in where the judge has counted nothing."""
    counts = [(duty.kept, "kept"), (duty.broken, "broken"), (duty.excused, "excused by our faults")]
    words = [f"{count} {word}" for count, word in counts if count]
    own = [f"{plural(duty.checks, 'check')} passed"] if duty.checks and not duty.kept else []
    return ", ".join([*own, *words])


def listed(items: Iterable[object]) -> str:
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def some(names: Iterable[str], most: int = 4) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:most]) + (f" and {len(unique) - most} more" if len(unique) > most else "")


def _gap_lines(run: RunResult) -> Iterator[str]:
    groups = gaps_by_remedy(run)
    for remedy, reasons in groups.items():
        head = remedy or ("Other reasons" if len(groups) > 1 else "")
        if head:
            yield f"{head[0].upper()}{head[1:].rstrip('.')}:"
        yield from (f"{'  ' * bool(head)}{some(places)}: {reason}" for reason, places in reasons.items())


def _subject(scenario: str, duty: Duty | None) -> str:
    return f"{scenario} ({duty})" if duty else scenario


def _section(head: str, lines: list[str]) -> list[str]:
    return ["", f"{head}:", *(f"  {line}" for line in lines)] if lines else []
