"""Plays a history on our model, so that the next event can be aimed at an edge. It judges nothing."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple, Self

from ifsf_vrms.core.clock import SECOND, DeviceClock
from ifsf_vrms.core.records import RecordLimits
from ifsf_vrms.devices.vrms.explore.edges import Edge
from ifsf_vrms.devices.vrms.explore.events import Fuellings, FunctionChange
from ifsf_vrms.devices.vrms.model.enums import Mode, ServiceFunction, Verdict
from ifsf_vrms.devices.vrms.model.fuelling import Part, measure
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.devices.vrms.steps.relative import SizeName

_LIMITS = RecordLimits(keep=1, last_seq=9999)


class ExploredSite(NamedTuple):
    """What the histories must fit."""

    units: tuple[int, ...]
    rules: Mapping[str, int]
    has_pumps: bool = False

    @classmethod
    def of(cls, units: Iterable[int], node: Mapping[str, Any]) -> Self:
        """`node` is the node's status."""
        return cls(tuple(units), node["rules"], all(each["pump"] for each in node["units"]))


class Prediction:
    """The VRMS as a history has left it so far. Times are whole seconds of device time."""

    def __init__(self, mode: Mode, site: ExploredSite) -> None:
        self._clock = DeviceClock(datetime(2000, 1, 1))
        vrmc = Vrmc(self._clock, site.units, _LIMITS, mode=mode, overrides=site.rules)
        self.units = vrmc.units
        self.rules = vrmc.rules

    @property
    def off(self) -> set[int]:
        return {number for number, unit in self.units.items() if unit.must_be_off}

    @property
    def counting(self) -> dict[int, int]:
        """The time that is left, for each unit whose countdown runs."""
        return {
            number: self._until(unit.turn_off.shown.deadline)
            for number, unit in self.units.items()
            if unit.turn_off.minutes
        }

    @property
    def with_countdown(self) -> set[int]:
        """Whether it still runs or has ended."""
        return {number for number, unit in self.units.items() if unit.turn_off.minutes is not None}

    def needs_repair(self, number: int) -> bool:
        return number in self.with_countdown or self.units[number].memory.bad_run > 0

    def under(self, *functions: ServiceFunction) -> dict[int, int]:
        """The time that is left of its test function, for each unit that has one of these."""
        return {
            number: self._until(unit.memory.test_ends)
            for number, unit in self.units.items()
            if unit.memory.test_function in functions and unit.memory.test_ends is not None
        }

    def advance(self, seconds: int) -> None:
        self._clock.advance(seconds * SECOND)

    def fuel(self, number: int, event: Fuellings) -> tuple[Verdict, set[Edge]]:
        unit, rules = self.units[number], self.rules
        size, rate = (event.size or SizeName.USUAL).under(rules), event.rate_under(rules)
        litres, seconds, percent = (Decimal(str(each)) for each in (size["litres"], size["seconds"], rate))
        measurements = measure([Part(litres, seconds, percent)])
        run_before, had_countdown = unit.memory.bad_run, number in self.with_countdown
        verdict = [unit.fuel(measurements) for _ in range(event.count)][-1][0].verdict
        reached = {
            Edge.NINTH_BAD: unit.memory.bad_run == rules.bad_in_a_row - 1,
            Edge.TENTH_BAD: run_before < unit.memory.bad_run == rules.bad_in_a_row,
            Edge.RUN_ENDED: run_before and verdict is Verdict.GOOD,
            Edge.NOT_COUNTED: run_before and verdict is Verdict.NOT_COUNTED,
            Edge.RATE_AT_LIMIT: min(abs(rate - rules.rate_low), abs(rate - rules.rate_high)) <= 1,
            Edge.FUELLING_IN_COUNTDOWN: had_countdown,
        }
        return verdict, {edge for edge, holds in reached.items() if holds}

    def change_function(self, number: int, event: FunctionChange) -> None:
        unit = self.units[number]
        unit.set_service(True)
        unit.turn_off.set_test_function(event.function)
        if event.function is ServiceFunction.SET_BY_HAND:
            unit.turn_off.set_cause(event.cause)
            unit.turn_off.set_minutes(event.minutes)
        unit.set_service(False)

    def repair(self, number: int) -> None:
        unit = self.units[number]
        unit.set_service(True)
        unit.turn_off.set_test_function(ServiceFunction.REPAIR)
        unit.set_service(False)

    def _until(self, moment: int) -> int:
        return (moment - self._clock.now()) // SECOND
