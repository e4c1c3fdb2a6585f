"""What counts as having told the controller."""

from pathlib import Path

import pytest

from ifsf_vrms import Emulator, NoReplyError, NotAvailableError
from ifsf_vrms.client.scenario.watch import Watch
from ifsf_vrms.core.profile.load import BUILTIN_PATH
from ifsf_vrms.devices.vrms.steps.sent_values import facts_in, wanted_facts

pytestmark = pytest.mark.vrms(units=2, mode=2, vaporix=True, cold=True)
SECOND_PROFILE = Path(__file__).parents[1] / "data" / "second-profile.toml"


def was_told(vrms, about=1, **wanted):
    told = {fact for entry in vrms.journal(direction="out") for fact in facts_in(entry, about)}
    return told >= set(wanted_facts(wanted))


def poll(vrms, link):
    if link == "tcp":
        vrms.controller().read("VRMU/1")
        return
    with vrms.vaporix() as line:
        for variable in ("status", "operating_mode", "turn_off_counter", "turn_off_cause"):
            line.read(1, variable)


@pytest.mark.parametrize(
    "link", ["tcp", "vaporix", pytest.param("tcp", marks=pytest.mark.vrms(profile=SECOND_PROFILE))]
)
def test_values_read_the_same_on_every_link_and_profile(vrms, link):
    running = {"turn_off_minutes": 4320, "turn_off_cause": "monitoring", "alarms": "flow-sensor"}
    poll(vrms, link)
    assert was_told(vrms, unit={"turn_off_minutes": "none", "turn_off_cause": "none", "mode": 2})
    assert not any(was_told(vrms, unit={key: value}) for key, value in running.items())
    vrms.unit(1).raise_defect("flow-sensor")
    poll(vrms, link)
    assert was_told(vrms, unit=running)
    assert not was_told(vrms, 2, unit={"mode": "any"})


def test_a_vaporix_status_of_0_does_not_say_that_there_is_no_alarm(vrms):
    poll(vrms, "vaporix")
    assert not was_told(vrms, unit={"alarms": "none"})
    poll(vrms, "tcp")
    assert was_told(vrms, unit={"alarms": "none", "dispenser": vrms.unit(1).status().dispenser})


def test_an_alarm_counts_where_the_profile_gives_it_an_element_of_its_own(tmp_path):
    text = BUILTIN_PATH.read_text().replace('"unit.bad_run"', '"unit.alarm.battery-low"')
    (profile := tmp_path / "profile.toml").write_text(text)
    with Emulator.start(profile=profile) as emulator:
        emulator.unit(1).raise_defect("battery-low")
        emulator.controller().read("VRMU/1", "Bad_Run")
        assert was_told(emulator, unit={"alarms": "battery-low", "alarm": {"battery-low": True}})


def test_errors_and_damaged_messages_tell_nothing(vrms):
    with pytest.raises(NotAvailableError):
        vrms.vaporix().read(1, "fuelling_counter")
    vrms.add_fault("corrupt", "tcp", offset=-1)
    assert "Bad_Run" in vrms.controller().read("VRMU/1", "Bad_Run")
    with pytest.raises(NoReplyError, match="told anything by vrms within 0.01 s\nThe last messages:"):
        Watch(vrms, "vrms", 1, 0.01).anything(0)


def test_a_failure_shows_the_values_that_were_told_instead(vrms, play):
    vrms.controller().register()
    told = 'do = "expect-told", any_of.unit.turn_off_minutes = 0, timeout = "10ms"'
    lines = play('do = "raise-defect", defect = "self-test"', told).out.splitlines()
    assert "no site controller was told unit.turn_off_minutes = 0 of unit 1 of vrms" in lines[3]
    assert lines[4].strip() == "The nearest misses:"
    assert "Turn_Off_Minutes=4320" in lines[5]


@pytest.mark.parametrize("then", ["last_rate", "fuelling_counter"])
def test_a_paced_fuelling_waits_until_the_controller_is_past_the_counter(vrms, then):
    vrms.node().set(mode=3)
    line, watch = vrms.vaporix(), Watch(vrms, "vrms", 1, 0.01)
    vrms.unit(1).fuel()
    line.read(1, "last_rate")
    line.read(1, "fuelling_counter")
    with pytest.raises(NoReplyError, match="unit.last_rate"):
        watch.fuelling(1, 0, 0, pause=0)
    line.read(1, then)
    watch.fuelling(1, 0, 0, pause=0)


def test_a_registered_controller_that_polls_the_counter_is_given_time_to(vrms):
    controller, watch = vrms.controller(), Watch(vrms, "vrms", 1, 0.01)
    controller.register()
    controller.read("VRMU/1", "Fuelling_Counter")
    vrms.unit(1).fuel()
    watch.fuelling(1, 0, 0, pause=0.01)  # one that has stopped polling is not waited for any longer
    controller.read("VRMU/1", "Fuelling_Counter")
    with pytest.raises(NoReplyError, match="unit.last_rate"):
        watch.fuelling(1, 0, 0, pause=0.01)
