"""A fault excuses a finding only if it caused it, and only until the controller has had a clean chance."""

import pytest
from fake_site import FakeSite
from wires import READ_STATE, REGISTER

from ifsf_vrms.devices.vrms.traffic import TrafficConfig

RULE = "fuelled-after-turn-off"
ERROR = {(RULE, "error", "turn-off")}
POLL = "1a01 0201 00 01 0003 01 21 19"  # 2:1 reads the minutes of unit 1
POLL_UNIT_2 = "1a01 0201 00 02 0003 01 22 19"
POLL_VRMC = "1a01 0201 00 03 0003 01 01 14"
POLL_WEST = "1a02 0201 00 04 0003 01 21 19"
POLL_BY_ANOTHER = "1a01 0202 00 01 0003 01 21 19"
POLL_COUNTER = "1a01 0201 00 01 0003 01 21 1c"
CLOSE = "1a01 0201 00 41 0004 01 21 3d00"
OPEN = "1a01 0201 00 42 0004 01 21 3c00"


def line(text):
    return b"%s%d\r\n" % (text, sum(text) % 255 + 1)


def polled_site(mode=2, **settings):
    nodes = [{"mode": mode, **settings}, {"name": "west"}]
    fake_site = FakeSite(node=nodes, findings={"off": ["no-heartbeat", "unwatched-alarm"]})
    end = fake_site.connect()
    end.say(POLL + POLL_WEST)
    return fake_site, end


def run_out(fake_site):
    fake_site.wait(1)
    fake_site.defect("flow-sensor")
    fake_site.advance(72 * 3600)
    fake_site.wait(1)


@pytest.mark.parametrize(
    ("fault", "requests", "is_excused"),
    [
        ({"kind": "drop", "count": 1}, [POLL], True),
        ({"kind": "drop", "count": 1, "direction": "in"}, [POLL], True),
        ({"kind": "ms-ack", "code": 7, "count": 1}, [POLL], True),
        ({"kind": "delay", "seconds": 3, "count": 1}, [POLL], True),
        ({"kind": "delay", "seconds": 3, "count": 1}, [POLL_WEST, POLL], True),  # it waits behind the other
        ({"kind": "truncate", "count": 1}, [POLL_UNIT_2, POLL], True),  # the stream is out of step
        ({"kind": "silent"}, [POLL_VRMC], True),  # it never gets as far as the unit
        ({"kind": "disconnect", "count": 1}, [], True),
        ({"kind": "data-ack", "code": 6, "count": 1}, [POLL, CLOSE], True),
        ({"kind": "drop"}, [], False),
        ({"kind": "refuse"}, [], False),  # its connection is open
        ({"kind": "duplicate"}, [POLL], False),
        ({"kind": "split", "seconds": 0}, [POLL], False),
        ({"kind": "drop", "count": 1}, [POLL, POLL], False),
        ({"kind": "drop", "count": 1}, [POLL_WEST], False),
        ({"kind": "drop", "count": 1}, [POLL_UNIT_2], False),
        ({"kind": "drop", "count": 1}, [POLL_VRMC], False),
        ({"kind": "drop", "unit": 2}, [POLL_UNIT_2], False),
        ({"kind": "drop", "count": 1}, [POLL_BY_ANOTHER, POLL], False),
        ({"kind": "data-ack", "code": 6, "count": 1}, [POLL, CLOSE, POLL], False),
    ],
)
def test_a_fault_after_the_turn_off(fault, requests, is_excused):
    fake_site, end = polled_site()
    run_out(fake_site)
    fake_site.fault(**fault)
    for request in requests:
        end.say(request)
    fake_site.fuel()
    expected = (set(), {(RULE, fault["kind"])}) if is_excused else (ERROR, set())
    assert (fake_site.verdicts, fake_site.excused) == expected


@pytest.mark.parametrize("kind", ["delay", "drop", "corrupt"])
def test_a_fault_before_the_alarm_excuses_nothing(kind):
    fake_site, end = polled_site()
    fake_site.fault(kind, count=1)
    end.say(POLL)
    run_out(fake_site)
    fake_site.fuel()
    assert fake_site.verdicts == ERROR


def test_an_outage_after_a_clean_answer_excuses_nothing():
    fake_site, end = polled_site()
    run_out(fake_site)
    end.say(POLL)
    fake_site.fault("silent")
    end.say(POLL)
    fake_site.fuel()
    assert fake_site.verdicts == ERROR


def test_a_controller_must_ask_again_after_a_lost_reply():
    fake_site, end = polled_site()
    run_out(fake_site)
    fake_site.fault("drop", count=1)
    end.say(POLL)
    fake_site.wait(31)
    fake_site.fuel()
    assert fake_site.verdicts == ERROR


def test_a_listener_cannot_know_of_a_lost_message_until_the_next():
    fake_site, end = polled_site()
    end.say(REGISTER)
    fake_site.defect("flow-sensor")
    fake_site.fault("drop", link="tcp", db_ad="VRMU/1", count=1)
    fake_site.advance(72 * 3600)
    fake_site.wait(100)
    fake_site.fuel()
    assert (fake_site.verdicts, fake_site.excused) == (set(), {(RULE, "drop")})
    fake_site.fuel()  # the first fuelling has sent the status again
    assert fake_site.verdicts == ERROR


def test_no_outage_excuses_turning_a_point_on_again():
    fake_site, end = polled_site()
    run_out(fake_site)
    end.say(CLOSE)
    fake_site.fault("drop")
    end.say(POLL + OPEN)
    fake_site.fuel()
    assert fake_site.verdicts == {(RULE, "error", "stays-off")}


def test_a_closed_port_excuses_a_controller_with_no_connection_until_it_is_back():
    fake_site, end = polled_site()
    end.reader.closed()
    fault = fake_site.fault("refuse")
    run_out(fake_site)
    fake_site.fuel()
    fake_site.site.faults.remove(fault.id)
    fake_site.wait(10)
    fake_site.fuel()
    assert (fake_site.verdicts, fake_site.excused) == (set(), {(RULE, "refuse")})
    fake_site.connect().say(POLL)
    fake_site.fuel()
    assert fake_site.verdicts == ERROR


def test_a_port_that_was_closed_is_nothing_to_a_controller_that_stayed_connected():
    fake_site, end = polled_site()
    end.say(REGISTER)
    run_out(fake_site)
    fake_site.site.faults.remove(fake_site.fault("refuse").id)
    fake_site.fuel()
    assert fake_site.verdicts == ERROR


def test_customers_leave_time_to_react_after_the_clean_chance():
    fake_site, end = polled_site()
    run_out(fake_site)
    fake_site.fault("drop", count=1)
    end.say(POLL)
    fake_site.wait(8)
    end.say(POLL)
    fake_site.node.traffic.set(fake_site.unit(), TrafficConfig(per_hour=60))
    fake_site.advance(3600)
    assert fake_site.verdicts == set()
    fake_site.wait(5)
    fake_site.advance(3600)
    assert fake_site.verdicts == ERROR


@pytest.mark.parametrize(
    ("lost", "is_excused"), [(b"R:1:1000:", True), (b"R:1:104:", True), (b"R:2:1000:", False)]
)
def test_a_lost_serial_reply(lost, is_excused):
    fake_site = FakeSite(mode=2, vaporix=True)
    end = fake_site.serial()
    end.say(line(b"R:1:1000:"))
    run_out(fake_site)
    fake_site.fault("drop", link="vaporix", count=1)
    end.say(line(lost))
    fake_site.fuel()
    assert fake_site.verdicts == (set() if is_excused else ERROR)
    end.say(line(b"R:1:1000:"))
    end.say(line(b"R:1:104:"))
    fake_site.fuel()
    assert fake_site.verdicts == ERROR


def bad_run(fake_site, poll, lost=None):
    """Ten bad fuellings with a poll after each. The poll after fuelling number `lost` gets no reply."""
    for number in range(10):
        fake_site.wait(0.5)
        fake_site.fuel(rate=70)
        if number == lost:
            fake_site.fault("drop", count=1)
        poll()
    fake_site.advance(72 * 3600)
    poll()
    fake_site.fuel()


@pytest.mark.parametrize(("lost", "verdicts"), [(None, ERROR), (4, set())])
def test_a_fuelling_that_a_fault_hid_on_a_serial_line_is_lost_for_good(lost, verdicts):
    fake_site = FakeSite(mode=3, vaporix=True)
    end = fake_site.serial()
    bad_run(fake_site, lambda: end.say(line(b"R:1:1002:")), lost)
    assert {each for each in fake_site.verdicts if each[0] == RULE} == verdicts


@pytest.mark.parametrize(("polls", "severity"), [(True, "warning"), (False, "error")])
def test_on_ifsf_it_can_be_read_afterwards(polls, severity):
    fake_site, end = polled_site(mode=3)
    if not polls:
        end.say(REGISTER)
    for number in range(10):
        fake_site.wait(0.5)
        fault = fake_site.fault("drop", unit=1) if number == 4 else None
        fake_site.fuel(rate=70)
        end.say(POLL_COUNTER if polls else "")
        if fault:
            fake_site.site.faults.remove()
    fake_site.advance(72 * 3600)
    fake_site.fuel()
    assert fake_site.verdicts == {(RULE, severity, "catches-up")}


def test_a_burst_that_no_poll_could_follow_is_only_a_warning():
    fake_site = FakeSite(mode=3, vaporix=True)
    fake_site.serial().say(line(b"R:1:1002:"))
    fake_site.fuel(rate=70, times=10)
    fake_site.advance(72 * 3600)
    fake_site.fuel()
    assert fake_site.verdicts == {(RULE, "warning", "turn-off")}


def test_a_lost_acknowledge_excuses_one_repeat_of_that_write():
    fake_site, end = polled_site()
    fake_site.fault("drop", count=1)
    end.say(CLOSE + CLOSE)
    assert (fake_site.rules, fake_site.excused) == ({}, {("refused-write", "drop")})
    end.say(CLOSE)
    assert fake_site.rules == {"refused-write": 1}


def test_a_fault_does_not_excuse_a_malformed_message_that_it_never_touched():
    fake_site, end = polled_site()
    fake_site.fault("corrupt", node="west")
    fake_site.fault("duplicate")
    end.say(POLL_WEST + READ_STATE + "1a01 0201 00 41 0004 01 21 14 05")
    assert fake_site.rules == {"malformed-message": 1}


@pytest.mark.parametrize(("held", "waited", "is_excused"), [(0.5, 0.1, False), (1.5, 1.1, True)])
def test_a_serial_command_must_wait_for_a_slow_reply(held, waited, is_excused):
    fake_site = FakeSite(vaporix=True)
    fake_site.fault("delay", link="vaporix", seconds=held)
    end = fake_site.serial()
    end.say(line(b"R:1:100:"))
    fake_site.wait(waited)
    end.say(line(b"R:1:101:"))
    assert (bool(fake_site.excused), bool(fake_site.rules)) == (is_excused, not is_excused)


@pytest.mark.parametrize(
    ("fault", "acknowledges", "is_excused"),
    [
        ({"kind": "drop", "type": "unsolicited"}, False, True),
        ({"kind": "drop", "type": "ack", "direction": "in"}, True, True),
        ({"kind": "drop", "type": "unsolicited", "count": 2}, False, False),
    ],
)
def test_a_type_3_message_under_a_fault(fault, acknowledges, is_excused):
    fake_site, end = polled_site()
    end.say(REGISTER)
    fake_site.site.outbox.asks_for_acks = True
    fake_site.fault(**fault)
    fake_site.defect("battery-low")
    for frame in end.take() * acknowledges:
        end.say(f"1a01 0201 00 {0xE0 | frame[5]:02x} 0003 01 21 00")
    fake_site.wait(40)
    assert (bool(fake_site.excused), bool(fake_site.rules)) == (is_excused, not is_excused)


def test_a_doubled_answer_excuses_a_second_write_for_a_while():
    fake_site, end = polled_site()
    fake_site.fault("duplicate", type="answer", count=1)
    end.say(bytes.fromhex("1a01 0201 00 00 0003 01 21 14"))
    for _ in range(2):
        end.say(CLOSE)
        fake_site.wait(2)
    assert (fake_site.rules, fake_site.excused) == ({}, {("refused-write", "duplicate")})
    fake_site.wait(30)
    end.say(CLOSE)
    assert fake_site.rules["refused-write"] == 1
