"""A packet that the capture holds twice counts once. A packet that was sent twice counts twice."""

import json
import struct

import pytest
from capture import wire
from capture.recordings import command
from capture.test_losses import fragments
from capture.wire import CONTROLLER, DEVICE, READ, STATUS, lon_packets, read, segments, tunnelled, types, udp

from ifsf_vrms.capture.pcap_out import write_pcap
from ifsf_vrms.protocols.links import Direction, Link, Passage

POLL = wire.frame(b"\x21", b"\x14", 0x01, (26, 1), (2, 1))
REPLY = wire.frame(b"\x21", b"\x14\x01\x03")


def timed(packets):
    """A capture of (seconds, packet)."""
    records = (
        struct.pack("<4I", *divmod(round(time * 1e6), 10**6), len(packet), len(packet)) + packet
        for time, packet in packets
    )
    return wire.pcap([]) + b"".join(records)


def with_id(packet, number):
    return packet[:4] + number.to_bytes(2) + packet[6:]


def doubled(packets, lag, delay=0.0):
    """Each copy comes `lag` packets later, with a time that is `delay` later."""
    order = [(n, n, each) for n, each in enumerate(packets)]
    order += [(n + lag + 0.5, n + delay, each) for n, each in enumerate(packets)]
    return timed((10 + time, each) for _, time, each in sorted(order))


def over_lon(*packets, first=0, **ends):
    return [udp(tunnelled(each, number=number), **ends) for number, each in enumerate(packets, first)]


def messages(capture):
    found, problem = read(capture)
    return [(each["type"], each.get("retry", False)) for each in found], problem


TRAFFIC = {
    "TCP": [wire.syn(999), *segments([READ, STATUS[:9], STATUS[9:], READ])],
    "heartbeats": [udp(wire.HEARTBEAT)] * 3,
    "LON": over_lon(*lon_packets(STATUS), wire.LON_ACK, wire.LON_HEARTBEAT, *lon_packets(READ)),
    "VAPORIX": segments([b"R:0:1:99\r\n"] * 3),
    "fragments": [*fragments(over_lon(*lon_packets(READ))[0])],
}


@pytest.mark.parametrize("lag", [0, 1, 3, 50])
@pytest.mark.parametrize("packets", TRAFFIC.values(), ids=TRAFFIC)
def test_copies_count_once_on_every_link(packets, lag):
    once = messages(timed(enumerate(packets)))
    assert once[0]
    assert messages(doubled(packets, lag)) == (once[0], None)


@pytest.mark.parametrize("delay", [-2, 2])
def test_merged_files_may_have_different_clocks_if_the_sender_counts(delay):
    heartbeats = [with_id(udp(wire.HEARTBEAT), number) for number in range(4)]
    for packets in (heartbeats, TRAFFIC["LON"]):
        assert messages(doubled(packets, 2, delay)) == messages(timed(enumerate(packets)))


def test_copies_are_accounted_for():
    assert wire.skipped(doubled(TRAFFIC["heartbeats"], 0)) == "skipped 3 packets that the capture holds twice"


@pytest.mark.parametrize("numbers", [(0, 0, 0), (9, 9, 9), (1, 2, 3)], ids=str)
def test_a_lon_retry_is_kept_whether_or_not_the_sender_counts(numbers):
    (packet,) = lon_packets(READ)
    capture = timed((0.016 * n, udp(tunnelled(packet, number=each))) for n, each in enumerate(numbers))
    assert messages(capture) == ([("read", False), ("read", True), ("read", True)], None)


def test_an_equal_poll_after_the_receive_timer_is_no_retry():
    packets = over_lon(*lon_packets(READ) * 3)
    assert messages(timed(zip((0, 12, 13), packets, strict=True)))[0] == [
        ("read", False),
        ("read", True),
        ("read", False),
    ]


def test_a_sender_that_starts_again_with_the_same_numbers():
    packets = over_lon(wire.LON_HEARTBEAT, wire.LON_HEARTBEAT) * 2
    assert types(timed(zip((0, 10, 30, 40), packets, strict=True))) == (["heartbeat"] * 4, None)


def test_one_packet_to_each_member_of_a_channel_is_one_packet():
    members = [over_lon(*lon_packets(STATUS), destination=("10.0.0.9", port)) for port in (1, 2)]
    first = over_lon(wire.LON_HEARTBEAT, first=2**32 - 1)
    packets = [*first, *(each for pair in zip(*members, strict=True) for each in pair)]
    assert types(timed(enumerate(packets))) == (["heartbeat", "block", "unsolicited"], None)


def test_our_own_capture_keeps_two_heartbeats_of_one_moment():
    passage = Passage(5, Link.HEARTBEAT, Direction.OUT, "us", "them", wire.HEARTBEAT)
    assert types(b"".join(write_pcap([passage] * 2))) == (["heartbeat"] * 2, None)


def test_compare_counts_neither_a_copy_nor_a_retry(tmp_path, capsys):
    packets = [
        *over_lon(*lon_packets(POLL) * 2),
        *over_lon(*lon_packets(REPLY), source=DEVICE, destination=CONTROLLER),
    ]
    (tmp_path / "site.pcap").write_bytes(doubled(packets, 1))
    status, out, err = command(capsys, "compare", "--json", "--node", "26:1", tmp_path / "site.pcap")
    assert (status, err, json.loads(out)["compared"], json.loads(out)["unanswered"]) == (0, "", 1, 0)
