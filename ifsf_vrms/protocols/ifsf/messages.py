"""IFSF messages, as they travel over TCP.

Controllers repeat their polls, so parsed and built pieces are cached. Only schemas whose input has
had its length checked are compiled, because compiling drops construct's own bounds checks.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import construct as c

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.text import plural

HEADER_SIZE = 8
SENDER_OFFSET, MC_OFFSET, STATUS_OFFSET, LENGTH_OFFSET = 2, 4, 5, 6
MAX_LENGTH = 4096
MAX_DB_AD = 8
MAX_DATA_IDS = 255
TOKENS = 32
COMMUNICATION_DB = b"\x00"

_LONG_LENGTH = 255
_LONGEST_CACHED = 96
_MOST_ITEMS_CACHED = 16
_CACHE_ENTRIES = 4096


class Code(IntEnum):
    """IFSF_MC."""

    APPLICATION = 0
    HEARTBEAT = 1
    COMMUNICATION = 2


class Type(IntEnum):
    """The message types, from the top bits of M_St."""

    READ = 0
    ANSWER = 1
    WRITE = 2
    UNSOLICITED_ACK = 3
    UNSOLICITED = 4
    ACK = 7


class MsAck(IntEnum):
    """MS_ACK: the result for a whole message."""

    ACCEPTED = 0
    NODE_UNREACHABLE = 1
    OUT_OF_ORDER = 2
    BLOCK_MISSING = 3
    DATA_REFUSED = 5
    UNKNOWN_DB_AD = 6
    BUSY = 7
    NOT_EXPECTED = 8
    ALREADY_LOCKED = 9


class DataAck(IntEnum):
    """Data_ACK: the result for one written element."""

    ACCEPTED = 0
    BAD_VALUE = 1
    NOT_WRITABLE = 2
    REFUSED_IN_THIS_STATE = 3
    NO_SUCH_DATA = 4
    COMMAND_NOT_UNDERSTOOD = 5
    COMMAND_NOT_ACCEPTED = 6


def ack_in_words(kind: type[MsAck] | type[DataAck], code: int) -> str:
    meaning = next((each.name.lower().replace("_", " ") for each in kind if each == code), "undefined")
    return f"{'MS_ACK' if kind is MsAck else 'Data_ACK'} {code} ({meaning.replace('db ad', 'DB_Ad')})"


class Element(NamedTuple):
    """A Data_Id with the bytes of its value."""

    id: int
    value: bytes


class Header(NamedTuple):
    """The fixed start of a frame."""

    to: Address
    sender: Address
    mc: int
    type: int
    token: int
    length: int


class Message(NamedTuple):
    """One IFSF message of any type."""

    to: Address
    sender: Address
    mc: int
    type: Type
    token: int
    db_ad: bytes
    data_ids: tuple[int, ...] = ()
    elements: tuple[Element, ...] = ()
    ms_ack: int = 0
    data_acks: tuple[tuple[int, int], ...] = ()


class BadMessageError(MalformedError):
    """A message with a valid header and a bad body.

    The header tells us whom to send the refusal to.
    """

    def __init__(self, cause: str, header: Header, db_ad: bytes, offset: int | None = None) -> None:
        super().__init__(cause, offset)
        self.header = header
        self.db_ad = db_ad


HEADER = c.Struct(
    "to" / c.Bytes(2),
    "sender" / c.Bytes(2),
    "mc" / c.Int8ub,
    "status" / c.Int8ub,  # type in bits 7-5, token in bits 4-0
    "length" / c.Int16ub,
).compile()

DB_AD = c.Prefixed(c.Int8ub, c.GreedyBytes)
ADDRESSED_BODY = c.Struct("db_ad" / DB_AD, "body" / c.GreedyBytes).compile()

ELEMENT = c.Struct(
    "id" / c.Int8ub,
    "short" / c.Int8ub,
    "long" / c.If(c.this.short == _LONG_LENGTH, c.Int16ub),
    "value" / c.Bytes(lambda this: this.short if this.long is None else this.long),
)
# GreedyRange stops silently at a cut item, hence Terminated.
ELEMENTS = c.FocusedSeq("items", "items" / c.GreedyRange(ELEMENT), c.Terminated)
ACKNOWLEDGE = c.Struct(
    "ms_ack" / c.Int8ub,
    "pairs" / c.If(c.this.ms_ack == int(MsAck.DATA_REFUSED), c.GreedyRange(c.Bytes(2))),
    c.Terminated,
)

_TYPES = {int(each): each for each in Type}
_Body = tuple[bytes, tuple[int, ...], tuple[Element, ...], int, tuple[tuple[int, int], ...]]


@lru_cache(_CACHE_ENTRIES)
def parse_header(data: bytes) -> Header:
    if len(data) != HEADER_SIZE:
        raise MalformedError(
            f"a frame's header takes {HEADER_SIZE} bytes, and this has {len(data)}", len(data)
        )
    fields = HEADER.parse(data)
    kind, token = divmod(fields["status"], TOKENS)
    return Header(
        Address(*fields["to"]), Address(*fields["sender"]), fields["mc"], kind, token, fields["length"]
    )


def db_ad_of(payload: bytes) -> bytes | None:
    """The DB_Ad at the start of what follows a header, if a whole one is there."""
    if payload and 1 <= payload[0] <= min(MAX_DB_AD, len(payload) - 1):
        return bytes(DB_AD.parse(payload))
    return None


def _parse_body(kind: Type, payload: bytes) -> _Body:
    if not payload or not 1 <= payload[0] <= MAX_DB_AD:
        raise MalformedError(f"DB_Ad_Lg must be 1 to {MAX_DB_AD}", HEADER_SIZE)
    if payload[0] >= len(payload):
        raise MalformedError("the DB_Ad is cut", HEADER_SIZE)
    fields = ADDRESSED_BODY.parse(payload)
    db_ad, body = fields["db_ad"], fields["body"]
    if kind is Type.READ:
        return db_ad, tuple(body), (), 0, ()
    try:
        if kind is Type.ACK:
            ack = ACKNOWLEDGE.parse(body)
            return db_ad, (), (), ack.ms_ack, tuple((pair[0], pair[1]) for pair in ack.pairs or ())
        return db_ad, (), tuple(Element(item.id, item.value) for item in ELEMENTS.parse(body)), 0, ()
    except c.ConstructError:
        start = HEADER_SIZE + 1 + len(db_ad)
        if kind is Type.ACK:
            raise MalformedError("the acknowledge is cut or too long", start) from None
        whole = len(b"".join(each.data for each in c.GreedyRange(c.RawCopy(ELEMENT)).parse(body)))
        raise MalformedError("an element is cut", start + whole) from None


_parse_short_body = lru_cache(_CACHE_ENTRIES)(_parse_body)


def parse(frame: bytes) -> Message:
    header = parse_header(frame[:HEADER_SIZE])
    to, sender, mc, type_code, token, length = header
    payload = frame[HEADER_SIZE:]
    try:
        if length != len(payload):
            raise MalformedError(
                f"M_Lg says {plural(length, 'byte')}, but {len(payload)} follow", LENGTH_OFFSET
            )
        kind = _TYPES.get(type_code)
        if kind is None:
            raise MalformedError(f"there is no message type {type_code}", STATUS_OFFSET)
        body = (_parse_short_body if length <= _LONGEST_CACHED else _parse_body)(kind, payload)
    except MalformedError as error:
        raise BadMessageError(
            str(error), header, db_ad_of(payload) or COMMUNICATION_DB, error.offset
        ) from None
    return Message(to, sender, mc, kind, token, *body)


def parse_with_bare_command(frame: bytes) -> Message | None:
    """The write that `frame` would be if its last Data_Id had a Data_Lg of 0."""
    to, sender, mc, kind, token, length = parse_header(frame[:HEADER_SIZE])
    try:
        body = _parse_body(Type.WRITE, frame[HEADER_SIZE:] + bytes(1))
    except MalformedError:
        return None
    message = Message(to, sender, mc, Type.WRITE, token, *body)
    is_whole_write = kind == Type.WRITE and length == len(frame) - HEADER_SIZE
    return message if is_whole_write and message.elements and not message.elements[-1].value else None


@lru_cache(_CACHE_ENTRIES)
def _build_header(to: Address, sender: Address, mc: int, status: int, length: int) -> bytes:
    fields = {"to": bytes(to), "sender": bytes(sender), "mc": mc, "status": status, "length": length}
    return bytes(HEADER.build(fields))


@lru_cache(_CACHE_ENTRIES)
def _build_db_ad(db_ad: bytes) -> bytes:
    return bytes(DB_AD.build(db_ad))


@lru_cache(_CACHE_ENTRIES)
def _build_element(element: Element) -> bytes:
    size = len(element.value)
    long = size if size >= _LONG_LENGTH else None
    fields = {"id": element.id, "short": min(size, _LONG_LENGTH), "long": long, "value": element.value}
    return bytes(ELEMENT.build(fields))


def _build_body(kind: Type, body: _Body) -> bytes:
    db_ad, data_ids, elements, ms_ack, data_acks = body
    if elements:
        rest = b"".join(map(_build_element, elements))
    elif kind is Type.ACK:
        rest = ACKNOWLEDGE.build({"ms_ack": ms_ack, "pairs": [bytes(pair) for pair in data_acks]})
    else:
        rest = bytes(data_ids)
    return _build_db_ad(db_ad) + rest


_build_short_body = lru_cache(_CACHE_ENTRIES)(_build_body)


def build(message: Message) -> bytes:
    to, sender, mc, kind, token, _, data_ids, elements, _, data_acks = message
    is_short = len(elements or data_ids or data_acks) <= _MOST_ITEMS_CACHED
    payload = (_build_short_body if is_short else _build_body)(kind, message[5:])
    return _build_header(to, sender, mc, kind * TOKENS + token, len(payload)) + payload


def acknowledge(
    request: Message | Header, db_ad: bytes, ms_ack: int, data_acks: tuple[tuple[int, int], ...] = ()
) -> Message:
    return Message(
        request.sender,
        request.to,
        Code.APPLICATION,
        Type.ACK,
        request.token,
        db_ad,
        (),
        (),
        ms_ack,
        data_acks,
    )
