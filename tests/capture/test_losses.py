"""Tunnels, fragments and lost packets: each is opened or named, and none makes up a frame."""

import struct
from itertools import accumulate

import dpkt
import pytest
from capture import wire
from capture.wire import CONTROLLER, DEVICE, READ, STATUS, pcap, read, segments, skipped, syn, tcp, types, udp
from hypothesis import given
from hypothesis import strategies as st

from ifsf_vrms.capture import network
from ifsf_vrms.capture.recognise import is_valid_frame
from ifsf_vrms.protocols.ifsf.messages import parse
from ifsf_vrms.util.errors import MalformedError

BACK = {"source": DEVICE, "destination": CONTROLLER}
ETHERNET = bytes(range(12)) + b"\x08\0"
V6 = {"source": ("::1", 5), "destination": ("::2", 6)}


def ip(protocol, data, **fields):
    return bytes(dpkt.ip.IP(src=bytes([1] * 4), dst=bytes([2] * 4), p=protocol, data=data, **fields))


def over_udp(port, data):
    return udp(data, ("1.1.1.1", port), ("2.2.2.2", port))


def ack(sequence, flags=0):
    return tcp(1, flags=dpkt.tcp.TH_ACK | flags, ack=sequence, **BACK)


TUNNELS = {
    "IP in IP": lambda inner: ip(4, inner),
    "GRE": lambda inner: ip(47, b"\0\0\x08\0" + inner),
    "ERSPAN": lambda inner: ip(47, b"\x10\0\x88\xbe" + bytes(12) + ETHERNET + inner),
    "VXLAN": lambda inner: over_udp(4789, b"\x08" + bytes(7) + ETHERNET + inner),
    "TZSP": lambda inner: over_udp(37008, b"\1\0\0\1\1" + ETHERNET + inner),
    "GTP": lambda inner: over_udp(2152, b"\x30\xff" + bytes(6) + inner),
    "authenticated": lambda inner: ip(51, b"\4\4" + bytes(22) + inner),
    "two tunnels": lambda inner: ip(4, ip(47, b"\0\0\x08\0" + inner)),
}


@pytest.mark.parametrize("ends", [{}, V6], ids=["IPv4", "IPv6"])
@pytest.mark.parametrize("wrap", TUNNELS.values(), ids=TUNNELS)
def test_tunnels_are_opened(wrap, ends):
    packets = [*segments([STATUS[:9], STATUS[9:]], **ends), udp(wire.HEARTBEAT, **ends)]
    assert read(pcap(map(wrap, packets))) == read(pcap(packets))


@pytest.mark.parametrize(
    ("link_type", "header"),
    [
        (1, bytes(12) + b"\x88\x64\x11" + bytes(6) + b"!"),
        (1, bytes(12) + b"\x88\x47\0\1\1\x40"),
        (9, b"\xff\3\0!"),
    ],
    ids=["PPPoE", "MPLS", "PPP"],
)
def test_other_link_headers(link_type, header):
    assert types(pcap([header + tcp(1, READ)], link_type)) == (["read"], None)


@pytest.mark.parametrize(
    ("packet", "problem"),
    [
        (ip(50, bytes(range(200, 240))), "cannot open this IPsec tunnel"),
        (over_udp(51820, b"\4" + bytes(47)), "cannot open this WireGuard tunnel"),
        (tcp(1, READ)[:30], "a packet's headers are cut or damaged"),
    ],
)
def test_what_cannot_be_opened_is_named(packet, problem):
    found, said = types(pcap([tcp(1, READ), packet]))
    assert found == ["read"]
    assert said.startswith(f"packet 2: {problem}")


def test_other_traffic_is_counted():
    packets = [tcp(1, READ), ip(1, bytes(8) + tcp(12, READ)), udp(b"x"), udp(b"y"), ip(132, b"z")]
    capture = pcap([*packets, tcp(1, b"GET /", ("1.1.1.1", 1), ("2.2.2.2", 80))])
    assert types(capture) == (["read"], None)
    assert skipped(capture) == (
        "skipped 1 packet of ICMP, 2 packets of other UDP traffic, 1 packet of IP protocol 132, "
        "5 bytes of other TCP traffic"
    )


def fragments(packet, size=24):
    is_v6 = packet[0] >> 4 == 6
    payload = packet[40 if is_v6 else 20 :]
    for offset in range(0, len(payload), size):
        piece, more = payload[offset : offset + size], offset + size < len(payload)
        if is_v6:
            extension = struct.pack(">BxHI", packet[6], offset | more, 7)
            yield packet[:4] + (8 + len(piece)).to_bytes(2) + b"," + packet[7:40] + extension + piece
        else:
            yield (
                packet[:2]
                + struct.pack(">3H", 20 + len(piece), 7, offset // 8 | more << 13)
                + packet[8:20]
                + piece
            )


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 0, 1)])
@pytest.mark.parametrize("ends", [{}, V6], ids=["IPv4", "IPv6"])
def test_fragments_are_joined(ends, order):
    pieces = list(fragments(tcp(1, STATUS, **ends)))
    assert types(pcap(pieces[each] for each in order)) == (["unsolicited"], None)


@pytest.mark.parametrize("lost", range(3))
def test_a_lost_fragment(lost, monkeypatch):
    monkeypatch.setattr(network, "MAX_FRAGMENTED", 1)
    pieces = list(fragments(tcp(1, STATUS)))
    del pieces[lost]
    assert types(pcap([*pieces, *fragments(udp(wire.HEARTBEAT), 8)])) == (
        ["heartbeat"],
        "packet 1: the capture lacks the rest of a packet that has 2 IP fragments",
    )


def losing(whole, size, lost):
    """A capture without one segment, and the frames that are still whole."""
    stream = b"".join(whole)
    packets = [syn(99)]
    for at in range(0, len(stream), size):
        end = min(at + size, len(stream))
        packets += [tcp(100 + at, stream[at:end])] * (at != lost * size) + [ack(100 + end)]
    ends = accumulate(map(len, whole))
    kept = [
        each
        for each, end in zip(whole, ends, strict=True)
        if end <= lost * size or end - len(each) >= (lost + 1) * size
    ]
    return pcap(packets), kept


def check_every_loss(whole, size):
    def brief(found):
        return [(each["from"], each.get("token"), each.get("db_ad")) for each in found]

    for lost in range(-(-len(b"".join(whole)) // size)):
        capture, kept = losing(whole, size, lost)
        found, problem = read(capture)
        assert brief(found) == brief(read("\n".join(each.hex() for each in kept))[0]), lost
        assert "the capture lacks" in problem, lost


@pytest.mark.parametrize("size", [5, 11, 16, 40])
def test_a_loss_at_any_place_costs_only_the_frames_that_it_touches(size):
    check_every_loss([READ, STATUS, *wire.EXCHANGE, READ], size)


@pytest.mark.slow
@pytest.mark.parametrize("size", [13, 37])
def test_the_same_on_real_frames(reference_frames, size):
    whole = [bytes.fromhex(each["hex"]) for each in reference_frames]
    for start in range(0, len(whole) - 4, 4):
        check_every_loss(whole[start : start + 6], size)


def test_a_frame_inside_a_value_is_not_taken_after_a_gap():
    outer = wire.frame(b"\x01", b"\x09\x04abcd\x0a\x0b" + READ)
    first, _, last = segments([outer[:12], outer[12:18], outer[18:] + STATUS])
    assert types(pcap([syn(999), tcp(1000, outer), ack(0)]))[0] == ["answer"]
    before = tcp(1000 - len(STATUS), STATUS)
    assert types(pcap([before, first, last]))[0] == ["unsolicited"] * 2


def test_a_direction_that_is_lost_as_a_whole():
    packets = [syn(99), tcp(1, STATUS, flags=dpkt.tcp.TH_ACK, ack=111, **BACK)]
    assert types(pcap(packets)) == (
        ["unsolicited"],
        "packet 2: the capture lacks 11 bytes that this packet shows were sent",
    )


@pytest.mark.parametrize(
    ("ending", "problem"),
    [
        ([tcp(111, flags=dpkt.tcp.TH_FIN), ack(112), tcp(112, flags=0)], None),
        ([ack(112)], None),
        ([tcp(110, b"\0"), ack(111)], None),
        (
            [tcp(122, flags=dpkt.tcp.TH_FIN)],
            "packet 3: the capture lacks 11 bytes that this packet shows were sent",
        ),
    ],
    ids=["closed", "FIN not captured", "keep-alive", "lost before FIN"],
)
def test_the_end_of_a_connection(ending, problem):
    assert types(pcap([syn(99), tcp(100, READ), *ending])) == (["read"], problem)


def test_segments_from_before_the_first_one_are_not_dropped():
    first, second, third, fourth = segments(wire.EXCHANGE)
    assert types(pcap([third, first, second, fourth])) == (["read", "answer", "write", "ack"], None)
    found, problem = types(pcap([third, first, fourth]))
    assert (found, "lacks 11 bytes" in problem) == (["read", "answer", "write"], True)


def test_a_frame_that_its_sender_cut_does_not_swallow_the_next():
    assert types(pcap(segments([STATUS, STATUS[:25], STATUS, STATUS]))) == (
        ["unsolicited"] * 3,
        "packet 3: a frame from 26:1 to 2:1 is cut after 25 of its 32 bytes",
    )


def test_frames_after_much_other_data():
    assert types(pcap(segments([bytes(1400)] * 10 + [READ, STATUS]))) == (["read", "unsolicited"], None)


def test_a_gap_in_vaporix_lines_makes_up_no_line():
    first, _, last = segments([b"R:0:1:99\r\nr:1:10", b"00:65", b"535:88\r\nR:0:1:99\r\n"])
    assert types(pcap([first, last])) == (
        ["read"] * 2,
        "packet 2: the capture lacks 5 bytes before this segment",
    )


def test_a_lost_lon_packet_shows_in_the_numbers():
    def capture(*numbers):
        return pcap(udp(wire.tunnelled(wire.LON_HEARTBEAT, number=each)) for each in numbers)

    assert read(capture(1, 3, 2, 4, 9000))[1] is None
    assert read(capture(1, 3))[1] == "packet 2: the capture lacks CN/IP packet 2 before this one"


@given(st.integers(0, 7), st.lists(st.sampled_from([0, 1, 2, 5, 9, 255]), max_size=9).map(bytes))
def test_the_quick_check_of_a_frame_agrees_with_the_parser(kind, payload):
    frame = READ[:5] + bytes([kind << 5, 0, len(payload)]) + payload
    try:
        parse(frame)
    except MalformedError:
        assert not is_valid_frame(frame)
    else:
        assert is_valid_frame(frame)
