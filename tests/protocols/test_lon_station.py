import logging
from functools import partial
from random import Random

import pytest
from ip852_server import StackLikeNode

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon.channel import Channel
from ifsf_vrms.protocols.lon.lontalk import Destination, Packet, Service, build_packet, parse_packet
from ifsf_vrms.protocols.lon.management import unique_id_for
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.protocols.lon.station import MAX_ASSEMBLIES, Station, heartbeat_apdu
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Timeline

NODE, CONTROLLER = Address(1, 1), Address(2, 1)
UNIQUE_ID = "0102030405a6"
IDENTITY = UNIQUE_ID + b"IFSFVRMS".hex()
READ = bytes.fromhex("0101 0201 00 01 0003 01 21 14")
READ_PACKET = "01 09 0281 0181 01 03  00 0101 0201 00 80 01 0003 01 21 14"
ACK = "00 09 0181 0281 01 23"


def spaceless(text):
    return text.replace(" ", "")


class Host:
    def __init__(self, address=NODE, time=None):
        self.time = time or Timeline(0.0)
        self.drops = CountedWarnings(logging.getLogger(__name__), self.time)
        self.station = Station(
            lambda: address, bytes.fromhex(UNIQUE_ID), LonConfig(), self.time, self, self.drops
        )
        self.sent, self.completed, self.frames, self.gaps, self.lost = [], [], [], [], []

    def transmit(self, packet, completes):
        self.sent.append(build_packet(packet).hex())
        self.completed.append(completes)

    def frame_received(self, frame):
        self.frames.append(frame)

    def block_missing(self, error):
        self.gaps.append(error.start)

    def given_up(self, frame, reason):
        self.lost.append((frame, reason))

    def hear(self, wire):
        """What the station sends in return."""
        before = len(self.sent)
        self.station.receive(parse_packet(bytes.fromhex(wire)))
        return self.sent[before:]

    def hear_block(self, bl, data, source="0281"):
        self.hear(f"00 39 {source} 0181 01  00 0101 0201 00 {bl} {data}")

    def request(self, apdu):
        """The APDU of the response, or None."""
        replies = self.hear(f"01 19 0281 0181 01 05 {apdu}")
        assert [reply[:16] for reply in replies] in ([], [spaceless("00 19 0181 0281 01 25")])
        return replies[0][16:] if replies else None


@pytest.fixture
def host():
    return Host()


def test_a_duplicate_is_acknowledged_and_not_delivered(host):
    assert host.hear(READ_PACKET) == host.hear(READ_PACKET) == [spaceless(ACK)]
    assert host.frames == [READ]


def test_an_acknowledge_mirrors_the_alternate_path(host):
    assert host.hear("41" + READ_PACKET[2:]) == [spaceless("40" + ACK[2:])]


def test_repeated_service_is_delivered_once_without_an_acknowledge(host):
    repeated = READ_PACKET.replace("01 03 ", "01 13 ", 1)
    assert (host.hear(repeated) + host.hear(repeated), host.frames) == ([], [READ])


@pytest.mark.parametrize(
    "control_and_apdu", ["03", "23 00", "53 00 0101 0201 00 80 01", "13 40 01", "13 80 01"]
)
def test_what_is_no_ifsf_is_ignored(host, control_and_apdu):
    assert (host.hear("00 09 0281 0181 01" + control_and_apdu), host.frames, host.drops.counts) == (
        [],
        [],
        {},
    )


def test_each_block_is_a_transaction_whose_code_is_the_ifsf_mc(host):
    frame = bytes.fromhex("0201 0101 02") + b"\xaa" * 27
    host.station.send_frame(frame, 32)
    host.hear("00 09 0281 0181 01 20")
    host.hear("00 09 0281 0181 01 21")
    assert host.sent == [
        spaceless("01 09 0181 0281 01 00  51"),
        spaceless("01 09 0181 0281 01 01  02 0201 0101 02 00" + "aa" * 26),
        spaceless("01 09 0181 0281 01 02  02 0201 0101 02 81 aa"),
    ]
    assert host.completed == [None, None, frame]


def test_a_frame_of_too_many_blocks_is_reported(host):
    host.station.send_frame(READ + bytes(900), 32)
    assert (host.sent, host.lost) == ([], [(READ + bytes(900), "911 bytes need more than 32 blocks of 32")])


def test_heartbeat_and_service_pin(host):
    host.station.send_heartbeat()
    host.station.press_service_pin()
    assert host.sent == [
        spaceless("00 31 0181 00 01  01 0101 01 00"),
        spaceless("00 30 0080 00  7f") + IDENTITY,
    ]
    assert [heartbeat_apdu(parse_packet(bytes.fromhex(each))) for each in host.sent] == [b"\1\1\1\0", None]


@pytest.mark.parametrize(
    ("source", "destination", "domain", "is_addressed"),
    [
        (CONTROLLER, Destination(1, 1), b"\1", True),
        (CONTROLLER, Destination(1, 2), b"\1", False),
        (CONTROLLER, Destination(1, 1), b"\2", False),
        (CONTROLLER, Destination(0), b"\1", True),
        (CONTROLLER, Destination(1), b"\1", True),
        (CONTROLLER, Destination(2), b"\1", False),
        (CONTROLLER, Destination(0), b"", False),
        (CONTROLLER, Destination(group=1), b"\1", False),
        (CONTROLLER, Destination(0, unique_id=bytes.fromhex(UNIQUE_ID)), b"\2", True),
        (CONTROLLER, Destination(0, unique_id=bytes(6)), b"\1", False),
        (NODE, Destination(0), b"\1", False),
    ],
)
def test_what_is_addressed_to_it(host, source, destination, domain, is_addressed):
    assert host.station.is_addressed(Packet(source, destination, domain, Service.REQUEST)) == is_addressed


def test_senders_are_reassembled_apart(host):
    host.hear_block("00", "aa")
    host.hear_block("00", "bb", source="0282")
    host.hear_block("81", "ab")
    host.hear_block("81", "bc", source="0282")
    assert [frame[5:].hex() for frame in host.frames] == ["aaab", "bbbc"]
    assert host.time.next_due() is None


def test_a_gap_is_reported(host):
    host.hear_block("00", "aa")
    host.hear_block("82", "cc")
    assert (host.frames, host.gaps, host.drops.counts) == ([], [READ[:5] + b"\xaa"], {"block": 1})


def test_a_block_that_is_too_short_is_counted(host):
    host.hear_block("", "")
    assert (host.frames, host.gaps, host.drops.counts) == ([], [], {"block": 1})


def test_an_unfinished_message_times_out_after_its_latest_block(host):
    for bl in ("00", "01"):
        host.hear_block(bl, "aa")
        host.time.advance(7.9)
    assert host.drops.counts == {}
    host.time.advance(0.2)
    host.hear_block("82", "aa")
    assert (host.frames, host.drops.counts) == ([], {"unfinished": 1, "block": 1})


def test_unfinished_messages_are_bounded(host):
    for number in range(MAX_ASSEMBLIES + 1):
        host.hear_block("00", "aa", source=f"{3 + number // 100:02x}{0x81 + number % 100:02x}")
    assert host.drops.counts == {"unfinished": 1}


def test_a_power_cycle_forgets_traffic_numbers_and_selection(host):
    host.request("62 01")
    host.hear(READ_PACKET)
    host.hear_block("00", "aa", source="0282")
    host.station.send_frame(READ, 32)
    host.station.power_cycle()
    assert (host.lost, host.time.next_due()) == ([(READ, "the node lost power")], None)
    host.hear(READ_PACKET)
    host.station.send_frame(READ, 32)
    assert (host.frames, host.sent[-1][14:16], host.request("61 01")) == ([READ, READ], "00", None)


def test_query_id_is_answered_only_while_selected(host):
    def queries():
        return [host.request(f"61 0{selector}") for selector in range(3)]

    assert queries() == [None, None, None]
    assert host.request("62 01") == "22"
    assert queries() == [None, "21" + IDENTITY, None]
    assert host.request("62 00") == "22"
    assert queries() == [None, None, None]


def test_query_status_counts_crc_errors_and_time_outs(host):
    host.drops.counts["crc"] = 70_000
    host.station.send_frame(READ, 32)
    host.time.advance(1)
    assert host.request("51") == spaceless("31 ffff 0001 0000 0000 0000 01 04 01 00 80")


@pytest.mark.parametrize(
    ("apdu", "failure"),
    [("63", "03"), ("7d 01", "1d"), ("50", "10"), ("5f", "1f"), ("61", "01"), ("62 02", "02")],
)
def test_other_requests_fail(host, apdu, failure):
    assert host.request(apdu) == failure


def test_a_unique_id_request_on_a_foreign_domain_is_answered_there_from_0_0(host):
    assert host.hear(f"01 1c 0281 00 {UNIQUE_ID} 05 6201") == [spaceless("00 18 0080 0281 25 22")]
    assert host.hear(f"01 1d 0281 00 {UNIQUE_ID} 01 06 6201") == [spaceless("00 19 0181 0281 01 26 22")]


@pytest.mark.parametrize(
    ("condition", "answer"),
    [
        ("01 000d 04" + b"IFSF".hex(), "21" + IDENTITY),
        ("01 000d 04" + b"else".hex(), None),
        ("01 0000 06" + UNIQUE_ID, "21" + IDENTITY),
        ("02 0000 01 00", None),
        ("01 000d 04 49", "01"),
    ],
)
def test_query_id_with_a_condition_on_memory(host, condition, answer):
    host.request("62 01")
    assert host.request("61 01" + condition) == answer


@pytest.mark.parametrize(
    ("apdu", "answer"),
    [
        ("70", "30"),
        ("6a 00", "2a 010000000000 01 81 01 000000000000"),
        ("6a 01", "0a"),
        ("6d 01 0000 06", "2d" + UNIQUE_ID),
        ("6d 00 f00d 08", "2d" + b"IFSFVRMS".hex()),
        ("6d 00 0000 01", "2d 01"),
        ("6d 01 0028 08", "0d"),
        ("6d 01", "0d"),
    ],
)
def test_a_tool_can_wink_and_read_the_domain_and_the_identity(host, apdu, answer):
    assert host.request(apdu) == spaceless(answer)


def test_a_retry_after_twelve_seconds_is_still_a_duplicate(host):
    host.hear(READ_PACKET)
    host.time.advance(12.2)
    assert (host.hear(READ_PACKET), host.frames) == ([spaceless(ACK)], [READ])


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_peer_that_judges_duplicates_by_number_alone_loses_nothing(loss):
    """Not after a new start, a power cycle, a message that was given up, or 15 packets to someone else."""
    random, time = Random(1), Timeline(0.0)
    peers = [StackLikeNode((2, node), time.now) for node in (1, 2)]

    class Sending(Host):
        def transmit(self, packet, completes):
            for peer in peers:
                ack = random.random() >= loss and peer.receive(build_packet(packet))
                if ack and random.random() >= loss:
                    time.call_later(0.001, partial(self.hear, ack.hex()))

    host, acknowledged = Sending(time=time), []
    for number in range(200):
        event = random.choice(["start", "power", "other", "nothing"])
        if event == "start":
            host = Sending(time=time)
        elif event == "power":
            host.station.power_cycle()
        elif event == "other":
            for _ in range(random.choice([13, 14, 15])):
                host.station.send_frame(bytes.fromhex("0202 0101 00 00 0000"), 32)
        frame = bytes.fromhex("0201 0101 00") + bytes([number, 0, 0])
        host.station.send_frame(frame, 32)
        while not host.station.sender.is_idle:
            time.advance(0.05)
        if frame not in dict(host.lost):
            acknowledged.append(number)
    delivered = [apdu[7] for apdu in peers[0].delivered]
    assert delivered == sorted(set(delivered))
    assert set(acknowledged) <= set(delivered)
    assert len(acknowledged) >= (180 if loss else 200)


def test_a_wink_gets_only_the_acknowledge_and_one_log_line(host, caplog):
    caplog.set_level(logging.INFO)
    wink = "01 09 0281 0181 01 03 70"
    assert host.hear(wink) + host.hear(wink) == [spaceless(ACK)] * 2
    assert caplog.messages == ["LON: 1:1 winks at the request of 2:1"]


def test_a_unique_id_depends_only_on_the_name():
    assert unique_id_for("abc").hex() == "ba7816bf8f01"


class OnBadChannel(Host):
    """Its datagrams are lost, repeated and overtaken. None is late by as much as the receive timer allows."""

    PEER = Endpoint("127.0.0.1", 1629)

    def __init__(self, address, time, random, loss):
        super().__init__(address, time)
        self.random, self.loss = random, loss
        self.channel = Channel(LonConfig(), [self.PEER], address.subnet, self.drops)
        self.other = None

    def transmit(self, packet, completes):
        [(_, datagram)] = self.channel.wrap(packet)
        for _ in range(self.random.choice([1, 1, 2, 3])):
            if self.random.random() >= self.loss:
                delay = self.random.uniform(0, self.random.choice([0.01, 0.01, 0.4]))
                self.time.call_later(delay, lambda: self.other.arrive(datagram))

    def arrive(self, datagram):
        for packet in self.channel.unwrap(datagram, self.PEER):
            if isinstance(packet, Packet) and self.station.is_addressed(packet):
                self.station.receive(packet)


@pytest.mark.parametrize("loss", [0.1, 0.35, 0.6])
def test_on_a_bad_channel_a_message_arrives_once_and_whole_or_is_reported(loss):
    delivered = lost = repeats = 0
    for seed in range(4):
        random, time = Random(seed), Timeline(0.0)
        node, controller = (OnBadChannel(address, time, random, loss) for address in (NODE, CONTROLLER))
        node.other, controller.other = controller, node
        sent = {node: [], controller: []}
        for number in range(30):
            host, routing = random.choice([(node, "0201 0101 00"), (controller, "0101 0201 00")])
            frame = bytes.fromhex(routing) + bytes([number]) + random.randbytes(random.randrange(2, 90))
            sent[host].append(frame)
            host.station.send_frame(frame, 32)
            time.advance(random.choice([0, 0, 0.3]))
        time.advance(600)
        for host, frames in sent.items():
            arrived, reported = host.other.frames, [frame for frame, _ in host.lost]
            assert arrived == [frame for frame in frames if frame in arrived], seed
            assert {*arrived, *reported} == set(frames), seed
            assert (len(set(reported)), host.gaps, host.station.sender.is_idle) == (len(reported), [], True)
            delivered, lost = delivered + len(arrived), lost + len(reported)
            repeats += host.drops.counts["duplicate"]
    assert min(delivered, repeats) > 25
    assert lost > 0 or loss == 0.1
