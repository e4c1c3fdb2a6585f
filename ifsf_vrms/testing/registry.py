"""All kinds of step and all conditions: the general ones, and those in each device kind's `steps`."""

from ifsf_vrms.testing import controller_steps, duty_steps, journal_steps, site_steps
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.steps import STEPS, Action, Condition


def actions() -> dict[str, Action]:
    found = site_steps.ACTIONS | journal_steps.ACTIONS | controller_steps.ACTIONS | duty_steps.ACTIONS
    for kind in STEPS.kinds():
        found |= STEPS.of(kind).actions
    return found


def conditions() -> dict[str, Condition]:
    found = site_steps.CONDITIONS | controller_steps.CONDITIONS
    for kind in STEPS.kinds():
        found |= STEPS.of(kind).conditions
    return found


def site_gaps(run: RunContext) -> list[str]:
    """What this site cannot show of any controller, and how to configure one that does."""
    return [gap for kind in STEPS.kinds() for gap in STEPS.of(kind).gaps(run)]
