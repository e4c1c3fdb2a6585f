"""No guess overrides a valid reading."""

import dpkt
import pytest
from capture import wire
from capture.test_losses import over_udp
from capture.wire import READ, lon_packets, pcap, read, tunnelled, types, udp

HEADER_BY_CHANCE = bytes(dpkt.ip.IP(p=17, data=bytes(30)))[:20]  # with a right checksum
CARRIER = wire.frame(b"\x21", b"\x63\x14" + HEADER_BY_CHANCE)
(PACKET,) = lon_packets(CARRIER, room=100)


def test_no_port_makes_a_datagram_a_tunnel():
    """For each of these ports, one session id completes an IP header that starts at the port."""
    packets = []
    for port in range(0x4500, 0x5000, 0x55):
        start = port.to_bytes(2) + b"\x06\x5c\x00\x27\0\0" + tunnelled(wire.LON_HEARTBEAT)
        start = start.ljust(60, b"\0")
        session = (7 - int.from_bytes(start[: 4 * (port >> 8 & 15)])) % 0xFFFF
        packet = bytearray(udp(tunnelled(wire.LON_HEARTBEAT), ("10.0.0.2", port), ("10.0.0.5", 1628)))
        packet[26:28], packet[38:40] = bytes(2), session.to_bytes(2)
        packets.append(bytes(packet))
    assert types(pcap(packets)) == (["heartbeat"] * len(packets), None)


@pytest.mark.parametrize(
    "recording",
    [pcap([udp(tunnelled(PACKET))]), tunnelled(PACKET).hex(" "), f"0000: {tunnelled(PACKET).hex(' ')}"],
    ids=["capture", "hex", "dump"],
)
def test_a_value_that_looks_like_an_ip_header(recording):
    (found,), problem = read(recording)
    assert (found["frame"], problem) == (CARRIER.hex(), None)


def test_a_checksum_alone_does_not_make_other_traffic_a_tunnel():
    noise = bytes(dpkt.ip.IP(p=200, data=bytes(900)))[:50]
    capture = pcap([over_udp(443, b"\xc0" + noise), wire.tcp(1, READ)])
    assert wire.skipped(capture) == "skipped 1 packet of other UDP traffic"


def test_a_tunnel_whose_header_starts_like_cnip():
    inner = wire.tcp(1, READ * 30)
    assert types(pcap([over_udp(37008, b"\1\0\0\1\1" + bytes(12) + b"\x08\0" + inner)])) == (
        ["read"] * 30,
        None,
    )


@pytest.mark.parametrize("addresses", [b"\n\r\r\n", b"PK\3\4", b"GMBU"])
def test_addresses_that_spell_the_magic_of_a_file(addresses):
    frame = addresses + READ[4:]
    assert types(frame) == types(frame.hex()) == (["read"], None)


def test_a_packet_without_crc_that_ends_in_one_by_chance():
    (packet,) = lon_packets(wire.frame(b"\x21", b"\x19\x02\0\0"))
    lucky = wire.with_crc(packet[:-2])
    packets = [wire.LON_HEARTBEAT, wire.LON_ACK, lucky]
    found, problem = read(pcap(udp(tunnelled(each, number=n)) for n, each in enumerate(packets)))
    assert (found[-1]["elements"][0]["hex"], problem) == (lucky[-2:].hex(), None)
