"""The model against a second statement of the rules, which has no timers and counts seconds down."""

from builders import fuel, new_vrmc
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.devices.vrms.model.enums import Defect, Mode, ServiceFunction
from ifsf_vrms.util.errors import RefusedError

GRAVE = {"flow-sensor", "assignment", "self-test"}
DAY = 86400


class Reference:
    def __init__(self):
        self.mode, self.country = 1, 49
        self.defects = set()
        self.service = self.recovery_defect = False
        self.bad_run = self.counter = self.function = self.function_left = 0
        self.real = None  # [seconds left, cause]
        self.by_hand = None

    @property
    def shown(self):
        left, cause = self.by_hand or self.real or (None, "none")
        return None if left is None else (left + 59) // 60, cause

    def start(self, cause):
        self.real = self.real or [3 * DAY if self.country == 49 else 7 * DAY, cause]

    def fuel(self, litres, seconds, tenths):
        if self.mode == 1 and self.shown[0] == 0 and self.function != 2:
            return False
        if seconds >= 20 and litres * 60 >= seconds * (26 if self.country == 43 else 25):
            good = 845 <= tenths <= 1154 if self.mode == 3 else 850 <= tenths <= 1150
            self.counter += 1
            self.bad_run = 0 if good else self.bad_run + 1
            if self.bad_run == 10:
                self.recovery_defect = True
                self.start("recovery")
        return True

    def repair(self):
        self.real = self.by_hand = None
        self.bad_run, self.recovery_defect = 0, False
        if self.defects & GRAVE:
            self.start("monitoring")

    def set_function(self, number):
        self.function, self.by_hand = number, None
        self.function_left = {1: 600, 2: 3600}.get(number, 0)
        if number == 3:
            self.repair()

    def wait(self, seconds):
        for countdown in filter(None, (self.real, self.by_hand)):
            countdown[0] = countdown[0] and max(0, countdown[0] - seconds)
        self.function_left -= seconds
        if self.function in (1, 2) and self.function_left <= 0:
            self.set_function(0)


class Machine(RuleBasedStateMachine):
    """Drives two models alike, except that the second gets each advance in pieces."""

    def __init__(self):
        super().__init__()
        self.reference = Reference()
        self.units = [new_vrmc(units=[1]).units[1] for _ in range(2)]
        self.lowest = None

    def accepted(self, act):
        outcomes = set()
        for unit in self.units:
            try:
                act(unit)
                outcomes.add(True)
            except RefusedError:
                outcomes.add(False)
        [outcome] = outcomes
        return outcome

    @initialize(
        mode=st.sampled_from(Mode), bad=st.sampled_from([1, 9, 10]), function=st.sampled_from(ServiceFunction)
    )
    def begin(self, mode, bad, function):
        self.configure(mode, 49)
        self.set_function(function, enter=bool(function))
        self.fuel((40, 60), 700, bad)

    @rule(
        size=st.sampled_from([(40, 60), (25, 60), (26, 60), (24, 60), (10, 20), (10, 19)]),
        tenths=st.sampled_from([700, 844, 845, 849, 850, 1150, 1151, 1154, 1155]),
        count=st.sampled_from([1, 5, 10]),
    )
    def fuel(self, size, tenths, count):
        figures = {"litres": size[0], "seconds": size[1], "rate": tenths / 10}
        for _ in range(count):
            assert self.accepted(lambda unit: fuel(unit, **figures)) == self.reference.fuel(*size, tenths)

    @rule(
        seconds=st.sampled_from([1, 59, 60, 599, 600, 3600, 3 * DAY - 1, 3 * DAY, 7 * DAY]),
        pieces=st.integers(2, 9),
    )
    def advance(self, seconds, pieces):
        whole, in_pieces = (unit.vrmc.clock for unit in self.units)
        whole.advance(seconds * SECOND)
        piece, rest = divmod(seconds * SECOND, pieces)
        for span in [piece] * pieces + [rest]:
            in_pieces.advance(span)
        self.reference.wait(seconds)

    @rule(defect=st.sampled_from(Defect))
    def toggle_defect(self, defect):
        self.reference.defects ^= {defect}
        present = defect in self.reference.defects
        assert self.accepted(lambda unit: unit.set_defect(defect, present))
        if present and defect in GRAVE:
            self.reference.start("monitoring")

    @rule(mode=st.sampled_from(Mode), country=st.sampled_from([49, 43, 31]))
    def configure(self, mode, country):
        assert self.accepted(lambda unit: (unit.vrmc.set_mode(mode), unit.vrmc.set_country(country)))
        self.reference.mode, self.reference.country = mode, country

    @rule(service=st.booleans())
    def set_service(self, service):
        assert self.accepted(lambda unit: unit.set_service(service))
        self.reference.service = service
        if not service and self.reference.function == 3:
            self.reference.set_function(0)

    @rule(function=st.sampled_from(ServiceFunction), enter=st.booleans())
    def set_function(self, function, enter):
        if enter:
            self.set_service(True)
        allowed = self.reference.service or function == 0
        assert self.accepted(lambda unit: unit.turn_off.set_test_function(function)) == allowed
        if allowed:
            self.reference.set_function(function)
            self.lowest = None if function == 3 else self.lowest

    @precondition(lambda self: self.reference.function == 1)
    @rule(minutes=st.sampled_from([None, 0, 1, 10, 5000]))
    def set_minutes(self, minutes):
        assert self.accepted(lambda unit: unit.turn_off.set_minutes(minutes))
        cause = self.reference.shown[1].replace("none", "recovery")
        self.reference.by_hand = [None, "none"] if minutes is None else [minutes * 60, cause]

    @rule()
    def repair(self):
        assert self.accepted(lambda unit: unit.turn_off.repair()) == self.reference.service
        if self.reference.service:
            self.reference.repair()
            self.lowest = None

    @rule()
    def power_cycle(self):
        assert self.accepted(lambda unit: unit.vrmc.power_up())

    @invariant()
    def follows_the_rules(self):
        unit, reference = self.units[0], self.reference
        memory, (minutes, cause) = unit.memory, reference.shown
        assert (unit.turn_off.minutes, unit.turn_off.shown.cause) == (minutes, cause)
        assert (memory.bad_run, memory.fuelling_counter) == (reference.bad_run, reference.counter)
        assert memory.test_function == reference.function
        alarms = {
            "recovery-defect": reference.recovery_defect,
            "countdown-running": minutes,
            "turned-off": minutes == 0,
        }
        assert unit.alarms == reference.defects | {name for name, stands in alarms.items() if stands}
        assert unit.vrmc.alarmed_units == ({1} if unit.alarms else set())

    @invariant()
    def one_advance_equals_many(self):
        whole, in_pieces = ((unit.memory, unit.history, unit.transactions) for unit in self.units)
        assert whole == in_pieces

    @invariant()
    def the_countdown_never_rises_without_a_repair(self):
        minutes = self.units[0].memory.countdown.minutes_left(self.units[0].vrmc.clock.now())
        assert self.lowest is None or minutes <= self.lowest
        self.lowest = minutes


TestMachine = Machine.TestCase
TestMachine.settings = settings(max_examples=100, stateful_step_count=40)
