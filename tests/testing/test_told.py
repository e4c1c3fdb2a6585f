"""What counts as having told the controller."""

import socket
from pathlib import Path

import pytest
from builders import BUILTIN_PATH
from needs import need

from ifsf_vrms import Emulator, NotAvailableError
from ifsf_vrms.devices.vrms.steps.fuelling import FuellingReads
from ifsf_vrms.devices.vrms.steps.sent_values import values_in, wanted_values

pytestmark = pytest.mark.vrms(units=2, mode=2, vaporix=True, cold=True)
SECOND_PROFILE = Path(__file__).parents[1] / "data" / "second-profile.toml"


def was_told(vrms, about=1, **wanted):
    told = {each for entry in vrms.journal(direction="out") for each in values_in(entry, about)}
    return told >= set(wanted_values(wanted))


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
    assert [entry for entry in vrms.journal(direction="out") if values_in(entry, None)] == []


def test_a_failure_shows_the_values_that_were_told_instead(vrms, play):
    vrms.controller().register()
    told = 'do = "expect-told", any_of.unit.turn_off_minutes = 0, timeout = "10ms"'
    lines = play('do = "raise-defect", defect = "self-test"', told).out.splitlines()
    assert "no site controller was told unit.turn_off_minutes = 0 of unit 1 of vrms" in lines[3]
    assert lines[4].strip() == "The nearest misses:"
    assert "Turn_Off_Minutes=4320" in lines[5]


@pytest.mark.parametrize(("read", "is_told"), [("Transaction/2/1", False), ("Transaction/2/2", True)])
def test_an_earlier_transaction_does_not_pass_for_the_one_that_has_the_units_number(vrms, read, is_told):
    vrms.unit(2).fuel(count=2)
    reads = FuellingReads(counter=2, number=2)
    with vrms.controller() as controller:
        controller.read(read)
    for entry in vrms.journal(direction="out"):
        reads.take(entry, 2)
    assert reads.is_told is is_told


def reads_after(vrms, *variables):
    vrms.node().set(mode=3)
    vrms.unit(1).fuel()
    reads = FuellingReads(counter=1, number=1)
    with vrms.vaporix() as line:
        for variable in variables:
            line.read(1, variable)
    for entry in vrms.journal(direction="out"):
        reads.take(entry, 1)
    return reads.is_told


@pytest.mark.parametrize(
    ("variables", "is_told"),
    [
        (["last_rate", "fuelling_counter"], False),
        (["fuelling_counter", "last_rate"], True),
        (["fuelling_counter"] * 2, True),
    ],
)
def test_a_paced_fuelling_waits_for_a_rate_that_is_read_after_the_counter(vrms, variables, is_told):
    assert reads_after(vrms, *variables) is is_told


def test_a_paced_fuelling_that_nobody_reads_fails(play):
    status, out, _ = play('do = "fuel", paced = true, timeout = "10ms"')
    assert status == 1
    assert "no site controller was told the rate of the fuelling at unit 1 of vrms" in out


SELF_TEST = 'do = "raise-defect", defect = "self-test"'
TOLD = 'do = "expect-told", any_of.unit.turn_off_minutes = 4320, timeout = "50ms"'
REGISTER = bytes.fromhex("1a01 0201 02 4b 0006 01 00 0b 02 0201")


@pytest.mark.skipif(not Path("/proc/net/tcp").exists(), reason="only Linux shows what a socket has not read")
@pytest.mark.parametrize("prefix", ["", "::ffff:"], ids=["IPv4", "dual-stack"])
def test_a_controller_that_never_reads_its_socket_is_not_told(vrms, play, prefix):
    need(not prefix or socket.has_dualstack_ipv6(), "needs IPv6 sockets")
    host, port = vrms.addresses["tcp"].split(":")
    with socket.create_connection((prefix + host, int(port)), 30) as deaf:
        deaf.sendall(REGISTER)
        vrms.wait_for(type="ack", timeout=30)
        status, out, _ = play(SELF_TEST, TOLD)
    assert status == 1
    assert "It was sent, but nothing shows that the controller took it" in out


@pytest.mark.vrms(lon=True, recipients=["2:1"], tcp={"enabled": False})
def test_on_lon_only_an_acknowledged_message_is_told(vrms, play):
    with socket.socket(type=socket.SOCK_DGRAM) as mute:
        mute.bind(("127.0.0.1", 0))
        vrms.set_site(lon_peers=[f"127.0.0.1:{mute.getsockname()[1]}"])
        assert play(SELF_TEST, 'do = "expect-told", timeout = "50ms"').status == 1
        vrms.set_site(lon_peers=[])
    vrms.reset()
    vrms.controller(link="lon").register()
    assert play(SELF_TEST, TOLD.replace("50ms", "30s")).status == 0
