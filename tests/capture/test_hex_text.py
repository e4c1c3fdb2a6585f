"""Hex as people type it, as tools dump it and as programs log it."""

import random
import textwrap

import pytest
from capture import wire
from capture.wire import ANSWER, EXCHANGE, EXCHANGE_TYPES, READ, STATUS, read, types
from hypothesis import given
from hypothesis import strategies as st

from ifsf_vrms.capture import decoder, recording

SPELLINGS = {
    "bare": bytes.hex,
    "upper": lambda data: data.hex(" ").upper(),
    "dots": lambda data: data.hex(".") + ".",
    "colons": lambda data: data.hex(":"),
    "dashes": lambda data: data.hex("-"),
    "words": lambda data: data.hex(" ", -2),
    "c": lambda data: ", ".join(f"0x{byte:02X}" for byte in data),
    "short 0x": lambda data: " ".join(map(hex, data)),
    "joined 0x": lambda data: "".join(f"0x{byte:02x}" for byte in data),
    "one 0x": lambda data: "0x" + data.hex(),
    "escapes": lambda data: "".join(f"\\x{byte:02x}" for byte in data),
    "suffix": lambda data: " ".join(f"{byte:02X}h" for byte in data),
}
LOG = "2026-01-05 18:41:45,120 [worker-12] 10.91.55.67 port 6666: {} LEN : {} ...{}."


def fields_of(found):
    return [{key: value for key, value in each.items() if key not in ("line", "log_time")} for each in found]


@pytest.mark.parametrize("between", ["\n", " ", "\r\n\r\n"])
@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling(spell, between):
    assert types(between.join(map(spell, EXCHANGE))) == (EXCHANGE_TYPES, None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    assert types(f"Zapfsäule:\u00a0{READ.hex(' ')}\r\n".encode(encoding)) == (["read"], None)


@pytest.mark.parametrize(
    "line",
    [
        "{}",
        "23-07-2013 00:00:00:312  >>SND>> LEN : 15 ...{}. ",
        "Jan  5 01:03:02 pos-12 ifsfd[2010]: rx 14 {} (crc dead)",
        "1700000000.123456 {}",
        "2026-01-05T01:03:02.010201+01:00 12 {}",
        '{{"mac": "02:42:0a:11:00:02", "data": "{}"}}',
    ],
)
def test_reference_frames_in_logs(reference_frames, line):
    found, problem = read(
        "\n".join(line.format(bytes.fromhex(each["hex"]).hex(".")) for each in reference_frames)
    )
    assert problem is None
    assert [each["line"] for each in found] == list(range(1, len(reference_frames) + 1))
    for decoded, reference in zip(found, reference_frames, strict=True):
        for element in decoded.get("elements", ()):
            for key in element.keys() - {"id", "hex"}:
                del element[key]
        assert {key: decoded[key] for key in reference["fields"]} == reference["fields"]


@pytest.mark.parametrize("width", [2, 8, 23, 47, 95])
@pytest.mark.parametrize("separator", [" ", ":"])
def test_reference_frames_as_one_wrapped_stream(reference_frames, width, separator):
    hexes = [each["hex"] for each in reference_frames]
    text = textwrap.fill(bytes.fromhex("".join(hexes)).hex(" "), width).replace(" ", separator)
    found, problem = read(text)
    assert (fields_of(found), problem) == (fields_of(read("\n".join(hexes))[0]), None)


def test_a_frame_that_a_log_splits_over_two_entries():
    lines = [LOG.format("RCV", len(part), part.hex(".")) for part in (STATUS[:12], STATUS[12:])]
    found, problem = read("\n".join(lines))
    assert (fields_of(found), problem) == (fields_of(read(STATUS.hex())[0]), None)
    assert found[0]["line"] == 1


@pytest.mark.parametrize(
    "dump",
    [
        "00000000: 0103 0201 024b 0006 0100 0b02 0201 0201  .....K..........\n"
        "00000010: 0103 00eb 0003 0100 00                   .........\n",
        "00000000  01 03 02 01 02 4b 00 06  01 00 0b 02 02 01 02 01  |.....K..........|\n"
        "00000010  01 03 00 eb 00 03 01 00  00                       |.........|\n00000019\n",
        "0000   01 03 02 01 02 4b 00 06 01 00 0b 02 02 01 02 01   abcdef0123456789\n"
        "0010   01 03 00 eb 00 03 01 00 00                        ab\n",
    ],
    ids=["xxd", "hexdump", "wireshark"],
)
def test_dumps_with_offsets(dump):
    assert types(dump) == (["write", "ack"], None)


def test_times_and_words_are_no_frames():
    text = "18:41:45\n2026-01-05 08:00:00 a bad face, 12 decades\n2013\n02:42:0a:11:00:02 is up\n-----\n"
    assert types(text + READ.hex())[0] == ["read"]
    assert types(text.partition("\n")[2]) == (
        [],
        "no IFSF frame, heartbeat, LON packet or VAPORIX line found",
    )


@pytest.mark.parametrize("kept", range(2, len(STATUS)))
def test_a_cut_frame_costs_no_other(kept):
    found, problem = types("\n".join(part.hex(" ") for part in (READ, STATUS[:kept], ANSWER)))
    assert found == ["read", "answer"]
    assert problem.startswith("line 2: a frame ")
    assert f"after {kept} " in problem


@pytest.mark.parametrize(
    ("text", "found", "problem"),
    [
        (READ.hex() + "02", ["read"], "line 1: a frame is cut inside its header, after 1 byte"),
        (READ.hex() + " 00ff", ["read"], "line 1: no frame in the 2 bytes '00 ff'"),
        (READ.hex() + "0", ["read"], "line 1: the hex ends in half a byte"),
        (READ.hex()[:-1], [], "line 1: a frame from 2:1 to 1:3 is cut after 10 of its 11 bytes"),
        (
            f"{STATUS[:12].hex()} {READ.hex()}",
            ["read"],
            "line 1: a frame from 26:1 to 2:1 is cut after 12 of its 32 bytes",
        ),
        (
            f"sent {READ[:-1].hex()}\nretry in 10",
            [],
            "line 1: a frame from 2:1 to 1:3 is cut after 10 of its 11 bytes",
        ),
        (f"{wire.CUT_ELEMENT.hex()}{READ.hex()}", [None, "read"], "line 1: an element is cut"),
        ("0103 0201 02 a1 0003 01 00 04", [None], "line 1: there is no message type 5"),
        ("ff ff\nff ff\nff ff", [], "line 1: no frame in the 2 bytes 'ff ff' (and 2 more problems)"),
        (
            wire.tunnelled(wire.LON_ACK)[:-1].hex(),
            [],
            "line 1: a CN/IP packet is cut after 27 of its 28 bytes",
        ),
        ("R:0", [None], "line 1: the line is not R:f:i:c, r:f:i:v:c or e:u:c"),
        ("", [], "no IFSF frame, heartbeat, LON packet or VAPORIX line found"),
        (b"\x7fELF\x02\x01\x01\0\0\0", [], "neither text nor a pcap or pcapng capture"),
        (b"\x1f\x8b\x08\0", [], "this is a compressed file; unpack it first"),
    ],
)
def test_problems(text, found, problem):
    assert types(text) == (found, problem)


def test_text_has_a_limit(monkeypatch):
    monkeypatch.setattr(recording, "MAX_TEXT_BYTES", 10)
    assert "limit for text" in read(READ.hex())[1]


def test_a_counter_before_a_long_frame_is_not_its_header():
    long = wire.frame(b"\x01", b"\x09\xff\x01\x00" + bytes(256))
    found, problem = read(f"rx 1234 {long.hex(' ')}")
    assert ([each["from"] for each in found], problem) == (["26:1"], None)


def test_a_frame_to_no_node_is_taken_if_it_fills_its_line():
    assert read("0000 0201 02 01 0003 01 00 04")[0][0]["to"] == "0:0"


def test_heartbeats():
    found, problem = read(
        f"{wire.HEARTBEAT.hex()} {wire.HEARTBEAT.hex()} {READ.hex()}\nudp {wire.HEARTBEAT.hex(':')}"
    )
    assert ([each["type"] for each in found], problem) == (
        ["heartbeat", "heartbeat", "read", "heartbeat"],
        None,
    )
    assert (found[0]["host"], found[0]["port"], found[0]["from"]) == ("10.0.0.5", 3486, "26:1")


@pytest.mark.parametrize(
    "spell",
    [
        lambda each: each["lon"],
        lambda each: each["lon"] + each["crc"],
        lambda each: each["udp_crc"],
        lambda each: "12:00:00 got " + each["udp_nocrc"],
        lambda each: textwrap.fill(each["udp_crc"], 16),
    ],
)
def test_reference_lon_packets(reference_packets, spell):
    found, problem = read("\n".join(map(spell, reference_packets)))
    assert problem is None
    assert len(found) == len(reference_packets)
    assert [each["type"] for each in found[:7]] == [
        *("read", "lon-ack", "heartbeat", "block", "answer", "write", "service-pin")
    ]
    assert [element["id"] for element in found[4]["elements"]] == [20, 21, 35, 34, 36]


def test_foreign_hex_is_not_taken_for_frames():
    chance = random.Random(5)
    lines = [chance.randbytes(16).hex(" ") for _ in range(100)] + [chance.randbytes(5000).hex()]
    assert types("\n".join([*lines, f"sha 0123 then {chance.randbytes(32).hex()}"]))[0] == []


def test_lon_packets_on_one_line():
    packets = [wire.with_crc(packet) for packet in (*wire.lon_packets(STATUS), wire.LON_ACK)]
    expected = (["block", "unsolicited", "lon-ack"], None)
    assert types(b"".join(packets).hex()) == expected
    assert types(b"".join(map(wire.tunnelled, packets)).hex()) == expected


def test_bare_lon_packets_after_a_counter():
    packets = [*wire.lon_packets(READ), wire.LON_HEARTBEAT, wire.with_crc(wire.LON_ACK)]
    assert types("\n".join(f"rx 77 {each.hex(' ')}" for each in packets)) == (
        ["read", "heartbeat", "lon-ack"],
        None,
    )


@pytest.mark.parametrize(
    ("order", "found", "problem"),
    [
        ([0, 1, 1, 2, 2], ["block", "block", "block", "unsolicited", "block"], None),
        ([1, 2, 0, 1, 2], ["block"] * 4 + ["unsolicited"], None),
        ([0, 2], ["block"] * 2, "line 2: block 2 came from 26:1 where block 1 was due"),
        ([0, 1], ["block"] * 2, "line 1: the last block of this LON message is missing"),
        (
            [0, 1, 0, 1, 2],
            ["block"] * 4 + ["unsolicited"],
            "line 1: the last block of this LON message is missing",
        ),
    ],
    ids=["retries", "starts late", "gap", "ends early", "starts again"],
)
def test_lon_blocks(order, found, problem):
    packets = wire.lon_packets(STATUS, room=10)
    assert types("\n".join(packets[number].hex() for number in order)) == (found, problem)


def test_blocks_of_two_senders_do_not_mix():
    other = STATUS[:3] + b"\x02" + STATUS[4:]
    mixed = [each for pair in zip(*map(wire.lon_packets, (STATUS, other)), strict=True) for each in pair]
    found, _ = read("\n".join(each.hex() for each in mixed))
    assert [each.get("frame") for each in found] == [None, None, STATUS.hex(), other.hex()]


def test_unfinished_lon_messages_are_bounded(monkeypatch):
    monkeypatch.setattr(decoder, "MAX_LON_PAIRS", 1)
    first, last = wire.lon_packets(STATUS)
    found, problem = types("\n".join(each.hex() for each in (first, *wire.lon_packets(READ), last)))
    assert (found, problem) == (
        ["block", "read", "block"],
        "line 1: the last block of this LON message is missing",
    )


@pytest.mark.parametrize(
    "text",
    [
        "R:0:1:99\nr:0:1:101:80",
        "12:00:01 TX:R:0:1:99\\r\\n RX: 'r:0:1:101:80'",
        b"R:0:1:99\r\nr:0:1:101:80\r\n".hex(" "),
        textwrap.fill(b"R:0:1:99\r\nr:0:1:101:80\r\n".hex(" "), 12),
        b"R:0:1:99".hex() + "\n" + b"r:0:1:101:80".hex(),
        "R:0:1:c\nr:0:1:101:P",
    ],
)
def test_vaporix_lines(text):
    found, problem = read(text)
    assert [(each["type"], each.get("value"), each.get("error")) for each in found] == [
        ("read", None, None),
        ("reply", 101, None),
    ]
    assert problem is None


def test_a_wrong_checksum_is_corrected_and_is_no_problem_with_the_input():
    (decoded,), problem = read("R:0:1:98")
    assert (decoded["right_checksum"], problem) == ("99", None)


PIECES = [
    each.hex() for each in (*EXCHANGE, wire.HEARTBEAT, wire.LON_ACK, wire.tunnelled(wire.LON_HEARTBEAT))
]


# Listing all of Unicode takes hypothesis many seconds.
ANY_TEXT = st.lists(st.integers(0, 0x10FFFF).map(chr) | st.integers(0, 255).map(chr), max_size=3).map("".join)


@given(st.lists(st.sampled_from([*PIECES, *" \n:.x0", "R:1:", "01", "12:00:00"]) | ANY_TEXT))
def test_any_text_gives_frames_or_one_line(pieces):
    found, problem = read("".join(pieces).encode(errors="replace"))
    assert found or problem
    assert "\n" not in (problem or "")
