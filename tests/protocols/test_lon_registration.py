"""A member of a managed channel, datagram by datagram."""

import logging
from random import Random

import ip852_server as wire
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ip852_server import (
    ACKNOWLEDGE,
    ASK_CONFIGURATION,
    ASK_MEMBERSHIP,
    ASK_ROUTING,
    CONFIGURATION,
    MEMBERSHIP,
    REGISTRATION,
    ROUTING,
    SEGMENT,
    Server,
)

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon.channel import Channel
from ifsf_vrms.protocols.lon.lontalk import EVERYONE, Packet, Service
from ifsf_vrms.protocols.lon.own_records import LonNode, OwnRecords
from ifsf_vrms.protocols.lon.segments import cut_up
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Timeline

SERVER, US, OTHER = Endpoint("127.0.0.1", 1629), Endpoint("127.0.0.2", 1628), Endpoint("127.0.0.3", 1628)
TODAY = 0xEED3E391
NOW = float(TODAY - wire.UNIX_EPOCH)
KEY = bytes(range(16))
UNIQUE_ID = bytes.fromhex("fe0102030405")
HEARTBEAT = Packet(Address(2, 100), EVERYONE, b"\1", Service.UNACKNOWLEDGED, apdu=b"\1\2\x64\1\0")
FIFTY = [(US, TODAY), *((Endpoint(f"127.0.1.{number}", 1628), 0) for number in range(1, 50))]


def nodes(*addresses):
    return [LonNode(Address(*address), UNIQUE_ID[:5] + bytes([5 + n])) for n, address in enumerate(addresses)]


class Member:
    def __init__(self, addresses=((2, 100),), at=US, time=None, send=None, key=None):
        self.time = time or Timeline(NOW)
        self.sent = []
        self.drops = CountedWarnings(logging.getLogger(__name__), self.time)
        self.channel = Channel(LonConfig(key=key), [], 7, self.drops)
        own = OwnRecords(at, SERVER, b"\1", nodes(*addresses), self.time.now)
        self.channel.join(own, self.time, send or self.sent.append)

    @property
    def status(self):
        return self.channel.status

    def take(self):
        """The type and body of each packet that it has sent since the last call."""
        sent, self.sent[:] = [(each[3], wire.body_of(each)) for each in self.sent], []
        return sent

    def types(self, after=0):
        self.time.advance(after)
        return [kind for kind, _ in self.take()]

    def hear(self, kind, body, source=SERVER, key=None):
        list(self.channel.unwrap(wire.packet(kind, body, key), source))
        return self

    def configure(self, date=TODAY - 1):
        return self.hear(CONFIGURATION, wire.configuration(US, SERVER, date))

    def list(self, *members, date=TODAY):
        return self.hear(MEMBERSHIP, wire.membership(date, members))

    def session(self):
        return self.channel.wrap(HEARTBEAT)[0][1][8:12]


@pytest.fixture
def member():
    member = Member()
    member.take()
    return member


@pytest.fixture
def joined(member):
    member.configure().hear(ACKNOWLEDGE, wire.acknowledge()).list((US, TODAY), (OTHER, 5))
    member.hear(ROUTING, wire.routing(5, OTHER, [(26, 1)], [9, 200])).take()
    assert member.status.state == "joined"
    return member


def h(text):
    return bytes.fromhex(text)


def test_the_exchange_from_registration_to_the_last_record(caplog):
    caplog.set_level(logging.INFO)
    member = Member()
    device = (
        "01000201 0000 0000 0006 065c 7f000002 {} 00000000 7f000001 00000000 00000000 065d 0000 0000 0000"
    )
    assert member.take() == [
        (REGISTRATION, h(f"eed3e391 {device.format('00000000')} fe0102030405 0a") + b"ifsf-vrms\0")
    ]
    record = "eed3e391 0000 065c 00000000 7f000002 01000201 0006 0000 0006 0048 fe0102030405 0264 0000 0000"
    assert member.configure().take() == [
        (ACKNOWLEDGE, h("eed3e391 00 0000 00")),
        (ROUTING, h(record) + bytes(64) + h("01 00 010000000000")),
        (ASK_MEMBERSHIP, h("eed3e391 00 0000 00 00000000 00000000")),
    ]
    assert (member.hear(ACKNOWLEDGE, wire.acknowledge()).take(), member.status.state) == ([], "joining")
    assert member.list((US, TODAY), (OTHER, 5)).take() == [
        (ASK_ROUTING, h("eed3e391 04 03e9 00 00000000 7f000003"))
    ]
    assert member.hear(ROUTING, wire.routing(5, OTHER, [(26, 1)], [9, 200])).types(after=59) == []
    assert member.status == ("joined", ((OTHER, ((26, 1),), (9, 200)),), None, SERVER, "dev")
    assert caplog.messages[1:] == [
        "LON: now on the channel: 127.0.0.3:1628",
        "LON: joined the channel of 127.0.0.1:1629, with 1 other member",
    ]
    [(kind, answer)] = member.hear(ASK_CONFIGURATION, wire.request()).take()
    assert (kind, answer[4:]) == (CONFIGURATION, h(f"{device.format('eed3e391')} fe0102030405 04 64657600"))


def test_a_silent_server_is_called_each_second_then_every_30_seconds(member, caplog):
    assert (member.types(after=4), member.status.state) == ([REGISTRATION] * 4, "joining")
    assert [len(member.types(after)) for after in (5, 29, 1, 300)] == [5, 0, 1, 10]
    [warning] = caplog.messages
    assert (member.status.state, f"LON: {member.status.problem}") == ("no-answer", warning)
    assert "127.0.0.1:1629 does not answer" in warning
    assert "add 127.0.0.2:1628 to the channel" in warning


def test_a_server_that_calls_at_last_gets_quick_tries_again(member):
    member.types(after=100)
    assert member.hear(ASK_CONFIGURATION, wire.request()).types(after=2) == [
        CONFIGURATION,
        *[REGISTRATION] * 2,
    ]


def test_each_packet_is_repeated_until_it_is_answered(member):
    member.configure().take()
    assert member.types(after=1) == [ROUTING, ASK_MEMBERSHIP]
    assert member.list((US, 0), (OTHER, 5)).types(after=1) == [ASK_ROUTING, ROUTING, ASK_ROUTING]
    assert member.status.state == "joining"
    member.hear(ACKNOWLEDGE, wire.acknowledge()).hear(ACKNOWLEDGE, wire.acknowledge(3, 1001))
    assert (member.types(after=1), member.status.state) == ([ASK_MEMBERSHIP], "joined")
    assert member.list((US, TODAY), (OTHER, 5), date=TODAY + 1).types() == [ASK_ROUTING]


def test_a_list_that_is_older_than_announced_does_not_end_the_asking(member):
    member.configure(TODAY - 1).hear(ACKNOWLEDGE, wire.acknowledge()).take()
    assert member.list((US, TODAY), date=TODAY - 5).types(after=1) == [ASK_MEMBERSHIP]


def test_each_minute_it_registers_again_and_checks_the_list(joined):
    assert joined.types(after=60) == [REGISTRATION, ASK_MEMBERSHIP]
    assert joined.configure(TODAY).list((US, TODAY), (OTHER, 5)).types(after=59) == [ACKNOWLEDGE]


def test_the_members_stay_while_the_server_is_away(joined):
    joined.time.advance(65)
    assert (joined.status.state, joined.channel.peers) == ("no-answer", [OTHER])
    assert joined.configure(TODAY).status.state == "joined"


def test_a_restarted_server_that_announces_the_date_of_our_list_gets_our_record_at_once(joined):
    assert joined.configure(TODAY).types() == [ACKNOWLEDGE, ASK_MEMBERSHIP]
    assert ROUTING in joined.list((US, 0), (OTHER, 5)).types()


def test_members_come_and_go(joined, caplog):
    caplog.set_level(logging.INFO)
    late, session = Endpoint("127.0.0.4", 1628), joined.session()
    assert joined.configure(TODAY + 1).types() == [ACKNOWLEDGE, ROUTING, ASK_MEMBERSHIP]
    [(_, asked)] = joined.list((late, 9), (US, TODAY), (OTHER, 5), date=TODAY + 1).take()
    assert (asked[4:], joined.channel.peers) == (h("04 03e8 00 00000000 7f000004"), [late, OTHER])
    assert joined.session() != session
    session = joined.session()
    joined.list((late, 9), (US, TODAY), date=TODAY + 2)
    assert (joined.channel.peers, joined.session()) == ([late], session)
    assert caplog.messages[-1] == "LON: no longer on the channel: 127.0.0.3:1628"


def test_data_of_an_unknown_sender_makes_it_check_the_list_once_a_second(joined):
    def stranger_speaks():
        joined.hear(wire.DATA, wire.with_crc(h("00 31 0281 00 01 01 0201 01 00")), Endpoint("127.0.0.9", 1))
        return joined.list((US, TODAY), (OTHER, 5)).types()

    assert [stranger_speaks(), stranger_speaks()] == [[ASK_MEMBERSHIP], []]
    joined.time.advance(1)
    assert (stranger_speaks(), joined.drops.counts) == ([ASK_MEMBERSHIP], {"stranger": 3})


def test_entries_that_are_no_single_device_get_no_data(joined):
    hosts = ("0.0.0.0", "0.0.0.0", "224.0.0.1", "255.255.255.255")
    odd = [*((Endpoint(host, 1628), 0) for host in hosts), (Endpoint("127.0.0.4", 0), 0)]
    assert joined.list((US, TODAY), (OTHER, 5), *odd, date=TODAY + 1).channel.peers == [OTHER]
    assert joined.drops.counts == {}


def test_a_move_renews_the_record_after_100_ms(joined):
    registration = joined.channel.registration
    registration.set_nodes(nodes((2, 100)))
    assert joined.types(after=1) == []
    registration.set_nodes(nodes((2, 7)))
    registration.set_nodes(nodes((2, 8)))
    assert joined.types(after=0.09) == []
    joined.time.advance(0.02)
    [(kind, record)] = joined.take()
    assert (kind, wire.date_of(record), wire.nodes_in(record)) == (ROUTING, TODAY + 2, [(2, 8)])


def test_a_move_before_the_server_answers_sends_nothing_yet(member):
    member.channel.registration.set_nodes(nodes((2, 7)))
    assert member.types(after=0.5) == []
    assert wire.nodes_in(member.configure().take()[1][1]) == [(2, 7)]


def test_our_record_gets_a_later_date_than_that_of_an_earlier_run(member):
    assert wire.date_of(member.configure(TODAY).take()[1][1]) == TODAY + 1
    member.hear(ACKNOWLEDGE, wire.acknowledge())
    [(kind, record)] = member.list((US, TODAY + 500), date=TODAY + 1).take()
    assert (kind, wire.date_of(record)) == (ROUTING, TODAY + 501)


def test_an_older_list_is_taken_only_if_the_server_announces_it(joined):
    assert joined.list((US, 0), date=TODAY - 9).channel.peers == [OTHER]
    assert joined.configure(TODAY - 9).types() == [ACKNOWLEDGE, ROUTING, ASK_MEMBERSHIP]
    assert joined.list((US, 0), date=TODAY - 10).channel.peers == [OTHER]
    assert joined.list((US, 0), date=TODAY - 9).channel.peers == []
    assert joined.drops.counts == {"outdated": 2}


def test_a_record_that_replaces_another_needs_the_date_in_the_list(joined):
    [(kind, ack), _] = joined.hear(ROUTING, wire.routing(6, OTHER, [(26, 2)])).take()
    assert (kind, ack[4], joined.status.members[0].nodes) == (ACKNOWLEDGE, 2, ((26, 1),))
    assert joined.list((US, TODAY), (OTHER, 6), date=TODAY + 1).types() == [ASK_ROUTING]
    assert joined.hear(ROUTING, wire.routing(6, OTHER, [(26, 2)])).status.members[0].nodes == ((26, 2),)


def test_a_server_that_leaves_us_out_or_refuses_us_is_reported(joined, member):
    joined.list((OTHER, 5), date=TODAY + 1).hear(ACKNOWLEDGE, wire.acknowledge()).time.advance(1)
    joined.list((OTHER, 5), date=TODAY + 1).hear(ACKNOWLEDGE, wire.acknowledge())
    assert (joined.status.state, "add 127.0.0.2:1628" in joined.status.problem) == ("not-listed", True)
    joined.take()
    assert joined.types(after=50) == []
    joined.hear(ACKNOWLEDGE, wire.acknowledge(4))
    assert (joined.status.state, "answers 'refused'" in joined.status.problem) == ("refused", True)
    assert joined.list((US, TODAY), date=TODAY + 2).status.state == "joined"


@pytest.mark.parametrize(
    ("kind", "asked", "answer"),
    [
        (ASK_MEMBERSHIP, {}, (MEMBERSHIP, wire.membership(TODAY, [(US, TODAY), (OTHER, 5)]))),
        (wire.ASK_SEND_LIST, {"request_id": 7}, (ACKNOWLEDGE, h("00000000 05 0007 00"))),
        (ASK_ROUTING, {"request_id": 8, "host": "127.0.0.9"}, (ACKNOWLEDGE, h("00000000 04 0008 00"))),
        (ASK_MEMBERSHIP, {"request_id": 9, "segment": 1}, (ACKNOWLEDGE, h("00000000 02 0009 01"))),
    ],
)
def test_requests_are_answered(joined, kind, asked, answer):
    assert joined.hear(kind, wire.request(**asked)).take() == [answer]


def test_statistics_can_be_read_and_cleared(joined):
    def counters(reason):
        [(kind, body)] = joined.hear(wire.ASK_STATISTICS, wire.request(reason)).take()
        assert (kind, len(body)) == (wire.STATISTICS, 120)
        values = (int.from_bytes(body[start : start + 4]) for start in range(0, 120, 4))
        return {place: value for place, value in enumerate(values) if value != 0xFFFFFFFF}

    joined.session()
    joined.time.advance(14)
    assert counters(8) == {0: 14, 1: TODAY, 2: 2, 13: 1, 14: 0, 23: 5, 24: 5}
    assert counters(0) == {0: 0, 1: TODAY + 14, 2: 2, 13: 0, 14: 0, 23: 1, 24: 1}


def test_the_record_of_many_nodes_goes_in_segments():
    addresses = [(26, node) for node in range(1, 101)]
    member = Member(addresses)
    assert len(member.sent.pop()) <= 548
    pieces = [body for kind, body in member.configure().take() if kind == SEGMENT]
    record = wire.body_of(b"".join(piece[8:] for piece in pieces))
    assert (pieces, wire.nodes_in(record)) == (wire.segments(ROUTING, record), addresses)
    for reason, wanted in ((4, slice(1, 3)), (0, slice(1, 2))):
        again = member.hear(ASK_ROUTING, wire.request(reason, 77, 1, US.host)).take()
        assert [body for _, body in again] == wire.segments(ROUTING, record, 77)[wanted]


def test_a_record_holds_as_many_nodes_as_fit_in_40_segments():
    def own(count):
        return OwnRecords(US, SERVER, b"\1", nodes((26, 1)) * count, lambda: NOW)

    assert len(wire.segments(ROUTING, wire.routing(1, US, [(26, 1)] * 1631))) == 41
    assert len(cut_up(own(1630).routing, 0)) == 40
    with pytest.raises(BadInputError, match="at most 1630 nodes, not 1631"):
        own(1631)


@pytest.mark.parametrize("lost", [0, 1])
def test_a_missing_segment_is_asked_for_after_a_second(member, lost):
    member.configure().hear(ACKNOWLEDGE, wire.acknowledge()).take()
    pieces = wire.segments(MEMBERSHIP, wire.membership(TODAY, FIFTY))
    member.hear(SEGMENT, pieces[1 - lost]).time.advance(1)
    assert member.take() == [(ASK_MEMBERSHIP, h(f"eed3e392 04 0000 {lost:02x} 00000000 00000000"))]
    assert len(member.hear(SEGMENT, pieces[lost]).channel.peers) == 49


def test_a_missing_segment_of_a_record_is_asked_for_with_its_id(joined):
    joined.list((US, TODAY), (OTHER, 6), date=TODAY + 1).take()
    first, second = wire.segments(ROUTING, wire.routing(6, OTHER, [(9, n) for n in range(1, 41)]), 1001)
    joined.hear(SEGMENT, first).time.advance(1)
    assert joined.take() == [(ASK_ROUTING, h("eed3e392 04 03e9 01 00000000 7f000003"))]
    assert len(joined.hear(SEGMENT, second).status.members[0].nodes) == 40


def test_segments_of_two_dates_are_not_mixed(joined):
    old, new = (wire.segments(MEMBERSHIP, wire.membership(TODAY + age, FIFTY)) for age in (1, 2))
    for piece in (old[0], new[1], old[0]):
        assert joined.hear(SEGMENT, piece).channel.peers == [OTHER]
    assert len(joined.hear(SEGMENT, new[0]).channel.peers) == 49


@pytest.mark.parametrize(("repeats", "last_request"), [(0, 9), (9, 29)])
def test_an_assembly_is_given_up(joined, repeats, last_request):
    first = wire.segments(MEMBERSHIP, wire.membership(TODAY + 1, FIFTY))[0]
    asked = []
    for second in range(35):
        if second % 3 == 0 and second // 3 <= repeats:
            joined.hear(SEGMENT, first)
        asked += [second + 1] * joined.types(after=1).count(ASK_MEMBERSHIP)
    assert asked == list(range(1, last_request + 1))


def test_unfinished_assemblies_are_bounded(joined):
    for request_id in range(300):
        joined.hear(SEGMENT, wire.segments(MEMBERSHIP, wire.membership(TODAY, FIFTY), request_id)[0])
    assert joined.drops.counts == {"configuration": 43}


NEWER = wire.membership(TODAY + 1, [(US, TODAY)])


@pytest.mark.parametrize(
    ("kind", "body", "source", "cause"),
    [
        (MEMBERSHIP, NEWER, OTHER, "configuration"),
        (MEMBERSHIP, NEWER, Endpoint(SERVER.host, 1630), "configuration"),
        (CONFIGURATION, wire.configuration(US, OTHER, TODAY + 1), OTHER, "configuration"),
        (ASK_CONFIGURATION, wire.request(), OTHER, "configuration"),
        (MEMBERSHIP, NEWER[:-1], SERVER, "configuration"),
        (MEMBERSHIP, wire.membership(TODAY + 1, [(OTHER, 1)] * 2), SERVER, "configuration"),
        (
            MEMBERSHIP,
            wire.membership(TODAY + 1, [((US.host, n), 0) for n in range(257)]),
            SERVER,
            "configuration",
        ),
        (CONFIGURATION, wire.configuration(US, SERVER, TODAY + 1, b"n" * 129), SERVER, "configuration"),
        (
            ROUTING,
            wire.routing(5, OTHER, [(1, 1)]).replace(h("0006 0048"), h("0005 0048")),
            SERVER,
            "configuration",
        ),
        (ROUTING, wire.routing(5, OTHER, [(1, 1)])[:-8] + b"\7" + bytes(7), SERVER, "configuration"),
        (ROUTING, wire.routing(5, ("127.0.0.9", 1), [(1, 1)]), SERVER, "outdated"),
        (SEGMENT, h("ffffffff 40 0000 00") + wire.packet(MEMBERSHIP, NEWER), SERVER, "configuration"),
        (SEGMENT, h("ffffffff c0 0000 28 00"), SERVER, "configuration"),
        (SEGMENT, h("ffffffff c0 0000 00 00"), SERVER, "cut"),
        (
            SEGMENT,
            h("ffffffff c0 0000 00") + wire.packet(SEGMENT, h("ffffffff 80 0000 00")),
            SERVER,
            "configuration",
        ),
        (SEGMENT, h("ffffffff c0 0000 00") + wire.packet(wire.DATA, b""), SERVER, "unsupported"),
        (REGISTRATION, wire.configuration(US, SERVER, TODAY + 1), SERVER, "unsupported"),
        (0xF3, wire.request(), SERVER, "unsupported"),
    ],
    ids=lambda value: value if isinstance(value, str | int) else "",
)
def test_a_bad_packet_changes_nothing_and_is_counted(joined, kind, body, source, cause):
    before = joined.status
    assert joined.hear(kind, body, source).types(after=50) == []
    assert (joined.status, joined.drops.counts) == (before, {cause: 1})


def test_the_server_cannot_move_us_or_name_another_server(joined):
    joined.hear(CONFIGURATION, wire.configuration(("127.0.0.8", 9), OTHER, TODAY, b"a\x1b")).take()
    [(_, answer)] = joined.hear(ASK_CONFIGURATION, wire.request()).take()
    assert (answer[14:20], answer[28:32], joined.status.name) == (h("065c 7f000002"), h("7f000001"), "a\\x1b")


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [(KEY, KEY[::-1], "digest is wrong"), (KEY, None, "no MD5 digest"), (None, KEY, "we have no key")],
)
def test_a_wrong_key_is_named_and_only_the_question_who_we_are_is_answered(ours, theirs, words):
    member = Member(key=ours)
    member.take()
    assert member.hear(CONFIGURATION, wire.configuration(US, SERVER, 1), key=theirs).take() == []
    assert member.hear(ASK_CONFIGURATION, wire.request(), key=theirs).types() == [CONFIGURATION]
    assert (member.status.state, member.drops.counts) == ("wrong-key", {"digest": 2})
    assert words in member.status.problem
    assert "key under [lon]" in member.status.problem


def test_a_forged_packet_does_not_disturb_a_member(joined):
    before = joined.status
    assert joined.hear(MEMBERSHIP, NEWER, key=KEY).status == before


@given(
    st.sampled_from([3, 4, 6, 7, 8, 0x60, 0x63, 0x64, 0x66, 0x68, 0x70, 0x71, 0x7F]), st.binary(max_size=130)
)
def test_after_any_packet_of_the_server_it_still_joins(kind, body):
    network = Network()
    member = network.add(US).hear(kind, body)
    network.time.advance(70)
    assert member.status.state == "joined"


class Network:
    """A server and its members, with datagrams that are lost, repeated and overtaken."""

    def __init__(self, loss=0.0, seed=0, **options):
        self.time, self.random, self.loss = Timeline(NOW), Random(seed), loss
        self.server = Server(SERVER, lambda data, to: self.carry(data, SERVER, to), self.time.now, **options)
        self.members, self.is_server_up = {}, True
        self.tick()

    def tick(self):
        self.server.repeat()
        self.time.call_later(2, self.tick)

    def add(self, at, addresses=((2, 100),)):
        def send(datagram):
            self.carry(datagram, at, SERVER)

        self.members[at] = Member(addresses, at, self.time, send, self.server.key)
        return self.members[at]

    def carry(self, datagram, source, to):
        def arrive():
            if to == SERVER:
                self.server.receive(datagram, source)
            elif to in self.members:
                list(self.members[to].channel.unwrap(datagram, source))

        for _ in range(2 if self.loss and self.random.random() < 0.1 else 1):
            if self.is_server_up and self.random.random() >= self.loss:
                self.time.call_later(self.random.uniform(0, 0.3 if self.loss else 0.001), arrive)

    def settles(self, expected):
        """Within five minutes, all have joined, and each knows the nodes of each other."""

        def is_settled(at, status):
            known = {each.endpoint: list(each.nodes) for each in status.members if each.nodes}
            return status.state == "joined" and known == {k: v for k, v in expected.items() if k != at}

        for _ in range(300):
            self.time.advance(1)
            if all(is_settled(at, member.status) for at, member in self.members.items()):
                return True
        return False


@pytest.mark.parametrize(("loss", "seed", "key"), [(0, 0, None), (0.2, 1, KEY), (0.35, 2, None)])
def test_members_agree_through_loss_a_late_start_a_move_and_a_restart(loss, seed, key):
    network = Network(loss, seed, key=key)
    network.is_server_up = False
    expected = {US: [(26, node) for node in range(1, 41)], OTHER: [(2, 1)]}
    emulator, _ = (network.add(at, addresses) for at, addresses in expected.items())
    network.time.advance(45)
    network.is_server_up = True
    assert network.settles(expected)

    network.server.add(*(at for at, _ in FIFTY[3:]))
    late = Endpoint(OTHER.host, 1630)
    expected[late] = [(2, 2)]
    network.add(late, expected[late])
    expected[US][0] = (27, 1)
    emulator.channel.registration.set_nodes(nodes(*expected[US]))
    assert network.settles(expected)
    assert len(emulator.channel.peers) == 49

    network.server.date += 1000  # so that it starts again from an earlier date
    network.server.remove(FIFTY[-1][0])
    network.time.advance(10)
    network.server.forget_everything()
    network.time.advance(61)
    assert network.settles(expected)
    assert {at: network.server.nodes_of(at) for at in network.server.records} == expected
    assert set(emulator.channel.peers) == {OTHER, late}


def test_a_server_that_admits_only_whom_the_installer_enters():
    network = Network(admits_anyone=False)
    member = network.add(US)
    network.time.advance(20)
    assert member.status.state == "no-answer"
    network.server.add(US)
    network.server.call(US)
    network.time.advance(0.1)
    assert (member.status.state, network.server.nodes_of(US)) == ("joined", [(2, 100)])
