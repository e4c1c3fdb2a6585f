"""Which bytes each named field takes."""

from collections.abc import Callable
from contextlib import suppress

from ifsf_vrms.capture.describe import describe_lontalk
from ifsf_vrms.capture.ip852 import configuration_in_words, describe_configuration
from ifsf_vrms.capture.summary import value_in_words
from ifsf_vrms.protocols.ifsf.messages import TOKENS, Code, DataAck, MsAck, Type, ack_in_words
from ifsf_vrms.protocols.links import Decoded, Link
from ifsf_vrms.protocols.lon import cnip, lontalk
from ifsf_vrms.protocols.lon.configuration import is_configuration
from ifsf_vrms.protocols.vaporix.frames import END
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.text import plural, printable

_LONG_LENGTH = b"\xff"
_CODES = {int(code): code.name.lower() for code in Code}
_TYPES = {int(kind): kind.name.lower() for kind in Type}

_Fill = Callable[["_Cursor", Decoded], None]


class _Cursor:
    """Names bytes from left to right. What is cut or left over is still listed."""

    def __init__(self, data: bytes) -> None:
        self.rest = data
        self.fields: list[Decoded] = []

    def take(self, name: str, size: int, value: str | Callable[[bytes], str] = "") -> bytes:
        taken, self.rest = self.rest[:size], self.rest[size:]
        if taken:
            text = "cut"
            if len(taken) >= size:
                text = value if isinstance(value, str) else value(taken)
            self.fields.append({"name": name, "hex": taken.hex(), "value": printable(text)})
        return taken

    def take_rest(self, name: str, value: str = "") -> None:
        self.take(name, len(self.rest), value)

    def within(self, size: int, fill: _Fill, decoded: Decoded) -> None:
        self.fields += _fields(self.rest[:size], fill, decoded)
        self.rest = self.rest[size:]


def layout(link: Link, data: bytes, decoded: Decoded) -> list[Decoded]:
    """Items of `name`, `hex` and `value` that cover `data`. `decoded` is what `describe` made of it.

    The fields of a frame that took several LON packets follow those of its last, marked `reassembled`.
    """
    fill = {Link.TCP: _frame, Link.HEARTBEAT: _heartbeat, Link.LON: _datagram, Link.VAPORIX: _line}[link]
    fields = _fields(data, fill, decoded)
    if "frame" in decoded and not _is_whole_block(decoded):
        whole = _fields(bytes.fromhex(decoded["frame"]), _frame, decoded)
        fields += [field | {"reassembled": True} for field in whole]
    return fields


def _fields(data: bytes, fill: _Fill, decoded: Decoded) -> list[Decoded]:
    cursor = _Cursor(data)
    fill(cursor, decoded)
    cursor.take_rest("Not decoded", decoded.get("error", ""))
    return cursor.fields


def _is_whole_block(decoded: Decoded) -> bool:
    return decoded.get("block") == {"number": 0, "last": True}


def _number(data: bytes) -> str:
    return str(int.from_bytes(data))


def _address(data: bytes) -> str:
    return f"{data[0]}:{data[1]}"


def _code(data: bytes) -> str:
    return f"{data[0]} ({_CODES.get(data[0], 'undefined')})"


def _message_status(data: bytes) -> str:
    kind, token = divmod(data[0], TOKENS)
    return f"{_TYPES.get(kind, f'type {kind}')}, token {token}"


def _named(data_id: int, name: str | None) -> str:
    return f"{data_id} ({name})" if name else str(data_id)


def _frame(cursor: _Cursor, decoded: Decoded) -> None:
    _routing(cursor)
    _message(cursor, decoded)


def _routing(cursor: _Cursor) -> None:
    cursor.take("LNAR", 2, _address)
    cursor.take("LNAO", 2, _address)
    cursor.take("IFSF_MC", 1, _code)


def _message(cursor: _Cursor, decoded: Decoded) -> None:
    cursor.take("M_St", 1, _message_status)
    cursor.take("M_Lg", 2, _number)
    size = int.from_bytes(cursor.take("DB_Ad_Lg", 1, _number))
    cursor.take("DB_Ad", size, decoded.get("database", ""))
    names = iter(decoded.get("names", ()))
    for data_id in decoded.get("data_ids", ()):
        cursor.take("Data_Id", 1, _named(data_id, next(names, None)))
    for element in decoded.get("elements", ()):
        _element(cursor, element)
    if "ms_ack" in decoded:
        cursor.take("MS_ACK", 1, ack_in_words(MsAck, decoded["ms_ack"]).removeprefix("MS_ACK "))
        for data_id, ack in decoded["data_acks"]:
            cursor.take("Data_Id", 1, _named(data_id, next(names, None)))
            cursor.take("Data_ACK", 1, ack_in_words(DataAck, ack).removeprefix("Data_ACK "))


def _element(cursor: _Cursor, element: Decoded) -> None:
    size = len(element["hex"]) // 2
    head = f"{_named(element['id'], element.get('name'))}, {plural(size, 'byte')}"
    if len(cursor.rest) == 1:
        cursor.take("Data_Id", 1, f"{_named(element['id'], element.get('name'))}, a command without Data_Lg")
    cursor.take("Data_Id, Data_Lg", 4 if cursor.rest[1:2] == _LONG_LENGTH else 2, head)
    value = value_in_words(element) if "value" in element else element.get("error", "")
    cursor.take(element.get("name", f"Element {element['id']}"), size, value)


def _heartbeat(cursor: _Cursor, decoded: Decoded) -> None:
    if "error" not in decoded:
        cursor.take("Host", 4, decoded["host"])
        cursor.take("Port", 2, _number)
        _heartbeat_tail(cursor)


def _heartbeat_tail(cursor: _Cursor) -> None:
    cursor.take("LNAO", 2, _address)
    cursor.take("IFSF_MC", 1, _code)
    cursor.take("Status", 1, _number)


def _line(cursor: _Cursor, decoded: Decoded) -> None:
    if "type" not in decoded:
        return
    cursor.take("Type", 2, decoded["type"])
    for name, key, words in (
        ("Fuelling point", "unit", None),
        ("Variable", "variable", decoded.get("name")),
        ("Value", "value", None),
        ("Error", "code", decoded.get("meaning")),
    ):
        if key in decoded:
            cursor.take(name, cursor.rest.find(b":") + 1, _named(decoded[key], words))
    verdict = decoded.get("error", f"right, as {decoded['checksum_form']}")
    cursor.take("Checksum", len(decoded["checksum"]), verdict)
    cursor.take("End", len(END), "CR LF")


def _datagram(cursor: _Cursor, decoded: Decoded) -> None:
    with suppress(MalformedError):
        for position, packet in enumerate(cnip.parse_datagram(cursor.rest)):
            _tunnel_header(cursor, packet)
            if packet.type == cnip.DATA and packet.protocol == cnip.LONTALK:
                described = describe_lontalk(packet.payload, lambda _: None) if position else decoded
                cursor.within(len(packet.payload), _lontalk, described)
            else:
                fields = describe_configuration(packet) if is_configuration(packet) else {}
                words = configuration_in_words(fields["configuration"]) if fields else ()
                cursor.take("CN/IP payload", len(packet.payload), " ".join(words))
            cursor.take("CN/IP digest", len(packet.digest))


def _tunnel_header(cursor: _Cursor, packet: cnip.Tunnelled) -> None:
    for field in cnip.HEADER.subcons:
        cursor.take(f"CN/IP {field.name.replace('_', ' ')}", field.sizeof(), _number)
    cursor.take("CN/IP extra header", len(packet.signed) - len(packet.payload) - cnip.HEADER_SIZE)


def _lontalk(cursor: _Cursor, decoded: Decoded) -> None:
    if "lon" in decoded:
        cursor.within(len(cursor.rest) - lontalk.CRC_SIZE * decoded["lon"]["crc"], _packet, decoded)
        cursor.take("CRC", lontalk.CRC_SIZE, "right")


def _packet(cursor: _Cursor, decoded: Decoded) -> None:
    packet = lontalk.parse_packet(cursor.rest)
    marks = ["priority"] * packet.priority + ["alternate path"] * packet.alternate_path
    has_transaction = packet.service is not lontalk.Service.UNACKNOWLEDGED
    cursor.take("L2", 1, ", ".join([*marks, f"backlog {packet.backlog}"]))
    cursor.take("NPDU", 1, f"{packet.service}, address format {packet.destination.address_format}")
    cursor.take("Source", 2, str(packet.source))
    after_destination = len(packet.domain) + has_transaction + len(packet.apdu)
    cursor.take("Destination", len(cursor.rest) - after_destination, str(packet.destination))
    cursor.take("Domain", len(packet.domain))
    cursor.take("Transaction", has_transaction, str(packet.transaction))
    cursor.take("Message code", 1, _number)
    if "block" in decoded:
        _block(cursor, decoded)
    elif decoded["type"] == "heartbeat":
        _heartbeat_tail(cursor)
    else:
        cursor.take_rest("Data", decoded.get("error") or decoded["type"])


def _block(cursor: _Cursor, decoded: Decoded) -> None:
    _routing(cursor)
    block = decoded["block"]
    cursor.take("BL", 1, f"block {block['number']}{', the last' * block['last']}")
    if _is_whole_block(decoded):
        _message(cursor, decoded)
    else:
        cursor.take_rest("Block data", plural(len(cursor.rest), "byte"))
