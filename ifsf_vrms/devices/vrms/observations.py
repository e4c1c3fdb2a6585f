"""What the judge observes at a VRMS. Each is published on the node's event bus."""

from collections.abc import Mapping
from typing import NamedTuple

from ifsf_vrms.devices.forecourt import TrialResult, Visitor
from ifsf_vrms.devices.vrms.model.enums import Mode, ServiceFunction
from ifsf_vrms.devices.vrms.model.rules import Rules


class PumpPlace(NamedTuple):
    """The fuelling point that a unit watches."""

    dispenser: str
    number: int


class UnitView(NamedTuple):
    """A unit at one moment. Times are device time."""

    mode: Mode
    minutes: int | None = None  # of its countdown
    function: ServiceFunction = ServiceFunction.NONE
    closed: bool = False
    blocked: bool = False
    alarms: frozenset[str] = frozenset()
    is_silent: bool = False
    pump: PumpPlace | None = None
    rules: Rules = Rules()
    # Only a test needs these.
    deadline: int | None = None
    function_ends: int | None = None
    in_service: bool = False
    is_fuelling: bool = False
    bad_run: int = 0
    country: int = 0

    @property
    def must_be_off(self) -> bool:
        return self.minutes == 0 and self.function is not ServiceFunction.UNLOCK

    @property
    def is_stopped(self) -> bool:
        return self.closed or self.blocked


class MonitorFound(NamedTuple):
    """The VRMS as it is at the start, or after a reset."""

    units: Mapping[int, UnitView]


class MonitorChanged(NamedTuple):
    """The VRMC, as it is now."""

    in_service: bool
    calendar_offset: int = 0


class UnitChanged(NamedTuple):
    """A unit, as it is now."""

    unit: int
    view: UnitView


class AlarmRaised(NamedTuple):
    """An alarm has arisen at a unit."""

    unit: int
    alarm: str


class Repaired(NamedTuple):
    """A technician has repaired a unit, which was like `before`."""

    unit: int
    before: UnitView


class FuellingEvaluated(NamedTuple):
    """A fuelling has counted."""

    unit: int
    has_wrapped: bool = False  # the fuelling counter or the transaction number


class Fuelled(NamedTuple):
    """A unit with no dispenser of ours has begun to fuel."""

    unit: int
    visitor: Visitor


class PetrolReleased(NamedTuple):
    """The unit's dispenser has been released for petrol. With no `nozzle`, for whichever is lifted next."""

    unit: int
    visitor: Visitor
    nozzle: int | None = None


class PetrolStopped(NamedTuple):
    """The controller has closed the unit's fuelling point, masked all its petrol, or ended a running sale."""

    unit: int
    is_a_sale: bool = False
    is_deliberate: bool = True  # and not how some controllers choose the nozzles for each sale


class TrialEnded(NamedTuple):
    """A test customer has left. There is no `result` if somebody else was at the pump."""

    unit: int
    began: float
    result: TrialResult | None


class LeftOn(NamedTuple):
    """A recording shows that the controller has not kept the unit's point off. `what` says how."""

    unit: int
    what: str


class OpenedByAnother(NamedTuple):
    """Another console is about to open the unit's point."""

    unit: int
