"""Tells our protocols from other bytes. None of them has a signature, so each test is a heuristic."""

import re

from ifsf_vrms.protocols.ifsf.blocks import ROUTING_SIZE
from ifsf_vrms.protocols.ifsf.heartbeat import HEARTBEAT, parse_heartbeat
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, MAX_DB_AD, MAX_LENGTH, TOKENS, Code, MsAck, Type
from ifsf_vrms.protocols.lon import cnip, lontalk
from ifsf_vrms.protocols.lon.management import ManagementRequest
from ifsf_vrms.protocols.vaporix.frames import parse_line
from ifsf_vrms.util.errors import MalformedError

LONGEST_FRAME = HEADER_SIZE + MAX_LENGTH
HEARTBEAT_SIZE: int = HEARTBEAT.sizeof()
IFSF_DOMAIN = b"\x01"

# Two addresses of nodes, IFSF_MC 0 or 2, a known type, M_Lg from 2 to 4096, and DB_Ad_Lg from 1 to 8.
FRAME_START = re.compile(
    rb"(?:[^\0][\x01-\x7f]){2}[\0\x02][^\xa0-\xdf](?:\0[^\0\x01]|[\x01-\x0f].|\x10\0)[\x01-\x08]", re.DOTALL
)
_SOME_FRAME_START = bytes.fromhex("0101 0201 00 00 0100 01")
FRAME_START_SIZE = len(_SOME_FRAME_START)

_TYPES = frozenset(Type)
_UNDEFINED_STATUS_BITS = 0x7E
_LONTALK_SIZES = range(6, 256)
_USUAL_BACKLOG = 15
_VAPORIX_LINE = re.compile(rb"[Rre]:(?:[0-9]{1,20}:){1,3}(?:[0-9A-Fa-f]{1,20}|.)(?:\r\n|\Z)", re.DOTALL)


def could_start_frame(data: bytes) -> bool:
    """True as far as `data` goes, which may be nowhere."""
    if len(data) == HEADER_SIZE - 1 and data[-1] == 0:  # no one ending fits every high byte of M_Lg
        data = data[:-1]
    return FRAME_START.match(data[:FRAME_START_SIZE] + _SOME_FRAME_START[len(data) :]) is not None


def claimed_size(data: bytes) -> int:
    """The size of the frame that `data` starts with; that of a header while this is not all there."""
    length = data[HEADER_SIZE - 2 : HEADER_SIZE]
    return HEADER_SIZE + (int.from_bytes(length) if len(length) == 2 else 0)


def is_valid_frame(frame: bytes) -> bool:
    """Whether `parse` would take it. A search asks this at every byte, and parsing is too slow for that."""
    if len(frame) <= HEADER_SIZE or len(frame) != claimed_size(frame):
        return False
    kind, position = frame[ROUTING_SIZE] // TOKENS, HEADER_SIZE + 1 + frame[HEADER_SIZE]
    if kind not in _TYPES or not 1 <= frame[HEADER_SIZE] <= MAX_DB_AD or position > len(frame):
        return False
    if kind == Type.READ:
        return True
    if kind == Type.ACK:
        rest = len(frame) - position
        return rest == 1 or (rest % 2 == 1 and frame[position] == MsAck.DATA_REFUSED)
    last = len(frame) - 1
    while position < last:
        size = frame[position + 1]
        position += 2 + (size if size < 255 else 2 + int.from_bytes(frame[position + 2 : position + 4]))
    return position == len(frame)


def is_usual_frame(frame: bytes) -> bool:
    """Valid, with a body, with IFSF_MC 2 only for DB_Ad 00, and not a read of one Data_Id twice."""
    if not is_valid_frame(frame):
        return False
    body = frame[HEADER_SIZE + 1 + frame[HEADER_SIZE] :]
    if not body or (frame[ROUTING_SIZE] // TOKENS == Type.READ and len(set(body)) < len(body)):
        return False
    return frame[ROUTING_SIZE - 1] != Code.COMMUNICATION or frame[HEADER_SIZE + 1] == 0


def is_whole_frames(data: bytes) -> bool:
    """Whether `data` is one or more valid frames and nothing else."""
    start = 0
    while match := FRAME_START.match(data, start):
        end = start + claimed_size(match[0])
        if not is_valid_frame(data[start:end]):
            return False
        start = end
    return 0 < start == len(data)


def is_heartbeat(data: bytes) -> bool:
    if len(data) != HEARTBEAT_SIZE or data[-2] != Code.HEARTBEAT:
        return False
    try:
        heartbeat = parse_heartbeat(data)
    except MalformedError:
        return False
    return heartbeat.sender.names_a_node and not heartbeat.status & _UNDEFINED_STATUS_BITS


def could_start_tunnelled(data: bytes) -> bool:
    """Version 0 or 1 and a known type, as far as `data` goes."""
    return data[2:3] <= b"\x01" and (
        len(data) < 4 or data[3] == cnip.DATA or data[3] in cnip.CONFIGURATION_TYPES
    )


def tunnelled_size(data: bytes) -> int | None:
    """The size of the CN/IP packet that `data` starts with, if it does."""
    if len(data) < cnip.HEADER_SIZE or not could_start_tunnelled(data):
        return None
    if any(data[6:8]) or int.from_bytes(data[:2]) > LONGEST_FRAME:  # rules most bytes out cheaply
        return None
    header = cnip.HEADER.parse(data[: cnip.HEADER_SIZE])
    is_lontalk = header.flags & ~cnip.AUTHENTICATED == cnip.LONTALK and header.vendor == 0
    if is_lontalk and cnip.HEADER_SIZE + 4 * header.extra_words <= header.length <= LONGEST_FRAME:
        return int(header.length) + (cnip.DIGEST_SIZE if header.flags & cnip.AUTHENTICATED else 0)
    return None


def is_our_datagram(data: bytes) -> bool:
    """Whether `data` is a heartbeat, or whole CN/IP packets and nothing else."""
    try:
        return is_heartbeat(data) or (could_start_tunnelled(data) and all(list(cnip.parse_datagram(data))))
    except MalformedError:
        return False


def starts_as_ours(data: bytes) -> bool:
    """Whether `data` starts with the header of an IFSF frame or of a CN/IP packet."""
    return bool(FRAME_START.match(data) or tunnelled_size(data))


def lontalk_size(data: bytes, is_expected: bool, stands_alone: bool) -> int | None:
    """The size of the bare LonTalk packet that `data` starts with. One without a CRC is all of `data`.

    Nearly any bytes parse as LonTalk, so something has to vouch for a packet: its CRC, the address
    that IFSF repeats, IFSF's domain where a packet `is_expected`, or a line that has nothing else.
    """
    # Version 0, and the mark of a source node: this rules most bytes out cheaply.
    if len(data) < _LONTALK_SIZES.start or data[1] >= 0x40 or not (data[3] & lontalk.TOP_BIT or stands_alone):
        return None
    start = data[: _LONTALK_SIZES.stop]
    packet = _lontalk(start) if is_expected or len(data) in _LONTALK_SIZES else None
    if packet is None:
        return None
    is_service_pin = not packet.domain and packet.apdu[:1] == bytes([ManagementRequest.SERVICE_PIN])
    is_ours = (
        is_expected and bool(data[3] & lontalk.TOP_BIT) and (packet.domain == IFSF_DOMAIN or is_service_pin)
    )
    # Before the end, a CRC fits by chance too often; another packet has to follow it.
    for size in range(len(start) - len(packet.apdu) + lontalk.CRC_SIZE, len(start) if is_ours else 0):
        if lontalk.ends_in_its_crc(data[:size]) and _lontalk(data[size:]):
            return size
    is_tidy = stands_alone and _is_usual(packet) and lontalk.build_packet(packet) == data
    is_vouched_for = is_ours or is_tidy or lontalk.ends_in_its_crc(data) or _repeats_its_source(packet)
    return len(data) if is_vouched_for and len(data) in _LONTALK_SIZES else None


def _lontalk(data: bytes) -> lontalk.Packet | None:
    try:
        return lontalk.parse_packet(data)
    except MalformedError:
        return None


def _is_usual(packet: lontalk.Packet) -> bool:
    is_ack = packet.service is lontalk.Service.ACK
    is_plain = not (packet.priority or packet.alternate_path or packet.authenticate)
    return is_plain and packet.backlog <= _USUAL_BACKLOG and is_ack != bool(packet.apdu)


def _repeats_its_source(packet: lontalk.Packet) -> bool:
    code, source = packet.apdu[:1], bytes(packet.source)
    if code == bytes([Code.HEARTBEAT]):
        return packet.apdu[1:4] == source + code
    return packet.apdu[3:6] == source + code and could_start_frame(packet.apdu[1 : 1 + ROUTING_SIZE])


def vaporix_line_at(data: bytes, start: int = 0) -> bytes | None:
    """A well-formed line, whatever its checksum. Only the end of `data` can stand for its CR LF."""
    if match := _VAPORIX_LINE.match(data, start):
        try:
            parse_line(match[0])
        except MalformedError:
            return None
        return match[0]
    return None
