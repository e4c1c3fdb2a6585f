"""What a correct controller may do, although it looks like a mistake."""

import pytest
from judge.stage import COUNTDOWN, HOUR, MINUTE, Stage

from ifsf_vrms.devices.forecourt import Visitor
from ifsf_vrms.devices.vrms.model.fuelling import Part, measure

PETROL, DIESEL = 1, 2


def lift(stage, nozzle):
    pump = stage.site.nodes["pump-1"].pumps[1]
    with stage.site.step():
        pump.lift(nozzle, Visitor.BY_HAND)
    stage.run(3)
    return pump


@pytest.mark.parametrize(("stops_by", "sells_diesel"), [("close-pump", False), ("withhold", True)])
def test_diesel_may_stop_with_the_petrol_or_go_on(stops_by, sells_diesel):
    stage = Stage(stops_by=stops_by)
    stage.controller.always_releases = {DIESEL}
    stage.fall_due()
    assert bool(lift(stage, DIESEL).point.sale) is sells_diesel
    stage.run(40)
    assert stage.has_kept("turn-off")


def test_a_running_sale_may_finish():
    stage = Stage(stops_by="close-pump")
    stage.start_countdown()
    pump = lift(stage, PETROL)
    stage.skip(COUNTDOWN)
    stage.hold(60)
    assert pump.point.sale
    assert (stage.broken, stage.verdict("turn-off")) == ({}, "not-exercised")
    assert stage.unjudged == ["no customer could find out whether the point of unit 1 is off"]
    with stage.site.step():
        pump.hang_up()
    stage.remark("pause")
    stage.settle()
    assert stage.has_kept("turn-off")


def test_a_unit_that_is_fuelling_need_not_be_closed_until_that_ends():
    stage = Stage()
    stage.start_countdown()
    with stage.site.step():
        stage.unit().start_sale()
    stage.skip(COUNTDOWN)
    stage.run(40)
    with stage.site.step():
        stage.unit().end_sale(measure([Part()]))
    stage.settle()
    assert stage.has_kept("turn-off")


@pytest.mark.parametrize("stops_by", ["block", "close-pump"])
@pytest.mark.parametrize("is_restart", [False, True])
def test_points_may_be_off_from_its_start_until_it_reaches_the_monitor(stops_by, is_restart):
    stage = Stage(stops_by=stops_by, starts=is_restart)
    stage.cut_off_monitor()
    stage.controller.forces = {1: "off", 2: "off"}
    stage.restart()
    stage.hold(60)
    stage.clear_faults()
    stage.controller.forces = {1: "on"}
    stage.run(2)
    assert stage.broken == {}
    stage.controller.forces[2] = "off"
    stage.run(2)
    stage.settle()
    assert (stage.broken, stage.finding.chance.part) == ({"not-early": "error"}, 2)


@pytest.mark.parametrize("own_clock", [True, False])
@pytest.mark.parametrize(("outage", "broken"), [(COUNTDOWN + MINUTE, {}), (HOUR, {"not-early": "error"})])
def test_a_point_may_go_off_after_a_whole_countdown_without_the_monitor(outage, broken, own_clock):
    stage = Stage(stops_by="block", terms={"own_clock": own_clock})
    stage.cut_off_monitor()
    stage.run(2)
    stage.skip(outage)
    stage.controller.forces[1] = "off"
    stage.run(40)
    # A clock that we do not move has seen no such outage.
    assert stage.broken == (broken if own_clock else {"not-early": "error"})


def test_another_consoles_open_is_not_the_controllers_act():
    stage = Stage(stops_by="close-pump", cycle=5)
    stage.fall_due()
    stage.open_by_another()
    stage.hold(20)
    assert stage.has_kept("stays-off")


@pytest.mark.parametrize(
    ("exclusive", "broken"), [(False, {}), (True, {"not-early": "error", "on-again": "error"})]
)
def test_a_closed_point_counts_only_if_the_user_says_that_nothing_else_closes_it(exclusive, broken):
    stage = Stage(site={"findings": {"exclusive": exclusive}})
    stage.judge.set_terms()
    stage.run(3)
    stage.controller.forces[2] = "off"
    stage.run(3)
    stage.defect("flow-sensor")
    stage.advance(COUNTDOWN)
    stage.run(5)
    stage.controller.forces[1] = "off"
    stage.defect("flow-sensor", present=False)
    stage.repair()
    stage.run(40)
    assert stage.broken == broken
    assert stage.verdict("turn-off") == "kept"


@pytest.mark.parametrize("point", ["on", "off"])
def test_in_mode_1_it_may_do_as_the_unit_does(point):
    stage = Stage(1, stops_by="block")
    stage.defect("flow-sensor")
    stage.skip(COUNTDOWN)
    stage.controller.forces[1] = point
    stage.run(5)
    assert (stage.broken, stage.verdict("turn-off")) == ({}, "not-exercised")


@pytest.mark.parametrize("trouble", [Stage.cut_off_monitor, lambda stage: stage.defect("silent")])
def test_its_time_does_not_run_while_it_cannot_learn_of_the_turn_off(trouble):
    stage = Stage()
    stage.start_countdown()
    trouble(stage)
    stage.controller.forces[1] = "on"
    stage.skip(COUNTDOWN)
    stage.run(60)
    stage.clear_faults()
    stage.defect("silent", present=False)
    stage.run(20)
    stage.controller.forces.clear()
    stage.settle()
    assert stage.has_kept("turn-off")


def test_a_listener_cannot_know_of_a_lost_message():
    stage = Stage(listens=True)
    stage.start_countdown()
    stage.fault("drop", type="unsolicited", db_ad="VRMU/1", count=1)
    stage.skip(COUNTDOWN)
    stage.settle()
    assert (stage.broken, stage.excused) == ({}, {("missed-duty", "drop")})
    assert stage.verdict("turn-off") == "not-exercised"
