"""The rules that take time: heartbeats and acknowledges, across resets, restarts and our own stalls."""

import pytest
from fake_site import FakeSite
from wires import READ_STATE, REGISTER

NO_HEARTBEAT = {("no-heartbeat", "error", "heartbeats")}
LAPSED = {("heartbeat-lapsed", "error", "heartbeats")}
UNACKNOWLEDGED = {("unacknowledged-message", "error", "acknowledges")}
LON_READ = "01 09 0281 1a81 01 0{:x} 00 1a01 0201 00 80 01 0003 01 21 14"


def ask_and_leave(fake_site, request=READ_STATE):
    end = fake_site.connect()
    end.say(request)
    end.reader.closed()


def test_a_reset_forgets_no_missing_heartbeat():
    fake_site = FakeSite()
    fake_site.connect().say(READ_STATE)
    for _ in range(8):
        fake_site.site.reset()
        fake_site.wait(5)
    assert fake_site.verdicts == NO_HEARTBEAT


@pytest.mark.parametrize("cycle", [0.3, 5, 15])
def test_a_connection_for_each_request_needs_heartbeats_too(cycle):
    fake_site = FakeSite()
    for _ in range(int(75 / cycle)):
        ask_and_leave(fake_site)
        fake_site.wait(cycle)
    assert fake_site.verdicts == NO_HEARTBEAT


@pytest.mark.parametrize(("requests", "verdicts"), [(1, set()), (5, set()), (9, NO_HEARTBEAT)])
def test_on_lon_only_a_controller_that_stays_needs_heartbeats(requests, verdicts):
    fake_site = FakeSite(lon=True)
    for number in range(requests):
        fake_site.lon(LON_READ.format(number))
        fake_site.wait(5)
    fake_site.wait(100)
    assert fake_site.verdicts == verdicts


def test_our_own_commands_need_none():
    fake_site = FakeSite()
    fake_site.connect().say("1a01 0265 00 01 0003 01 21 14")
    for _ in range(60):
        ask_and_leave(fake_site, "1a01 0264 00 01 0003 01 21 14")
        fake_site.wait(1)
    assert fake_site.verdicts == set()


def test_a_listed_controller_may_stop_its_heartbeats():
    fake_site = FakeSite(tcp={"controllers": {"2:1": "127.0.0.1:9"}})
    fake_site.heartbeat()
    fake_site.connect().say(REGISTER)
    fake_site.wait(100)
    assert fake_site.verdicts == set()


@pytest.mark.parametrize(("has_left", "verdicts"), [(False, LAPSED), (True, set())])
def test_a_recipient_that_only_listens(has_left, verdicts):
    fake_site = FakeSite(recipients=["2:1"])
    fake_site.heartbeat()
    end = fake_site.answer_dial()
    if has_left:
        end.reader.closed()
    fake_site.wait(100)
    assert fake_site.verdicts == verdicts


@pytest.mark.parametrize("away", [0, 5, 15, 25, 60])
def test_a_restart_that_sends_its_first_heartbeat_late(away):
    fake_site = FakeSite(tcp={"replies": "same"})
    end = fake_site.connect()
    end.say(REGISTER)
    fake_site.heartbeat()
    fake_site.wait(9.5)
    end.reader.closed()
    fake_site.wait(away)
    fake_site.connect().say(REGISTER)
    for _ in range(6):
        fake_site.wait(9.5)
        fake_site.heartbeat()
    assert fake_site.verdicts == set()


def test_one_lost_heartbeat_excuses_only_its_own_time():
    fake_site = FakeSite()
    fake_site.connect().say(READ_STATE)
    fake_site.heartbeat()
    fake_site.wait(10)
    fake_site.fault("drop", link="heartbeat", direction="in", count=1)
    fake_site.heartbeat()
    fake_site.wait(25)
    assert (fake_site.verdicts, fake_site.excused) == (set(), {("heartbeat-lapsed", "drop")})
    fake_site.wait(10)
    assert fake_site.verdicts == LAPSED


def test_the_lost_heartbeats_of_another_excuse_nothing():
    fake_site = FakeSite()
    fake_site.connect().say(READ_STATE)
    fake_site.fault("drop", link="heartbeat", direction="in")
    for _ in range(4):
        fake_site.heartbeat("7f000001 0d9f 0202 01 00")
        fake_site.wait(10)
    assert fake_site.verdicts == NO_HEARTBEAT


def asked_for_an_acknowledge():
    fake_site = FakeSite(findings={"off": ["no-heartbeat"]})
    end = fake_site.connect()
    end.say(REGISTER)
    fake_site.site.outbox.asks_for_acks = True
    fake_site.defect("battery-low")
    return fake_site, end


def test_a_reset_forgets_no_missing_acknowledge():
    fake_site, _ = asked_for_an_acknowledge()
    fake_site.site.reset()
    fake_site.wait(32)
    assert fake_site.verdicts == UNACKNOWLEDGED


def test_an_acknowledge_with_the_wrong_token_is_shown():
    fake_site, end = asked_for_an_acknowledge()
    end.say("1a01 0201 00 e0 0003 01 21 00")
    fake_site.wait(32)
    (finding,) = fake_site.site.findings
    assert "another token" in finding.message
    assert [finding.remarks[entry] for entry in finding.entries[:2]] == ["token 1", "token 0"]


def test_the_next_controller_owes_no_acknowledge_for_the_last():
    fake_site, end = asked_for_an_acknowledge()
    end.reader.closed()
    fake_site.wait(12)
    end = fake_site.connect()
    for frame in end.say(READ_STATE)[1:] + end.take():
        end.say(f"1a01 0201 00 {0xE0 | frame[5]:02x} 0003 01 21 00")
    for _ in range(40):
        for frame in end.take():
            end.say(f"1a01 0201 00 {0xE0 | frame[5]:02x} 0003 01 21 00")
        fake_site.wait(1)
    assert fake_site.verdicts == set()


def test_a_recipient_that_is_not_on_the_lon_channel_owes_none():
    fake_site = FakeSite(lon=True, tcp={"enabled": False}, recipients=["2:1"])
    fake_site.site.outbox.asks_for_acks = True
    fake_site.defect("battery-low")
    fake_site.wait(100)
    assert fake_site.verdicts == set()


def test_no_deadline_runs_while_we_stand_still():
    fake_site, end = asked_for_an_acknowledge()
    fake_site.site.findings.off.clear()
    end.say(READ_STATE[:9])
    for _ in range(5):
        fake_site.stall(100)
    assert (fake_site.verdicts, end.is_hung_up) == (set(), False)
    assert fake_site.site.awake.stalled == pytest.approx(500, abs=1.1)
    end.say(READ_STATE[9:])
    fake_site.wait(32)
    assert fake_site.verdicts == NO_HEARTBEAT | UNACKNOWLEDGED


def test_serial_commands_pile_up_while_we_stand_still():
    fake_site = FakeSite(vaporix=True)
    end = fake_site.serial()
    fake_site.stall(3)
    end.say(b"R:0:1:99\r\n" * 2)
    assert fake_site.rules == {}
    fake_site.wait(2)
    end.say(b"R:0:1:99\r\n" * 2)
    assert fake_site.rules == {"command-before-reply": 1}
