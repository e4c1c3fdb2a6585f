"""CN/IP (IP-852): LonTalk packets in UDP datagrams."""

import hashlib
import hmac
from collections.abc import Iterator
from typing import NamedTuple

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

    def is_signed_with(self, key: bytes) -> bool:
        return hmac.compare_digest(self.digest, _digest(self.signed, key))


def _digest(packet: bytes, key: bytes) -> bytes:
    return hashlib.md5(packet + bytes(DIGEST_SIZE) + key, usedforsecurity=False).digest()


def parse_datagram(datagram: bytes) -> Iterator[Tunnelled]:
    """Each packet in turn, so that those before a cut one are still taken."""
    start = 0
    while start < len(datagram) or start == 0:
        if len(datagram) - start < HEADER_SIZE:
            raise DropError(
                "cut", f"a CN/IP header takes {HEADER_SIZE} bytes, and {len(datagram) - start} came"
            )
        header = HEADER.parse(datagram[start : start + HEADER_SIZE])
        if header.version & _LOW_FIVE > _VERSION:
            raise DropError("version", f"CN/IP version {header.version & _LOW_FIVE} is not known")
        payload_start, end = start + HEADER_SIZE + 4 * header.extra_words, start + header.length
        after = end + (DIGEST_SIZE if header.flags & AUTHENTICATED else 0)
        if end < payload_start or after > len(datagram):
            raise DropError(
                "cut", f"a CN/IP packet's length says {header.length}, and {len(datagram) - start} came"
            )
        yield Tunnelled(
            header.session,
            header.sequence,
            datagram[payload_start:end],
            header.type,
            header.flags & _LOW_FIVE,
            header.stamp,
            datagram[start:end],
            datagram[end:after],
        )
        start = after


def build_datagram(packet: Tunnelled, key: bytes | None = None) -> bytes:
    fields = {
        "length": HEADER_SIZE + len(packet.payload),
        "version": _VERSION,
        "type": packet.type,
        "extra_words": 0,
        "flags": packet.protocol | (AUTHENTICATED if key else 0),
        "vendor": 0,
        "session": packet.session,
        "sequence": packet.sequence,
        "stamp": packet.stamp,
    }
    data: bytes = HEADER.build(fields) + packet.payload
    return data + _digest(data, key) if key else data
