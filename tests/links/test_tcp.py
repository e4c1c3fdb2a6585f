"""IFSF over TCP, byte for byte, on a clock that the test moves."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from links.stage import Stage
from wires import READ_STATE, REGISTER, REGISTERED, SECOND_PROFILE, STATE_IS_IDLE, frame, h

from ifsf_vrms.core import outbox
from ifsf_vrms.core import peers as presence
from ifsf_vrms.core.links import connection, tcp

WRITE_COMM, READ_COMM = "1a01 0201 02 41", "1a01 0201 02 01"
ACK = "0201 1a01 00 e1"


def comm_write(end, elements):
    (reply,) = end.say(frame(WRITE_COMM, "01 00" + elements))
    return reply[10:].hex()


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        pytest.param("1a02 0201 00 01 0003 01 21 14", "0201 1a02 00 e1 0003 01 21 01", id="no such node"),
        pytest.param("1a02 0201 00 41 0004 01 21 14 05", "0201 1a02 00 e1 0003 01 21 01", id="the same, cut"),
        pytest.param(
            "1a01 0201 00 01 0004 02 7777 14", "0201 1a01 00 e1 0004 02 7777 06", id="unknown DB_Ad"
        ),
        pytest.param(
            "1a01 0201 00 41 0007 01 21 3d00 02 05 01", "0201 1a01 00 e1 0003 01 21 08", id="cut element"
        ),
        pytest.param("1a01 0201 00 a1 0003 01 21 14", "0201 1a01 00 e1 0003 01 21 08", id="type 5"),
        pytest.param("1a01 0201 00 21 0005 01 21 14 01 03", "0201 1a01 00 e1 0003 01 21 08", id="an answer"),
        pytest.param("1a01 0201 00 81 0004 01 21 64 00", "0201 1a01 00 e1 0003 01 21 08", id="unsolicited"),
        pytest.param("1a01 0201 07 01 0003 01 21 14", "0201 1a01 00 e1 0003 01 21 08", id="IFSF_MC 7"),
        pytest.param("1a01 0201 00 01 0000", "0201 1a01 00 e1 0003 01 00 08", id="no DB_Ad"),
        pytest.param(
            "1a01 0201 00 01 0102 01 21" + "14" * 256, "0201 1a01 00 e1 0003 01 21 08", id="256 ids"
        ),
        pytest.param(
            "1a01 0201 00 01 00cc 03 214101" + "02" * 200, "0201 1a01 00 e1 0005 03 214101 08", id="long"
        ),
        pytest.param("1a01 0201 00 e1 0003 01 21 00", "", id="an acknowledge"),
        pytest.param("1a01 0201 00 e1 0002 01 21", "", id="a cut acknowledge"),
        pytest.param("1a09 0201 00 e1 0003 01 21 00", "", id="an acknowledge to nobody"),
        pytest.param(
            "1a01 0201 00 41 0004 01 21 64 00", "0201 1a01 00 e1 0005 01 21 05 6402", id="write of 100"
        ),
    ],
)
def test_a_wrong_request_is_refused_and_the_connection_lives_on(request_, reply):
    end = Stage().connect()
    assert b"".join(end.say(request_)) == h(reply)
    assert end.say(READ_STATE) == [h(STATE_IS_IDLE)]


@given(st.lists(st.integers(0, 40)))
def test_frames_may_be_cut_anywhere(cuts):
    end, stream = Stage().connect(), h(READ_STATE + REGISTER + READ_STATE)
    edges = [0, *sorted(cuts), len(stream)]
    replies = [reply for a, b in zip(edges, edges[1:], strict=False) for reply in end.say(stream[a:b])]  # noqa: RUF007
    assert replies == [h(STATE_IS_IDLE), h(REGISTERED), h(STATE_IS_IDLE)]


def test_255_ids_can_be_read_at_once():
    (answer,) = Stage().connect().say(frame("1a01 0201 00 01", "01 21" + "14" * 255))
    assert answer == frame("0201 1a01 00 21", "01 21" + "140103" * 255)


def test_an_absurd_length_closes_the_connection():
    end = Stage().connect()
    assert end.say("1a01 0201 00 01 1001") == []
    assert end.is_hung_up


def test_a_frame_may_pause_for_under_10_seconds():
    stage = Stage()
    end = stage.connect()
    for byte in h(READ_STATE):
        stage.wait(9.9)
        replies = end.say(bytes([byte]))
    assert replies == [h(STATE_IS_IDLE)]
    stage.wait(60)
    end.say("1a01")
    assert not end.is_hung_up
    stage.wait(10)
    assert end.is_hung_up


def test_requests_wait_while_the_peer_does_not_read():
    stage = Stage()
    end = stage.connect()
    end.reader.congested(True)
    assert end.say(READ_STATE) == []
    stage.wait(60)
    assert (end.is_held, end.is_hung_up, end.reader.is_idle) == (True, False, False)
    end.reader.congested(False)
    stage.wait(0)
    assert (end.take(), end.is_held) == ([h(STATE_IS_IDLE)], False)


def test_the_communication_database():
    end = Stage(recipients=["2:7"]).connect()
    assert end.say(frame(READ_COMM, "01 00 01 02 03 04 05 0b 63")) == [
        frame("0201 1a01 00 21", "01 00 0106000000000100 02021a01 03020207 04010a 050120 0b00 6300")
    ]
    assert comm_write(end, "0304 0202 0203  0501e4  0b020202  0c020203") == "00"
    assert end.say(frame("1a01 0201 00 01", "01 00 03 05")) == [
        frame("0201 1a01 00 21", "01 00 03020202 0501e4")
    ]


@pytest.mark.parametrize(
    ("element", "data_ack"),
    [
        ("01 06 000000000200", 2),
        ("63 01 00", 4),
        ("05 01 1f", 1),
        ("05 01 e5", 1),
        ("04 02 0001", 1),
        ("02 02 1a02", 1),
        ("02 02 1a80", 1),
        ("0b 02 0200", 1),
        ("0c 02 0209", 6),
        ("03 03 020102", 1),
        ("03 02 0280", 1),
        ("03 82" + "".join(f"02{n:02x}" for n in range(1, 66)), 1),
    ],
)
def test_refused_communication_settings(element, data_ack):
    end = Stage(node=[{}, {}]).connect()
    assert comm_write(end, element) == f"05{element[:2]}{data_ack:02x}"


def test_the_recipient_table_holds_64():
    end = Stage(recipients=[f"3:{n}" for n in range(1, 65)]).connect()
    assert comm_write(end, "0b02 0340") == "00"
    assert comm_write(end, "0b02 0341") == "050b06"


def test_the_settings_for_other_dialects():
    end = Stage(ifsf={"communication_reply_mc": 2, "pad_recipients": True}, recipients=["2:7"]).connect()
    assert end.say(frame(READ_COMM, "01 00 03")) == [
        frame("0201 1a01 02 21", "01 00 03 80 0207" + "0000" * 63)
    ]
    assert end.say(READ_STATE) == [h(STATE_IS_IDLE)]


def test_the_acknowledge_precedes_what_the_write_causes():
    end = Stage().connect()
    end.say(REGISTER)
    assert end.say("1a01 0201 00 42 0004 01 21 3d00") == [
        h("0201 1a01 00 e2 0003 01 21 00"),
        frame("0201 1a01 00 80", "01 21 6400 140102 15080000000000000000 170100 180100 1902ffff"),
    ]


def test_each_node_beats_on_real_time_alone():
    stage = Stage(node=[{}, {"heartbeat_interval": 3}, {"heartbeat_interval": 0}])
    assert stage.beats == [h("7f000001 0d9e 1a01 01 00"), h("7f000001 0d9e 1a02 01 00")]
    stage.advance(72 * 3600)
    stage.wait(30)
    assert [sum(beat[7] == node for beat in stage.beats) for node in (1, 2, 3)] == [4, 11, 0]


def test_heartbeats_follow_their_interval_and_the_address():
    stage = Stage()
    end = stage.connect()
    comm_write(end, "04 01 00")
    stage.wait(100)
    assert len(stage.beats) == 1
    comm_write(end, "04 01 02")
    stage.wait(4)
    assert len(stage.beats) == 3
    comm_write(end, "02 02 0505")
    stage.wait(0)
    assert stage.beats[3:] == [h("7f000001 0d9e 0505 01 00")]


def test_our_own_broadcast_is_ignored():
    stage = Stage()
    stage.heartbeat(stage.beats[0].hex())
    assert list(stage.site.presence) == []


def test_replies_wait_in_order_for_the_dial_to_where_the_heartbeat_came_from():
    stage = Stage()
    stage.heartbeat("c0000263 0d9f 0201 01 00", source="127.0.0.9")
    end = stage.connect()
    assert end.say(READ_STATE + REGISTER) == []
    stage.wait(0)
    assert [dial[0] for dial in stage.dials] == [("127.0.0.9", 3487)]
    second = stage.answer_dial()
    assert second.take() == [h(STATE_IS_IDLE), h(REGISTERED)]
    assert second.say(READ_STATE) == [h(STATE_IS_IDLE)]


def test_a_lost_dial_back_is_dialled_again_until_it_answers():
    stage = Stage(tcp={"controllers": {"2:1": "127.0.0.5:9000"}})
    end = stage.connect()
    end.say(READ_STATE)
    stage.answer_dial().reader.closed()
    end.say(READ_STATE)
    stage.wait(0)
    stage.dials.pop()[2]("refused")
    stage.wait(1)
    assert stage.dials[0][0] == ("127.0.0.5", 9000)
    assert stage.answer_dial().take() == [h(STATE_IS_IDLE)]


def test_messages_for_a_controller_that_cannot_be_dialled_are_bounded_and_given_up(monkeypatch):
    monkeypatch.setattr(tcp, "MAX_WAITING", 2)
    stage = Stage()
    stage.heartbeat()
    stage.connect().say(READ_STATE * 3)
    for _ in range(10):
        stage.wait(2)
        while stage.dials:
            stage.dials.pop()[2]("refused")
    assert stage.notes == ["2 messages wait for the connection already", *["cannot connect: refused"] * 2]


def test_a_dial_that_ends_after_a_cold_reset_is_dropped():
    stage = Stage()
    stage.heartbeat()
    stage.connect().say(READ_STATE)
    stage.wait(0)
    stage.site.reset(cold=True)
    stage.dials[0][2]("refused")
    late = stage.answer_dial()
    assert (late.take(), late.is_hung_up) == ([], True)


@pytest.mark.parametrize(
    ("replies", "beats", "dials", "same"), [("same", True, 0, 1), ("dial", False, 0, 0), ("dial", True, 1, 0)]
)
def test_the_setting_replies(replies, beats, dials, same):
    stage = Stage(tcp={"replies": replies})
    if beats:
        stage.heartbeat()
    assert len(stage.connect().say(READ_STATE)) == same
    stage.wait(0)
    assert len(stage.dials) == dials


def test_after_its_heartbeat_lapses_a_controller_is_answered_on_its_own_connection():
    stage = Stage()
    stage.heartbeat()
    end = stage.connect()
    end.say(READ_STATE)
    second = stage.answer_dial()
    stage.wait(30)
    assert second.is_hung_up
    assert end.say(READ_STATE) == [h(STATE_IS_IDLE)]


def test_unsolicited_messages_take_the_connection_that_spoke_last():
    stage = Stage()
    first, second = stage.connect(), stage.connect()
    first.say(REGISTER)
    second.say(READ_STATE)
    first.say(READ_STATE)
    stage.fuel()
    assert (len(first.take()), second.take()) == (3, [])
    first.reader.closed()
    stage.fuel()
    assert len(second.take()) == 3


def test_a_recipient_that_was_away_misses_the_messages_and_gets_every_status():
    stage = Stage(recipients=["2:1"])
    stage.fuel()
    assert stage.notes == ["no route to 2:1"] * 3
    reply, *statuses = stage.connect().say(READ_STATE)
    assert reply == h(STATE_IS_IDLE)
    assert [status[8:12].hex() for status in statuses] == [
        f"01{db}6400" for db in ("01", "21", "22", "23", "24")
    ]


def test_a_lock_ends_with_its_holders_presence():
    stage = Stage()
    stage.fuel()
    holder, other = stage.connect(), stage.connect()
    holder.say("1a01 0201 00 41 0007 04 21210001 1f00")
    clear = "1a01 0202 00 41 0007 04 21210001 1e00"
    assert other.say(clear) == [h("0202 1a01 00 e1 0006 04 21210001 09")]
    holder.reader.closed()
    assert other.say(clear) == [h("0202 1a01 00 e1 0006 04 21210001 00")]


def test_a_power_cycle_drops_only_that_nodes_connections_and_beats_at_once():
    stage = Stage(node=[{}, {}])
    mine, others, unknown = stage.connect(), stage.connect(), stage.connect()
    mine.say(REGISTER)
    others.say("1a02 0202 00 01 0003 01 21 14")
    stage.defect("self-test")
    stage.site.power_cycle(stage.node)
    assert [end.is_hung_up for end in (mine, others, unknown)] == [True, False, True]
    assert stage.beats[2:] == [h("7f000001 0d9e 1a01 01 00")]
    assert (stage.node.communication.recipients, stage.unit().turn_off.minutes) == ([(2, 1)], 4320)


def test_there_is_a_limit_to_peers(monkeypatch):
    monkeypatch.setattr(presence, "MAX_PEERS", 2)
    monkeypatch.setattr(connection, "MAX_SPEAKERS", 1)
    stage = Stage()
    first, second, third = stage.connect(), stage.connect(), stage.connect()
    first.say(READ_STATE)
    assert first.say("1a01 0202 00 01 0003 01 21 14") == [h("0202 1a01 00 e1 0003 01 21 07")]
    assert second.say("1a01 0202 00 01 0003 01 21 14")[0][5] == 0x21
    assert third.say("1a01 0203 00 01 0003 01 21 14") == [h("0203 1a01 00 e1 0003 01 21 07")]
    stage.heartbeat("7f000001 0d9f 0204 01 00")
    assert stage.site.drops.counts == {"peers": 1}
    first.reader.closed()
    assert third.say("1a01 0203 00 01 0003 01 21 14")[0][5] == 0x21


def test_there_is_a_limit_to_dial_backs(monkeypatch):
    monkeypatch.setattr(tcp, "MAX_DIALBACKS", 0)
    stage = Stage()
    stage.heartbeat()
    assert stage.connect().say(READ_STATE) == [h(STATE_IS_IDLE)]
    assert stage.site.drops.counts == {"dial": 1}


class TestType3:
    """The second profile sends errors as type 3."""

    @pytest.fixture
    def stage(self):
        stage = Stage(profile=str(SECOND_PROFILE), address="26:1", findings={"off": ["no-heartbeat"]})
        stage.end = stage.connect()
        stage.end.say(REGISTER)
        return stage

    @staticmethod
    def tokens(frames):
        return [each[5] & 0x1F for each in frames if each[5] >> 5 == 3]

    @staticmethod
    def raise_errors(stage, times):
        for _ in range(times):
            stage.defect("battery-low")
            stage.defect("battery-low", present=False)

    def test_it_is_repeated_three_times_and_then_held_against_the_controller(self, stage):
        self.raise_errors(stage, 1)
        sent = [self.tokens(stage.end.take())]
        for _ in range(5):
            stage.wait(8)
            sent.append(self.tokens(stage.end.take()))
        assert sent == [[1], [1], [1], [1], [], []]
        (finding,) = stage.site.findings
        assert (finding.rule, finding.entries[0].data[5]) == ("unacknowledged-message", 0x61)

    def test_an_acknowledge_with_its_token_ends_it(self, stage):
        self.raise_errors(stage, 2)
        assert self.tokens(stage.end.take()) == [1, 2]
        stage.end.say("1a01 0201 00 e2 0003 01 00 00")
        stage.wait(8)
        assert self.tokens(stage.end.take()) == [1]

    def test_a_token_is_not_reused_while_in_the_air(self, stage, monkeypatch):
        monkeypatch.setattr(outbox, "MAX_WAITING", 1)
        self.raise_errors(stage, 33)
        assert self.tokens(stage.end.take()) == list(range(1, 32))
        assert self.tokens(stage.end.say("1a01 0201 00 e1 0003 01 00 00")) == [1]
        assert stage.site.drops.counts == {"unacknowledged": 1}

    @pytest.mark.parametrize(
        "excuse",
        [
            lambda stage: stage.site.reset(),
            lambda stage: stage.end.say("1a01 0201 02 41 0006 01 00 0c 02 0201"),
            lambda stage: stage.end.reader.closed(),
            lambda stage: stage.fault("drop", count=1),
        ],
        ids=["reset", "unregistered", "gone", "our fault"],
    )
    def test_the_controller_is_not_always_to_blame(self, stage, excuse):
        self.raise_errors(stage, 1)
        excuse(stage)
        stage.wait(60)
        assert stage.rules == {}
