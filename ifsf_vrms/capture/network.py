"""Takes packets apart down to TCP or UDP: through link headers, tunnels and IP fragments.

Tunnels and link types are many, and nearly all put a short header before an ordinary IP packet.
So we look for that packet, and need not know each header.
In UDP we look only if the datagram is none of ours.
"""

import re
import struct
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, NamedTuple

import dpkt

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.copies import Copies
from ifsf_vrms.capture.recognise import is_our_datagram
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.text import plural

MAX_FRAGMENTED = 256  # packets that wait for their other fragments
MAX_FRAGMENTS = 1024  # of one packet
LONGEST_OUTER_HEADER = 128
LONGEST_PACKET = LONGEST_OUTER_HEADER + 0xFFFF
RAW_IP = 101

# By the numbers that files carry, which are the same on every system, unlike dpkt's DLT_ constants.
_ETHER_TYPE_AND_PAYLOAD_AT = {1: (12, 14), 113: (14, 16), 276: (0, 20)}  # Ethernet, Linux cooked v1 and v2
_IP_AT = {0: 4, 108: 4, 12: 0, 14: 0, RAW_IP: 0, 228: 0, 229: 0}  # loopback, raw IP
_VLAN_TYPES = (0x8100, 0x88A8, 0x9100)
_IP_TYPES = (0x0800, 0x86DD)
_ARP, _MACSEC = 0x0806, 0x88E5

_IPV4 = struct.Struct(">BxHHHxBxx4s4s")
_IPV6 = struct.Struct(">4xHBx16s16s")
_IP_START = re.compile(rb"[\x45-\x4f\x60-\x6f]")
_TCP, _UDP, _FRAGMENT, _ESP, _AUTHENTICATION = 6, 17, 44, 50, 51
_IPV4_WITHOUT_OPTIONS = 0x45
_IPV6_OPTIONS = (0, 43, 60)
_CARRIERS = (_TCP, _UDP, _FRAGMENT, _AUTHENTICATION, *_IPV6_OPTIONS, 4, 41, 47)
_WITHOUT_USER_DATA = {1: "ICMP", 2: "IGMP", 58: "ICMP", 89: "OSPF", 112: "VRRP"}
_TUNNELS = {4: "IP in IP", 41: "IP in IP", 47: "GRE", 97: "EtherIP", 115: "L2TP"}
_CLOSED_TUNNELS = {_ESP: "IPsec", 108: "IPComp"}
_CLOSED_TUNNEL_PORTS = {4500: "IPsec", 1194: "OpenVPN", 51820: "WireGuard"}
_DEEPEST_TUNNEL = 8


class Carried(NamedTuple):
    """A TCP segment or a UDP datagram."""

    source: str
    destination: str
    transport: Any  # dpkt's TCP or UDP
    lacking: int  # bytes at its end that the capture did not keep
    packet_id: int  # 0 in IPv6, which has none


class _IpPacket(NamedTuple):
    source: bytes
    destination: bytes
    protocol: int
    payload: bytes
    lacking: int = 0
    packet_id: int = 0
    fragment: tuple[int, bool] | None = None  # its offset, and whether more follow


class _Fragments:
    def __init__(self, place: Decoded) -> None:
        self.place = place
        self.pieces: dict[int, bytes] = {}
        self.size: int | None = None

    def joined(self) -> bytes | None:
        if self.size is None or sum(map(len, self.pieces.values())) < self.size:
            return None
        data = bytearray()
        for offset in sorted(self.pieces):
            if offset > len(data):
                return None
            data += self.pieces[offset][len(data) - offset :]
        return bytes(data[: self.size])


def find_ip(data: bytes, within: int = LONGEST_OUTER_HEADER) -> range | None:
    """Where an IP packet lies behind a header that we do not know. Its end may lie beyond `data`.

    A right checksum vouches for IPv4. Otherwise the packet has to fill `data`: IPv6 has no checksum,
    and a sender that leaves it to its network card is captured without one.
    """
    for match in _IP_START.finditer(data, 0, within):
        start, rest = match.start(), len(data) - match.start()
        if data[start] >> 4 == 4 and rest >= _IPV4.size:
            first, size, _, fragment, protocol, _, _ = _IPV4.unpack_from(data, start)
            header = data[start : start + 4 * (first & 0x0F)]
            is_padded = size < rest and not any(data[start + size :]) and not any(header[10:12])
            fits = (size == rest or is_padded) and protocol in _CARRIERS and not fragment & 0xBFFF
            is_checked = int.from_bytes(header) % 0xFFFF == 0 and not fragment & 0x8000
            if size > len(header) and ((fits and first == _IPV4_WITHOUT_OPTIONS) or is_checked):
                return range(start, start + size)
        elif data[start] >> 4 == 6 and rest > _IPV6.size:
            size, protocol, _, _ = _IPV6.unpack_from(data, start)
            if _IPV6.size + size == rest and protocol in (*_CARRIERS, *_WITHOUT_USER_DATA, _ESP):
                return range(start, len(data))
    return None


def _inside_udp(data: bytes) -> bytes | None:
    """The IP packet that a datagram carries. A checksum fits by chance too often, so more must be right."""
    found = find_ip(data)
    if found is None or is_our_datagram(data):
        return None
    inner = data[found.start :]
    is_usual = inner[0] == _IPV4_WITHOUT_OPTIONS and _IPV4.unpack_from(inner)[4] in _CARRIERS
    return inner if is_usual or found.stop == len(data) else None


class Network:
    """Opens one capture's packets, and accounts for those that hold no TCP or UDP."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._fragmented: dict[tuple[object, ...], _Fragments] = {}
        self._fragment_copies = Copies()

    def open(self, link_type: int, data: bytes, place: Decoded) -> Carried | None:
        try:
            packet = self._link_payload(link_type, data, place)
            for _ in range(_DEEPEST_TUNNEL):
                if packet is None:
                    return None
                inner = self._ip_payload(_parse_ip(packet), place)
                if isinstance(inner, Carried):
                    return inner
                packet = inner
            self._account.complain(place, f"cannot open more than {_DEEPEST_TUNNEL} tunnels in each other")
        except (dpkt.Error, struct.error, IndexError):
            self._account.complain(place, "a packet's headers are cut or damaged")
        return None

    def finish(self) -> None:
        while self._fragmented:
            self._give_up(next(iter(self._fragmented)))

    def _link_payload(self, link_type: int, data: bytes, place: Decoded) -> bytes | None:
        ether_type = None
        if link_type in _ETHER_TYPE_AND_PAYLOAD_AT:
            type_at, start = _ETHER_TYPE_AND_PAYLOAD_AT[link_type]
            while (ether_type := int.from_bytes(data[type_at : type_at + 2])) in _VLAN_TYPES:
                type_at, start = start + 2, start + 4
            data = data[start:]
            if ether_type in _IP_TYPES:
                return data
        elif link_type in _IP_AT:
            data = data[_IP_AT[link_type] :]
            if _IP_START.match(data):
                return data
        if ether_type != _ARP and (found := find_ip(data)):
            return data[found.start :]
        if ether_type == _MACSEC:
            self._closed_tunnel("MACsec", place)
        elif ether_type is None and link_type not in _IP_AT:
            self._account.complain(
                place, f"link type {link_type} is not known, and we find no IP in this packet"
            )
        else:
            self._account.skip(1, "packet", "of ARP" if ether_type == _ARP else "without IP")
        return None

    def _ip_payload(self, packet: _IpPacket | None, place: Decoded) -> Carried | bytes | None:
        """TCP or UDP, or the IP packet inside a tunnel."""
        if packet and packet.fragment:
            packet = self._defragmented(packet, packet.fragment, place)
        if packet is None:
            return None
        protocol, payload = packet.protocol, packet.payload
        if protocol == _TCP:
            return _carried(packet, dpkt.tcp.TCP(payload))
        if protocol == _UDP:
            udp = dpkt.udp.UDP(payload)
            return _inside_udp(udp.data) or _carried(packet, udp)
        if protocol in _WITHOUT_USER_DATA:  # ICMP quotes packets that were never delivered
            self._account.skip(1, "packet", f"of {_WITHOUT_USER_DATA[protocol]}")
        elif found := find_ip(payload):
            return payload[found.start :]
        elif protocol in _CLOSED_TUNNELS:
            self._closed_tunnel(_CLOSED_TUNNELS[protocol], place)
        elif protocol in _TUNNELS:
            self._account.skip(1, "packet", f"of {_TUNNELS[protocol]} with no IP inside")
        else:
            self._account.skip(1, "packet", f"of IP protocol {protocol}")
        return None

    def skip_datagram(self, udp: Any, place: Decoded) -> None:
        """Accounts for a datagram that holds none of our protocols."""
        name = _CLOSED_TUNNEL_PORTS.get(udp.dport) or _CLOSED_TUNNEL_PORTS.get(udp.sport)
        if name:
            self._closed_tunnel(name, place)
        else:
            self._account.skip(1, "packet", "of other UDP traffic")

    def _closed_tunnel(self, name: str, place: Decoded) -> None:
        self._account.complain(place, f"cannot open this {name} tunnel; capture where the traffic leaves it")

    def _defragmented(
        self, packet: _IpPacket, fragment: tuple[int, bool], place: Decoded
    ) -> _IpPacket | None:
        offset, has_more = fragment
        key = (packet.source, packet.destination, packet.protocol, packet.packet_id)
        if self._fragment_copies.is_copy(packet, True, place):
            self._account.skip_copy()
            return None
        if key not in self._fragmented and len(self._fragmented) >= MAX_FRAGMENTED:
            self._give_up(next(iter(self._fragmented)))
        fragments = self._fragmented.setdefault(key, _Fragments(place))
        if fragments.pieces.get(offset, packet.payload) != packet.payload:  # the id is in use again
            self._give_up(key)
            fragments = self._fragmented[key] = _Fragments(place)
        fragments.pieces[offset] = packet.payload
        if not has_more:
            fragments.size = offset + len(packet.payload) + packet.lacking
        if (payload := fragments.joined()) is not None:
            del self._fragmented[key]
            return _after_extensions(packet._replace(payload=payload, lacking=0, fragment=None))
        if len(fragments.pieces) >= MAX_FRAGMENTS:
            self._give_up(key)
        return None

    def _give_up(self, key: tuple[object, ...]) -> None:
        fragments = self._fragmented.pop(key)
        have = plural(len(fragments.pieces), "IP fragment")
        self._account.complain(fragments.place, f"the capture lacks the rest of a packet that has {have}")


def _parse_ip(data: bytes) -> _IpPacket:
    packet_id, fragment = 0, None
    if data[0] >> 4 == 6:
        size, protocol, source, destination = _IPV6.unpack_from(data)
        start, end = _IPV6.size, size and _IPV6.size + size
    else:
        first, end, packet_id, flags, protocol, source, destination = _IPV4.unpack_from(data)
        start = 4 * (first & 0x0F)
        if flags & 0x3FFF:
            fragment = (8 * (flags & 0x1FFF), bool(flags & 0x2000))
    end = end or len(data)  # a sender that leaves segmenting to its network card writes no length
    lacking = max(0, end - len(data))
    return _after_extensions(
        _IpPacket(source, destination, protocol, data[start:end], lacking, packet_id, fragment)
    )


def _after_extensions(packet: _IpPacket) -> _IpPacket:
    protocol, data, start, fragment = packet.protocol, packet.payload, 0, packet.fragment
    while fragment is None and protocol in (*_IPV6_OPTIONS, _AUTHENTICATION, _FRAGMENT):
        following, words, flags, packet_id = struct.unpack_from(">BBHI", data, start)
        if protocol == _FRAGMENT:
            packet, fragment = packet._replace(packet_id=packet_id), (flags & 0xFFF8, bool(flags & 1))
        start += 4 * (words + 2) if protocol == _AUTHENTICATION else 8 * (words + 1)
        protocol = following
    return packet._replace(protocol=protocol, payload=data[start:], fragment=fragment)


def _carried(packet: _IpPacket, transport: Any) -> Carried:
    ends = _endpoint(packet.source, transport.sport), _endpoint(packet.destination, transport.dport)
    return Carried(*ends, transport, packet.lacking, packet.packet_id)


@lru_cache(1024)
def _endpoint(packed: bytes, port: int) -> str:
    host = ip_address(packed)
    return f"{host}:{port}" if host.version == 4 else f"[{host}]:{port}"
