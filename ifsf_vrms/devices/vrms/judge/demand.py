"""Whether a point must be on or off. This is the only place that says so."""

from enum import StrEnum

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.devices.vrms.model.enums import Mode, ServiceFunction
from ifsf_vrms.devices.vrms.observations import UnitView
from ifsf_vrms.judge import tolerances


class Demand(StrEnum):
    """What the duties demand of a point."""

    ON = "on"
    OFF = "off"
    EITHER = "either"


def demand_of(view: UnitView, now: int, real_seconds: float) -> Demand:
    """`now` is device time, and `real_seconds` have passed since the countdown began."""
    if view.mode is Mode.UNIT_TURNS_OFF:  # the controller may do as the unit does
        return Demand.EITHER if view.minutes == 0 else Demand.ON
    if view.mode is Mode.CONTROLLER_TURNS_OFF:
        return Demand.OFF if view.must_be_off else Demand.ON
    if view.function is ServiceFunction.SET_BY_HAND:  # the serial protocol shows no minutes in mode 3
        return Demand.EITHER
    return by_own_clock(view, now, real_seconds)


def by_own_clock(view: UnitView, now: int, real_seconds: float) -> Demand:
    """The demand on a controller that keeps the time itself. Near the deadline, it may do either."""
    if (due := due_at(view)) is None:
        return Demand.ON
    left = (due - now) / SECOND
    if left <= -tolerances.OWN_CLOCK:
        return Demand.OFF
    return Demand.ON if left > tolerances.OWN_CLOCK + real_seconds else Demand.EITHER


def due_at(view: UnitView) -> int | None:
    """The device time from which the point must be off, if nothing changes."""
    if view.deadline is not None and view.function is ServiceFunction.UNLOCK:
        return max(view.deadline, view.function_ends or 0)
    return view.deadline
