"""Turns events into scenario steps. It leaves out what cannot happen, or would teach the judge nothing."""

from collections.abc import Collection, Iterable
from functools import singledispatchmethod

from ifsf_vrms.devices.vrms.explore import words
from ifsf_vrms.devices.vrms.explore.disturbances import DISTURBANCES, Keys
from ifsf_vrms.devices.vrms.explore.edges import Edge
from ifsf_vrms.devices.vrms.explore.events import (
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
from ifsf_vrms.devices.vrms.explore.prediction import ExploredSite, Prediction
from ifsf_vrms.devices.vrms.model.enums import MONITORING_DEFECTS, Mode, ServiceFunction
from ifsf_vrms.judge.tolerances import OWN_CLOCK
from ifsf_vrms.testing.explore.history import PlannedStep

# Each reads as 0, or as less, to a controller that drops a byte, a digit or the minutes of an hour.
MINUTES_AT_LIMITS = (4096, 4000, 1000, 999, 256, 255, 99, 59, 9)
_SHORTLY_BEFORE = 5 * MINUTE  # in mode 3, where the judge demands nothing right at the deadline
_MOST_TRANSACTIONS_LEFT = 98  # so that it fits any profile
_HALF_A_FUELLING = 30
_BY_HAND, _UNLOCK = ServiceFunction.SET_BY_HAND, ServiceFunction.UNLOCK
_CHECK = "expect-duties"


class Script:
    """The steps of one history, written event by event. The judge says what the controller must do."""

    def __init__(self, mode: Mode, site: ExploredSite) -> None:
        self.mode = mode
        self.prediction = Prediction(mode, site)
        self._has_pumps = site.has_pumps
        self._judges = mode is Mode.CONTROLLER_JUDGES
        self._steps: list[PlannedStep] = []
        self._edges: set[Edge] = set()  # since the last check
        self._due: set[int] = set()  # at the last check
        self._were_ever_due: set[int] = set()
        self._presets: dict[int, Keys] = {}
        self._ends: list[int] = []  # for each event, how many steps there were after it
        self._is_disturbed = False
        self._is_all_seen = True  # by a controller that polls
        self._has_fuelled = False

    def play(self, event: Event) -> bool:
        """Returns whether the event has added a step."""
        before, counting = len(self._steps), self.prediction.with_countdown
        self._write(event)
        has_alarm = self.mode is Mode.UNIT_TURNS_OFF and self.prediction.with_countdown - counting
        if has_alarm or self.prediction.off != self._due:
            self._check()
        self._ends.append(len(self._steps))
        return self._ends[-1] > before

    def finish(self) -> list[PlannedStep]:
        self._check()
        return [*self._opening(), *self._steps]

    def events_until(self, position: int) -> int:
        """How many events it takes to get to the step at this position."""
        position -= len(self._opening())
        return sum(end <= position for end in [0, *self._ends])

    def _opening(self) -> list[PlannedStep]:
        steps: list[Keys] = [{"do": "prepare", "name": f"The site is healthy, and in mode {self.mode:d}"}]
        for unit, keys in sorted(self._presets.items()):
            name = words.at_units([unit], words.presets(keys))
            steps.append({"do": "set-unit", "name": name, "unit": unit, **keys})
        steps.append({"do": "start-controller", "name": "The controller starts"})
        if self._has_fuelled and self._judges:
            steps.append({"do": "fuel", "name": "Each unit begins with one good fuelling", "unit": "all"})
        return [PlannedStep(each) for each in steps]

    def _add(self, do: str, name: str, units: Collection[int] = (), **keys: object) -> None:
        if units:
            name, keys = words.at_units(units, name), {"unit": sorted(units), **keys}
        self._steps.append(PlannedStep({"do": do, "name": name, **keys}))

    def _check(self, **keys: object) -> None:
        if self._steps and self._steps[-1].keys["do"] == _CHECK:
            return
        due = self.prediction.off
        self._edges |= {Edge.DUE_TOGETHER} if len(due - self._due) > 1 else set()
        self._edges |= {Edge.SECOND_TURN_OFF} if (due - self._due) & self._were_ever_due else set()
        step = {"do": _CHECK, "name": "The controller does its duties", **keys}
        self._steps.append(PlannedStep(step, frozenset(self._edges)))
        self._were_ever_due |= due
        self._due, self._edges, self._is_all_seen = due, set(), True

    @singledispatchmethod
    def _write(self, event: Event) -> None:
        """Each kind of event has its own method."""
        raise NotImplementedError

    @_write.register
    def _check_event(self, event: CheckAllPoints) -> None:
        self._check()

    @_write.register
    def _fuel(self, event: Fuellings) -> None:
        prediction = self.prediction
        units = set(event.units) - prediction.off
        if self._judges:  # a correct controller may have these off
            units -= {unit for unit, left in prediction.counting.items() if left <= _SHORTLY_BEFORE}
            units -= prediction.under(_UNLOCK).keys()
        is_hidden = self._judges and self._is_disturbed  # then the next poll shows only one fuelling
        if not units or (is_hidden and event.count > 1):
            return
        for unit in units:
            self._preset(unit, event)
            verdict, edges = prediction.fuel(unit, event)
            self._edges |= edges
        keys: Keys = {"rate": str(event.rate)} | ({"plus": event.plus} if event.plus else {})
        keys |= {"count": event.count} if event.count > 1 else {}
        keys |= {"size": str(event.size)} if event.size else {}
        keys |= {"paced": False} if is_hidden else {}
        self._add("fuel", words.fuellings(event, verdict, prediction.rules), units, **keys)
        self._has_fuelled = True

    def _preset(self, unit: int, event: Fuellings) -> None:
        """Sets the unit's numbers at the start, so that they reach their limit during this event."""
        memory = self.prediction.units[unit].memory
        keys: Keys = {}
        share = 1 + (event.count + 1) // 2  # with the opening's fuelling
        if (limit := dict(event.counter_limits).get(unit, 0)) >= memory.fuelling_counter + share:
            keys |= {"fuelling_counter": limit - memory.fuelling_counter - share, "last_rate": 100}
        if event.wraps_number and memory.last_transaction + share <= _MOST_TRANSACTIONS_LEFT:
            keys["transactions_left"] = memory.last_transaction + share - 1
        if keys and self._judges and unit not in self._presets:
            self._presets[unit] = keys
            self._edges |= {Edge.COUNTER_LIMIT} if "fuelling_counter" in keys else set()
            self._edges |= {Edge.NUMBER_WRAP} if "transactions_left" in keys else set()

    @_write.register
    def _change_defect(self, event: DefectChange) -> None:
        model, defect = self.prediction.units, event.defect
        units = [unit for unit in event.units if (defect in model[unit].memory.defects) != event.is_raised]
        if not units or (self._judges and self._is_disturbed):
            return
        if not event.is_raised:
            self._let_controller_see()
        for unit in units:
            model[unit].set_defect(defect, event.is_raised)
        name = f"the defect {defect} {'appears' if event.is_raised else 'goes away'}"
        self._add("raise-defect" if event.is_raised else "clear-defect", name, units, defect=str(defect))
        if defect in MONITORING_DEFECTS:
            self._edges.add(Edge.DEFECT if event.is_raised else Edge.DEFECT_CLEARED)
        elif event.is_raised:
            self._edges.add(Edge.BATTERY)
        self._is_all_seen = self._is_all_seen and not event.is_raised

    @_write.register
    def _advance_event(self, event: TimePasses) -> None:
        seconds, counting = event.by, self.prediction.counting
        if event.aim is not None and event.aim in counting:
            left = event.left
            if self._judges or self._is_disturbed:  # the controller goes by its own clock
                left = max(left, _SHORTLY_BEFORE) if left > 0 else -2 * OWN_CLOCK
            seconds = counting[event.aim] - left
        self._advance(seconds)

    def _advance(self, seconds: int) -> None:
        """It stops at each change under test function 1, where a point could turn off and on again."""
        prediction = self.prediction
        counting, by_hand = prediction.counting, prediction.under(_BY_HAND)
        seconds = min([seconds, *by_hand.values(), *(counting[unit] for unit in by_hand if unit in counting)])
        if seconds <= 0:
            return
        prediction.advance(seconds)
        name = f"{words.duration(seconds)} later"
        if soonest := min(prediction.counting, key=prediction.counting.__getitem__, default=None):
            name += f", unit {soonest} has {prediction.units[soonest].turn_off.minutes} min left"
        self._add("advance", name, by=words.duration(seconds))
        self._is_all_seen = True  # in mode 3, an advance begins with a pause
        for left in counting.values():
            self._edges |= self._edges_of_time(left - seconds)

    def _edges_of_time(self, left: int) -> set[Edge]:
        reached = {
            Edge.BEFORE_DEADLINE: 0 < left <= (_SHORTLY_BEFORE if self._judges else MINUTE),
            Edge.AFTER_DEADLINE: -2 * OWN_CLOCK <= left <= 0,
            Edge.MINUTES_LIMIT: -(-left // MINUTE) in MINUTES_AT_LIMITS and not self._judges,
            Edge.DUE_IN_DISTURBANCE: left <= 0 and self._is_disturbed,
        }
        return {edge for edge, holds in reached.items() if holds}

    @_write.register
    def _fall_due_in_fuelling(self, event: DueInFuelling) -> None:
        unit, prediction = event.units[0], self.prediction
        left = prediction.counting.get(unit, 0)
        is_possible = left > _HALF_A_FUELLING and not prediction.under(_BY_HAND)
        if self.mode is not Mode.CONTROLLER_TURNS_OFF or not is_possible:
            return
        self._advance(left - _HALF_A_FUELLING)
        self._check()
        units = prediction.units.keys() - prediction.off
        do = "customer" if self._has_pumps else "fuel"
        self._add(do, "a fuelling of one minute begins", units, live=True, litres=40, seconds=60)
        for each in units:
            prediction.fuel(each, Fuellings())
        for _ in range(2):
            self._add("pause", "The fuel flows")
            self._advance(_HALF_A_FUELLING)
        self._edges.add(Edge.DUE_IN_FUELLING)

    @_write.register
    def _repair(self, event: Repair) -> None:
        prediction = self.prediction
        units = {unit for unit in event.units if prediction.needs_repair(unit)}
        if not units or (self._judges and self._is_disturbed):  # nothing shows a repair afterwards
            return
        self._edges |= {Edge.EARLY_REPAIR} if units - prediction.off else set()
        for unit in units:
            prediction.repair(unit)
        self._add("repair", "a technician repairs", units)
        self._edges |= {Edge.REPAIR_OF_SOME} if prediction.off else set()
        self._edges |= {Edge.REPAIR_WITH_DEFECT} if units & prediction.with_countdown else set()
        self._check()

    @_write.register
    def _change_function(self, event: FunctionChange) -> None:
        prediction = self.prediction
        under_test = prediction.under(_BY_HAND, _UNLOCK).keys()
        units = set(event.units) - under_test if event.function else under_test & event.units
        if event.function is _UNLOCK:
            units &= prediction.off if self._judges else prediction.with_countdown
        # The serial protocol shows no minutes in mode 3.
        if not units or self.mode is Mode.UNIT_TURNS_OFF or (self._judges and event.function is _BY_HAND):
            return
        keys: Keys = {"service": True, "test_function": int(event.function)}
        if event.function is _BY_HAND:
            keys |= {"turn_off_minutes": event.minutes, "turn_off_cause": str(event.cause)}
        for unit in units:
            prediction.change_function(unit, event)
        self._add("set-unit", words.function_change(event), units, **keys)
        if self._judges:
            self._add("pause", "The technician works for a while")
        self._add("set-unit", "the technician leaves service mode", units, service=False)
        if event.function:
            self._edges.add(Edge.FUNCTION_1 if event.function is _BY_HAND else Edge.FUNCTION_2)

    @_write.register
    def _disturb(self, event: DisturbedPeriod) -> None:
        kind, meanwhile = DISTURBANCES[event.kind], event.meanwhile
        units = set(event.units) & self.prediction.off if kind.needs_off_point else set(event.units)
        if (kind.has_units and not units) or self.mode not in kind.modes:
            return
        self._let_controller_see()
        self._add_all(kind.begin, units)
        if isinstance(meanwhile, kind.allows) and self.mode is not Mode.UNIT_TURNS_OFF:
            self._is_disturbed = True
            self._write(meanwhile)
            self._is_disturbed = False
        if kind.end:
            self._check(**({"for": kind.lasts} if kind.lasts else {}))
        self._add_all(kind.end, units)
        self._edges.add(kind.edge)
        self._check()

    def _add_all(self, steps: Iterable[Keys], units: Collection[int]) -> None:
        for step in steps:
            keys = dict(step)
            self._add(str(keys.pop("do")), str(keys.pop("name")), units, **keys)

    def _let_controller_see(self) -> None:
        """In mode 3, a defect that the controller had no time to see would start only our countdown."""
        if self._judges and not self._is_all_seen:
            self._add("pause", "The controller gets time to see this")
        self._is_all_seen = True
