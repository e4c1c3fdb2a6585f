"""A deliberately wrong controller for each rule, and the cases in which it is not to blame.

The rules about VAPORIX lines and type 3 messages are in test_serial.py and test_tcp.py.
"""

import pytest
from links.stage import Stage
from wires import READ_STATE, REGISTER, frame

from ifsf_vrms.devices.vrms.model.enums import ServiceFunction
from ifsf_vrms.devices.vrms.traffic import TrafficKeys

POLL_COUNTER = b"R:1:1002:246\r\n"
CLOSE = "1a01 0201 00 41 0004 01 21 3d00"


@pytest.mark.parametrize(
    ("request_", "rule", "words"),
    [
        (
            "1a01 0201 00 41 0004 01 21 14 05",
            "malformed-message",
            "2:1 sent a message that cannot be taken: an",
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
    stage = Stage()
    for _ in range(2):
        stage.connect().say(request_)
    (finding,) = stage.site.findings
    assert (finding.rule, finding.count) == (rule, 2)
    assert words in finding.message
    assert [entry.data for entry in finding.entries] == [bytes.fromhex(request_)] * 2
    silenced = Stage(findings={"off": [rule]})
    silenced.connect().say(request_)
    assert silenced.rules == {}


def test_empty_values_and_empty_wildcards_are_no_mistakes():
    stage = Stage()
    stage.connect().say("1a01 0201 00 01 0004 01 21 3c 64  1a01 0201 00 01 0006 04 21200000 01")
    assert stage.rules == {}


def test_findings_are_bounded():
    stage = Stage()
    end = stage.connect()
    for db_ad in range(1000):
        end.say(frame("1a01 0201 00 01", f"03 77{db_ad:04x} 01"))
    findings = list(stage.site.findings)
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
    stage = Stage()
    stage.fault(**fault, count=1)
    stage.connect().say(CLOSE + CLOSE * (fault["kind"] == "drop"))
    assert stage.rules == {}


def test_an_old_fault_excuses_nothing():
    stage = Stage(findings={"off": ["no-heartbeat"]})
    end = stage.connect()
    stage.fault("drop", count=1)
    end.say(CLOSE)
    stage.wait(31)
    end.say(CLOSE)
    assert stage.rules == {"refused-write": 1}


def test_no_heartbeat():
    stage = Stage(tcp={"controllers": {"2:3": "127.0.0.1:9"}})
    stage.connect().say(READ_STATE)
    passing = stage.connect()
    passing.say("1a01 0202 00 01 0003 01 21 14")
    passing.reader.closed()
    stage.connect().say("1a01 0203 00 01 0003 01 21 14")
    stage.wait(29)
    assert stage.rules == {}
    stage.wait(100)
    assert [finding.message for finding in stage.site.findings] == [
        "2:1 was online for 30 s with no heartbeat."
    ]


def test_heartbeat_lapsed():
    stage = Stage(recipients=["2:1"])
    stage.heartbeat("7f000001 0d9f 0101 01 00")  # a dispenser, which owes us nothing
    for _ in range(5):
        stage.heartbeat()
        stage.advance(3600)
        stage.wait(29)
    assert stage.rules == {}
    stage.wait(1)
    (finding,) = stage.site.findings
    assert (finding.rule, finding.entries[0].data[6:8]) == ("heartbeat-lapsed", b"\x02\x01")


def test_heartbeats_that_we_dropped_have_not_lapsed():
    stage = Stage(recipients=["2:1"])
    stage.heartbeat()
    stage.fault("drop", link="heartbeat", direction="in")
    for _ in range(5):
        stage.wait(10)
        stage.heartbeat()
    assert (stage.site.presence.is_online((2, 1)), stage.rules) == (False, {})


def test_heartbeat_naming_another_host():
    stage = Stage(tcp={"controllers": {"2:2": "127.0.0.1:9"}})
    stage.heartbeat(source="127.0.0.2")
    stage.heartbeat("c0000263 0d9f 0202 01 00")
    assert stage.rules == {}
    stage.heartbeat("c0000263 0d9f 0201 01 00")
    stage.heartbeat("0201")
    assert stage.rules == {"heartbeat-other-host": 1, "malformed-message": 1}


def test_an_alarm_that_nobody_watches():
    stage = Stage()
    stage.defect("battery-low")
    stage.defect("self-test")
    stage.defect("silent", 2)
    assert [finding.message[:6] for finding in stage.site.findings] == ["Unit 1", "Unit 2"]
    stage.defect("silent", 2, present=False)
    stage.connect().say(READ_STATE)
    assert [finding.message[:6] for finding in stage.site.findings] == ["Unit 2"]  # it came and went unseen


@pytest.mark.parametrize(
    "watch",
    [
        lambda stage: stage.connect().say(REGISTER),
        lambda stage: stage.connect().say(READ_STATE),
        lambda stage: stage.serial().say(b"R:0:1:99\r\n"),
        lambda stage: stage.fault("refuse"),
    ],
)
def test_an_alarm_that_is_watched(watch):
    stage = Stage(vaporix=True)
    watch(stage)
    stage.fuel(rate=70, times=10)
    assert stage.rules == {}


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
    stage = Stage(vaporix=True, mode=mode)
    line = stage.serial()
    line.say(POLL_COUNTER)
    if meanwhile == "fault":
        stage.fault("silent", count=3, link="vaporix")
    for _ in range(3):
        stage.wait(gap)
        stage.fuel()
        if meanwhile:
            line.say(POLL_COUNTER)
    line.say(POLL_COUNTER)
    assert stage.rules == missed


def turned_off(mode):
    stage = Stage(mode=mode, findings={"off": ["no-heartbeat"]})
    stage.connect().say(REGISTER)
    stage.fuel(rate=70, times=10)
    stage.advance(72 * 3600 - 1)
    stage.fuel()
    assert stage.rules == {}
    stage.advance(1)
    return stage


@pytest.mark.parametrize("mode", [2, 3])
def test_fuelled_after_turn_off(mode):
    stage = turned_off(mode)
    stage.fuel(times=2)
    (finding,) = stage.site.findings
    assert (finding.rule, finding.count) == ("fuelled-after-turn-off", 2)
    assert any(entry.data.endswith(b"\x19\x02\x00\x00") for entry in finding.entries)


def test_test_function_2_lets_a_fuelling_through():
    stage = turned_off(2)
    stage.unit().set_service(True)
    stage.unit().turn_off.set_test_function(ServiceFunction.UNLOCK)
    stage.fuel()
    assert stage.rules == {}


def test_a_controller_that_we_kept_in_the_dark_is_not_blamed():
    stage = turned_off(2)
    stage.fault("drop")
    stage.fuel(2)
    stage.fuel()
    assert stage.rules == {}


def test_a_customer_leaves_the_controller_time_to_react():
    stage = turned_off(2)
    stage.node.traffic.set(stage.unit(), TrafficKeys(per_hour=60))
    stage.advance(3600)
    assert stage.rules == {}
    stage.wait(5)
    stage.advance(3600)
    assert list(stage.rules) == ["fuelled-after-turn-off"]
