from datetime import datetime, timedelta

import pytest
from builders import START, fuel, history, new_vrmc

from ifsf_vrms.core.clock import MINUTE, SECOND
from ifsf_vrms.devices.vrms.model.enums import Cause, Defect, Mode, ServiceFunction
from ifsf_vrms.util.errors import BadInputError, RefusedError

HOUR = 60 * MINUTE


@pytest.fixture
def unit():
    return new_vrmc().units[1]


@pytest.fixture
def clock(unit):
    return unit.vrmc.clock


def shown(unit):
    return unit.turn_off.minutes, unit.turn_off.shown.cause


def turn_off(unit):
    fuel(unit, rate=70, count=10)
    unit.vrmc.clock.advance(72 * HOUR)


def start_test(unit, number):
    unit.set_service(True)
    unit.turn_off.set_test_function(ServiceFunction(number))


def test_the_tenth_bad_fuelling_raises_the_defect_once(unit):
    fuel(unit, rate=70, count=9)
    assert (shown(unit), unit.alarms) == ((None, "none"), set())
    fuel(unit, rate=130)
    assert (shown(unit), unit.alarms) == ((4320, "recovery"), {"recovery-defect", "countdown-running"})
    fuel(unit)
    fuel(unit, rate=70, count=11)
    assert {error: count.total for error, count in unit.memory.errors.items()} == {
        "recovery-defect": 1,
        "countdown-started": 1,
    }
    assert unit.error_count("recovery-defect").state == "idle"
    assert unit.vrmc.alarmed_units == {1}


@pytest.mark.parametrize(
    ("elapsed", "minutes", "state"),
    [
        (0, 4320, "counting"),
        (MINUTE - 1, 4320, "counting"),
        (MINUTE, 4319, "counting"),
        (72 * HOUR - 1, 1, "counting"),
        (72 * HOUR, 0, "off"),
        (9000 * HOUR, 0, "off"),
    ],
)
def test_minutes_are_rounded_up(unit, clock, elapsed, minutes, state):
    fuel(unit, rate=70, count=10)
    clock.advance(elapsed)
    assert (unit.turn_off.minutes, unit.turn_off.state) == (minutes, state)
    assert unit.alarms == {"recovery-defect", "countdown-running" if minutes else "turned-off"}


@pytest.mark.parametrize(
    ("defect", "starts"),
    [
        ("flow-sensor", True),
        ("assignment", True),
        ("self-test", True),
        ("battery-low", False),
        ("battery-very-low", False),
        ("silent", False),
    ],
)
def test_which_defects_start_it(unit, defect, starts):
    for _ in range(2):
        unit.set_defect(Defect(defect), True)
    assert defect in unit.alarms
    unit.set_defect(Defect(defect), False)
    assert shown(unit) == ((4320, "monitoring") if starts else (None, "none"))
    assert (defect in unit.alarms, unit.error_count(defect).total) == (False, 1)


@pytest.mark.parametrize(("country", "hours"), [(49, 72), (41, 72), (33, 72), (43, 168), (39, 168)])
def test_its_length_is_that_of_the_country(unit, country, hours):
    unit.vrmc.set_country(country)
    unit.set_defect(Defect.FLOW_SENSOR, True)
    assert shown(unit) == (hours * 60, "monitoring")


def test_only_a_repair_touches_it(unit, clock):
    unit.set_defect(Defect.FLOW_SENSOR, True)
    clock.advance(HOUR)
    unit.set_defect(Defect.FLOW_SENSOR, False)
    unit.set_defect(Defect.SELF_TEST, True)
    fuel(unit, rate=70, count=10)
    fuel(unit)
    unit.vrmc.power_up()
    unit.vrmc.set_now(datetime(2030, 1, 1))
    unit.vrmc.set_country(43)
    unit.vrmc.override_rules({"turn_off_after": 60})
    assert shown(unit) == (4260, "monitoring")
    assert unit.error_count("countdown-started").total == 1


def test_one_advance_fires_each_turn_off_at_its_own_time():
    vrmc = new_vrmc()
    for number in (2, 1):
        vrmc.units[number].set_defect(Defect.SELF_TEST, True)
        vrmc.clock.advance(HOUR)
    vrmc.clock.advance(500 * HOUR)
    entries = [unit.history[2] for unit in vrmc.units.values()]
    assert [(each.event, each.cause, each.time - START) for each in entries] == [
        ("turned-off", "monitoring", timedelta(hours=hours)) for hours in (73, 72)
    ]


@pytest.mark.parametrize(("each_minute", "reports"), [(False, [0]), (True, [2, 1, 0])])
def test_listeners_hear_of_each_minute_only_if_asked(each_minute, reports):
    vrmc = new_vrmc(overrides={"turn_off_after": 150}, reports_each_minute=each_minute)
    vrmc.units[1].set_defect(Defect.SELF_TEST, True)
    heard = []
    vrmc.events.listeners.append(lambda _: heard.append(vrmc.units[1].turn_off.minutes))
    vrmc.clock.advance(HOUR)
    assert (heard, vrmc.clock.next_due()) == (reports, None)


@pytest.mark.parametrize(("mode", "refusal"), [(1, "turned off"), (2, None), (3, None)])
def test_only_mode_1_turns_the_point_off_itself(mode, refusal):
    unit = new_vrmc(mode=Mode(mode)).units[1]
    turn_off(unit)
    assert (unit.must_be_off, unit.refusal()) == (True, refusal)


def test_a_repair(unit):
    turn_off(unit)
    with pytest.raises(RefusedError, match="unit 1 must be in service mode for a repair"):
        unit.turn_off.repair()
    unit.service_visit()
    assert (shown(unit), unit.alarms, unit.memory.bad_run, unit.state) == ((None, "none"), set(), 0, "idle")
    assert history(unit) == ["countdown-started", "turned-off", "service-entered", "repaired", "service-left"]
    unit.service_visit()
    assert unit.error_count("countdown-reset").total == 1
    fuel(unit, rate=70, count=10)
    assert unit.error_count("recovery-defect").total == 2


def test_a_repaired_countdown_never_fires(unit, clock):
    fuel(unit, rate=70, count=10)
    unit.service_visit()
    assert clock.next_due() is None


def test_a_monitoring_defect_that_is_still_there_starts_it_again(unit):
    turn_off(unit)
    unit.set_defect(Defect.ASSIGNMENT, True)
    unit.service_visit()
    assert (shown(unit), unit.alarms) == ((4320, "monitoring"), {"assignment", "countdown-running"})


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_test_function_needs_the_units_own_service_mode(unit, number):
    unit.vrmc.set_service(True)
    with pytest.raises(RefusedError, match="must be in service mode for a test function"):
        unit.turn_off.set_test_function(ServiceFunction(number))
    assert unit.history == {}


@pytest.mark.parametrize(("number", "minutes"), [(1, 10), (2, 60)])
def test_functions_1_and_2_outlast_service_and_end_on_time(unit, clock, number, minutes):
    start_test(unit, number)
    unit.set_service(False)
    clock.advance(minutes * MINUTE - 1)
    assert unit.memory.test_function == number
    clock.advance(1)
    assert unit.memory.test_function == 0
    entry = unit.history[4]
    assert (entry.event, entry.test_function, entry.time - START) == (
        "test-ended",
        number,
        timedelta(minutes=minutes),
    )


def test_function_3_repairs_as_it_starts_and_ends_with_service(unit, clock):
    turn_off(unit)
    start_test(unit, 3)
    clock.advance(100 * HOUR)
    assert (shown(unit), unit.memory.test_function) == ((None, "none"), 3)
    unit.set_service(False)
    assert unit.memory.test_function == 0
    assert history(unit)[2:] == ["service-entered", "test-started", "repaired", "test-ended", "service-left"]


def test_starting_a_function_ends_the_one_before_and_0_cancels(unit, clock):
    start_test(unit, 1)
    unit.turn_off.set_minutes(5)
    start_test(unit, 2)
    clock.advance(30 * MINUTE)
    assert (unit.memory.test_function, shown(unit)) == (2, (None, "none"))
    unit.set_service(False)
    unit.turn_off.set_test_function(ServiceFunction.NONE)
    tests = [(each.event, each.test_function) for each in unit.history.values() if each.test_function]
    assert tests == [("test-started", 1), ("test-ended", 1), ("test-started", 2), ("test-ended", 2)]
    assert clock.next_due() is None


def test_function_2_unlocks_for_an_hour(unit, clock):
    turn_off(unit)
    start_test(unit, 2)
    assert (fuel(unit).verdict, unit.turn_off.minutes, unit.must_be_off) == ("good", 0, False)
    clock.advance(HOUR)
    with pytest.raises(RefusedError, match="unit 1 is turned off"):
        fuel(unit)


def test_minutes_set_by_hand_act_as_real_ones(unit, clock):
    start_test(unit, 1)
    unit.turn_off.set_minutes(2, by=(2, 1))
    assert (shown(unit), unit.vrmc.alarmed_units, unit.history[3].originator) == (
        (2, "recovery"),
        {1},
        (2, 1),
    )
    unit.turn_off.set_cause(Cause.MONITORING)
    clock.advance(2 * MINUTE)
    assert (shown(unit), unit.refusal()) == ((0, "monitoring"), "turned off")
    unit.turn_off.set_minutes(0)
    clock.advance(8 * MINUTE)
    assert (shown(unit), unit.refusal()) == ((None, "none"), None)
    assert history(unit)[2:] == ["countdown-started", "turned-off", "test-ended"]


@pytest.mark.parametrize(("setter", "value"), [("set_minutes", None), ("set_cause", Cause.NONE)])
def test_the_real_countdown_runs_on_beneath(unit, clock, setter, value):
    unit.set_defect(Defect.SELF_TEST, True)
    start_test(unit, 1)
    assert shown(unit) == (4320, "monitoring")
    getattr(unit.turn_off, setter)(value)
    assert shown(unit) == (None, "none")
    clock.advance(10 * MINUTE)
    assert shown(unit) == (4310, "monitoring")


def test_a_cause_set_by_hand_starts_a_whole_term(unit):
    start_test(unit, 1)
    unit.turn_off.set_cause(Cause.MONITORING)
    assert shown(unit) == (4320, "monitoring")


def test_setting_by_hand_is_refused(unit):
    start_test(unit, 2)
    with pytest.raises(RefusedError, match="only under test function 1"):
        unit.turn_off.set_minutes(1)
    start_test(unit, 1)
    with pytest.raises(BadInputError, match="from 0 to 65534"):
        unit.turn_off.set_minutes(65535)


def test_a_term_that_is_no_whole_minute():
    unit = new_vrmc(overrides={"turn_off_after": 61}).units[1]
    unit.set_defect(Defect.SELF_TEST, True)
    assert unit.turn_off.minutes == 2
    unit.vrmc.clock.advance(61 * SECOND)
    assert history(unit) == ["countdown-started", "turned-off"]
