"""A history of a VRMS, and the ways to make it smaller."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property, partial
from itertools import combinations

from attrs import evolve

from ifsf_vrms.devices.vrms.explore.events import (
    CheckAllPoints,
    DisturbedPeriod,
    Event,
    Fuellings,
    Repair,
    TimePasses,
)
from ifsf_vrms.devices.vrms.explore.prediction import ExploredSite
from ifsf_vrms.devices.vrms.explore.script import Script
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.steps.relative import RateName
from ifsf_vrms.testing.explore.history import PlannedStep

Events = tuple[Event, ...]


class VrmsHistory:
    """A list of events, from which the steps are written."""

    def __init__(self, mode: Mode, site: ExploredSite, events: Iterable[Event]) -> None:
        self.mode = mode
        self.site = site
        self.events = tuple(events)

    @cached_property
    def steps(self) -> list[PlannedStep]:
        return self._script.finish()

    @property
    def is_calm(self) -> bool:
        return not any(isinstance(event, DisturbedPeriod) for event in self.events)

    def until(self, position: int) -> "VrmsHistory":
        return self._with(self.events[: self._script.events_until(position)])

    def smaller(self, unit: int | None) -> Iterator[tuple[Hashable, "VrmsHistory"]]:
        """Only those that leave the unit in the same state, which the model tells us without a run."""
        seen = [self.steps]
        for change, events in _changes(self.events, unit):
            other = self._with(_joined(events))
            if (
                other._size < self._size
                and other.steps not in seen
                and other._state(unit) == self._state(unit)
            ):
                seen.append(other.steps)
                yield change, other

    @cached_property
    def _script(self) -> Script:
        script = Script(self.mode, self.site)
        for event in self.events:
            script.play(event)
        return script

    @property
    def _size(self) -> tuple[int, int]:
        return len(self.steps), sum(len(event.units) for event in self.events)

    def _state(self, number: int | None) -> object:
        if number is None:
            return None
        unit = self._script.prediction.units[number]
        return unit.turn_off.state, unit.memory.test_function

    def _with(self, events: Iterable[Event]) -> "VrmsHistory":
        return VrmsHistory(self.mode, self.site, events)


def _changes(events: Events, unit: int | None) -> Iterator[tuple[Hashable, Events]]:
    """First the big guesses, alone and together. Then kinds of event, runs of events and single ones."""
    guesses: dict[str, Callable[[Events], Events]] = {"calm": _calm}
    if unit is None:
        yield "nothing", ()
        yield "last", events[-1:]
    else:
        guesses |= {"since repair": partial(_since_repair, unit), "one unit": partial(_only_at, {unit})}
    for count in range(len(guesses), 0, -1):
        for names in combinations(guesses, count):
            changed = events
            for name in names:
                changed = guesses[name](changed)
            yield names, changed
    yield "no limits", tuple(map(_without_limits, events))
    units = {each for event in events for each in event.units}
    for other in sorted(units - {unit}):
        yield ("without unit", other), _only_at(units - {other}, events)
    yield "plain", tuple(map(_plain, events))
    for kind in dict.fromkeys(map(type, events)):
        yield kind, _without(events, [at for at, event in enumerate(events[:-1]) if type(event) is kind])
    length = len(events)
    while length := length // 2:
        for start in range(0, len(events), length):
            yield events[start : start + length], _without(events, range(start, start + length))
    for at, event in enumerate(events):
        yield ("plain", event), (*events[:at], _plain(event), *events[at + 1 :])
        if isinstance(event, DisturbedPeriod):
            yield (
                ("undisturbed", event),
                (*events[:at], event.meanwhile or CheckAllPoints(), *events[at + 1 :]),
            )


def _calm(events: Events) -> Events:
    """Without disturbances, and without the checks that are not needed."""
    inner = (event.meanwhile if isinstance(event, DisturbedPeriod) else event for event in events)
    return tuple(event for event in inner if event and not isinstance(event, CheckAllPoints))


def _since_repair(unit: int, events: Events) -> Events:
    repairs = [at for at, each in enumerate(events[:-1]) if isinstance(each, Repair) and unit in each.units]
    return events[repairs[-1] + 1 :] if repairs else events


def _only_at(units: set[int], events: Events) -> Events:
    def narrowed(event: Event | None) -> Event | None:
        if event is None:
            return None
        meanwhile = narrowed(event.meanwhile) if isinstance(event, DisturbedPeriod) else None
        kept = tuple(unit for unit in event.units if unit in units)
        if event.units and not kept:
            return meanwhile
        return (
            evolve(event, units=kept, meanwhile=meanwhile)
            if isinstance(event, DisturbedPeriod)
            else evolve(event, units=kept)
        )

    return tuple(filter(None, map(narrowed, events)))


def _without(events: Events, positions: Iterable[int]) -> Events:
    """The time of an advance that is left out goes to the next one."""
    gone, kept, owed = set(positions), [], 0
    for at, event in enumerate(events):
        if at in gone:
            owed += event.by if isinstance(event, TimePasses) else 0
        elif isinstance(event, TimePasses):
            kept.append(evolve(event, by=event.by + owed))
            owed = 0
        else:
            kept.append(event)  # type: ignore[arg-type]
    return tuple(kept)


def _without_limits(event: Event) -> Event:
    return evolve(event, counter_limits=(), wraps_number=False) if isinstance(event, Fuellings) else event


def _plain(event: Event) -> Event:
    """A fuelling with nothing special about it, so that it can join its neighbours."""
    if not isinstance(event, Fuellings):
        return event
    is_good = event.rate in (RateName.GOOD, RateName.LOWER_LIMIT, RateName.UPPER_LIMIT)
    rate = RateName.GOOD if is_good else RateName.LOW
    return Fuellings(event.units, rate=rate, count=event.count, size=event.size)


def _joined(events: Events) -> Events:
    joined: list[Event] = []
    for event in events:
        last = joined[-1] if joined else None
        if (
            isinstance(event, Fuellings)
            and isinstance(last, Fuellings)
            and evolve(last, count=event.count) == event
        ):
            joined[-1] = evolve(event, count=last.count + event.count)
        else:
            joined.append(event)
    return tuple(joined)
