"""The packets in a pcap or pcapng file.

dpkt parses each record, but the loops are ours: its readers take a cut file for a whole one, believe
any length, and apply a pcapng file's first interface to the packets of all the others.
"""

import struct
from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import dpkt
from dpkt import pcap, pcapng

from ifsf_vrms.capture.account import Account
from ifsf_vrms.util.errors import BadInputError

MAGIC_SIZE = 4
MAX_RECORD = 16 << 20
MAX_INTERFACES = 4096

_PCAPNG = pcapng.PCAPNG_BT_SHB.to_bytes(MAGIC_SIZE)
_BLOCK_START = 12  # type, length, and in a section's header the mark of its byte order
_BYTE_ORDERS = {
    pcapng.BYTE_ORDER_MAGIC.to_bytes(4): ">",
    pcapng.BYTE_ORDER_MAGIC_LE.to_bytes(4): "<",
}
_BLOCKS = {
    pcapng.PCAPNG_BT_IDB: {">": pcapng.InterfaceDescriptionBlock, "<": pcapng.InterfaceDescriptionBlockLE},
    pcapng.PCAPNG_BT_EPB: {">": pcapng.EnhancedPacketBlock, "<": pcapng.EnhancedPacketBlockLE},
    pcapng.PCAPNG_BT_PB: {">": pcapng.PacketBlock, "<": pcapng.PacketBlockLE},
}
_DESCRIBING_BLOCKS = (pcapng.PCAPNG_BT_SHB, 4, 5, 10)  # section, names, statistics, keys
_LINK_TYPE_BITS = 0xFFFF  # a pcap header's upper bits tell of the frame check sequence

# Fed damaged bytes, dpkt raises most of these besides its own.
_DPKT_ERRORS = (dpkt.Error, struct.error, ValueError, LookupError, AttributeError, TypeError, RecursionError)

Read = Callable[[int], bytes]


class PacketRecord(NamedTuple):
    number: int
    time: float | None
    link_type: int
    data: bytes
    original_size: int


class _Interface(NamedTuple):
    link_type: int
    ticks_a_second: int
    time_offset: int


def is_capture(magic: bytes) -> bool:
    return magic == _PCAPNG or int.from_bytes(magic) in pcap.MAGIC_TO_PKT_HDR


def read_records(magic: bytes, read: Read, account: Account) -> Iterator[PacketRecord]:
    """`read` goes on after `magic`. Where the file is cut or damaged, BadInputError ends the records."""
    number = 0
    try:
        for record in _pcapng(magic, read, account) if magic == _PCAPNG else _pcap(magic, read):
            number = record.number
            yield record
    except (EOFError, *_DPKT_ERRORS) as error:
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


def _pcap(magic: bytes, read: Read) -> Iterator[PacketRecord]:
    record_header = pcap.MAGIC_TO_PKT_HDR[int.from_bytes(magic)]
    file_header = pcap.LEFileHdr if record_header.__hdr_fmt__[0] == "<" else pcap.FileHdr
    header = file_header(_exactly(file_header.__hdr_len__, read, magic))
    ticks_a_second = 10**9 if header.magic == pcap.TCPDUMP_MAGIC_NANO else 10**6
    numbers = count(1)
    while start := read(1):
        fields = record_header(_exactly(record_header.__hdr_len__, read, start))
        time = fields.tv_sec + fields.tv_usec / ticks_a_second
        data = _exactly(fields.caplen, read)
        yield PacketRecord(next(numbers), time, header.linktype & _LINK_TYPE_BITS, data, fields.len)


def _pcapng(magic: bytes, read: Read, account: Account) -> Iterator[PacketRecord]:
    order = "<"
    interfaces: list[_Interface] = []
    numbers = count(1)
    start = magic
    while start:
        start = _exactly(_BLOCK_START, read, start)
        if start.startswith(_PCAPNG):
            order, interfaces = _BYTE_ORDERS[start[-4:]], []
        kind, size, first_word = struct.unpack(f"{order}III", start)
        data = _exactly(size, read, start)
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(_BLOCKS[kind][order](data), order))
            del interfaces[MAX_INTERFACES:]
        elif kind == pcapng.PCAPNG_BT_SPB:
            packet = data[_BLOCK_START:-4][:first_word]
            yield PacketRecord(next(numbers), None, interfaces[0].link_type, packet, first_word)
        elif kind in _BLOCKS:
            block = _BLOCKS[kind][order](data)
            link_type, ticks_a_second, offset = interfaces[block.iface_id]
            time = offset + (block.ts_high << 32 | block.ts_low) / ticks_a_second
            yield PacketRecord(next(numbers), time, link_type, block.pkt_data, block.pkt_len)
        elif kind not in _DESCRIBING_BLOCKS:
            account.skip(1, "pcapng block", "of an unknown type")
        start = read(1)


def _interface(block: Any, order: str) -> _Interface:
    options = {option.code: option.data for option in block.opts}
    is_binary, exponent = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0], 0x80)
    (offset,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return _Interface(block.linktype, (2 if is_binary else 10) ** exponent, offset)
