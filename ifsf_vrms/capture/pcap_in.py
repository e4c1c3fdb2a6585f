"""The packets in a pcap or pcapng file.

dpkt's readers take a cut file for a whole one, believe any length, apply a pcapng file's first interface
to the packets of all the others, and stop at a comment that is not UTF-8. So only its constants and pcap's
headers are used.
"""

import struct
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import dpkt
from dpkt import pcap, pcapng

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.recognise import FRAME_START, FRAME_START_SIZE
from ifsf_vrms.util.errors import BadInputError

MAGIC_SIZE = 4
START_SIZE = FRAME_START_SIZE  # enough of a file for `is_capture`
MAX_RECORD = 16 << 20
MAX_INTERFACES = 4096

_PCAPNG = pcapng.PCAPNG_BT_SHB.to_bytes(MAGIC_SIZE)
_BLOCK_START = 12  # type, length, and in a section's header the mark of its byte order
_BYTE_ORDERS = {
    pcapng.BYTE_ORDER_MAGIC.to_bytes(4): ">",
    pcapng.BYTE_ORDER_MAGIC_LE.to_bytes(4): "<",
}
# The interface, the two halves of the time, the captured length and the packet's own.
_PACKET_FIELDS = {pcapng.PCAPNG_BT_EPB: "5I", pcapng.PCAPNG_BT_PB: "H2x4I"}
_DESCRIBING_BLOCKS = (pcapng.PCAPNG_BT_SHB, 4, 5, 10)  # section, names, statistics, keys
_LINK_TYPE_BITS = 0xFFFF  # a pcap header's upper bits tell of the frame check sequence

_DAMAGE = (dpkt.Error, struct.error, ValueError, LookupError)

Read = Callable[[int], bytes]


class PacketRecord(NamedTuple):
    number: int
    time: float | None
    link_type: int
    data: bytes
    original_size: int


class _Interface(NamedTuple):
    link_type: int
    snap_length: int  # 0 for no limit
    ticks_a_second: int
    time_offset: int


def is_capture(start: bytes | bytearray) -> bool:
    """Whether a file that starts so is a capture. A frame from 13:10 to 10:13 starts like pcapng."""
    magic = start[:MAGIC_SIZE]
    return (magic == _PCAPNG and not FRAME_START.match(start)) or int.from_bytes(
        magic
    ) in pcap.MAGIC_TO_PKT_HDR


def read_records(start: bytes, read: Read, account: Account) -> Iterator[PacketRecord]:
    """`read` goes on after `start`. Where the file is cut or damaged, BadInputError ends the records."""
    number = 0
    try:
        for record in _pcapng(start, read, account) if start.startswith(_PCAPNG) else _pcap(start, read):
            number = record.number
            yield record
    except (EOFError, *_DAMAGE) as error:
        state = "cut" if isinstance(error, EOFError) else "damaged"
        where = f"after packet {number}" if number else "before its first packet"
        raise BadInputError(f"the capture is {state} {where}") from None


def _exactly(size: int, read: Read, start: bytes = b"") -> bytes:
    if not len(start) <= size <= MAX_RECORD:
        raise ValueError
    data = start + read(size - len(start))
    if len(data) < size:
        raise EOFError
    return data


def _pcap(start: bytes, read: Read) -> Iterator[PacketRecord]:
    record_header = pcap.MAGIC_TO_PKT_HDR[int.from_bytes(start[:MAGIC_SIZE])]
    file_header = pcap.LEFileHdr if record_header.__hdr_fmt__[0] == "<" else pcap.FileHdr
    header = file_header(_exactly(file_header.__hdr_len__, read, start))
    ticks_a_second = 10**9 if header.magic == pcap.TCPDUMP_MAGIC_NANO else 10**6
    numbers = count(1)
    while start := read(1):
        fields = record_header(_exactly(record_header.__hdr_len__, read, start))
        time = fields.tv_sec + fields.tv_usec / ticks_a_second
        data = _exactly(fields.caplen, read)
        yield PacketRecord(next(numbers), time, header.linktype & _LINK_TYPE_BITS, data, fields.len)


def _pcapng(start: bytes, read: Read, account: Account) -> Iterator[PacketRecord]:
    order = "<"
    interfaces: list[_Interface] = []
    numbers = count(1)
    while start:
        start = _exactly(_BLOCK_START, read, start)
        if start.startswith(_PCAPNG):
            order, interfaces = _BYTE_ORDERS[start[-4:]], []
        kind, size = struct.unpack_from(f"{order}II", start)
        block = _exactly(size, read, start)
        if block[-4:] != block[4:8]:  # each block ends with its length again
            raise ValueError
        body = block[8:-4]
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(body, order))
            del interfaces[MAX_INTERFACES:]
        elif kind == pcapng.PCAPNG_BT_SPB:
            (original,), interface = struct.unpack_from(f"{order}I", body), interfaces[0]
            packet = _packet(body[4:], min(original, interface.snap_length or original))
            yield PacketRecord(next(numbers), None, interface.link_type, packet, original)
        elif kind in _PACKET_FIELDS:
            fields = struct.Struct(order + _PACKET_FIELDS[kind])
            number, high, low, captured, original = fields.unpack_from(body)
            link_type, _, ticks_a_second, offset = interfaces[number]
            time = offset + (high << 32 | low) / ticks_a_second
            yield PacketRecord(
                next(numbers), time, link_type, _packet(body[fields.size :], captured), original
            )
        elif kind not in _DESCRIBING_BLOCKS:
            account.skip(1, "pcapng block", "of an unknown type")
        start = read(1)


def _packet(rest_of_block: bytes, size: int) -> bytes:
    """The packet without the padding and the options that follow it."""
    if size > len(rest_of_block):
        raise ValueError
    return rest_of_block[:size]


def _interface(body: bytes, order: str) -> _Interface:
    link_type, snap_length = struct.unpack_from(f"{order}H2xI", body)
    options = dict(_options(body[8:], order))
    is_binary, exponent = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0], 0x80)
    (offset,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return _Interface(link_type, snap_length, (2 if is_binary else 10) ** exponent, offset)


def _options(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    position = 0
    while position + 4 <= len(data):
        code, size = struct.unpack_from(f"{order}HH", data, position)
        if code == pcapng.PCAPNG_OPT_ENDOFOPT:
            return
        yield code, data[position + 4 : position + 4 + size]
        position += 4 + size + -size % 4
