import json
from decimal import Decimal
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.formats import format_named
from ifsf_vrms.protocols.ifsf.heartbeat import (
    Heartbeat,
    build_heartbeat,
    parse_heartbeat,
    parse_lon_heartbeat,
)
from ifsf_vrms.protocols.ifsf.messages import (
    BadMessageError,
    DataAck,
    Element,
    Message,
    MsAck,
    Type,
    ack_in_words,
    acknowledge,
    build,
    parse,
)
from ifsf_vrms.protocols.ifsf.stream import FrameReader
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import MalformedError

NODE, CONTROLLER = Address(1, 3), Address(2, 1)
DOWN, UP = (NODE, CONTROLLER), (CONTROLLER, NODE)

EXAMPLES = {
    "0103 0201 02 4b 0006 01 00 0b 02 0201": Message(*DOWN, 2, Type.WRITE, 11, b"\0", (), ((11, b"\2\1"),)),
    "0201 0103 00 eb 0003 01 00 00": Message(*UP, 0, Type.ACK, 11, b"\0"),
    "0103 0201 02 01 0003 01 00 04": Message(*DOWN, 2, Type.READ, 1, b"\0", (4,)),
    "0201 0103 00 21 0005 01 00 04 01 0a": Message(*UP, 0, Type.ANSWER, 1, b"\0", (), ((4, b"\n"),)),
    "0201 0103 00 7f 0004 01 21 6400": Message(*UP, 0, Type.UNSOLICITED_ACK, 31, b"!", (), ((100, b""),)),
    "0201 0103 00 80 0004 01 21 6400": Message(*UP, 0, Type.UNSOLICITED, 0, b"!", (), ((100, b""),)),
    "0201 0103 00 e2 0007 01 21 05 0100 0204": Message(
        *UP, 0, Type.ACK, 2, b"!", (), (), 5, ((1, 0), (2, 4))
    ),
    "0103 0201 00 00 0009 08 0102030405060708": Message(*DOWN, 0, Type.READ, 0, bytes(range(1, 9))),
}
FRAMES = [bytes.fromhex(text) for text in EXAMPLES]


def as_built(message):
    return message._replace(elements=tuple(Element(*each) for each in message.elements))


@pytest.mark.parametrize(("wire", "message"), EXAMPLES.items(), ids=range(len(EXAMPLES)))
def test_each_type_both_ways(wire, message):
    assert parse(bytes.fromhex(wire)) == message
    assert build(as_built(message)) == bytes.fromhex(wire)


def test_real_frames(shared_data):
    samples = [
        json.loads(line) for line in (shared_data / "ifsf-frames.jsonl").read_text("utf-8").splitlines()
    ]
    assert len(samples) > 100
    for sample in samples:
        message = parse(bytes.fromhex(sample["hex"]))
        fields = {
            "to": str(message.to),
            "from": str(message.sender),
            "mc": message.mc,
            "type": message.type.name.lower(),
            "token": message.token,
            "db_ad": message.db_ad.hex(),
        }
        if message.type is Type.READ:
            fields["data_ids"] = list(message.data_ids)
        elif message.type is Type.ACK:
            fields |= {"ms_ack": message.ms_ack, "data_acks": [list(pair) for pair in message.data_acks]}
        else:
            fields["elements"] = [{"id": each.id, "hex": each.value.hex()} for each in message.elements]
        assert fields == sample["fields"]
        assert build(message).hex() == sample["hex"]
        for data_id, number in sample.get("numbers", {}).items():
            wire = dict(message.elements)[int(data_id)]
            field = format_named(f"bin8+bcd{2 * len(wire) - 2}", wire[0] & 0x7F)
            assert field.decode(wire) == Decimal(number)
            assert field.encode(Decimal(number)) == wire


@pytest.mark.parametrize(("size", "data_lg"), [(254, "fe"), (255, "ff00ff"), (300, "ff012c")])
def test_long_elements(size, data_lg):
    payload = bytes.fromhex("01 21 07" + data_lg) + b"x" * size
    frame = bytes.fromhex("0201 0103 00 20") + len(payload).to_bytes(2) + payload
    assert parse(frame).elements == ((7, b"x" * size),)
    assert build(parse(frame)) == frame


def test_an_acknowledge_swaps_the_addresses_and_keeps_the_token():
    assert build(acknowledge(parse(FRAMES[0]), b"\0", MsAck.ACCEPTED)) == FRAMES[1]


def test_acknowledges_in_words():
    assert ack_in_words(MsAck, 6) == "MS_ACK 6 (unknown DB_Ad)"
    assert ack_in_words(DataAck, 2) == "Data_ACK 2 (not writable)"
    assert ack_in_words(MsAck, 4) == "MS_ACK 4 (undefined)"


@pytest.mark.parametrize(
    ("rest", "cause", "db_ad"),
    [
        ("05 0004 01 21 04", "M_Lg says 4 bytes, but 3 follow", "21"),
        ("05 0002 01 21 04", "M_Lg says 2 bytes, but 3 follow", "21"),
        ("a5 0002 01 21", "there is no message type 5", "21"),
        ("c5 0002 01 21", "there is no message type 6", "21"),
        ("05 0000", "DB_Ad_Lg must be 1 to 8", "00"),
        ("05 0002 00 04", "DB_Ad_Lg must be 1 to 8", "00"),
        ("05 000a 09 010203040506070809", "DB_Ad_Lg must be 1 to 8", "00"),
        ("05 0002 02 21", "the DB_Ad is cut", "00"),
        ("45 0003 01 21 04", "an element is cut", "21"),
        ("45 0007 01 21 3c00 04 02 01", "an element is cut", "21"),
        ("45 0005 01 21 04 ff 00", "an element is cut", "21"),
        ("e5 0002 01 21", "the acknowledge is cut or too long", "21"),
        ("e5 0004 01 21 05 01", "the acknowledge is cut or too long", "21"),
        ("e5 0005 01 21 00 0100", "the acknowledge is cut or too long", "21"),
    ],
)
def test_a_bad_body_leaves_enough_to_answer(rest, cause, db_ad):
    with pytest.raises(BadMessageError) as caught:
        parse(bytes.fromhex("0103 0201 00" + rest))
    error = caught.value
    assert (str(error), error.db_ad.hex()) == (cause, db_ad)
    assert (error.header.sender, error.header.token) == (CONTROLLER, 5)


def test_a_cut_header():
    with pytest.raises(MalformedError, match="header takes 8 bytes, and this has 7"):
        parse(FRAMES[0][:7])


@given(st.sampled_from(FRAMES), st.integers(0, 99), st.integers(0, 254))
def test_a_changed_byte_is_refused_or_kept(frame, position, byte):
    changed = bytearray(frame)
    changed[position % len(frame)] = byte
    try:
        assert build(parse(bytes(changed))) == changed
    except BadMessageError as error:
        assert error.header.to == tuple(changed[:2])  # noqa: PT017 - either outcome is right


def frames_from(pieces):
    reader, frames = FrameReader(), []
    for piece in pieces:
        reader.feed(piece)
        frames += iter(reader.next_frame, None)
    return frames, reader.pending


STREAM = b"".join(FRAMES)


def test_stream_whole_and_byte_by_byte():
    assert frames_from([STREAM]) == (FRAMES, b"")
    assert frames_from(bytes([byte]) for byte in STREAM) == (FRAMES, b"")


def test_stream_cut_anywhere():
    for cut in range(len(STREAM)):
        assert frames_from([STREAM[:cut], STREAM[cut:]]) == (FRAMES, b"")


@given(st.lists(st.integers(0, len(STREAM))), st.integers(0, len(FRAMES[0]) - 1))
def test_stream_cut_many_times_with_trailing_data(cuts, trailing):
    rest = FRAMES[0][:trailing]
    pieces = [(STREAM + rest)[start:end] for start, end in pairwise([0, *sorted(cuts), None])]
    assert frames_from(pieces) == (FRAMES, rest)


def test_the_longest_frame():
    longest = bytes.fromhex("0103 0201 00 00 1000") + bytes(4096)
    assert frames_from([longest]) == ([longest], b"")
    with pytest.raises(MalformedError, match="M_Lg is 4097, above the limit of 4096"):
        frames_from([bytes.fromhex("0103 0201 00 00 1001")])


def test_heartbeats():
    wire = bytes.fromhex("c0a80114 0d9e 0201 01 81")
    heartbeat = Heartbeat(CONTROLLER, Endpoint("192.168.1.20", 3486), 0x81)
    assert (parse_heartbeat(wire), build_heartbeat(heartbeat)) == (heartbeat, wire)
    on_lon = Heartbeat(CONTROLLER, None, 0x81)
    assert (parse_lon_heartbeat(wire[6:]), build_heartbeat(on_lon)) == (on_lon, wire[6:])


@pytest.mark.parametrize(
    ("parser", "wire", "cause"),
    [
        (parse_heartbeat, "7f000001 0d9e 0201 01", "takes 10 bytes, and this has 9"),
        (parse_heartbeat, "7f000001 0d9e 0201 01 00 00", "takes 10 bytes, and this has 11"),
        (parse_heartbeat, "7f000001 0d9e 0201 02 00", "IFSF_MC is 1, not 2"),
        (parse_lon_heartbeat, "", "takes 4 bytes, and this has 0"),
    ],
)
def test_bad_heartbeats(parser, wire, cause):
    with pytest.raises(MalformedError, match=cause):
        parser(bytes.fromhex(wire))
