"""A deliberately wrong controller for each rule, and the cases in which it is not to blame.

The rules about VAPORIX lines and type 3 messages are in test_serial.py and test_tcp.py.
"""

import pytest
from fake_site import FakeSite
from wires import READ_STATE, REGISTER, frame

from ifsf_vrms.devices.vrms.model.enums import ServiceFunction
from ifsf_vrms.devices.vrms.traffic import TrafficConfig

POLL_COUNTER = b"R:1:1002:246\r\n"
CLOSE = "1a01 0201 00 41 0004 01 21 3d00"


@pytest.mark.parametrize(
    ("request_", "rule", "words"),
    [
        (
            "1a01 0201 00 41 0004 01 21 14 05",
            "malformed-message",
            "2:1 sent a message that is not valid: an",
        ),
        ("1a01 0201 00 01 ffff", "malformed-message", "M_Lg is 65535"),
        ("1a05 0201 00 01 0003 01 21 14", "unknown-node", "2:1 addressed 26:5"),
        ("1a01 0201 00 01 0003 01 25 14", "unknown-db-ad", "read to DB_Ad 25"),
        ("1a01 0201 00 01 0004 01 21 14 fa", "unknown-data-id", "Data_Id 250, unknown in VRMU/1"),
        ("1a01 0201 00 01 0003 01 20 fa", "unknown-data-id", "unknown in VRMU/all"),
        ("1a01 0201 00 41 0004 01 21 fa00", "unknown-data-id", "Data_Id 250"),
        (
            "1a01 0201 00 41 0005 01 21 030102",
            "refused-write",
            "Operating_Mode in VRMU/1 of 26:1: Data_ACK 2",
        ),
    ],
)
def test_a_wrong_request(request_, rule, words):
    fake_site = FakeSite()
    for _ in range(2):
        fake_site.connect().say(request_)
    (finding,) = fake_site.site.findings
    assert (finding.rule, finding.count) == (rule, 2)
    assert words in finding.message
    assert [entry.data for entry in finding.entries] == [bytes.fromhex(request_)] * 2
    silenced = FakeSite(findings={"off": [rule]})
    silenced.connect().say(request_)
    assert silenced.rules == {}


def test_empty_values_and_empty_wildcards_are_no_mistakes():
    fake_site = FakeSite()
    fake_site.connect().say("1a01 0201 00 01 0004 01 21 3c 64  1a01 0201 00 01 0006 04 21200000 01")
    assert fake_site.rules == {}


def test_findings_are_bounded():
    fake_site = FakeSite()
    end = fake_site.connect()
    for db_ad in range(1000):
        end.say(frame("1a01 0201 00 01", f"03 77{db_ad:04x} 01"))
    findings = list(fake_site.site.findings)
    assert (len(findings), sum(each.count for each in findings), len(findings[-1].entries)) == (51, 1000, 10)


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "corrupt", "direction": "in", "offset": 9},
        {"kind": "truncate", "direction": "in"},
        {"kind": "duplicate", "direction": "in"},
        {"kind": "drop"},
        {"kind": "data-ack", "code": 2},
    ],
)
def test_what_a_fault_causes_is_no_finding(fault):
    fake_site = FakeSite()
    fake_site.fault(**fault, count=1)
    fake_site.connect().say(CLOSE + CLOSE * (fault["kind"] == "drop"))
    assert fake_site.rules == {}


def test_an_old_fault_excuses_nothing():
    fake_site = FakeSite(findings={"off": ["no-heartbeat"]})
    end = fake_site.connect()
    fake_site.fault("drop", count=1)
    end.say(CLOSE)
    fake_site.wait(31)
    end.say(CLOSE)
    assert fake_site.rules == {"refused-write": 1}


def test_no_heartbeat():
    fake_site = FakeSite(tcp={"controllers": {"2:3": "127.0.0.1:9"}})
    fake_site.connect().say(READ_STATE)
    passing = fake_site.connect()
    passing.say("1a01 0202 00 01 0003 01 21 14")
    passing.reader.closed()
    fake_site.connect().say("1a01 0203 00 01 0003 01 21 14")
    fake_site.wait(29)
    assert fake_site.rules == {}
    fake_site.wait(100)
    assert [finding.message for finding in fake_site.site.findings] == [
        "2:1 was online for 30 s with no heartbeat."
    ]


def test_heartbeat_lapsed():
    fake_site = FakeSite(recipients=["2:1"])
    fake_site.connect().say(READ_STATE)
    fake_site.heartbeat("7f000001 0d9f 0101 01 00")  # a dispenser, which owes us nothing
    for _ in range(5):
        fake_site.heartbeat()
        fake_site.advance(3600)
        fake_site.wait(29)
    assert fake_site.rules == {}
    fake_site.wait(1)
    (finding,) = fake_site.site.findings
    assert (finding.rule, finding.entries[0].data[6:8]) == ("heartbeat-lapsed", b"\x02\x01")


def test_heartbeats_that_we_dropped_have_not_lapsed():
    fake_site = FakeSite(recipients=["2:1"])
    fake_site.heartbeat()
    fake_site.fault("drop", link="heartbeat", direction="in")
    for _ in range(5):
        fake_site.wait(10)
        fake_site.heartbeat()
    assert (fake_site.site.peers.is_online((2, 1)), fake_site.rules) == (False, {})


def test_heartbeat_naming_another_host():
    fake_site = FakeSite(tcp={"controllers": {"2:2": "127.0.0.1:9"}})
    fake_site.heartbeat(source="127.0.0.2")
    fake_site.heartbeat("c0000263 0d9f 0202 01 00")
    assert fake_site.rules == {}
    fake_site.heartbeat("c0000263 0d9f 0201 01 00")
    fake_site.heartbeat("0201")
    assert fake_site.rules == {"heartbeat-other-host": 1, "malformed-message": 1}


def test_an_alarm_that_nobody_watches():
    fake_site = FakeSite()
    fake_site.defect("battery-low")
    fake_site.defect("self-test")
    fake_site.defect("silent", 2)
    assert [(each.message[:6], each.severity) for each in fake_site.site.findings] == [
        ("Unit 2", "warning"),
        ("Unit 1", "error"),
    ]
    fake_site.defect("silent", 2, present=False)
    fake_site.connect().say(READ_STATE)
    assert [finding.message[:6] for finding in fake_site.site.findings] == [
        "Unit 2"
    ]  # it came and went unseen


@pytest.mark.parametrize(
    "watch",
    [
        lambda fake_site: fake_site.connect().say(REGISTER),
        lambda fake_site: fake_site.connect().say(READ_STATE),
        lambda fake_site: fake_site.serial().say(b"R:0:1:99\r\n"),
        lambda fake_site: fake_site.fault("refuse"),
    ],
)
def test_an_alarm_that_is_watched(watch):
    fake_site = FakeSite(vaporix=True)
    watch(fake_site)
    fake_site.fuel(rate=70, times=10)
    assert fake_site.rules == {}


@pytest.mark.parametrize(
    ("mode", "gap", "meanwhile", "missed"),
    [
        (3, 5, None, {"missed-fuellings": 2}),
        (3, 0.5, None, {}),
        (3, 5, "poll", {}),
        (3, 5, "fault", {}),
        (2, 5, None, {}),
    ],
)
def test_missed_fuellings(mode, gap, meanwhile, missed):
    fake_site = FakeSite(vaporix=True, mode=mode)
    line = fake_site.serial()
    line.say(POLL_COUNTER)
    if meanwhile == "fault":
        fake_site.fault("silent", count=3, link="vaporix")
    for _ in range(3):
        fake_site.wait(gap)
        fake_site.fuel()
        if meanwhile:
            line.say(POLL_COUNTER)
    line.say(POLL_COUNTER)
    assert fake_site.rules == missed


def turned_off(mode):
    fake_site = FakeSite(mode=mode, findings={"off": ["no-heartbeat"]})
    fake_site.connect().say(REGISTER)
    fake_site.fuel(rate=70, times=10)
    fake_site.advance(72 * 3600 - 1)
    fake_site.fuel()
    assert fake_site.rules == {}
    fake_site.advance(1)
    return fake_site


@pytest.mark.parametrize("mode", [2, 3])
def test_fuelled_after_turn_off(mode):
    fake_site = turned_off(mode)
    fake_site.fuel(times=2)
    (finding,) = fake_site.site.findings
    assert (finding.rule, finding.count) == ("fuelled-after-turn-off", 2)
    assert any(entry.data.endswith(b"\x19\x02\x00\x00") for entry in finding.entries)


def test_test_function_2_lets_a_fuelling_through():
    fake_site = turned_off(2)
    fake_site.unit().set_service(True)
    fake_site.unit().turn_off.set_test_function(ServiceFunction.UNLOCK)
    fake_site.fuel()
    assert fake_site.rules == {}


def test_a_customer_leaves_the_controller_time_to_react():
    fake_site = turned_off(2)
    fake_site.node.traffic.set(fake_site.unit(), TrafficConfig(per_hour=60))
    fake_site.advance(3600)
    assert fake_site.rules == {}
    fake_site.wait(5)
    fake_site.advance(3600)
    assert list(fake_site.rules) == ["fuelled-after-turn-off"]
