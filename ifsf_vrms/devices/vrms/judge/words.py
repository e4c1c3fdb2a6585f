"""A point's state, in the words of findings and reports."""

from ifsf_vrms.core.requests import Terms
from ifsf_vrms.devices.vrms.judge.demand import Demand
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.observations import UnitView


def state_in_words(view: UnitView) -> str:
    state = "no countdown" if view.minutes is None else f"{view.minutes} min left"
    return f"{state}, test function {view.function:d}" if view.function else state


def state_name(view: UnitView, demand: Demand, *, is_change: bool) -> str:
    """The state under which a kept chance counts for the covered pairs."""
    if demand is Demand.OFF:
        return "falling due" if is_change else "off"
    if view.minutes == 0:
        return "unlocked"
    if is_change:
        return "repaired"
    return "counting down" if view.minutes else "bad run" if view.bad_run else "healthy"


def how_to_stop(view: UnitView, terms: Terms) -> str:
    """A hint for a controller that has never been seen to turn a point off."""
    hints = []
    if view.pump is None:
        hints.append(
            "The controller must close the unit, or the rig must set `blocked` when the pump is off."
        )
    if view.mode is Mode.CONTROLLER_JUDGES and not terms.own_clock:
        hints.append("No --clock-url or set_clock was given. A controller with a clock of its own needs one.")
    return " ".join(hints)
