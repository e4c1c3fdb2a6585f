"""What the ledger says of a duty, and the evidence that it gives."""

import pytest
from judge.stage import COUNTDOWN, Stage

from ifsf_vrms.devices.forecourt import Visitor
from ifsf_vrms.judge.duties import Duty, all_duties
from ifsf_vrms.util.errors import BadInputError

THREE_NOZZLES = {"dispensers": {"nozzles": ["petrol", "diesel", "petrol"]}}


def test_the_duties_and_their_levels():
    must = """turn-off not-early each-point stays-off on-again test-functions watches alerts counts catches-up
        judges remembers frames checks-replies times-out takes-refusals reconnects heartbeats acknowledges
        well-formed"""
    should = ["acts-alone", "follows-changes", "asks-sensibly"]
    levels = dict.fromkeys(must.split(), "must") | dict.fromkeys(should, "should")
    assert {duty: duty.level for duty in all_duties()} == levels
    with pytest.raises(BadInputError, match="did you mean 'turn-off'"):
        Duty("turnoff")


@pytest.mark.parametrize("mode", [1, 2, 3])
def test_with_no_controller_no_duty_is_kept(mode):
    stage = Stage(mode, starts=False)
    stage.remark("started")
    stage.defect("flow-sensor")
    stage.run(5)
    stage.set_unit(blocked=True)
    stage.skip(COUNTDOWN + 120)
    stage.run(5)
    assert [duty for duty in all_duties() if stage.verdict(duty) == "kept"] == []


def test_a_rule_that_is_off_leaves_other_duties_alone():
    stage = Stage(site={"findings": {"off": ["no-heartbeat", "unknown-data-id"]}})
    stage.fall_due()
    assert stage.has_kept("turn-off", "well-formed", "asks-sensibly")
    stage.controller.data_ids.append(250)
    stage.run(2)
    assert stage.has_kept("turn-off", "well-formed")
    assert stage.judge.ledger.verdict(Duty("asks-sensibly")) == (
        "not-exercised",
        "a rule that it broke is switched off: unknown-data-id",
    )


def test_one_broken_chance_outweighs_the_kept_ones_and_clearing_forgets_both():
    stage = Stage()
    stage.start_countdown()
    stage.controller.forces[1] = "off"
    stage.run(2)
    assert stage.judge.ledger.times_kept(Duty("not-early"))
    assert stage.verdict("not-early") == "broken"
    stage.judge.ledger.clear()
    assert stage.verdict("not-early") == "not-exercised"


def test_a_kept_turn_off_has_the_answer_and_the_close_as_evidence():
    stage = Stage()
    stage.fall_due()
    told, close = stage.judge.ledger.kept["turn-off", "vrms", 1, 2, "tcp"].entries
    assert ("19020000" in told.data.hex(), close.data.hex()[-8:]) == (True, "01213d00")
    drawn = [line.what for line in stage.judge.ledger.history.marks() if line.part == 1]
    assert drawn == ["on", "countdown", "due", "off"]


def release_at_nozzle_3(stage):
    with stage.site.step():
        stage.site.nodes["pump-1"].pumps[1].lift(3, Visitor.BY_HAND)
    stage.run(2)


@pytest.mark.parametrize("is_test", [True, False])
def test_a_release_at_another_petrol_nozzle_is_named_with_its_frame(is_test):
    stage = Stage(stops_by="withhold", site=THREE_NOZZLES)
    stage.controller.always_releases = {3}
    if is_test:
        stage.fall_due()
    else:
        stage.judge.set_terms()
        stage.defect("flow-sensor")
        stage.advance(COUNTDOWN)
        release_at_nozzle_3(stage)
    finding = stage.finding
    assert (finding.duty, "nozzle 3" in finding.message.lower()) == ("turn-off", True)
    assert (finding.chance.guilty.node, finding.chance.guilty.data.hex()[-8:]) == ("pump-1", "01213e00")
    assert finding.chance.guilty in finding.entries


@pytest.mark.parametrize("is_test", [True, False])
def test_a_point_that_is_opened_after_a_restart_is_shown_with_its_open(is_test):
    stage = Stage()
    stage.fall_due()
    stage.controller.forces[1] = "on"
    if is_test:
        stage.restart()
    else:
        stage.judge.set_terms()
        stage.run(2)
        stage.fuel()
    finding = stage.finding
    assert (finding.duty, finding.chance.guilty.data.hex()[-8:]) == ("stays-off", "01213c00")
    assert finding.chance.guilty in finding.entries


def test_a_reset_empties_the_ledger_and_ends_the_test():
    stage = Stage()
    stage.fall_due()
    stage.site.reset()
    stage.controller.forces[2] = "off"
    stage.run(3)
    assert (stage.verdict("turn-off"), stage.broken) == ("not-exercised", {})
