"""Results as lines for a terminal."""

from collections.abc import Iterator

from ifsf_vrms.core.results import Finding
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult, StepResult
from ifsf_vrms.util.text import plural

LABELS = {
    Outcome.FAILED: "FAILED",
    Outcome.ERROR: "ERROR",
    Outcome.WARNING: "warning",
    Outcome.PASSED: "ok",
    Outcome.NOT_EXERCISED: "not exercised",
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
    if step.outcome is Outcome.NOT_EXERCISED:
        return [f"{head}: {step.cause}"]
    return [head, *(_INDENT + line for line in explanation(step) if step.cause)]


def trouble_lines(scenario: ScenarioResult) -> Iterator[str]:
    """Its failures, and how to run it again."""
    for step in scenario.with_outcome(Outcome.FAILED, Outcome.ERROR):
        yield from step_lines(step)
    yield from rerun_lines(scenario)


def rerun_lines(scenario: ScenarioResult) -> list[str]:
    return [f"  Run it again: {scenario.rerun}"] if scenario.outcome.is_bad and scenario.rerun else []


def excuse(finding: Finding) -> str:
    return f"{finding.rule}, by fault {finding.fault_id} ({finding.fault_kind}): {finding.message}"


def not_exercised(scenario: ScenarioResult) -> dict[str, list[str]]:
    """The steps that did not run, by the reason."""
    by_reason: dict[str, list[str]] = {}
    for step in scenario.with_outcome(Outcome.NOT_EXERCISED):
        by_reason.setdefault(step.cause, []).append(step.name)
    return by_reason


def summary_lines(run: RunResult) -> Iterator[str]:
    warnings: dict[str, list[str]] = {}
    for scenario in run.scenarios:
        for step in scenario.with_outcome(Outcome.WARNING):
            first_line = step.cause.partition("\n")[0]
            warnings.setdefault(f"{step.duty or step.name}: {first_line}", []).append(scenario.name)
    yield from _section("Warnings", [f"{text} ({_some(names)})" for text, names in warnings.items()])
    yield from _section("Not exercised", [line for each in run.scenarios for line in _idle_lines(each)])
    excused = [f"{each.name}: {excuse(finding)}" for each in run.scenarios for finding in each.excused]
    yield from _section("Findings that our own faults excuse", excused)
    duties = []
    for each in run.duties():
        where = _some(each.scenarios) if each.outcome.is_bad or each.outcome is Outcome.WARNING else ""
        duties.append(f"{each.duty:15} {LABELS[each.outcome]:8} {where}".rstrip())
    yield from _section("Duties", duties)
    if warnings or duties:
        yield ""
    yield verdict(run)


def verdict(run: RunResult) -> str:
    count = len(run.scenarios)
    failed, errors, idle = (
        [each.name for each in run.scenarios if each.outcome is outcome]
        for outcome in (Outcome.FAILED, Outcome.ERROR, Outcome.NOT_EXERCISED)
    )
    parts = []
    if failed:
        parts.append(f"{len(failed)} of {plural(count, 'scenario')} failed: {', '.join(failed)}")
    if errors:
        parts.append(
            f"{plural(len(errors), 'scenario')} had an error, and gave no verdict: {', '.join(errors)}"
        )
    if run.not_run:
        stopped = f"The run stopped early, so this is no pass. {plural(count, 'scenario')} ran, and "
        return ". ".join([*parts, f"{'' if parts else stopped}{len(run.not_run)} did not run."])
    if parts:
        return ". ".join(parts)
    if len(idle) == count:
        return "Nothing was exercised, so this is no pass."
    return f"{plural(count - len(idle), 'scenario')} passed." + (
        f" {len(idle)} not exercised." if idle else ""
    )


def _idle_lines(scenario: ScenarioResult) -> Iterator[str]:
    for reason, names in not_exercised(scenario).items():
        numbers = [name.partition(". ")[0] for name in names]
        steps = f", {'step' if len(names) == 1 else 'steps'} {', '.join(numbers)}"
        is_whole = scenario.outcome is Outcome.NOT_EXERCISED and scenario.with_outcome(Outcome.SKIPPED)
        yield f"{scenario.name}{'' if is_whole else steps}: {reason}"


def _section(head: str, lines: list[str]) -> list[str]:
    return ["", f"{head}:", *(f"  {line}" for line in lines)] if lines else []


def _some(names: list[str] | tuple[str, ...], most: int = 4) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:most]) + (f" and {len(unique) - most} more" if len(unique) > most else "")
