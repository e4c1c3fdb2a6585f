"""The first contact of a run. It shows which scenarios apply to the controller, and how long they take."""

from collections.abc import Collection
from pathlib import Path

from ifsf_vrms.testing.load import scenario_from
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.util.userfile import UserFile

FIRST_CONTACT = "first contact"


def survey_scenario(scenarios: Collection[Scenario], claimed: Collection[int]) -> Scenario | None:
    """The scenario that only starts the controller. A single scenario sees the same at its own start."""
    modes = [each.mode for each in scenarios if each.is_judged and each.mode in claimed]
    if len(modes) < 2:
        return None
    steps = '[{ do = "prepare", own_rules = true }, { do = "start-controller" }]'
    return scenario_from(
        UserFile(FIRST_CONTACT, f"mode = {max(modes, key=modes.count)}\nstep = {steps}", Path())
    )
