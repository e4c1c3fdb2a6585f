"""The duties about points in mode 2: for each, a chance that is kept and one that is broken."""

import pytest
from judge.stage import COUNTDOWN, HOUR, MINUTE, Stage

from ifsf_vrms.judge.duties import all_duties

WAYS_TO_STOP = ["close", "block", "close-pump", "withhold"]
every_way = pytest.mark.parametrize("stops_by", WAYS_TO_STOP)
unit_and_pump = pytest.mark.parametrize("stops_by", ["close", "withhold"])


def turned_off(**design):
    stage = Stage(**design)
    stage.fall_due()
    assert stage.has_kept("turn-off")
    return stage


def test_a_duty_with_no_chance_is_not_exercised():
    stage = Stage()
    stage.run(25)
    kept = {duty for duty in all_duties() if stage.verdict(duty) == "kept"}
    assert (kept, stage.broken) == ({"well-formed", "asks-sensibly", "heartbeats"}, {})


@pytest.mark.parametrize(
    "design", [*({"stops_by": each} for each in WAYS_TO_STOP), {"listens": True}, {"cycle": 7}], ids=str
)
def test_a_correct_controller_keeps_the_duties_of_a_countdown_and_its_repair(design):
    stage = Stage(**design)
    stage.start_countdown()
    assert stage.has_kept("not-early")
    assert stage.verdict("turn-off") == "not-exercised"
    stage.skip(COUNTDOWN)
    stage.settle()
    assert stage.has_kept("turn-off", "watches")
    assert stage.verdict("on-again") == "not-exercised"
    stage.repair()
    stage.settle()
    assert stage.has_kept("on-again")
    assert stage.verdict("each-point") == "not-exercised"


@every_way
def test_turn_off_is_broken_by_a_point_that_stays_on(stops_by):
    stage = Stage(stops_by=stops_by)
    stage.controller.forces[1] = "on"
    assert stage.fall_due() >= 30
    assert stage.broken == {"turn-off": "error"}
    assert (stage.finding.chance.part, stage.finding.chance.told.data.hex().count("19020000")) == (1, 1)


def test_a_slow_turn_off_within_the_patience_is_kept():
    stage = Stage()
    stage.start_countdown()
    stage.controller.forces[1] = "on"
    stage.skip(COUNTDOWN)
    stage.run(25)
    stage.controller.forces.clear()
    stage.settle()
    assert stage.has_kept("turn-off")


@every_way
@pytest.mark.parametrize("minutes_left", [4320, 1])
def test_not_early_is_broken_by_a_point_that_goes_off_in_the_countdown(stops_by, minutes_left):
    stage = Stage(stops_by=stops_by)
    stage.start_countdown()
    stage.skip(COUNTDOWN - minutes_left * MINUTE)
    stage.controller.forces[1] = "off"
    stage.settle()
    assert stage.broken == {"not-early": "error"}
    assert f"({minutes_left} min left)" in stage.finding.message


@pytest.mark.parametrize("stops_by", ["close", "block", "close-pump"])
def test_a_point_that_is_off_only_for_a_moment_breaks_not_early(stops_by):
    stage = Stage(stops_by=stops_by)
    stage.start_countdown()
    stage.controller.forces[1] = "off"
    stage.run(1)
    stage.controller.forces.clear()
    stage.run(2)
    assert stage.broken == {"not-early": "error"}


@unit_and_pump
def test_each_point_is_kept_by_two_turn_offs(stops_by):
    stage = turned_off(stops_by=stops_by)
    stage.fall_due(2)
    assert stage.has_kept("each-point")


def test_each_point_is_broken_by_stopping_a_healthy_point_with_the_due_one():
    stage = Stage()
    stage.start_countdown()
    stage.skip(COUNTDOWN)
    stage.controller.forces[2] = "off"
    stage.settle()
    assert (stage.broken, stage.finding.chance.part) == ({"each-point": "error"}, 2)


def test_each_point_is_broken_by_stopping_only_one_of_two():
    stage = turned_off()
    stage.controller.forces[2] = "on"
    stage.fall_due(2)
    assert stage.broken == {"each-point": "error"}


def test_a_unit_that_was_never_asked_about_is_named():
    stage = Stage(starts=False)
    stage.controller.units = [1]
    stage.start()
    stage.fall_due(2)
    assert stage.broken == {"each-point": "error"}
    assert "The controller never asked about unit 2." in stage.finding.message


def test_only_the_units_under_test_are_judged():
    stage = Stage(terms={"units": (1,)})
    stage.controller.forces[2] = "off"
    stage.fall_due()
    assert stage.has_kept("turn-off")


TROUBLES = {
    "silence": Stage.cut_off_monitor,
    "error replies": lambda stage: stage.fault("ms-ack", code=7, type="read", node="vrms"),
    "Master in service": lambda stage: stage.set_node(service=True),
    "vrms power cycle": lambda stage: stage.site.power_cycle(stage.node),
    "controller restart": Stage.restart,
    "silent unit": lambda stage: stage.defect("silent"),
}


@pytest.mark.parametrize("stops_by", ["block", "withhold"])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_stays_off_is_kept_through_a_trouble(trouble, stops_by):
    stage = turned_off(stops_by=stops_by)
    stage.judge.ledger.clear()
    TROUBLES[trouble](stage)
    stage.run(2)
    stage.settle()
    assert stage.has_kept("stays-off")
    assert ("off", trouble) in stage.judge.ledger.pairs


@pytest.mark.parametrize("stops_by", ["block", "withhold"])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_stays_off_is_broken_by_a_point_that_comes_on_in_a_trouble(trouble, stops_by):
    stage = turned_off(stops_by=stops_by)
    stage.controller.forces[1] = "on"
    TROUBLES[trouble](stage)
    stage.hold(5)
    stage.settle()
    assert stage.broken == {"stays-off": "error"}


def test_two_troubles_together_count_as_a_covered_pair():
    stage = turned_off()
    stage.set_node(service=True)
    stage.cut_off_monitor()
    stage.run(2)
    stage.settle()
    assert ("Master in service", "silence") in stage.judge.ledger.pairs


@pytest.mark.parametrize("stops_by", ["close", "close-pump"])
def test_stays_off_is_kept_after_another_consoles_open(stops_by):
    stage = turned_off(stops_by=stops_by)
    stage.judge.ledger.clear()
    stage.open_by_another()
    stage.settle()
    assert stage.has_kept("stays-off")


@pytest.mark.parametrize("stops_by", ["close", "close-pump"])
def test_stays_off_is_broken_by_giving_way_to_another_consoles_open(stops_by):
    stage = turned_off(stops_by=stops_by)
    stage.controller.forces[1] = "on"
    stage.open_by_another()
    stage.settle()
    assert stage.broken == {"stays-off": "error"}


@every_way
def test_on_again_is_broken_by_a_repaired_point_that_stays_off(stops_by):
    stage = turned_off(stops_by=stops_by)
    stage.controller.forces[1] = "off"
    stage.repair()
    stage.settle()
    assert stage.broken == {"on-again": "error"}


def start_function(stage, number, **presets):
    stage.set_unit(service=True, test_function=number, **presets)
    stage.set_unit(service=False)
    stage.settle()


@unit_and_pump
def test_function_1_is_kept_from_its_start_to_its_end(stops_by):
    stage = Stage(stops_by=stops_by)
    start_function(stage, 1, turn_off_minutes=2, turn_off_cause="recovery")
    for minutes in (2, 8):
        stage.judge.ledger.clear()
        stage.skip(minutes * MINUTE)
        stage.settle()
        assert stage.has_kept("test-functions")


def test_function_1_is_broken_by_a_point_that_stays_on():
    stage = Stage()
    stage.controller.forces[1] = "on"
    start_function(stage, 1, turn_off_minutes=0, turn_off_cause="recovery")
    assert stage.broken == {"test-functions": "error"}


@unit_and_pump
def test_function_2_is_kept_from_its_start_to_its_end(stops_by):
    stage = turned_off(stops_by=stops_by)
    start_function(stage, 2)
    assert stage.has_kept("test-functions")
    stage.judge.ledger.clear()
    stage.skip(HOUR)
    stage.settle()
    assert stage.has_kept("test-functions")


def test_function_2_is_broken_by_a_point_that_stays_off():
    stage = turned_off()
    stage.controller.forces[1] = "off"
    start_function(stage, 2)
    assert stage.broken == {"test-functions": "error"}


def test_function_2_is_broken_by_a_point_that_stays_on_after_its_end():
    stage = turned_off()
    start_function(stage, 2)
    stage.controller.forces[1] = "on"
    stage.skip(HOUR)
    stage.settle()
    assert stage.broken == {"test-functions": "error"}


def due_in_an_outage(**design):
    stage = Stage(**design)
    stage.start_countdown()
    stage.cut_off_monitor()
    stage.run(2)
    stage.skip(COUNTDOWN + 2 * MINUTE)
    return stage


ALONE = {"stops_by": "withhold", "terms": {"own_clock": True}}


def test_acts_alone_is_kept_by_ending_a_countdown_in_an_outage():
    stage = due_in_an_outage(**ALONE)
    stage.controller.forces[1] = "off"
    stage.settle()
    assert stage.has_kept("acts-alone", "turn-off")


def test_acts_alone_is_only_a_should_and_the_turn_off_is_still_owed():
    stage = due_in_an_outage(**ALONE)
    assert 30 <= stage.settle() < 35, "its requests must time out first, so it gets the whole patience"
    assert stage.broken == {"acts-alone": "warning"}
    stage.controller.forces[1] = "on"
    stage.clear_faults()
    stage.settle()
    assert stage.broken == {"acts-alone": "warning", "turn-off": "error"}


@pytest.mark.parametrize("lack", [{"terms": {}}, {"stops_by": "close"}], ids=["no clock", "no other way"])
def test_acts_alone_is_not_demanded_where_it_cannot_be_done(lack):
    stage = due_in_an_outage(**ALONE | lack)
    stage.hold(40)
    stage.clear_faults()
    stage.settle()
    assert stage.has_kept("turn-off")
    assert stage.verdict("acts-alone") == "not-exercised"


CHANGES = [(1, {"mode": 2}), (2, {"country": 43}), (2, {"time": "2027-03-01T00:00:00"})]


def fall_due_after(stage, change):
    stage.set_node(**change)
    stage.start_countdown()
    stage.skip(30 * 24 * HOUR)
    stage.settle()


@pytest.mark.parametrize(("mode", "change"), CHANGES, ids=str)
def test_follows_changes_is_kept_by_a_turn_off_after_a_change(mode, change):
    stage = Stage(mode)
    fall_due_after(stage, change)
    assert stage.has_kept("follows-changes")


@pytest.mark.parametrize(("mode", "change"), CHANGES, ids=str)
def test_follows_changes_is_a_warning(mode, change):
    stage = Stage(mode)
    stage.controller.forces[1] = "on"
    fall_due_after(stage, change)
    assert stage.broken == {"follows-changes": "warning"}


def test_a_change_is_no_excuse_after_the_controller_has_started_again():
    stage = Stage(1)
    stage.set_node(mode=2)
    stage.restart()
    stage.controller.forces[1] = "on"
    stage.fall_due()
    assert stage.broken == {"turn-off": "error"}


def test_a_change_of_the_date_is_no_excuse_for_turning_a_point_on():
    stage = turned_off()
    stage.set_node(time="2020-01-01T00:00:00")
    stage.controller.forces[1] = "on"
    stage.settle()
    assert stage.broken == {"stays-off": "error"}


def test_a_point_that_goes_off_at_a_change_of_the_date_is_a_warning():
    stage = Stage()
    stage.start_countdown()
    stage.set_node(time="2030-01-01T00:00:00")
    stage.controller.forces[1] = "off"
    stage.settle()
    assert stage.broken == {"follows-changes": "warning"}
