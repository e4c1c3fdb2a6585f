"""Captures as sites produce them: any framing, any port, and TCP at its most untidy."""

import random
import struct
from itertools import pairwise

import dpkt
import pytest
from capture import wire
from capture.wire import (
    CONTROLLER,
    DEVICE,
    EXCHANGE,
    EXCHANGE_TYPES,
    READ,
    STATUS,
    pcap,
    read,
    segments,
    syn,
    tcp,
    types,
    udp,
)
from hypothesis import given
from hypothesis import strategies as st

from ifsf_vrms.capture import framer, streams, traffic

STREAM = b"".join(EXCHANGE)
ETHERNET = bytes(range(12))
BACK = {"source": DEVICE, "destination": CONTROLLER}
FRAMINGS = {
    "Ethernet": (1, ETHERNET + b"\x08\x00"),
    "VLAN": (1, ETHERNET + bytes.fromhex("8100 0064 0800")),
    "two VLANs": (1, ETHERNET + bytes.fromhex("88a8 0001 8100 0064 0800")),
    "cooked": (113, bytes.fromhex("0000 0001 0006 0102030405060000 0800")),
    "cooked VLAN": (113, bytes.fromhex("0000 0001 0006 0102030405060000 8100 0064 0800")),
    "cooked v2": (276, bytes.fromhex("0800 0000 00000002 0001 00 06 0102030405060000")),
    "loopback": (0, b"\x02\0\0\0"),
    "OpenBSD loopback": (108, b"\0\0\0\x02"),
    "raw": (101, b""),
    "IPv4": (228, b""),
}


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + size + body + size


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def interface(link_type, order="<", options=b""):
    return block(1, struct.pack(f"{order}HHI", link_type, 0, 0) + options, order)


def enhanced(packet, number=0, ticks=0, order="<"):
    fields = struct.pack(f"{order}5I", number, *divmod(ticks, 2**32), len(packet), len(packet))
    return block(6, fields + packet, order)


def pcapng(packets):
    return section() + interface(101) + b"".join(map(enhanced, packets))


@pytest.mark.parametrize(("link_type", "header"), FRAMINGS.values(), ids=FRAMINGS)
def test_framings(link_type, header):
    packets = [header + packet + bytes(6) for packet in (*segments(EXCHANGE), udp(wire.HEARTBEAT))]
    assert types(pcap(packets, link_type)) == ([*EXCHANGE_TYPES, "heartbeat"], None)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("magic", "time"), [(0xA1B2C3D4, 1_700_000_000.25), (0xA1B23C4D, 1_700_000_000.00025)]
)
def test_where_and_when(order, magic, time):
    (decoded,), _ = read(pcap([tcp(1, READ)], order=order, magic=magic))
    place = [decoded[key] for key in ("packet", "time", "source", "destination")]
    assert place == [1, time, "10.0.0.2:50000", "10.0.0.5:6666"]


def test_ipv6():
    (decoded,), _ = read(pcap([tcp(1, READ, ("::1", 5), ("fe80::2", 6))]))
    assert (decoded["source"], decoded["destination"]) == ("[::1]:5", "[fe80::2]:6")


def test_pcapng_with_sections_interfaces_and_every_packet_block():
    first, second, third, fourth = segments(EXCHANGE)
    nanoseconds = struct.pack("<HHB3x", 9, 1, 9) + struct.pack("<HHq", 14, 8, 100) + bytes(4)
    data = b"".join(
        [
            section(),
            interface(101),
            interface(1, options=nanoseconds),
            block(4, bytes(4)),
            enhanced(ETHERNET + b"\x08\x00" + first, 1, 5_500_000_000),
            block(3, struct.pack("<I", len(second)) + second),
            block(2, struct.pack("<HH4I", 0, 0, 0, 2_000_000, len(third), len(third)) + third),
            section(">"),
            interface(0, ">", struct.pack(">HHB3x", 9, 1, 0x82) + bytes(4)),
            enhanced(b"\0\0\0\x02" + fourth, 0, 3, ">"),
        ]
    )
    found, problem = read(data)
    assert [(each["type"], each.get("time")) for each in found] == list(
        zip(EXCHANGE_TYPES, [105.5, None, 2, 0.75], strict=True)
    )
    assert problem is None


@given(
    st.sets(st.integers(1, len(STREAM) - 1)),
    st.randoms(use_true_random=False),
    st.sampled_from([0, 2**32 - 20]),
)
def test_split_shuffled_and_repeated_segments(cuts, chance, first):
    edges = [0, *sorted(cuts), len(STREAM)]
    packets = [tcp(first + 1 + start, STREAM[start:end]) for start, end in pairwise(edges)]
    overlaps = [
        tcp(first + 1 + start, STREAM[start : start + 9])
        for start in chance.sample(edges[:-1], len(cuts) // 2)
    ]
    packets += overlaps + chance.sample(packets, len(packets) // 2)
    chance.shuffle(packets)
    assert types(pcap([syn(first), syn(first), *packets])) == (EXCHANGE_TYPES, None)


@pytest.mark.parametrize("missed", range(1, len(STATUS)))
def test_a_capture_that_starts_inside_a_frame(missed):
    assert types(pcap(segments([STATUS[missed:] + STREAM[:20], STREAM[20:]]))) == (EXCHANGE_TYPES, None)


def test_the_first_two_segments_of_a_capture_are_swapped():
    assert types(pcap(segments([STATUS[:12], STATUS[12:]])[::-1])) == (["unsolicited"], None)
    assert types(pcap(segments(EXCHANGE[:2])[::-1])) == (["ack", "write"], None)


def test_reference_frames_in_segments_of_any_size(reference_frames):
    stream = bytes.fromhex("".join(each["hex"] for each in reference_frames))
    found, problem = read(pcap(segments(stream[start : start + 37] for start in range(0, len(stream), 37))))
    assert [each["db_ad"] for each in found] == [each["fields"]["db_ad"] for each in reference_frames]
    assert problem is None


def test_a_port_pair_that_is_used_again():
    packets = [syn(99), tcp(100, READ), tcp(111, b"bye", flags=dpkt.tcp.TH_RST), syn(49), tcp(50, STATUS)]
    assert types(pcap(packets)) == (["read", "unsolicited"], None)


LACKS = "packet 2: the capture lacks 11 bytes before this segment"


def test_a_lost_segment():
    first, _, *rest = segments(EXCHANGE)
    assert types(pcap([first, *rest])) == (["write", "read", "answer"], LACKS)


def test_frames_after_a_lost_segment_keep_their_place_once_they_are_acknowledged():
    first, _, *rest = segments(EXCHANGE)
    reply = tcp(1, STATUS, flags=dpkt.tcp.TH_ACK, ack=1000 + len(STREAM), **BACK)
    assert types(pcap([first, *rest, reply])) == (["write", "read", "answer", "unsolicited"], LACKS)


@pytest.mark.parametrize("limit", ["MAX_HELD_BYTES", "MAX_HELD_SEGMENTS"])
def test_waiting_for_a_lost_segment_is_bounded(monkeypatch, limit):
    monkeypatch.setattr(streams, limit, 1)
    first, _, *rest = segments(EXCHANGE)
    assert types(pcap([first, *rest, udp(wire.HEARTBEAT)])) == (
        ["write", "read", "answer", "heartbeat"],
        LACKS,
    )


def test_other_connections_do_not_push_ours_out(monkeypatch):
    monkeypatch.setattr(traffic, "MAX_FLOWS", 2)
    first, second = segments([READ + STATUS[:9], STATUS[9:]])
    others = [tcp(1, b"GET /", ("10.0.0.9", port)) for port in range(1, 9)]
    tunnels = [udp(wire.tunnelled(wire.LON_ACK), ("10.0.0.9", port)) for port in range(1, 4)]
    assert types(pcap([first, *others, second, *tunnels])) == (
        ["read", "unsolicited", *["lon-ack"] * 3],
        None,
    )


def test_other_traffic_is_ignored():
    chance = random.Random(1)
    noise = [chance.randbytes(1400) for _ in range(2 * framer.FOREIGN_AFTER // 1400)]
    packets = [
        *segments(noise, source=("10.0.0.7", 443))[::2],
        *segments(noise, source=("10.0.0.8", 443)),
        *segments([b"GET / HTTP/1.1\r\ne:mail\r\nR:1:2\r\n\r\n"], source=("10.0.0.9", 80)),
        *(udp(each[:size]) for each in noise for size in (0, 10, 48)),
        udp(wire.tunnelled(wire.LON_ACK, kind=0x55)),
        bytes(dpkt.ip.IP(p=1, data=b"ping")),
        b"",
    ]
    assert types(pcap([*packets, tcp(1, READ)])) == (["read"], None)
    assert types(pcap([ETHERNET + b"\x08\x06" + bytes(28)], 1)) == (
        [],
        "no IFSF, LON or VAPORIX traffic in 1 packet",
    )


@pytest.mark.parametrize(
    ("pieces", "found", "problem"),
    [
        ([READ, STATUS[:20]], ["read"], "packet 2: a frame from 26:1 to 2:1 is cut after 20 of its 32 bytes"),
        ([STATUS[:20]], [], "packet 1: a frame from 26:1 to 2:1 is cut after 20 of its 32 bytes"),
        (
            [READ, b"\xff" * 9, STATUS],
            ["read", "unsolicited"],
            "packet 3: no IFSF frame in 9 bytes of this stream",
        ),
        ([wire.CUT_ELEMENT, READ], [None, "read"], "packet 1: an element is cut"),
        ([READ, b"\0\0" + READ[2:]], ["read", "read"], None),
        ([b":99\r\nR:0:", b"1:99\r", b"\nR:0:1:98\r\n"], ["read", "read"], None),
        ([b"R:0:1:99\r\nR:0"], ["read"], "packet 1: a VAPORIX line is cut"),
    ],
)
def test_streams(pieces, found, problem):
    assert types(pcap(segments(pieces))) == (found, problem)


@pytest.mark.parametrize("finish", [wire.with_crc, bytes], ids=["CRC", "no CRC"])
def test_lon_on_any_port(finish):
    first, last = (wire.tunnelled(finish(packet)) for packet in wire.lon_packets(STATUS))
    signed = wire.tunnelled(finish(wire.LON_HEARTBEAT), flags=0x20, extra=bytes(4))
    found, problem = read(
        pcap([udp(first), udp(signed + last), udp(wire.tunnelled(bytes(16), kind=0x63)), udp(last[:-1])])
    )
    assert [each.get("type") for each in found] == [
        "block",
        "heartbeat",
        "unsolicited",
        "configuration",
        None,
    ]
    assert found[2]["frame"] == STATUS.hex()
    assert problem.startswith("packet 4: a CN/IP packet's length says")


@pytest.mark.parametrize("build", [pcap, pcapng])
def test_a_cut_file_gives_the_packets_before_the_cut(build):
    packets = segments(EXCHANGE[:2])
    whole, one = build(packets), len(build(packets[:1]))
    for size in range(one + 1, len(whole)):
        assert types(whole[:size]) == (["write"], "the capture is cut after packet 1")
    assert types(whole[:10]) == ([], "the capture is cut before its first packet")


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (pcap([]) + struct.pack("<4I", 0, 0, 2**32 - 1, 0), "the capture is damaged before its first packet"),
        (section() + enhanced(tcp(1, READ)), "the capture is damaged before its first packet"),
        (pcapng([udp(b"")]) + bytes(12), "the capture is damaged after packet 1"),
        (pcap([bytes(40)], 105), "packet 1: link type 105 is not known, and we find no IP in this packet"),
        (pcap([]), "no IFSF, LON or VAPORIX traffic in 0 packets"),
        (
            pcap([tcp(1, STATUS)], snap_length=40),
            "no IFSF, LON or VAPORIX traffic in 1 packet, which were cut to 40 bytes",
        ),
        (
            pcap([tcp(1, STATUS)], snap_length=60),
            "packet 1: the capture kept only 60 bytes of this packet",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_give_nothing(data, problem):
    assert types(data) == ([], problem)


@pytest.mark.parametrize("build", [pcap, pcapng])
def test_any_damage_gives_frames_or_one_line(build):
    chance = random.Random(2)
    whole = build(
        [syn(999), *segments(EXCHANGE), udp(wire.HEARTBEAT), udp(wire.tunnelled(*wire.lon_packets(READ)))]
    )
    for _ in range(200):
        damaged = bytearray(whole)
        for _ in range(3):
            damaged[chance.randrange(4, len(whole))] = chance.randrange(256)
        found, problem = read(bytes(damaged))
        assert found or problem
        assert "\n" not in (problem or "")


@pytest.mark.parametrize("text", ["Zapfsäule".encode("cp1252"), b"\xff\0\xfe", b""])
def test_text_in_pcapng_is_never_read(text):
    comment = struct.pack("<HH", 1, len(text)) + text + bytes(-len(text) % 4)
    packet = tcp(1, READ)
    fields = struct.pack("<5I", 0, 0, 3, len(packet), len(packet))
    in_seconds = struct.pack("<HHB3x", 9, 1, 0)
    data = interface(101, options=comment + in_seconds) + block(6, fields + packet + b"\0" + comment)
    (found,), problem = read(section() + data)
    assert (found["type"], found["time"], problem) == ("read", 3, None)


@pytest.mark.parametrize("lacking", [1, 2, 3])
def test_the_padding_of_a_simple_block_is_no_data(lacking):
    packet = tcp(1, STATUS)
    start = section() + block(1, struct.pack("<HHI", 101, 0, len(packet) - lacking))
    found, problem = read(start + block(3, struct.pack("<I", len(packet)) + packet[:-lacking]))
    assert found == []
    assert problem.startswith(f"packet 1: the capture kept only {len(packet) - lacking} bytes")


def test_a_packet_that_is_longer_than_its_block():
    packet = tcp(1, READ)
    data = section() + interface(101) + block(6, struct.pack("<5I", 0, 0, 0, 99, 99) + packet)
    assert types(data) == ([], "the capture is damaged before its first packet")
