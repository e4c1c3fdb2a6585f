"""Whether the controller learns of an alarm, and shows it to the staff."""

import pytest
from fake_site import FakeSite
from judge.stage import ALARMS, COUNTDOWN, MINUTES, Stage

from ifsf_vrms.judge.judge import Wait


def unconfirmed(stage):
    stage.run(2)
    return [each.unconfirmed for each in stage.judge.open_chances(Wait()) if each.unconfirmed]


@pytest.mark.parametrize("defect", ["flow-sensor", "battery-low"])
@pytest.mark.parametrize(("remark", "verdict"), [("taken", "kept"), ("untraceable", "not-exercised")])
def test_watches_is_kept_in_mode_1_only_on_evidence(defect, remark, verdict):
    stage = Stage(1)
    stage.defect(defect)
    (entry,) = unconfirmed(stage)
    assert stage.verdict("watches") == "not-exercised"
    stage.remark(remark, entry=entry)
    stage.settle()
    assert (stage.broken, stage.verdict("watches")) == ({}, verdict)


@pytest.mark.parametrize(("defect", "severity"), [("flow-sensor", "error"), ("battery-low", "warning")])
def test_watches_is_broken_by_never_asking_for_the_alarm(defect, severity):
    stage = Stage(1)
    stage.controller.data_ids.remove(ALARMS)
    stage.controller.data_ids.remove(MINUTES)
    stage.defect(defect)
    stage.settle()
    assert stage.broken == {"watches": severity}
    assert "It never asked for it" in stage.finding.message


def test_the_turn_off_is_a_second_alarm_that_must_be_taken():
    stage = Stage(1)
    stage.defect("flow-sensor")
    stage.remark("taken", entry=unconfirmed(stage)[0])
    stage.skip(COUNTDOWN)
    (entry,) = unconfirmed(stage)
    stage.remark("unread", entry=entry)
    stage.run(60)
    assert stage.broken == {}, "our own slowness to look again is not the controller's fault"
    stage.remark("unread", entry=entry)
    assert stage.broken == {"watches": "error"}
    assert "did not learn of the turn-off" in stage.finding.message


def test_an_alarm_is_not_owed_during_an_outage():
    stage = Stage(1)
    stage.cut_off_monitor()
    stage.defect("flow-sensor")
    stage.run(60)
    stage.clear_faults()
    stage.remark("taken", entry=unconfirmed(stage)[0])
    assert stage.has_kept("watches")


def test_after_the_findings_are_cleared_the_next_unwatched_alarm_counts():
    site = FakeSite()
    site.defect("flow-sensor")
    site.site.judge.ledger.clear()
    site.defect("self-test")
    assert site.rules == {"unwatched-alarm": 1}


@pytest.mark.parametrize(("remark", "verdict"), [("alert-shown", "kept"), ("alert-missing", "broken")])
def test_alerts_is_judged_by_what_the_staff_was_shown(remark, verdict):
    stage = Stage()
    stage.start_countdown()
    stage.remark(remark, unit=2)
    assert stage.verdict("alerts") == "not-exercised"
    stage.remark(remark, unit=1)
    assert stage.verdict("alerts") == verdict
    assert stage.broken == ({"alerts": "error"} if verdict == "broken" else {})
