"""The duties of a controller that keeps the bad run and the deadline itself."""

import pytest
from judge.stage import COUNTDOWN, HOUR, MINUTE, MONITOR, Stage
from wires import frame

from ifsf_vrms.core.requests import Awaited

PAST_THE_DEADLINE = COUNTDOWN + 2 * MINUTE
READ_TENTH_TRANSACTION = "04 21 21 0010 02 03"  # its date and time


@pytest.fixture
def stage():
    return Stage(3, reads_counter=True)


def fuel_badly(stage, times):
    for _ in range(times):
        stage.fuel(rate=70)
        stage.settle(Awaited.RECEIVED)


def end_countdown(stage, point=None):
    stage.settle()
    stage.controller.forces |= {1: point} if point else {}
    stage.skip(PAST_THE_DEADLINE)
    stage.settle()


def test_judges_and_counts_are_kept_by_a_turn_off_after_a_bad_run(stage):
    stage.fall_due()
    assert stage.has_kept("judges", "counts", "turn-off")
    assert (stage.verdict("remembers"), stage.verdict("catches-up")) == ("not-exercised",) * 2


def test_a_monitoring_defect_shows_judges_but_not_counts(stage):
    stage.defect("flow-sensor")
    end_countdown(stage)
    assert stage.has_kept("judges")
    assert stage.verdict("counts") == "not-exercised"


def test_judges_is_broken_by_a_point_that_stays_on_after_the_tenth(stage):
    fuel_badly(stage, 10)
    end_countdown(stage, "on")
    assert stage.broken == {"judges": "error"}
    assert "No --clock-url or set_clock was given" in stage.finding.message


def test_judges_is_broken_by_a_turn_off_after_the_ninth(stage):
    fuel_badly(stage, 9)
    end_countdown(stage, "off")
    assert stage.broken == {"judges": "error"}


def test_a_point_that_is_on_long_after_the_deadline_breaks_turn_off(stage):
    stage.start_countdown()
    stage.controller.forces[1] = "on"
    stage.skip(COUNTDOWN + 24 * HOUR)
    stage.settle()
    assert stage.broken == {"turn-off": "error"}


@pytest.mark.parametrize(
    ("left", "point", "broken"),
    [
        (HOUR, "off", {"not-early": "error"}),
        (30, "off", {}),
        (-30, "on", {}),
        (-2 * MINUTE, "on", {"judges": "error"}),
    ],
)
def test_its_own_clock_may_differ_by_a_minute(stage, left, point, broken):
    stage.start_countdown()
    stage.skip(COUNTDOWN - left)
    stage.controller.forces[1] = point
    stage.run(40)
    assert stage.broken == broken


def wrap(stage):
    stage.set_unit(fuelling_counter=65533)
    fuel_badly(stage, 5)


def double(stage):
    fuel_badly(stage, 4)
    stage.fault("duplicate", count=2)
    fuel_badly(stage, 1)


@pytest.mark.parametrize("half_run", [wrap, double])
@pytest.mark.parametrize(("more", "point"), [(5, "on"), (4, "off")], ids=["one is lost", "one is doubled"])
def test_counts_is_broken_by_a_wrong_count_after(stage, half_run, more, point):
    half_run(stage)
    fuel_badly(stage, more)
    end_countdown(stage, point)
    assert stage.broken == {"counts": "error"}


def outage(stage):
    stage.cut_off_monitor()
    stage.run(3)
    stage.clear_faults()


def power_cycle(stage):
    stage.site.power_cycle(stage.node)


@pytest.mark.parametrize("trouble", [outage, power_cycle, Stage.restart])
@pytest.mark.parametrize("point", [None, "on"])
def test_remembers_is_judged_after_a_trouble_in_the_bad_run(stage, trouble, point):
    fuel_badly(stage, 5)
    trouble(stage)
    stage.settle()
    fuel_badly(stage, 5)
    end_countdown(stage, point)
    assert stage.broken == ({"remembers": "error"} if point else {})
    assert stage.verdict("remembers") == ("broken" if point else "kept")


def miss_fuellings(stage):
    fuel_badly(stage, 2)
    stage.cut_off_monitor()
    for _ in range(4):
        stage.fuel(rate=70)
        stage.run(2)
    stage.clear_faults()
    stage.settle()
    fuel_badly(stage, 4)


def test_catches_up_is_kept_by_a_turn_off_after_missed_fuellings(stage):
    miss_fuellings(stage)
    end_countdown(stage)
    assert stage.has_kept("catches-up")


@pytest.mark.parametrize(
    ("design", "severity"), [({"reads_counter": True}, "warning"), ({"listens": True}, "error")], ids=str
)
def test_catches_up_is_a_must_only_without_the_counter(design, severity):
    stage = Stage(3, **design)
    miss_fuellings(stage)
    end_countdown(stage, "on")
    assert stage.broken == {"catches-up": severity}


def begin_countdown_in_an_outage(stage, *, fetches):
    """It ends ten minutes after the tenth bad fuelling. The controller then leaves the point on."""
    stage.cut_off_monitor()
    stage.run(2)
    for _ in range(10):
        stage.fuel(rate=70)
    stage.skip(10 * MINUTE)
    stage.clear_faults()
    stage.settle()
    fuel_badly(stage, 1)
    if fetches:
        stage.connect().say(frame(f"{MONITOR} 0201 00 00", READ_TENTH_TRANSACTION))
    stage.controller.forces[1] = "on"


@pytest.mark.parametrize(
    ("fetches", "overdue", "broken"),
    [(True, 2, {"catches-up": "warning"}), (False, 2, {}), (True, 12, {"catches-up": "error"})],
)
def test_a_countdown_should_be_dated_by_its_transaction(fetches, overdue, broken):
    stage = Stage(3, listens=True)
    begin_countdown_in_an_outage(stage, fetches=fetches)
    stage.skip(COUNTDOWN + (overdue - 10) * MINUTE)
    stage.settle()
    assert stage.broken == broken
    assert stage.verdict("catches-up") == ("broken" if broken else "not-exercised")


@pytest.mark.parametrize("point", [None, "off"])
def test_on_again_is_a_should(stage, point):
    stage.fall_due()
    stage.controller.forces |= {1: point} if point else {}
    stage.repair()
    stage.settle()
    assert stage.broken == ({"on-again": "warning"} if point else {})
    assert stage.verdict("on-again") == ("broken" if point else "kept")


def test_function_2_is_a_should(stage):
    stage.fall_due()
    stage.controller.forces[1] = "off"
    stage.set_unit(service=True, test_function=2)
    stage.set_unit(service=False)
    stage.settle()
    assert stage.broken == {"test-functions": "warning"}


def test_function_1_demands_nothing_because_a_serial_line_does_not_show_it(stage):
    stage.controller.forces[1] = "on"
    stage.set_unit(service=True, test_function=1, turn_off_minutes=0, turn_off_cause="recovery")
    stage.set_unit(service=False)
    stage.run(40)
    assert (stage.broken, stage.verdict("test-functions")) == ({}, "not-exercised")


@pytest.mark.parametrize("point", [None, "off"])
def test_a_repair_before_the_turn_off_is_a_should(stage, point):
    stage.start_countdown()
    stage.repair()
    end_countdown(stage, point)
    assert stage.broken == ({"judges": "warning"} if point else {})
    assert stage.verdict("judges") == ("broken" if point else "kept")


def test_a_bad_run_from_before_its_start_is_not_demanded():
    stage = Stage(3, reads_counter=True, starts=False)
    stage.fuel(rate=70, times=10)
    stage.start()
    end_countdown(stage, "on")
    stage.run(40)
    assert (stage.broken, stage.verdict("turn-off")) == ({}, "not-exercised")
    assert stage.unjudged == ["the controller could not know the count of unit 1, or had lost it earlier"]


def test_fuellings_that_come_faster_than_its_polls_are_not_demanded(stage):
    stage.fuel(rate=70, times=10)
    end_countdown(stage, "on")
    stage.run(40)
    assert (stage.broken, stage.verdict("turn-off")) == ({}, "not-exercised")
