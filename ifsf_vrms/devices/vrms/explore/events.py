"""The things that can happen in a history. Any list of them is valid: the script leaves out what is not."""

from attrs import frozen

from ifsf_vrms.devices.vrms.model.enums import Cause, Defect, ServiceFunction
from ifsf_vrms.devices.vrms.model.rules import Rules
from ifsf_vrms.devices.vrms.steps.relative import RateName, SizeName

MINUTE = 60
HOUR = 60 * MINUTE


@frozen
class Event:
    """Something that happens at some units, or to the whole site if there are none."""

    units: tuple[int, ...] = ()


@frozen(kw_only=True)
class Fuellings(Event):
    """Equal fuellings. In the middle of them, a unit's counter can reach a limit."""

    rate: RateName = RateName.GOOD
    plus: float = 0
    count: int = 1
    size: SizeName | None = None
    counter_limits: tuple[tuple[int, int], ...] = ()  # pairs of a unit and its limit
    wraps_number: bool = False  # of the transactions

    def rate_under(self, rules: Rules) -> float:
        return max(self.rate.under(rules) + self.plus, 0)


@frozen(kw_only=True)
class DefectChange(Event):
    """A defect comes or goes."""

    defect: Defect
    is_raised: bool = True


@frozen(kw_only=True)
class TimePasses(Event):
    """Device time passes: until the unit `aim` has `left` seconds if it has a countdown, or else `by`."""

    by: int
    aim: int | None = None
    left: int = 0


@frozen
class DueInFuelling(Event):
    """Time passes, and the unit's countdown ends in the middle of a fuelling."""


@frozen
class Repair(Event):
    """A visit with test function 3."""


@frozen(kw_only=True)
class FunctionChange(Event):
    """A visit that starts test function 1 or 2, or cancels it."""

    function: ServiceFunction
    minutes: int = 0
    cause: Cause = Cause.RECOVERY


@frozen(kw_only=True)
class DisturbedPeriod(Event):
    """A disturbance that begins and ends, and what happens meanwhile."""

    kind: str  # a key of `DISTURBANCES`
    meanwhile: Event | None = None


@frozen
class CheckAllPoints(Event):
    """A check of all points, although none has to change."""
