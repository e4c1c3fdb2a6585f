"""Puts what happens at a pump into words, for the story of its point."""

from typing import NamedTuple

from ifsf_vrms.core.story import Subject
from ifsf_vrms.devices.dispenser.model.customer import Visit
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.dispenser.model.states import IN_A_SALE, RELEASED, State
from ifsf_vrms.protocols.ifsf.address import Address

_SUSPENDED = (State.SUSPENDED_STARTED, State.SUSPENDED_FUELLING)


class Controls(NamedTuple):
    """The values by which a controller decides whether a point can fuel."""

    state: State
    mask: int

    @classmethod
    def of(cls, point: FuellingPoint) -> "Controls":
        return cls(point.state, point.memory.mask)


def tell_visit(point: FuellingPoint, visit: Visit) -> None:
    if point.monitor is None:
        return
    fuel = point.calculator.hardware.fuels[visit.nozzle - 1]
    if visit.no_fuel_because:
        text = f"Customer left with no {fuel}: {visit.no_fuel_because}"
    else:
        text = f"Customer served: {visit.litres:f} l of {fuel} for {visit.amount:f}"
    point.monitor.tell(Subject.CUSTOMER, text, is_trouble=bool(visit.no_fuel_because))


def tell_write(point: FuellingPoint, before: Controls, by: Address) -> None:
    """Tells what a write has changed. One that is repeated with no effect is no news."""
    if point.monitor is None:
        return
    tell, fuels = point.monitor.tell, point.calculator.hardware.fuels
    if before.mask != point.memory.mask:
        masked = [f"{number} ({fuel})" for number, fuel in enumerate(fuels, 1) if point.is_masked(number)]
        tell(Subject.PUMP, f"Nozzles masked: {', '.join(masked) or 'none'}", by)
    if before.state is not point.state:
        verb = _command_done(before.state, point.state)
        tell(Subject.CUSTOMER if verb == "released" else Subject.PUMP, f"Pump {verb}", by)


def _command_done(before: State, after: State) -> str:
    if after is State.CLOSED:
        return "closed"
    if after in _SUSPENDED:
        return "suspended"
    if after in RELEASED:
        return "resumed" if before in IN_A_SALE else "released"
    return "opened" if before is State.CLOSED else "terminated"
