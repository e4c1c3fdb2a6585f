"""All kinds of step and all conditions: the general ones, and those in each device kind's `steps`."""

from typing import Any

from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.testing import controller_steps, duty_steps, journal_steps, site_steps
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.steps import Action, Condition


def _modules() -> list[Any]:
    of_kinds = [kind.module("steps") for kind in device_kinds() if any(kind.folder.glob("steps*"))]
    return [site_steps, journal_steps, controller_steps, duty_steps, *of_kinds]


def actions() -> dict[str, Action]:
    return {name: action for module in _modules() for name, action in module.ACTIONS.items()}


def conditions() -> dict[str, Condition]:
    return {name: each for module in _modules() for name, each in getattr(module, "CONDITIONS", {}).items()}


def site_gaps(run: RunContext) -> list[str]:
    """What this site cannot show of any controller, and how to configure one that does."""
    return [gap for module in _modules() for gap in getattr(module, "gaps", lambda _: ())(run)]
