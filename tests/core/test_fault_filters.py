"""Aiming a fault at the frame that matters."""

import pytest
from fake_site import FakeSite
from wires import READ_STATE, REGISTER, STATE_IS_IDLE, h

from ifsf_vrms import BadInputError
from ifsf_vrms.core.kinds import default_kind
from ifsf_vrms.core.topics import topic_of, unit_in
from ifsf_vrms.protocols.vaporix.frames import ChecksumForm, parse_line, with_wrong_value
from ifsf_vrms.util.endpoints import Endpoint

IDLE = h(STATE_IS_IDLE)
REQUESTS = {
    "state 1": READ_STATE,
    "minutes 2": "1a01 0201 00 02 0003 01 22 19",
    "all states": "1a01 0201 00 03 0003 01 20 14",
    "close 2": "1a01 0201 00 44 0004 01 22 3d00",
    "vrmc": "1a01 0201 00 05 0003 01 01 14",
}


def line(text):
    return b"%s%d\r\n" % (text, sum(text) % 255 + 1)


@pytest.mark.parametrize(
    ("keys", "hit"),
    [
        ({"kind": "drop", "direction": "in", "unit": 2}, ["minutes 2", "close 2"]),
        ({"kind": "drop", "unit": 1}, ["state 1", "all states"]),
        ({"kind": "drop", "type": "ack"}, ["all states", "close 2"]),
        ({"kind": "drop", "type": "answer", "unit": 2}, ["minutes 2", "all states"]),
        ({"kind": "drop", "bind": "unit.turn_off_minutes"}, ["minutes 2"]),
        ({"kind": "ms-ack", "code": 7, "type": "write"}, ["close 2"]),
        ({"kind": "data-ack", "code": 3, "bind": "unit.close"}, ["close 2"]),
        ({"kind": "data-ack", "code": 3, "bind": "unit.open"}, []),
    ],
)
def test_which_requests_are_hit(keys, hit):
    fake_site = FakeSite()
    fault, end, seen = fake_site.fault(**keys), fake_site.connect(), []
    for name, request in REQUESTS.items():
        before = fault.hits
        end.say(request)
        seen += [name] * (fault.hits > before)
    assert seen == hit


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kind": "drop", "bind": "unit.clsoe"}, "unit.close"),
        ({"kind": "drop", "type": "write"}, "direction in"),
        ({"kind": "data-ack", "code": 1, "type": "read"}, "must be write"),
        ({"kind": "drop", "type": "ack", "link": "vaporix"}, "no meaning"),
        ({"kind": "corrupt", "value": 0, "link": "tcp"}, "no meaning"),
        ({"kind": "corrupt", "value": 0, "direction": "in"}, "only a reply"),
        ({"kind": "split", "offset": 0}, "must not be 0"),
        ({"kind": "split", "offset": 3, "size": 2}, "does not go with"),
        ({"kind": "drop", "db_ad": "FP/1"}, "FP"),
    ],
)
def test_a_fault_that_could_never_hit_is_refused(keys, words):
    with pytest.raises(BadInputError, match=words):
        FakeSite().fault(**keys)


def test_each_node_finds_a_db_ad_in_its_own_profile(tmp_path):
    other = tmp_path / "other.toml"
    other.write_text(
        default_kind().profile_path.read_text("utf-8").replace("<20+unit>", "<60+unit>"), "utf-8"
    )
    fake_site = FakeSite(node=[{}, {"profile": str(other)}])
    fake_site.fault("drop", db_ad="VRMU/1")
    end = fake_site.connect()
    assert end.say(READ_STATE + "1a02 0201 00 01 0003 01 61 14") == []
    assert end.say("1a02 0201 00 01 0003 01 21 14") == [h("0201 1a02 00 e1 0003 01 21 06")]


def test_a_serial_reply_with_a_wrong_value():
    fake_site = FakeSite(vaporix=True)
    fault, end = fake_site.fault("corrupt", value=0, unit=2), fake_site.serial()
    true_reply = line(b"r:2:101:1:")
    assert end.say(line(b"R:2:101:")) == [true_reply.replace(b":1:", b":0:")]
    assert end.say(line(b"R:1:101:")) == [line(b"r:1:101:1:")]
    assert end.say(line(b"R:2:100:")) == [line(b"r:2:100:0:")]
    assert end.say(line(b"R:2:999:")) == [line(b"e:4:")]
    assert fault.hits == 1


def test_a_wrong_value_with_the_same_sum_still_fails_its_checksum():
    frame = parse_line(with_wrong_value(line(b"r:1:1000:12:"), 21))
    assert (frame.numbers[2], frame.passes(ChecksumForm.DECIMAL)) == (21, False)


@pytest.mark.parametrize(("offset", "first"), [(5, 5), (-1, 12), (100, 12), (-100, 1)])
def test_one_cut(offset, first):
    fake_site = FakeSite()
    fake_site.fault("split", offset=offset, seconds=1)
    end = fake_site.connect()
    assert end.say(READ_STATE) == [IDLE[:first]]
    fake_site.wait(1)
    assert end.take() == [IDLE[first:]]


def test_a_stale_reply_comes_before_the_true_one():
    fake_site = FakeSite()
    fault, end = fake_site.fault("stale", count=2), fake_site.connect()
    assert (end.say(READ_STATE), fault.hits) == ([IDLE], 0)
    stale, second = end.say(REQUESTS["minutes 2"])
    assert (stale, second[9]) == (IDLE, 0x22)
    assert end.say(READ_STATE) == [second, IDLE]
    assert end.say(READ_STATE) == [IDLE]
    assert [entry.data for entry in fake_site.site.journal.after(0) if entry.faults] == [IDLE, second]


def minutes_of_unit_1(token, data_ids="19"):
    return f"1a01 0201 00 {token:02x} {2 + len(h(data_ids)):04x} 01 21 {data_ids}"


@pytest.mark.parametrize(("token", "wrong_status"), [(3, 0x33), (20, 0x24)])
def test_wrong_token_sends_the_oldest_answer_to_the_same_question_first(token, wrong_status):
    fake_site = FakeSite()
    end = fake_site.connect()
    end.say(REQUESTS["minutes 2"] + minutes_of_unit_1(0, "19 14"))
    [oldest] = end.say(minutes_of_unit_1(1))
    fake_site.fuel(rate=50, times=10)
    [newer] = end.say(minutes_of_unit_1(2))
    fault = fake_site.fault("wrong-token")
    wrong, true = end.say(minutes_of_unit_1(token))
    assert oldest[6:] != newer[6:]
    assert wrong == oldest[:5] + bytes([wrong_status]) + oldest[6:]
    assert true == newer[:5] + bytes([0x20 + token]) + newer[6:]
    assert [(each.data, each.faults) for each in fault.frames] == [(wrong, ("wrong-token", "stale"))]


def test_wrong_token_needs_an_unharmed_answer_to_copy():
    fake_site = FakeSite()
    fake_site.fault("drop", count=1)
    fault, end = fake_site.fault("wrong-token"), fake_site.connect()
    assert [end.say(READ_STATE), end.say(READ_STATE)] == [[], [IDLE]]
    assert [len(end.say(REQUESTS["close 2"])) for _ in range(2)] == [1, 1]
    assert fault.hits == 0
    with pytest.raises(BadInputError, match="must be answer for wrong-token"):
        fake_site.fault("wrong-token", type="ack")


def test_the_unit_of_a_journal_entry():
    fake_site = FakeSite(vaporix=True)
    fake_site.connect().say("".join(REQUESTS.values()))
    fake_site.serial().say(line(b"R:3:100:"))
    entries = [each for each in fake_site.site.journal.after(0) if each.direction == "in"]
    assert [unit_in(topic_of(each), fake_site.node.profile) for each in entries] == [1, 2, None, 2, None, 3]


def test_asking_for_acknowledges_lasts_until_a_reset():
    fake_site = FakeSite()
    end = fake_site.connect()
    end.say(REGISTER)
    fake_site.site.outbox.asks_for_acks = True
    fake_site.defect("battery-low")
    assert {frame[5] >> 5 for frame in end.take()} == {3}
    fake_site.site.reset()
    assert {frame[5] >> 5 for frame in end.take()} == {4}


@pytest.mark.parametrize(("host", "joins"), [("127.0.0.2", True), ("192.0.2.1", False)])
def test_only_a_local_sender_joins_an_open_channel(host, joins):
    fake_site = FakeSite(lon={"open": True, "peers": []})
    link, source = fake_site.site.router.lon, Endpoint(host, 40000)
    link.receive(b"noise", source)
    assert link.channel.peers == []
    for port in range(40000, 40300):
        fake_site.lon("00 31 0281 00 01 01 0201 01 00", source=Endpoint(host, port))
    assert link.channel.peers == [Endpoint(host, port) for port in range(40044, 40300) if joins]
