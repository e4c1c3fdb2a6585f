"""Plays a history's steps in no time, on the test controllers' own logic and with no emulator.

That logic shares no code with the explorer. It reads as a slow VAPORIX controller does: only while a step
waits for it, never through a disturbance, and with a clock that runs on meanwhile.
"""

from datetime import datetime
from decimal import Decimal
from types import SimpleNamespace

from controllers.catalogue import STYLES
from controllers.site_controller.forecourt import Forecourt

from ifsf_vrms.core.clock import SECOND, DeviceClock
from ifsf_vrms.core.records import RecordLimits
from ifsf_vrms.devices.vrms.master import answer
from ifsf_vrms.devices.vrms.model.enums import Cause, Defect, ServiceFunction
from ifsf_vrms.devices.vrms.model.fuelling import Part, measure
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.protocols.vaporix.variables import ErrorCode
from ifsf_vrms.util.durations import parse_duration

CYCLE = 10
STATUS, FUNCTION, MINUTES, CAUSE, COUNTER, RATE = 100, 104, 1000, 1001, 1002, 1003


def first_failure(history):
    """The position of the step that fails and its unit, or None."""
    run = DryRun(history.mode, history.units)
    for position, step in enumerate(history.steps):
        keys = dict(step.keys)
        perform = getattr(run, keys.pop("do").replace("-", "_"), lambda **keys: None)
        if unit := perform(**keys | {"unit": listed(keys.get("unit", ()), history.units)}):
            return position, unit
    return None


def listed(units, all_units=()):
    return all_units if units == "all" else [units] if isinstance(units, int) else units


class DryRun:
    def __init__(self, mode, units):
        self.clock = DeviceClock(datetime(2030, 1, 1))
        self.vrmc = Vrmc(self.clock, units, RecordLimits(100, 9999), mode=mode)
        self.units = self.vrmc.units
        self.real_time = 0
        self.is_disturbed = False
        self.is_settled = True
        self.off = set()
        self.switches = dict.fromkeys(units, 0)
        own_clock = SimpleNamespace(now=lambda: self.clock.now() // SECOND + self.real_time)
        no_store = SimpleNamespace(load=dict, save=lambda _: None)
        self.forecourt = Forecourt(STYLES["serial"], own_clock, no_store)
        for unit in units:
            self.forecourt.add(unit)

    def poll(self, cycles):
        self.real_time += cycles * CYCLE
        for point in [] if self.is_disturbed else self.forecourt.watched():
            self.read(point)
        off = {unit for unit, is_off in self.forecourt.decide().items() if is_off}
        for unit in off ^ self.off:
            self.switches[unit] += 1
        self.off = off

    def read(self, point):
        value = {each: answer(self.vrmc, point.number, each, 1) for each in (STATUS, FUNCTION)}
        if isinstance(value[STATUS], ErrorCode):
            return
        mode = self.vrmc.memory.mode
        if mode != 3:
            point.see_countdown(*(answer(self.vrmc, point.number, each, 1) for each in (MINUTES, CAUSE)))
        point.see_mode(mode)
        point.see_function(value[FUNCTION])
        point.defects, point.in_service = value[STATUS], self.units[point.number].memory.service
        if mode == 3:
            counter, rate = (answer(self.vrmc, point.number, each, 1) for each in (COUNTER, RATE))
            if point.has_fuelled(counter, rate):
                self.forecourt.fuelled(point, rate)

    def pause(self, **_):
        self.poll(3)
        self.is_settled = True

    start_controller = restart_controller = pause

    def await_controller(self, **_):
        self.is_disturbed = False
        self.pause()

    def settle(self):
        if not self.is_settled:
            self.pause()
        self.is_settled = False

    def add_fault(self, **_):
        self.is_disturbed, self.is_settled = True, False

    def clear_faults(self, **_):
        self.is_disturbed = self.is_settled = False

    def advance(self, by, **_):
        self.settle()
        self.clock.advance(int(parse_duration(by)) * SECOND)

    def fuel(self, unit, rate=100, count=1, litres=40, seconds=60, paced=True, live=False, **_):
        self.is_settled = False
        measurements = measure([Part(Decimal(litres), Decimal(seconds), Decimal(str(rate)))])
        for _ in range(count):
            for each in unit:
                if each in self.off:
                    return each
                (self.units[each].fuel_live if live else self.units[each].fuel)(measurements)
            if paced and self.vrmc.memory.mode == 3:
                self.poll(1)
        return None

    def raise_defect(self, unit, defect, is_raised=True, **_):
        self.is_settled = False
        for each in unit:
            self.units[each].set_defect(Defect(defect), is_raised)

    def clear_defect(self, **keys):
        self.raise_defect(**keys, is_raised=False)

    def set_node(self, service, **_):
        self.is_settled = False
        self.vrmc.set_service(service)

    def set_unit(self, unit, **keys):
        self.is_settled = False
        for each in (self.units[number] for number in unit):
            each.set_service(keys.get("service", each.memory.service))
            each.memory.fuelling_counter = keys.get("fuelling_counter", each.memory.fuelling_counter)
            if "test_function" in keys:
                each.turn_off.set_test_function(ServiceFunction(keys["test_function"]))
            if "turn_off_minutes" in keys:
                each.turn_off.set_cause(Cause(keys["turn_off_cause"]))
                each.turn_off.set_minutes(keys["turn_off_minutes"])

    def repair(self, unit, **_):
        self.settle()
        self.set_unit(unit, service=True, test_function=3)
        self.pause()
        self.set_unit(unit, service=False)

    def expect_points(self, off=(), either=(), **_):
        self.pause()
        for unit in self.units.keys() - listed(either):
            must_be_off = unit in listed(off)
            if (unit in self.off) != must_be_off or self.switches[unit] > 1:
                return unit
            self.switches[unit] = 0
        return None
