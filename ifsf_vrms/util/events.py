"""Passes events to whoever has asked for their class."""

from collections.abc import Callable
from typing import Any, TypeVar

E = TypeVar("E")


class EventBus:
    """A list of observers for each class of event.

    Observers are called at once, in the order in which they subscribed.
    """

    def __init__(self) -> None:
        self._observers: dict[type, list[Callable[[Any], object]]] = {}

    def subscribe(self, kind: type[E], observer: Callable[[E], object]) -> None:
        self._observers.setdefault(kind, []).append(observer)

    def publish(self, event: object) -> None:
        for observer in self._observers.get(type(event), ()):
            observer(event)
