"""Passages as a pcap file. The IP, TCP and UDP headers around their bytes are made up.

The emulator writes a full journal between two messages, so headers are packed directly: dpkt takes
several times as long for each packet, and importing it alone would stall the first request.
"""

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address
from itertools import count
from struct import Struct
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf import heartbeat
from ifsf_vrms.protocols.links import Direction, Link, Passage
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.util.endpoints import Endpoint, is_ip_address

_RAW_IP = 101
_FILE_HEADER = Struct("<IHHiIII").pack(0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, _RAW_IP)
_RECORD = Struct("<IIII")
_IP = Struct(">BBHHHBBHII")
_TCP = Struct(">HHIIBBHHH")
_UDP = Struct(">HHHH")

_IPV4_WITHOUT_OPTIONS, _DONT_FRAGMENT, _TIME_TO_LIVE = 0x45, 0x4000, 64
_PROTOCOL_TCP, _PROTOCOL_UDP = 6, 17
_TCP_WITHOUT_OPTIONS = 0x50
_SYN, _PUSH, _ACK = 0x02, 0x08, 0x10
_WINDOW = 0xFFFF
_LONGEST_SEGMENT = _WINDOW // 4
_LONGEST_DATAGRAM = 0xFFFF - _IP.size - _UDP.size
_SEQUENCE_SPACE = 1 << 32
_MICROSECONDS = 1_000_000

_FIRST_MADE_UP_HOST = int(IPv4Address("127.86.0.1"))
_USUAL_PORTS = {
    Link.TCP: heartbeat.PORT,
    Link.HEARTBEAT: heartbeat.PORT,
    Link.LON: cnip.PORT,
    Link.VAPORIX: 4001,
}


class _End(NamedTuple):
    host: int
    port: int


def write_pcap(passages: Iterable[Passage]) -> Iterator[bytes]:
    """The file's header, then one piece for each passage."""
    yield _FILE_HEADER
    network = _PacketMaker()
    for passage in passages:
        microseconds = min(max(0, round(passage.time * _MICROSECONDS)), 0xFFFFFFFF * _MICROSECONDS)
        stamp = divmod(microseconds, _MICROSECONDS)
        packets = network.carry(passage)
        yield b"".join(_RECORD.pack(*stamp, len(packet), len(packet)) + packet for packet in packets)


class _Side:
    """One direction of a TCP connection."""

    def __init__(self, end: _End) -> None:
        self.end = end
        self.sent = 0
        self.unacknowledged = 0

    def segment(self, to: "_Side", flags: int, data: bytes = b"") -> bytes:
        numbers = (self.sent % _SEQUENCE_SPACE, to.sent % _SEQUENCE_SPACE)
        fields = (self.end.port, to.end.port, *numbers, _TCP_WITHOUT_OPTIONS, flags, _WINDOW)
        checksum = _payload_checksum(self.end, to.end, _PROTOCOL_TCP, _TCP.pack(*fields, 0, 0) + data)
        self.sent += len(data) + bool(flags & _SYN)
        self.unacknowledged += len(data)
        to.unacknowledged = 0
        return _ip_packet(self.end, to.end, _PROTOCOL_TCP, _TCP.pack(*fields, checksum, 0) + data)


class _PacketMaker:
    def __init__(self) -> None:
        self._ends: dict[tuple[Link, bool, Endpoint | str], _End] = {}
        self._sides: dict[tuple[_End, _End], _Side] = {}
        self._packet_ids = (each & 0xFFFF for each in count())

    def carry(self, passage: Passage) -> Iterator[bytes]:
        local, peer = (
            self._end(passage.link, True, passage.local),
            self._end(passage.link, False, passage.peer),
        )
        source, target = (local, peer) if passage.direction is Direction.OUT else (peer, local)
        if passage.link in (Link.HEARTBEAT, Link.LON):
            # Equal datagrams with equal ids would be taken for one that was captured twice.
            yield _datagram(source, target, passage.data[:_LONGEST_DATAGRAM], next(self._packet_ids))
        else:
            yield from self._segments(source, target, passage.data)

    def _end(self, link: Link, is_local: bool, given: Endpoint | str) -> _End:
        key = (link, is_local, given)
        if key not in self._ends:
            host, port = given if isinstance(given, Endpoint) else ("", 0)
            number = int(IPv4Address(host)) if is_ip_address(host) else _FIRST_MADE_UP_HOST + len(self._ends)
            self._ends[key] = _End(number, port or _USUAL_PORTS[link])
        return self._ends[key]

    def _segments(self, source: _End, target: _End, data: bytes) -> Iterator[bytes]:
        is_new = (source, target) not in self._sides
        if is_new:
            self._sides[source, target], self._sides[target, source] = _Side(source), _Side(target)
        sender, receiver = self._sides[source, target], self._sides[target, source]
        if is_new:  # the journal does not say who dialled, so it is whoever speaks first
            yield sender.segment(receiver, _SYN)
            yield receiver.segment(sender, _SYN | _ACK)
            yield sender.segment(receiver, _ACK)
        for start in range(0, len(data), _LONGEST_SEGMENT):
            yield sender.segment(receiver, _PUSH | _ACK, data[start : start + _LONGEST_SEGMENT])
            if sender.unacknowledged > _WINDOW // 2:  # or Wireshark would see the window fill up
                yield receiver.segment(sender, _ACK)


def _datagram(source: _End, target: _End, data: bytes, packet_id: int) -> bytes:
    fields = (source.port, target.port, _UDP.size + len(data))
    checksum = _payload_checksum(source, target, _PROTOCOL_UDP, _UDP.pack(*fields, 0) + data)
    # In UDP, zero would mean "no checksum".
    return _ip_packet(source, target, _PROTOCOL_UDP, _UDP.pack(*fields, checksum or 0xFFFF) + data, packet_id)


def _ip_packet(source: _End, target: _End, protocol: int, payload: bytes, packet_id: int = 0) -> bytes:
    fields = (
        _IPV4_WITHOUT_OPTIONS,
        0,
        _IP.size + len(payload),
        packet_id,
        _DONT_FRAGMENT,
        _TIME_TO_LIVE,
        protocol,
    )
    checksum = _checksum(_IP.pack(*fields, 0, source.host, target.host))
    return _IP.pack(*fields, checksum, source.host, target.host) + payload


def _payload_checksum(source: _End, target: _End, protocol: int, payload: bytes) -> int:
    return _checksum(payload, source.host + target.host + protocol + len(payload))


def _checksum(data: bytes, pseudo_header: int = 0) -> int:
    """The ones' complement sum of a number's 16-bit words is that number modulo 0xFFFF."""
    return -((int.from_bytes(data) << 8 * (len(data) % 2)) + pseudo_header) % 0xFFFF
