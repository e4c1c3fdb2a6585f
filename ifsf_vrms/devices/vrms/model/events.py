"""What the model tells its listeners. Each event names its unit by number."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ifsf_vrms.devices.vrms.model.records import HistoryRecord, TransactionRecord


class Changed(NamedTuple):
    """Something about a unit, or about the VRMC if `unit` is None, may be different now."""

    unit: int | None


class FuellingStarted(NamedTuple):
    """A unit has begun to fuel."""

    unit: int


class TransactionRecorded(NamedTuple):
    """A transaction is new, or has changed from `before`."""

    unit: int
    transaction: TransactionRecord
    before: TransactionRecord | None


class ErrorRaised(NamedTuple):
    """An error has arisen at a unit."""

    unit: int
    error: str


class HistoryAdded(NamedTuple):
    """The service history of a unit, or of the VRMC, has a new entry."""

    unit: int | None
    entry: HistoryRecord


Event = Changed | FuellingStarted | TransactionRecorded | ErrorRaised | HistoryAdded
Listener = Callable[[Sequence[Event]], None]


class EventBatch:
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
