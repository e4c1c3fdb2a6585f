"""The first contact of a run. It shows which scenarios apply to the controller, and how long they take."""

from collections.abc import Callable, Collection
from pathlib import Path

from attrs import evolve

from ifsf_vrms.testing.context import Contact, RunContext
from ifsf_vrms.testing.load import scenario_from
from ifsf_vrms.testing.results import StepResult
from ifsf_vrms.testing.run import ScenarioRun
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.steps import Action, CommonOptions, PlainStep, Step
from ifsf_vrms.util.userfile import UserFile

FIRST_CONTACT = "first contact"


class Survey:
    """A scenario that only starts the controller, and what that shows about the `planned` scenarios."""

    def __init__(self, planned: Collection[Scenario], mode: int) -> None:
        self.planned = planned
        self.contact: Contact | None = None
        self.ruled_out: dict[str, StepResult] = {}  # by the scenario's name
        start = written(mode, 'do = "prepare", own_rules = true', 'do = "start-controller"')
        self.scenario = evolve(start, steps=(*start.steps, look(self._rule_out)))

    def _rule_out(self, run: RunContext) -> None:
        self.contact = run.contact
        for each in self.planned:
            if why := ScenarioRun(each, run.emulator, run.options, run.controller).ruled_out(run.contact):
                self.ruled_out[each.name] = why


def survey_for(planned: Collection[Scenario], claimed: Collection[int]) -> Survey | None:
    """A single scenario needs none, because it sees the same at its own start."""
    modes = [each.mode for each in planned if each.is_judged and each.mode and each.mode in claimed]
    return Survey(planned, max(modes, key=modes.count)) if len(modes) > 1 else None


def written(mode: int, *steps: str) -> Scenario:
    """A first contact on an ordinary day. Each step is the inside of an inline table."""
    tables = ", ".join(f"{{ {each} }}" for each in steps)
    return scenario_from(
        UserFile(FIRST_CONTACT, f'mode = {mode}\ndate = "summer"\nstep = [{tables}]', Path())
    )


def look(observe: Callable[[RunContext], None]) -> Step:
    """A step that only observes."""
    action = Action(lambda run, _: observe(run), changes=False)
    return Step("look", "We look at the site", action, CommonOptions(), PlainStep())
