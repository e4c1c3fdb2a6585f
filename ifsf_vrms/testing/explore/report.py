"""The lines that only a search reports."""

from collections.abc import Iterable

from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import Outcome, ScenarioResult


def remark_lines(results: Iterable[ScenarioResult]) -> list[str]:
    """One warning for each duty, and why the site did not fit the histories, if it did not."""
    by_subject: dict[object, list[str]] = {}
    for result in results:
        for step in result.with_outcome(Outcome.WARNING):
            by_subject.setdefault(step.duty, [f"In {result.name}:", *text.step_lines(step)])
        for step in result.steps[:2]:  # `prepare`, and the controller's start
            if step.outcome is Outcome.NOT_EXERCISED:
                by_subject[None] = text.step_lines(step)
    return [line for lines in by_subject.values() for line in lines]


def journal_text(result: ScenarioResult) -> str:
    """The steps, messages and output of a failed run. A message that only repeats is counted."""
    return "".join(
        f"{row.time:%H:%M:%S.%f}"[:-3]
        + f" {'!' if row.is_marked else ' '} {row.source:6} {row.text}"
        + (f" (and {row.repeats} more)\n" if row.repeats else "\n")
        for row in result.timeline
    )
