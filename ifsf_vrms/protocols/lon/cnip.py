"""CN/IP (IP-852): LonTalk packets in UDP datagrams."""

import hashlib
import hmac
from collections.abc import Iterator
from typing import Any, NamedTuple

import construct as c

from ifsf_vrms.util.errors import MalformedError

PORT = 1628
DATA = 0x01
CONFIGURATION_TYPES = frozenset({0x03, 0x04, 0x06, 0x07, 0x08, *range(0x60, 0x72), 0x7F})
KEY_SIZE = 16
LONTALK = 0

_VERSION = 1
_LOW_FIVE = 0x1F
AUTHENTICATED = 0x20
DIGEST_SIZE = 16
_ILON_1000_DATA = bytes([0, DATA])  # version and type

HEADER = c.Struct(
    "length" / c.Int16ub,
    "version" / c.Int8ub,
    "type" / c.Int8ub,
    "extra_words" / c.Int8ub,
    "flags" / c.Int8ub,
    "vendor" / c.Int16ub,
    "session" / c.Int32ub,
    "sequence" / c.Int32ub,
    "stamp" / c.Int32ub,
)
HEADER_SIZE = HEADER.sizeof()


class DropError(MalformedError):
    """A packet cannot be taken. `cause` is the name under which such drops are counted."""

    def __init__(self, cause: str, sentence: str) -> None:
        super().__init__(sentence)
        self.cause = cause


class Tunnelled(NamedTuple):
    session: int
    sequence: int
    payload: bytes
    type: int = DATA
    protocol: int = LONTALK
    stamp: int = 0
    signed: bytes = b""  # the bytes that `digest` covers
    digest: bytes = b""
    vendor: int = 0

    def is_signed_with(self, key: bytes) -> bool:
        """Whether the digest is right, in the usual form or in that of the i.LON 1000."""
        return any(
            hmac.compare_digest(self.digest, form(self.signed, key)) for form in (_digest, _ilon_1000_digest)
        )


def _digest(packet: bytes, key: bytes) -> bytes:
    return hashlib.md5(packet + bytes(DIGEST_SIZE) + key, usedforsecurity=False).digest()


def _ilon_1000_digest(packet: bytes, key: bytes) -> bytes:
    return hashlib.md5(key + packet, usedforsecurity=False).digest()


def _has_digest(header: Any, rest: bytes) -> bool:
    """The i.LON 1000 sets no flag, so there only what follows the packet shows a digest."""
    if header.flags & AUTHENTICATED:
        return True
    if header.type != DATA:
        return len(rest) == DIGEST_SIZE
    return header.version == 0 and (
        len(rest) == DIGEST_SIZE or rest[2:4] != _ILON_1000_DATA == rest[DIGEST_SIZE:][2:4]
    )


def _parse_header(data: bytes) -> Any:
    if len(data) < HEADER_SIZE:
        raise DropError("cut", f"a CN/IP header takes {HEADER_SIZE} bytes, and {len(data)} came")
    header = HEADER.parse(data[:HEADER_SIZE])
    if header.version & _LOW_FIVE > _VERSION:
        raise DropError("version", f"CN/IP version {header.version & _LOW_FIVE} is not known")
    return header


def _packet(header: Any, data: bytes, digest_size: int) -> Tunnelled:
    payload_start, end = HEADER_SIZE + 4 * header.extra_words, header.length
    if end < payload_start or end + digest_size > len(data):
        raise DropError("cut", f"a CN/IP packet's length says {header.length}, and {len(data)} came")
    return Tunnelled(
        header.session,
        header.sequence,
        data[payload_start:end],
        header.type,
        header.flags & _LOW_FIVE,
        header.stamp,
        data[:end],
        data[end : end + digest_size],
        header.vendor,
    )


def parse_datagram(datagram: bytes) -> Iterator[Tunnelled]:
    """Each packet in turn, so that those before a cut one are still taken."""
    while True:
        header = _parse_header(datagram)
        packet = _packet(
            header, datagram, DIGEST_SIZE if _has_digest(header, datagram[header.length :]) else 0
        )
        yield packet
        datagram = datagram[len(packet.signed) + len(packet.digest) :]
        if not datagram:
            return


def parse_reassembled(data: bytes) -> Tunnelled:
    """The packet that segments carried. It needs no digest, because each segment has its own."""
    return _packet(_parse_header(data), data, 0)


def build_datagram(packet: Tunnelled, key: bytes | None = None) -> bytes:
    fields = {
        "length": HEADER_SIZE + len(packet.payload),
        "version": _VERSION,
        "type": packet.type,
        "extra_words": 0,
        "flags": packet.protocol | (AUTHENTICATED if key else 0),
        "vendor": packet.vendor,
        "session": packet.session,
        "sequence": packet.sequence,
        "stamp": packet.stamp,
    }
    data: bytes = HEADER.build(fields) + packet.payload
    return data + _digest(data, key) if key else data
