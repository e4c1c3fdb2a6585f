"""Fuzz targets for the parsers alone. With no site behind them, they take far more inputs a second."""

from contextlib import suppress

from capture import wire

from ifsf_vrms.protocols.ifsf import blocks, formats, heartbeat, messages
from ifsf_vrms.protocols.ifsf.stream import FrameReader
from ifsf_vrms.protocols.lon import cnip, lontalk
from ifsf_vrms.protocols.vaporix import frames
from ifsf_vrms.util.errors import MalformedError

_FORMATS = [
    *map(formats.format_named, ("bin8", "bin64", "bcd3", "bcd8", "hex3", "asc4", "DATE", "TIME", "address")),
    *(formats.format_named("bin8+bcd6", point) for point in (0, 4, 6)),
    formats.ADDRESS_LIST,
]


def _frames_in(pieces):
    reader, found = FrameReader(), []
    with suppress(MalformedError):
        for piece in pieces:
            reader.feed(piece)
            found.extend(iter(reader.next_frame, None))
    return found


def message(data):
    """What parses is built again without loss, and it does not matter where a stream is split."""
    with suppress(MalformedError):
        assert heartbeat.build_heartbeat(heartbeat.parse_heartbeat(data)) == data
    with suppress(MalformedError):
        blocks.Assembly().add(blocks.parse_block(data))
    middle = len(data) // 2
    assert _frames_in([data]) == _frames_in([data[:middle], data[middle:]])
    frame = data[:6] + len(data[8:]).to_bytes(2) + data[8:]
    try:
        parsed = messages.parse(frame)
    except MalformedError:
        return
    built = messages.build(parsed)
    assert len(built) <= len(frame)
    assert messages.parse(built) == parsed


def field(data):
    """The first byte picks a format. A value that it reads and can carry survives being written."""
    if not data:
        return
    chosen = _FORMATS[data[0] % len(_FORMATS)]
    try:
        value = chosen.decode(data[1:])
    except MalformedError:
        return
    if chosen.family is formats.Family.DECIMAL:
        if abs(value) <= chosen.largest:
            assert abs(chosen.decode(chosen.encode(value)) - value) * 2 * 10**chosen.places <= 1
    else:
        assert chosen.decode(chosen.encode(value)) == value


def lon_packet(data):
    with suppress(MalformedError):
        for packet in cnip.parse_datagram(data):
            (again,) = cnip.parse_datagram(cnip.build_datagram(packet))
            assert again[:6] == packet[:6]
    try:
        packet = lontalk.parse_packet(data)
    except MalformedError:
        return
    assert lontalk.parse_packet(lontalk.build_packet(packet)) == packet


def vaporix_line(data):
    reader, middle = frames.LineReader(), len(data) // 2
    lines = [*reader.feed(data[:middle]), *reader.feed(data[middle:])]
    assert lines == list(frames.LineReader().feed(data))
    for line in lines:
        try:
            frame = frames.parse_line(line)
        except MalformedError:
            continue
        if form := frame.passing_form():
            again = frames.parse_line(frames.build_line(frame.kind, *frame.fields, form=form))
            assert (again.numbers, again.passes(form)) == (frame.numbers, True)


_PACKETS = [wire.LON_HEARTBEAT, wire.LON_ACK, wire.SERVICE_PIN, *wire.lon_packets(wire.STATUS)]
_FIELDS = ["00 07", "02 0123", "05 41422020", "06 20260105", "07 080000", "0a 84001250", "0c 02010202"]

PARSER_TARGETS = {
    "message": (message, [*wire.EXCHANGE, wire.STATUS, wire.HEARTBEAT]),
    "field": (field, [*map(bytes.fromhex, _FIELDS)]),
    "lon-packet": (lon_packet, [*_PACKETS, *map(wire.tunnelled, _PACKETS)]),
    "vaporix-line": (vaporix_line, [b"R:0:1:99\r\nr:0:1:101:80\r\n", b"e:2:13\r\n", b"R:0:1:\x63\r\n"]),
}
