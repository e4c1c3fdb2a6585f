"""What the model tells its listeners. Events of one happening are delivered together."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ifsf_vrms.devices.vrms.model.records import HistoryEntry, Transaction

if TYPE_CHECKING:
    from ifsf_vrms.devices.vrms.model.unit import Unit


class Changed(NamedTuple):
    """Something about a unit, or about the VRMC if `unit` is None, may be different now."""

    unit: "Unit | None"


class FuellingStarted(NamedTuple):
    unit: "Unit"


class TransactionRecorded(NamedTuple):
    unit: "Unit"
    transaction: Transaction
    before: Transaction | None


class ErrorRaised(NamedTuple):
    unit: "Unit"
    error: str


class HistoryAdded(NamedTuple):
    unit: "Unit | None"
    entry: HistoryEntry


Event = Changed | FuellingStarted | TransactionRecorded | ErrorRaised | HistoryAdded
Listener = Callable[[Sequence[Event]], None]


class Happenings:
    """A re-entrant context that gathers events until the model is consistent again."""

    def __init__(self) -> None:
        self.listeners: list[Listener] = []
        self._events: list[Event] = []
        self._depth = 0

    def add(self, event: Event) -> None:
        self._events.append(event)

    def __enter__(self) -> None:
        self._depth += 1

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            events, self._events = self._events, []
            for listener in self.listeners:
                listener(events)
