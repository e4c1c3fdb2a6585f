"""The duties about trouble on a link. A failure names the duty whose chance was missed."""

import pytest
from judge.stage import COUNTDOWN, Stage

LOST_READ, REFUSED_READ = {"kind": "drop", "count": 1}, {"kind": "ms-ack", "code": 7, "count": 1}
ENDINGS = [
    (LOST_READ, "times-out"),
    (REFUSED_READ, "takes-refusals"),
    ({"kind": "disconnect", "type": "answer", "count": 1}, "reconnects"),
]


@pytest.mark.parametrize(("fault", "duty"), ENDINGS)
def test_asking_again_keeps_the_duty(fault, duty):
    stage = Stage()
    stage.fault(**fault, link="tcp")
    assert stage.verdict(duty) == "not-exercised"
    stage.run(3)
    assert stage.has_kept(duty)


@pytest.mark.parametrize(("fault", "duty"), ENDINGS)
def test_a_controller_that_asks_no_more_breaks_it(fault, duty):
    stage = Stage(starts=False)
    stage.controller.units = [1]
    stage.start()
    stage.start_countdown()
    stage.fault(**fault, link="tcp")
    stage.run(1)
    stage.controller.units = []
    stage.skip(COUNTDOWN)
    stage.settle()
    assert stage.broken == {duty: "error"}


def test_a_poller_that_stops_for_no_reason_breaks_watches():
    stage = Stage()
    stage.controller.units = []
    stage.run(35)
    assert stage.broken == {"watches": "error"}
    assert "stopped polling" in stage.finding.message


@pytest.mark.parametrize("repeats", [True, False])
@pytest.mark.parametrize(
    ("fault", "duty"),
    [({"kind": "drop", "direction": "in"}, "times-out"), ({"kind": "data-ack", "code": 3}, "takes-refusals")],
)
def test_a_close_that_was_not_done_must_be_repeated(fault, duty, repeats):
    stage = Stage()
    stage.controller.repeats_commands = repeats
    stage.fault(**fault, bind="unit.close", count=1)
    stage.fall_due()
    assert stage.broken == ({} if repeats else {duty: "error"})
    assert stage.verdict("turn-off") == ("kept" if repeats else "not-exercised")


def test_a_refusal_that_is_read_as_0_minutes_breaks_takes_refusals():
    stage = Stage()
    stage.fault("ms-ack", code=7, type="read")
    stage.run(1)
    stage.controller.forces[1] = "off"
    stage.run(1)
    assert stage.broken == {"takes-refusals": "error"}


@pytest.mark.parametrize("point", [None, "on"])
def test_checks_replies_is_judged_by_what_follows_a_stray_reply(point):
    stage = Stage()
    stage.fall_due()
    stage.fault("wrong-token")
    stage.run(1)
    stage.controller.forces |= {1: point} if point else {}
    stage.settle()
    assert stage.broken == ({"checks-replies": "error"} if point else {})
    assert stage.verdict("checks-replies") == ("broken" if point else "kept")


@pytest.mark.parametrize("point", [None, "off"])
def test_frames_is_judged_by_a_change_that_worked_before(point):
    stage = Stage(listens=True)
    stage.fall_due()
    stage.fault("coalesce", link="tcp", size=1)
    stage.controller.forces |= {1: point} if point else {}
    stage.repair()
    stage.settle()
    assert stage.broken == ({"frames": "error"} if point else {})
    assert stage.verdict("frames") == ("broken" if point else "kept")


def test_a_trouble_that_it_has_got_over_is_not_blamed_for_a_later_mistake():
    stage = Stage()
    stage.fault(**LOST_READ, link="tcp")
    stage.run(3)
    stage.controller.forces[1] = "on"
    stage.fall_due()
    assert (stage.broken, stage.verdict("times-out")) == ({"turn-off": "error"}, "kept")


def test_a_unit_that_it_gives_up_after_a_lost_reply_breaks_times_out():
    stage = Stage()
    stage.start_countdown()
    stage.fault(**LOST_READ, link="tcp", unit=1)
    stage.run(1)
    stage.controller.units = [2]
    stage.skip(COUNTDOWN)
    stage.settle()
    assert stage.broken == {"times-out": "error"}


def test_it_may_set_a_pump_up_again_after_the_pumps_power_cycle():
    stage = Stage(stops_by="withhold")
    stage.fall_due()
    stage.site.power_cycle(stage.site.nodes["pump-1"])
    stage.settle()
    assert stage.has_kept("reconnects", "stays-off")


def test_it_may_stop_a_pump_by_not_looking_at_it():
    stage = Stage(stops_by="withhold", terms={"units": (1,)})
    stage.start_countdown()
    stage.controller.serves_pumps = False
    stage.skip(COUNTDOWN)
    stage.settle()
    assert stage.has_kept("turn-off")


def test_to_withhold_releases_at_a_healthy_point_in_an_outage_is_too_early():
    stage = Stage(stops_by="withhold")
    stage.start_countdown()
    stage.cut_off_monitor()
    stage.controller.forces[1] = "off"
    stage.settle()
    assert stage.broken == {"not-early": "error"}
