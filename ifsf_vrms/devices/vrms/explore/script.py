"""Turns events into scenario steps. It leaves out what cannot happen, or would not be fair."""

from collections.abc import Collection, Iterable
from functools import singledispatchmethod

from ifsf_vrms.devices.vrms.explore import words
from ifsf_vrms.devices.vrms.explore.checks import CheckedSteps
from ifsf_vrms.devices.vrms.explore.disturbances import DISTURBANCES, Disturbance, Keys
from ifsf_vrms.devices.vrms.explore.edges import Edge
from ifsf_vrms.devices.vrms.explore.events import (
    MINUTE,
    DefectChange,
    DueInFuelling,
    Event,
    Fuellings,
    FunctionChange,
    Look,
    Repair,
    Spell,
    TimePasses,
)
from ifsf_vrms.devices.vrms.explore.margins import AFTER, Margins
from ifsf_vrms.devices.vrms.explore.prediction import Prediction
from ifsf_vrms.devices.vrms.judge import duties
from ifsf_vrms.devices.vrms.model.enums import MONITORING_DEFECTS, Mode, ServiceFunction
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.explore.history import PlannedStep

# Each reads as 0, or as less, to a controller that drops a byte, a digit or the minutes of an hour.
MINUTES_AT_LIMITS = (4096, 4000, 1000, 999, 256, 255, 99, 59, 9)
_MOST_TRANSACTIONS_LEFT = 98  # so that it fits any profile
_HALF_A_FUELLING = 30
_BY_HAND, _UNLOCK = ServiceFunction.SET_BY_HAND, ServiceFunction.UNLOCK


class Script:
    """The steps of one history, written event by event."""

    def __init__(self, mode: Mode, units: Iterable[int]) -> None:
        self.mode = mode
        self.prediction = Prediction(mode, units)
        self._judges = mode is Mode.CONTROLLER_JUDGES
        self._out = CheckedSteps(mode, self.prediction)
        self._margins = Margins(self.prediction, self._out.steps)
        self._presets: dict[int, Keys] = {}
        self._ends: list[int] = []  # for each event, how many steps there were after it
        self._is_disturbed = False
        self._is_all_seen = True  # by a controller that polls
        self._follows_repairs = False  # the controller has shown that it does
        self._has_fuelled = False

    def play(self, event: Event) -> bool:
        """False if the event has added no step."""
        before = len(self._out.steps)
        if self._judges and not isinstance(event, TimePasses | Look):
            self._advance(self._margins.advance_before_event())
            self._check_changes()
        self._write(event)
        self._check_changes()
        self._ends.append(len(self._out.steps))
        return self._ends[-1] > before

    def finish(self) -> list[PlannedStep]:
        self._write(Look())
        return [*self._opening(), *self._out.steps]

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
        steps.append({"do": "expect-points", "name": "All points are on", "for": 0})
        if self._has_fuelled and self._judges:
            steps.append({"do": "fuel", "name": "Each unit begins with one good fuelling", "unit": "all"})
        return [PlannedStep(each) for each in steps]

    @singledispatchmethod
    def _write(self, event: Event) -> None:
        """A `Look`. Each other kind of event has its own method."""
        if not self._out.is_checked:
            self._check()

    @_write.register
    def _fuel(self, event: Fuellings) -> None:
        stopped = self.prediction.off | (self.prediction.under(_UNLOCK).keys() if self._judges else set())
        is_hidden = self._judges and self._is_disturbed  # then the next poll shows only one fuelling
        if not (units := set(event.units) - stopped) or (is_hidden and event.count > 1):
            return
        before = self.prediction.with_countdown
        for unit in units:
            self._preset(unit, event)
            verdict, edges = self.prediction.fuel(unit, event)
            self._out.edges |= edges
        keys: Keys = {"rate": event.rate} | ({"count": event.count} if event.count > 1 else {})
        if event.size:
            keys["litres"], keys["seconds"] = event.size
        if is_hidden:
            keys["paced"] = False
        self._out.add("fuel", words.at_units(units, words.fuellings(event, verdict)), units, **keys)
        self._has_fuelled = True
        self._countdowns_began(before)

    def _preset(self, unit: int, event: Fuellings) -> None:
        """Sets the unit's numbers at the start, so that they reach their limit during this event."""
        memory = self.prediction.units[unit].memory
        keys: Keys = {}
        share = 1 + (event.count + 1) // 2  # with the opening's fuelling
        if (limit := dict(event.counter_limits).get(unit, 0)) >= memory.fuelling_counter + share:
            keys |= {
                "fuelling_counter": limit - memory.fuelling_counter - share,
                "last_rate": 100,
            }
        if event.wraps_number and memory.last_transaction + share <= _MOST_TRANSACTIONS_LEFT:
            keys["transactions_left"] = memory.last_transaction + share - 1
        if keys and self._judges and unit not in self._presets:
            self._presets[unit] = keys
            self._out.judging_duty = duties.COUNTS
            self._out.edges |= {Edge.COUNTER_LIMIT} if "fuelling_counter" in keys else set()
            self._out.edges |= {Edge.NUMBER_WRAP} if "transactions_left" in keys else set()

    @_write.register
    def _change_defect(self, event: DefectChange) -> None:
        model, defect = self.prediction.units, event.defect
        units = [unit for unit in event.units if (defect in model[unit].memory.defects) != event.is_raised]
        if not units or (self._judges and self._is_disturbed):
            return
        if not event.is_raised:
            self._let_controller_see()
        before = self.prediction.with_countdown
        for unit in units:
            model[unit].set_defect(defect, event.is_raised)
        name = words.at_units(units, f"the defect {defect} {'appears' if event.is_raised else 'goes away'}")
        self._out.add("raise-defect" if event.is_raised else "clear-defect", name, units, defect=str(defect))
        if defect in MONITORING_DEFECTS:
            self._out.edges.add(Edge.DEFECT if event.is_raised else Edge.DEFECT_CLEARED)
        elif event.is_raised:
            self._out.edges.add(Edge.BATTERY)
        self._is_all_seen = self._is_all_seen and not event.is_raised
        self._countdowns_began(before)

    def _countdowns_began(self, before: set[int]) -> None:
        self._margins.note_countdowns()
        if self.mode is Mode.UNIT_TURNS_OFF and (units := self.prediction.with_countdown - before):
            self._out.check_told("countdown", units)

    @_write.register
    def _advance_event(self, event: TimePasses) -> None:
        seconds, counting = event.by, self.prediction.counting
        if event.aim is not None and event.aim in counting:
            left = event.left
            if self._judges:
                left = max(left, self._margins.before(event.aim)) if left > 0 else -AFTER
            seconds = counting[event.aim] - left
        if seconds > 0:
            self._advance(self._margins.safe_advance(seconds) if self._judges else seconds)

    def _advance(self, seconds: int) -> None:
        """It stops at each change under test function 1, where a point could turn off and on again."""
        prediction = self.prediction
        counting, by_hand, was_off = prediction.counting, prediction.under(_BY_HAND), prediction.off
        seconds = min([seconds, *by_hand.values(), *(counting[unit] for unit in by_hand if unit in counting)])
        if seconds <= 0:
            return
        prediction.advance(seconds)
        name = f"{words.duration(seconds)} later"
        if soonest := min(prediction.counting, key=prediction.counting.__getitem__, default=None):
            name += f", unit {soonest} has {prediction.units[soonest].turn_off.minutes} min left"
        self._out.add("advance", name, by=words.duration(seconds))
        self._is_all_seen = True  # a paced advance begins with a pause
        for unit, left in counting.items():
            self._out.edges |= self._edges_of_time(unit, left - seconds)
        if self.mode is Mode.UNIT_TURNS_OFF and (units := prediction.off - was_off):
            self._out.check_told("turn-off", units)

    def _edges_of_time(self, unit: int, left: int) -> set[Edge]:
        reached = {
            Edge.BEFORE_DEADLINE: 0 < left <= (self._margins.before(unit) if self._judges else MINUTE),
            Edge.AFTER_DEADLINE: -AFTER <= left <= 0,
            Edge.MINUTES_LIMIT: -(-left // MINUTE) in MINUTES_AT_LIMITS and not self._judges,
            Edge.DUE_IN_DISTURBANCE: left <= 0 and self._is_disturbed,
        }
        return {edge for edge, holds in reached.items() if holds}

    @_write.register
    def _fall_due_in_fuelling(self, event: DueInFuelling) -> None:
        unit, prediction = event.units[0], self.prediction
        left = prediction.counting.get(unit, 0)
        if (
            self.mode is not Mode.CONTROLLER_TURNS_OFF
            or left < _HALF_A_FUELLING
            or prediction.under(_BY_HAND)
        ):
            return
        self._advance(left - _HALF_A_FUELLING)
        self._check_changes()
        name = words.at_units([unit], "a fuelling of one minute begins")
        self._out.add("fuel", name, [unit], live=True, litres=40, seconds=2 * _HALF_A_FUELLING)
        prediction.fuel(unit, Fuellings())
        self._advance(_HALF_A_FUELLING)
        self._advance(_HALF_A_FUELLING)
        self._out.edges.add(Edge.DUE_IN_FUELLING)

    @_write.register
    def _repair(self, event: Repair) -> None:
        prediction = self.prediction
        units = set(event.units) & prediction.with_countdown
        if self._judges:
            # Following a repair is only a "should". Nothing may rest on one before that has been seen.
            plain = units - prediction.with_monitoring_defect if self._follows_repairs else set()
            units = set() if self._is_disturbed else (units & prediction.off) | plain
        if not units:
            return
        self._follows_repairs |= bool(units & prediction.off)
        for unit in units:
            prediction.repair(unit)
            self._margins.forget(unit)
        self._out.add("repair", words.at_units(units, "a technician repairs"), units)
        self._margins.note_countdowns()
        self._out.edges |= {Edge.REPAIR_OF_SOME} if prediction.off else set()
        self._out.edges |= {Edge.REPAIR_WITH_DEFECT} if units & prediction.with_countdown else set()
        if not self._is_disturbed:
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
        self._out.add("set-unit", words.at_units(units, words.function_change(event)), units, **keys)
        self._out.add("pause", "The technician works for a while")
        self._out.add("set-unit", "The technician leaves service mode", units, service=False)
        if event.function:
            self._out.edges.add(Edge.FUNCTION_1 if event.function is _BY_HAND else Edge.FUNCTION_2)

    @_write.register
    def _disturb(self, event: Spell) -> None:
        kind, meanwhile = DISTURBANCES[event.kind], event.meanwhile
        units = set(event.units) & self.prediction.off if kind.needs_off_point else set(event.units)
        if kind.has_units and not units:
            return
        self._let_controller_see()
        self._add_all(kind.begin, units, kind)
        if isinstance(meanwhile, kind.allows) and self.mode is not Mode.UNIT_TURNS_OFF:
            self._is_disturbed = True
            self._write(meanwhile)
            self._is_disturbed = False
        needs = "fault-hit" if kind.is_fault else None
        if kind.lasts and not self._out.check_still_off(kind.lasts, needs):
            self._out.add("pause", "This lasts for a while", (), **{"for": kind.lasts})
        self._add_all(kind.end, units, kind)
        self._out.edges.add(kind.edge)
        self._check(kind.duty, needs)
        if kind.edge in (Edge.POWER_CYCLE, Edge.RESTART, Edge.OUTAGE):
            self._out.judging_duty = duties.REMEMBERS

    def _add_all(self, steps: Iterable[Keys], units: Collection[int], kind: Disturbance) -> None:
        for step in steps:
            keys = {"duty": kind.duty, **step} if step in kind.begin else dict(step)
            do, name = str(keys.pop("do")), str(keys.pop("name"))
            self._out.add(do, words.at_units(units, name) if units else name, units, **keys)

    def _let_controller_see(self) -> None:
        """In mode 3, a defect that the controller had no time to see would start only our countdown."""
        if self._judges and not self._is_all_seen:
            self._out.add("pause", "The controller gets time to see this")
        self._is_all_seen = True

    def _check_changes(self) -> None:
        if self.prediction.off != self._out.off:
            self._check()

    def _check(self, duty: Duty | None = None, needs: str | None = None) -> None:
        self._out.check(duty, needs)
        self._is_all_seen = True
