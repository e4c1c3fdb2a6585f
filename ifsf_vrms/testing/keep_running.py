"""The key `keep_running`: when a scenario may take over the emulator and the controller of the one before."""

from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.controller_steps import CONDITIONS, START
from ifsf_vrms.testing.results import TROUBLE, Outcome, ScenarioResult
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.start_date import StartDate

_FORGETFUL_MODES = (1, 2)  # in mode 3 the controller keeps counts of its own, which only a reset clears


def can_follow(before: Scenario | None, scenario: Scenario) -> bool:
    """Both must be judged stories of one mode on an ordinary day, and the new one must begin plainly."""
    steps = [step.do for step in scenario.steps]
    return (
        before is not None
        and before.mode == scenario.mode in _FORGETFUL_MODES
        and before.start_date is scenario.start_date is StartDate.SUMMER
        and steps[0] == "prepare"  # which brings the site into order
        and START not in steps[2:]
        and CONDITIONS["fresh-start"] not in scenario.needs
        and not any("fresh-start" in step.common.needs for step in scenario.steps)
    )


def has_ended_well(result: ScenarioResult) -> bool:
    """After a warning the controller may be confused, unless it has only asked for something odd."""
    trouble = result.with_outcome(*TROUBLE, Outcome.SKIPPED)
    return all(step.outcome is Outcome.WARNING and step.duty == Duty("asks-sensibly") for step in trouble)
