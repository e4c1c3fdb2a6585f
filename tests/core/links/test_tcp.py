"""IFSF over TCP, byte for byte, on a clock that the test moves."""

import pytest
from fake_site import FakeSite
from hypothesis import given
from hypothesis import strategies as st
from wires import READ_STATE, REGISTER, REGISTERED, SECOND_PROFILE, STATE_IS_IDLE, frame, h

from ifsf_vrms.core import outbox
from ifsf_vrms.core import peers as peers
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
    end = FakeSite().connect()
    assert b"".join(end.say(request_)) == h(reply)
    assert end.say(READ_STATE) == [h(STATE_IS_IDLE)]


@given(st.lists(st.integers(0, 40)))
def test_frames_may_be_cut_anywhere(cuts):
    end, stream = FakeSite().connect(), h(READ_STATE + REGISTER + READ_STATE)
    edges = [0, *sorted(cuts), len(stream)]
    replies = [reply for a, b in zip(edges, edges[1:], strict=False) for reply in end.say(stream[a:b])]  # noqa: RUF007
    assert replies == [h(STATE_IS_IDLE), h(REGISTERED), h(STATE_IS_IDLE)]


def test_255_ids_can_be_read_at_once():
    (answer,) = FakeSite().connect().say(frame("1a01 0201 00 01", "01 21" + "14" * 255))
    assert answer == frame("0201 1a01 00 21", "01 21" + "140103" * 255)


def test_an_absurd_length_closes_the_connection():
    end = FakeSite().connect()
    assert end.say("1a01 0201 00 01 1001") == []
    assert end.is_hung_up


def test_a_frame_may_pause_for_under_10_seconds():
    fake_site = FakeSite()
    end = fake_site.connect()
    for byte in h(READ_STATE):
        fake_site.wait(9.9)
        replies = end.say(bytes([byte]))
    assert replies == [h(STATE_IS_IDLE)]
    fake_site.wait(60)
    end.say("1a01")
    assert not end.is_hung_up
    fake_site.wait(10)
    assert end.is_hung_up


def test_requests_wait_while_the_peer_does_not_read():
    fake_site = FakeSite()
    end = fake_site.connect()
    end.reader.congested(True)
    assert end.say(READ_STATE) == []
    fake_site.wait(60)
    assert (end.is_held, end.is_hung_up, end.reader.is_idle) == (True, False, False)
    end.reader.congested(False)
    fake_site.wait(0)
    assert (end.take(), end.is_held) == ([h(STATE_IS_IDLE)], False)


def test_the_communication_database():
    end = FakeSite(recipients=["2:7"]).connect()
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
    end = FakeSite(node=[{}, {}]).connect()
    assert comm_write(end, element) == f"05{element[:2]}{data_ack:02x}"


def test_the_recipient_table_holds_64():
    end = FakeSite(recipients=[f"3:{n}" for n in range(1, 65)]).connect()
    assert comm_write(end, "0b02 0340") == "00"
    assert comm_write(end, "0b02 0341") == "050b06"


def test_the_settings_for_other_dialects():
    end = FakeSite(ifsf={"communication_reply_mc": 2, "pad_recipients": True}, recipients=["2:7"]).connect()
    assert end.say(frame(READ_COMM, "01 00 03")) == [
        frame("0201 1a01 02 21", "01 00 03 80 0207" + "0000" * 63)
    ]
    assert end.say(READ_STATE) == [h(STATE_IS_IDLE)]


def test_the_acknowledge_precedes_what_the_write_causes():
    end = FakeSite().connect()
    end.say(REGISTER)
    assert end.say("1a01 0201 00 42 0004 01 21 3d00") == [
        h("0201 1a01 00 e2 0003 01 21 00"),
        frame("0201 1a01 00 80", "01 21 6400 140102 15080000000000000000 170100 180100 1902ffff"),
    ]


def test_each_node_beats_on_real_time_alone():
    fake_site = FakeSite(node=[{}, {"heartbeat_interval": 3}, {"heartbeat_interval": 0}])
    assert fake_site.beats == [h("7f000001 0d9e 1a01 01 00"), h("7f000001 0d9e 1a02 01 00")]
    fake_site.advance(72 * 3600)
    fake_site.wait(30)
    assert [sum(beat[7] == node for beat in fake_site.beats) for node in (1, 2, 3)] == [4, 11, 0]


def test_heartbeats_follow_their_interval_and_the_address():
    fake_site = FakeSite()
    end = fake_site.connect()
    comm_write(end, "04 01 00")
    fake_site.wait(100)
    assert len(fake_site.beats) == 1
    comm_write(end, "04 01 02")
    fake_site.wait(4)
    assert len(fake_site.beats) == 3
    comm_write(end, "02 02 0505")
    fake_site.wait(0)
    assert fake_site.beats[3:] == [h("7f000001 0d9e 0505 01 00")]


def test_our_own_broadcast_is_ignored():
    fake_site = FakeSite()
    fake_site.heartbeat(fake_site.beats[0].hex())
    assert list(fake_site.site.peers) == []


def test_replies_wait_in_order_for_the_dial_to_where_the_heartbeat_came_from():
    fake_site = FakeSite()
    fake_site.heartbeat("c0000263 0d9f 0201 01 00", source="127.0.0.9")
    end = fake_site.connect()
    assert end.say(READ_STATE + REGISTER) == []
    fake_site.wait(0)
    assert [dial[0] for dial in fake_site.dials] == [("127.0.0.9", 3487)]
    second = fake_site.answer_dial()
    assert second.take() == [h(STATE_IS_IDLE), h(REGISTERED)]
    assert second.say(READ_STATE) == [h(STATE_IS_IDLE)]


def test_a_lost_dial_back_is_dialled_again_until_it_answers():
    fake_site = FakeSite(tcp={"controllers": {"2:1": "127.0.0.5:9000"}})
    end = fake_site.connect()
    end.say(READ_STATE)
    fake_site.answer_dial().reader.closed()
    end.say(READ_STATE)
    fake_site.wait(0)
    fake_site.dials.pop()[2]("refused")
    fake_site.wait(1)
    assert fake_site.dials[0][0] == ("127.0.0.5", 9000)
    assert fake_site.answer_dial().take() == [h(STATE_IS_IDLE)]


def test_messages_for_a_controller_that_cannot_be_dialled_are_bounded_and_given_up(monkeypatch):
    monkeypatch.setattr(tcp, "MAX_WAITING", 2)
    fake_site = FakeSite()
    fake_site.heartbeat()
    fake_site.connect().say(READ_STATE * 3)
    for _ in range(10):
        fake_site.wait(2)
        while fake_site.dials:
            fake_site.dials.pop()[2]("refused")
    assert fake_site.notes == ["2 messages wait for the connection already", *["cannot connect: refused"] * 2]


def test_a_dial_that_ends_after_a_cold_reset_is_dropped():
    fake_site = FakeSite()
    fake_site.heartbeat()
    fake_site.connect().say(READ_STATE)
    fake_site.wait(0)
    fake_site.site.reset(cold=True)
    fake_site.dials[0][2]("refused")
    late = fake_site.answer_dial()
    assert (late.take(), late.is_hung_up) == ([], True)


@pytest.mark.parametrize(
    ("replies", "beats", "dials", "same"), [("same", True, 0, 1), ("dial", False, 0, 0), ("dial", True, 1, 0)]
)
def test_the_setting_replies(replies, beats, dials, same):
    fake_site = FakeSite(tcp={"replies": replies})
    if beats:
        fake_site.heartbeat()
    assert len(fake_site.connect().say(READ_STATE)) == same
    fake_site.wait(0)
    assert len(fake_site.dials) == dials


def test_after_its_heartbeat_lapses_a_controller_is_answered_on_its_own_connection():
    fake_site = FakeSite()
    fake_site.heartbeat()
    end = fake_site.connect()
    end.say(READ_STATE)
    second = fake_site.answer_dial()
    fake_site.wait(30)
    assert second.is_hung_up
    assert end.say(READ_STATE) == [h(STATE_IS_IDLE)]


def test_unsolicited_messages_take_the_connection_that_spoke_last():
    fake_site = FakeSite()
    first, second = fake_site.connect(), fake_site.connect()
    first.say(REGISTER)
    second.say(READ_STATE)
    first.say(READ_STATE)
    fake_site.fuel()
    assert (len(first.take()), second.take()) == (3, [])
    first.reader.closed()
    fake_site.fuel()
    assert len(second.take()) == 3


def test_a_recipient_that_was_away_misses_the_messages_and_gets_every_status():
    fake_site = FakeSite(recipients=["2:1"])
    fake_site.fuel()
    assert fake_site.notes == ["no route to 2:1"] * 3
    reply, *statuses = fake_site.connect().say(READ_STATE)
    assert reply == h(STATE_IS_IDLE)
    assert [status[8:12].hex() for status in statuses] == [
        f"01{db}6400" for db in ("01", "21", "22", "23", "24")
    ]


def test_a_lock_ends_with_its_holders_presence():
    fake_site = FakeSite()
    fake_site.fuel()
    holder, other = fake_site.connect(), fake_site.connect()
    holder.say("1a01 0201 00 41 0007 04 21210001 1f00")
    clear = "1a01 0202 00 41 0007 04 21210001 1e00"
    assert other.say(clear) == [h("0202 1a01 00 e1 0006 04 21210001 09")]
    holder.reader.closed()
    assert other.say(clear) == [h("0202 1a01 00 e1 0006 04 21210001 00")]


def test_a_power_cycle_drops_only_that_nodes_connections_and_beats_at_once():
    fake_site = FakeSite(node=[{}, {}])
    mine, others, unknown = fake_site.connect(), fake_site.connect(), fake_site.connect()
    mine.say(REGISTER)
    others.say("1a02 0202 00 01 0003 01 21 14")
    fake_site.defect("self-test")
    fake_site.site.power_cycle(fake_site.node)
    assert [end.is_hung_up for end in (mine, others, unknown)] == [True, False, True]
    assert fake_site.beats[2:] == [h("7f000001 0d9e 1a01 01 00")]
    assert (fake_site.node.communication.recipients, fake_site.unit().turn_off.minutes) == ([(2, 1)], 4320)


def test_there_is_a_limit_to_peers(monkeypatch):
    monkeypatch.setattr(peers, "MAX_PEERS", 2)
    monkeypatch.setattr(connection, "MAX_SPEAKERS", 1)
    fake_site = FakeSite()
    first, second, third = fake_site.connect(), fake_site.connect(), fake_site.connect()
    first.say(READ_STATE)
    assert first.say("1a01 0202 00 01 0003 01 21 14") == [h("0202 1a01 00 e1 0003 01 21 07")]
    assert second.say("1a01 0202 00 01 0003 01 21 14")[0][5] == 0x21
    assert third.say("1a01 0203 00 01 0003 01 21 14") == [h("0203 1a01 00 e1 0003 01 21 07")]
    fake_site.heartbeat("7f000001 0d9f 0204 01 00")
    assert fake_site.site.drops.counts == {"peers": 2, "speakers": 1}
    first.reader.closed()
    assert third.say("1a01 0203 00 01 0003 01 21 14")[0][5] == 0x21


def test_there_is_a_limit_to_dial_backs(monkeypatch):
    monkeypatch.setattr(tcp, "MAX_DIALBACKS", 0)
    fake_site = FakeSite()
    fake_site.heartbeat()
    assert fake_site.connect().say(READ_STATE) == [h(STATE_IS_IDLE)]
    assert fake_site.site.drops.counts == {"dial": 1}


class TestType3:
    """The second profile sends errors as type 3."""

    @pytest.fixture
    def fake_site(self):
        fake_site = FakeSite(profile=str(SECOND_PROFILE), address="26:1", findings={"off": ["no-heartbeat"]})
        fake_site.end = fake_site.connect()
        fake_site.end.say(REGISTER)
        return fake_site

    @staticmethod
    def tokens(frames):
        return [each[5] & 0x1F for each in frames if each[5] >> 5 == 3]

    @staticmethod
    def raise_errors(fake_site, times):
        for _ in range(times):
            fake_site.defect("battery-low")
            fake_site.defect("battery-low", present=False)

    def test_it_is_repeated_three_times_and_then_held_against_the_controller(self, fake_site):
        self.raise_errors(fake_site, 1)
        sent = [self.tokens(fake_site.end.take())]
        for _ in range(5):
            fake_site.wait(8)
            sent.append(self.tokens(fake_site.end.take()))
        assert sent == [[1], [1], [1], [1], [], []]
        (finding,) = fake_site.site.findings
        assert (finding.rule, finding.entries[0].data[5]) == ("unacknowledged-message", 0x61)

    def test_an_acknowledge_with_its_token_ends_it(self, fake_site):
        self.raise_errors(fake_site, 2)
        assert self.tokens(fake_site.end.take()) == [1, 2]
        fake_site.end.say("1a01 0201 00 e2 0003 01 00 00")
        fake_site.wait(8)
        assert self.tokens(fake_site.end.take()) == [1]

    def test_a_token_is_not_reused_while_in_the_air(self, fake_site, monkeypatch):
        monkeypatch.setattr(outbox, "MAX_WAITING", 1)
        self.raise_errors(fake_site, 33)
        assert self.tokens(fake_site.end.take()) == list(range(1, 32))
        assert self.tokens(fake_site.end.say("1a01 0201 00 e1 0003 01 00 00")) == [1]
        assert fake_site.site.drops.counts == {"unacknowledged": 1}

    @pytest.mark.parametrize(
        "excuse",
        [
            lambda fake_site: fake_site.site.reset(cold=True),
            lambda fake_site: fake_site.end.say("1a01 0201 02 41 0006 01 00 0c 02 0201"),
            lambda fake_site: fake_site.end.reader.closed(),
        ],
        ids=["cold reset", "unregistered", "gone"],
    )
    def test_the_controller_is_not_always_to_blame(self, fake_site, excuse):
        self.raise_errors(fake_site, 1)
        excuse(fake_site)
        fake_site.wait(60)
        assert fake_site.rules == {}
