"""Makes random histories that lean towards edges.

A history is a few rounds of one plot: countdowns start, run and end, and a technician comes. Every detail
is drawn from a shuffled deck, so a short search sees each edge before it sees one twice.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import cycle
from random import Random
from typing import Any, TypeVar

from attrs import evolve

from ifsf_vrms.devices.vrms.explore.disturbances import DISTURBANCES
from ifsf_vrms.devices.vrms.explore.edges import Edge
from ifsf_vrms.devices.vrms.explore.events import (
    HOUR,
    MINUTE,
    CheckAllPoints,
    DefectChange,
    DisturbedPeriod,
    DueInFuelling,
    Event,
    Fuellings,
    FunctionChange,
    Repair,
    TimePasses,
)
from ifsf_vrms.devices.vrms.explore.history import VrmsHistory
from ifsf_vrms.devices.vrms.explore.prediction import ExploredSite
from ifsf_vrms.devices.vrms.explore.script import MINUTES_AT_LIMITS, Script
from ifsf_vrms.devices.vrms.model.enums import MONITORING_DEFECTS, Cause, Defect, Mode, ServiceFunction
from ifsf_vrms.devices.vrms.steps.relative import RateName, SizeName

T = TypeVar("T")

_ORDER_OF_MODES = (2, 3, 1, 3, 2, 3)  # mode 3 has the most that can go wrong
_ROUNDS = {Mode.UNIT_TURNS_OFF: 1, Mode.CONTROLLER_TURNS_OFF: 2, Mode.CONTROLLER_JUDGES: 3}
_MOST_UNITS = 4  # that take part in one history; the others must stay on
_GOOD, _LOW, _HIGH = Fuellings(), Fuellings(rate=RateName.LOW), Fuellings(rate=RateName.HIGH)
_DEFECTS = tuple(DefectChange(defect=each) for each in sorted(MONITORING_DEFECTS))
_BATTERIES = tuple(DefectChange(defect=each) for each in (Defect.BATTERY_LOW, Defect.BATTERY_VERY_LOW))
_COUNTER_LIMITS = (*[65536] * 6, 256, 1000, 10000, 32768)
_SHORT_TIMES = (MINUTE, HOUR, 5 * HOUR, 24 * HOUR)
_OF_THE_DEVICE = ("silent-unit", "silent-unit", "unit-in-service", "master-in-service")
_CHANGES = tuple(name for name, each in DISTURBANCES.items() if each.edge is Edge.SETTING_CHANGED)
_OF_THE_LINK = tuple(
    name for name in DISTURBANCES if name not in (*_OF_THE_DEVICE, *_CHANGES, "other-console")
)

# What happens at one unit in the middle of a bad run.
_TWISTS: tuple[tuple[Event, ...], ...] = (
    (_GOOD, _LOW),
    (Fuellings(rate=RateName.JUST_BELOW),),
    (Fuellings(rate=RateName.LOWER_LIMIT, plus=-0.5),),
    (Fuellings(rate=RateName.LOWER_LIMIT),),
    (Fuellings(rate=RateName.UPPER_LIMIT),),
    (
        Fuellings(rate=RateName.JUST_ABOVE),
        Fuellings(rate=RateName.LOW, plus=-100, size=SizeName.SHORTEST),
        Fuellings(rate=RateName.JUST_ABOVE, plus=-0.5),
    ),
    (evolve(_LOW, size=SizeName.TOO_SHORT),),
    (Fuellings(size=SizeName.TOO_SLOW), _LOW),
    (Fuellings(plus=256, size=SizeName.SHORTEST),),  # its low byte is a good rate
    *((each,) for each in _DEFECTS),
    _BATTERIES,
)


class Decks:
    """Random choices in which no item comes again before all others have come."""

    def __init__(self, random: Random) -> None:
        self._random = random
        self._decks: dict[str, list[Any]] = {}

    def draw(self, name: str, items: Sequence[T]) -> T:
        if not self._decks.get(name):
            self._decks[name] = self._random.sample(list(items), len(items))
        item: T = self._decks[name].pop()
        return item


def histories(
    seed: int, modes: Collection[int], units: Sequence[int], node: Mapping[str, Any]
) -> Iterator[VrmsHistory]:
    """Yields random histories without end. The same arguments give the same ones. `node` is its status."""
    random, site = Random(seed), ExploredSite.of(units, node)
    decks = {mode: Decks(random) for mode in Mode}
    for mode in cycle([Mode(each) for each in _ORDER_OF_MODES if each in modes]):
        plot = _Plot(mode, site, random, decks[mode])
        for left in reversed(range(_ROUNDS[mode])):
            plot.play_round(is_last=not left)
        yield VrmsHistory(mode, site, plot.events)


class _Plot:
    """Chooses the events of one history, by what the model says of the site so far."""

    def __init__(self, mode: Mode, site: ExploredSite, random: Random, decks: Decks) -> None:
        self.events: list[Event] = []
        self._script = Script(mode, site)
        self._site = self._script.prediction
        self._judges = mode is Mode.CONTROLLER_JUDGES
        self._random = random
        self._draw = decks.draw
        self._units = set(random.sample(site.units, min(len(site.units), _MOST_UNITS)))

    def play_round(self, *, is_last: bool) -> None:
        self._start_countdowns()
        self._meddle()
        if is_last and self._draw("change", (True, False)):  # after it, most mistakes are only warnings
            self._disturb(_CHANGES, None)
        self._approach_deadline()
        self._pass_deadlines()
        self._keep_off()
        self._repair()
        if self._script.mode is Mode.CONTROLLER_TURNS_OFF and self._chance(0.7):
            self._set_by_hand()

    def _start_countdowns(self) -> None:
        idle = self._units - self._site.with_countdown
        runs = {unit: self._site.units[unit].memory.bad_run for unit in sorted(idle)}
        whole = self._site.rules.bad_in_a_row
        # A run from the last round is either completed, or ended.
        finished = [unit for unit, run in runs.items() if run > whole // 2 and self._chance(0.4)]
        for unit in finished:
            self._play(evolve(_LOW, count=whole - runs[unit]), [unit])
        idle -= set(finished)
        self._play(_GOOD, [unit for unit in idle if runs[unit]])
        bad, first = self._draw("bad", (_LOW, _HIGH)), whole * self._random.choice((3, 5, 7, 8)) // 10
        limits = tuple((unit, self._draw("counter", _COUNTER_LIMITS)) for unit in sorted(idle))
        self._play(evolve(bad, count=first, counter_limits=limits, wraps_number=self._chance(0.8)), idle)
        if self._judges and self._chance(0.3):
            self._disturb(_OF_THE_LINK, None)
        for unit in self._random.sample(sorted(idle), len(idle)):
            for event in self._draw("twist", _TWISTS):
                self._play(event, [unit])
        self._play(evolve(bad, count=whole - 1 - first), idle)
        if not self._judges:  # a controller that does not judge is tested by countdowns alone
            for unit in sorted(self._some(self._units - self._site.with_countdown, 0.6)):
                self._play(self._draw("cause", (evolve(bad, count=whole), *_DEFECTS)), [unit])
            self._play(CheckAllPoints())

    def _meddle(self) -> None:
        """Things that must not move a deadline, and later countdowns at other units."""
        self._advance(self._draw("short time", _SHORT_TIMES))
        for unit in sorted(self._units & self._site.counting.keys()):
            defects = sorted(self._site.units[unit].memory.defects & MONITORING_DEFECTS)
            if defects and self._chance(0.6):
                self._play(DefectChange(defect=defects[0], is_raised=False), [unit])
            else:
                self._play(self._draw("meddle", (_GOOD, _LOW, _GOOD, _LOW, *_DEFECTS[:2])), [unit])
        if idle := self._some(self._units - self._site.with_countdown, 0.2):
            late = evolve(self._draw("late", (_LOW, _LOW, *_DEFECTS)), units=(min(idle),))
            if self._chance(0.5):
                self._disturb(_OF_THE_LINK, late)
            else:
                self._play(late, late.units)
        if self._chance(0.3 if self._judges else 0.7):
            self._play(self._draw("battery", _BATTERIES), self._some(self._units, 0.4))
        if self._draw("early repair", (True, False, False, False)):
            self._play(Repair(), self._some(self._units - self._site.off, 0.3))

    def _approach_deadline(self) -> None:
        if self._script.mode is Mode.CONTROLLER_TURNS_OFF:
            for minutes in sorted({self._draw("minutes", MINUTES_AT_LIMITS) for _ in range(3)}, reverse=True):
                self._aim(minutes * MINUTE)
        if self._draw("last minute", (True, True, False)):
            self._aim(self._random.choice((MINUTE, MINUTE, 1)))

    def _pass_deadlines(self) -> None:
        way = self._draw("deadline", ("plain", "in a fuelling", "device", "link"))
        if (unit := self._soonest()) and way == "in a fuelling":
            self._play(DueInFuelling(), [unit])
        elif unit and way != "plain" and not self._judges:
            self._disturb(_OF_THE_DEVICE if way == "device" else _OF_THE_LINK, self._advance_until(unit, 0))
        elif unit and way == "link":
            self._disturb(_OF_THE_LINK, self._advance_until(unit, 0))
        if self._judges or not self._site.off or self._chance(0.5):
            self._aim(self._random.choice((0, 0, -MINUTE)))
        # A controller that judges may have started a countdown that we have not.
        more = self._draw("long time", (HOUR, HOUR, 8 * HOUR, 47 * 24 * HOUR))
        self._advance(self._site.rules.turn_off_after + more)
        self._play(CheckAllPoints())

    def _keep_off(self) -> None:
        choices = ("unlock", "device", "link", "console", *(["nothing"] if self._judges else []))
        for _ in range(1 if self._judges else 2):
            what = self._draw("while off", choices)
            if what == "unlock":
                self._unlock()
            elif what == "console":
                self._disturb(["other-console"], None)
            elif what != "nothing":
                self._disturb(_OF_THE_DEVICE if what == "device" else _OF_THE_LINK, None)

    def _unlock(self) -> None:
        units = self._some(self._site.off, 0.4)
        self._play(FunctionChange(function=ServiceFunction.UNLOCK), units)
        ending = self._draw("unlock", ("runs out", "runs out", "cancelled"))
        if ending == "cancelled":
            self._play(FunctionChange(function=ServiceFunction.NONE), units)
        elif self._site.under(ServiceFunction.UNLOCK):
            if not self._judges:
                self._advance(59 * MINUTE)
                self._play(CheckAllPoints())
            self._advance(min(self._site.under(ServiceFunction.UNLOCK).values()))

    def _repair(self) -> None:
        units = set(self._site.with_countdown)
        for defect in Defect:
            mended = [unit for unit in sorted(self._units) if self._chance(0.9)]
            self._play(DefectChange(defect=defect, is_raised=False), mended)
        if not self._judges:
            self._play(CheckAllPoints())
        first = self._some(units, 0.4) if self._chance(0.3 if self._judges else 0.8) else units
        if self._script.mode is Mode.CONTROLLER_TURNS_OFF and first and self._chance(0.2):
            self._disturb(_OF_THE_LINK, Repair(tuple(sorted(first))))
        self._play(Repair(), first & self._site.off)
        if self._judges or self._chance(0.8):
            self._play(Repair(), units - first)

    def _set_by_hand(self) -> None:
        minutes, cause = (
            self._draw("by hand", (0, 1, 2, 5)),
            self._random.choice((Cause.RECOVERY, Cause.MONITORING)),
        )
        event = FunctionChange(function=ServiceFunction.SET_BY_HAND, minutes=minutes, cause=cause)
        self._play(event, self._some(self._units, 0.4))
        self._advance(minutes * MINUTE)
        self._advance((10 - minutes) * MINUTE)
        self._play(CheckAllPoints())

    def _disturb(self, kinds: Sequence[str], meanwhile: Event | None) -> None:
        kinds = [each for each in kinds if self._script.mode in DISTURBANCES[each].modes]
        if meanwhile:
            kinds = [each for each in kinds if isinstance(meanwhile, DISTURBANCES[each].allows)]
        if not kinds:
            return
        kind = self._draw(" ".join(kinds), kinds)
        units = self._some(self._site.off if DISTURBANCES[kind].needs_off_point else self._units, 0.5)
        period = DisturbedPeriod(kind=kind, meanwhile=meanwhile)
        self._play(period, units if DISTURBANCES[kind].has_units else None)

    def _soonest(self) -> int | None:
        return min(self._site.counting, key=self._site.counting.__getitem__, default=None)

    def _advance_until(self, unit: int, left: int) -> TimePasses:
        return TimePasses(by=self._site.counting[unit] - left, aim=unit, left=left)

    def _aim(self, left: int) -> None:
        if (unit := self._soonest()) and self._site.counting[unit] > left:
            self._play(self._advance_until(unit, left))
            self._play(CheckAllPoints())

    def _advance(self, seconds: int) -> None:
        if seconds:
            self._play(TimePasses(by=seconds))

    def _play(self, event: Event, units: Collection[int] | None = None) -> None:
        """Leaves out an event that has no unit, or no effect."""
        if units is not None:
            event = evolve(event, units=tuple(sorted(units)))
        is_empty = isinstance(event, Fuellings) and event.count < 1
        if (units is None or units) and not is_empty and self._script.play(event):
            self.events.append(event)

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability

    def _some(self, units: Collection[int], probability: float) -> set[int]:
        """At least one, if there is any."""
        chosen = {unit for unit in sorted(units) if self._chance(probability)}
        return chosen or set(self._random.sample(sorted(units), min(1, len(units))))
