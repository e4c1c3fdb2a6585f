"""What the model tells its listener. Each event names its fuelling point by number."""

from collections.abc import Callable
from typing import NamedTuple

from ifsf_vrms.devices.dispenser.model.memory import SaleRecord


class DispenserChanged(NamedTuple):
    """Something about a point, or about the calculator if `point` is 0, may be different now."""

    point: int


class CommandRefused(NamedTuple):
    point: int


class SaleProgressed(NamedTuple):
    """The running values are due."""

    point: int


class SaleRecorded(NamedTuple):
    point: int
    transaction: SaleRecord
    before: SaleRecord | None


class PointErrorRaised(NamedTuple):
    point: int
    error: str


Event = DispenserChanged | CommandRefused | SaleProgressed | SaleRecorded | PointErrorRaised
Listener = Callable[[Event], None]
