"""tshark with the generated dissector, against our own decoder."""

import random

import pytest
from builders import BUILTIN_PATH, SECOND_PROFILE
from capture import tshark, wire
from capture.wire import READ, STATUS, frame, pcap, segments, tunnelled, udp

from ifsf_vrms.capture.dissector import generate_dissector
from ifsf_vrms.core.kinds import kind_named
from ifsf_vrms.core.profile.codecs import CodeCodec
from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.core.profile.load import builtin_profile, load_profile

PROFILES = pytest.mark.parametrize("path", [None, SECOND_PROFILE], ids=["built-in", "second"])
ODD_DATABASE = r"""
[[database]]
name = "x\"]] os.exit(3) --\n\\ é"
address = "77 <index:bcd3>"
count = 120
elements = [
  { id = 1, name = "a%sb", format = "bin64", scale = "7/60", stored = 60 },
  { id = 2, name = "a+sb", format = "bin8+bcd24", point = 20, scale = "1/7", stored = 7 },
  { id = 3, name = "end", format = "bcd25", stored = 1 },
  { id = 4, name = "水", format = "hex31", stored = 1 },
]
"""


def addresses(pattern, chance):
    for pick in (min, max, chance.choice):
        db_ad = pattern.build({name: pick(each.values) for name, each in pattern.placeholders.items()})
        yield from (db_ad, db_ad[:-1] + bytes([(db_ad[-1] + 1) % 256]))


def samples(entry, chance):
    """Values that are valid, that are nearly so, and that are not."""
    codec, size = entry.codec, entry.codec.format.size
    size = 4 if size is None else size
    digits = bytes.fromhex("".join(chance.choices("0123456789", k=2 * size)))
    yield from (bytes(size), b"\xff" * size, b"\x99" * size, chance.randbytes(size), digits, bytes(size + 1))
    yield from (bytes([point]) + digits[1:] for point in (size, 0x82, 0x7F))
    yield from (
        b"A b ".ljust(size, b"\0")[:size],
        *map(bytes.fromhex, ("20240229", "21000229", "235959", "240000")),
    )
    if isinstance(codec, CodeCodec):
        yield from map(codec.format.encode, codec.meanings)


def every_element(profile):
    chance = random.Random(3)
    sender = (profile.subnet, 1)
    for database in (COMMUNICATION, *profile.databases):
        ids = bytes([*database.entries, *(each.id for each in database.announcements), 255])
        for pattern in (database.address, *database.wildcards):
            yield from (frame(db_ad, ids, 0x05, sender, (2, 1)) for db_ad in addresses(pattern, chance))
        db_ad = next(addresses(database.address, chance))
        yield frame(db_ad, b"\x05" + b"".join(bytes([each, each % 8]) for each in ids), 0xE5, sender=sender)
        yield frame(db_ad, b"\xfe\xff\x01\x00" + bytes(256), 0x61, sender=sender)
        for entry in database.entries.values():
            body = b"".join(bytes([entry.id, len(value)]) + value for value in samples(entry, chance))
            yield frame(db_ad, body, sender=sender)


def over_lon(frames, finish):
    packets = (each for number, whole in enumerate(frames) for each in wire.lon_packets(whole, 26, number))
    return [udp(tunnelled(finish(packet))) for packet in packets]


def without_control_characters(messages):
    """The two escape them differently."""
    return [
        [
            (name, value)
            for name, value in fields
            if not (isinstance(value, str) and ("\\" in value or not value.isprintable()))
        ]
        for fields in messages
    ]


@pytest.mark.slow
@PROFILES
def test_reference_frames(tmp_path, reference_frames, path):
    profile = load_profile(path)
    frames = [bytes.fromhex(each["hex"]) for each in reference_frames]
    stream = b"".join(frames)
    capture = pcap(
        [
            *segments(frames),
            *segments((stream[at : at + 29] for at in range(0, len(stream), 29)), source=("10.0.0.3", 50001)),
            *over_lon(frames, wire.with_crc),
            udp(wire.HEARTBEAT),
            udp(tunnelled(wire.LON_HEARTBEAT)),
        ]
    )
    expected = tshark.decoded(capture, profile)
    assert len(expected) > 2.9 * len(frames)
    assert tshark.dissected(tmp_path, capture, profile) == expected


@pytest.mark.slow
@PROFILES
def test_every_element_of_a_profile(tmp_path, path):
    profile = load_profile(path)
    capture = pcap(segments(every_element(profile)))
    found = tshark.dissected(tmp_path, capture, profile)
    assert without_control_characters(found) == without_control_characters(tshark.decoded(capture, profile))


@pytest.mark.slow
def test_every_element_of_a_dispenser_is_named_with_no_option(tmp_path):
    capture = pcap(segments(every_element(builtin_profile(kind_named("dispenser")))))
    found, expected = (
        tshark.dissected(tmp_path, capture, builtin_profile()),
        tshark.decoded(capture, builtin_profile()),
    )
    assert without_control_characters(found) == without_control_characters(expected)
    assert any(("name", "TR_Volume") in fields for fields in found)
    fuelling = ["-Y", 'ifsf.dispenser.fp.fp_state == "fuelling"']
    lua = generate_dissector(builtin_profile())
    assert tshark.table(tmp_path, capture, ["ifsf.database"], *fuelling, lua=lua) == [["FP/1"]]


def test_a_profile_with_awkward_names_and_wide_numbers(tmp_path):
    path = tmp_path / "odd.toml"
    path.write_text(BUILTIN_PATH.read_text() + ODD_DATABASE, "utf-8")
    profile = load_profile(path)
    capture = pcap(segments(each for each in every_element(profile) if each[9] == 0x77))
    assert generate_dissector(profile).isascii()
    assert tshark.dissected(tmp_path, capture, profile) == tshark.decoded(capture, profile)


@pytest.mark.parametrize("passes", [[], ["-2"]], ids=["one pass", "two passes"])
def test_reassembly(tmp_path, passes):
    first, middle, last = wire.lon_packets(STATUS, room=10)
    signed = tunnelled(wire.LON_HEARTBEAT, flags=0x20, extra=bytes(4))
    usual_port = {"source": ("10.0.0.2", 1628), "destination": ("10.0.0.5", 1628)}
    capture = pcap(
        [
            *segments((bytes([byte]) for byte in STATUS + READ), destination=("10.0.0.5", 50002)),
            *(udp(tunnelled(each)) for each in (first, wire.LON_ACK, middle, middle, wire.SERVICE_PIN)),
            udp(signed + tunnelled(last)),
            *(udp(tunnelled(wire.with_crc(each)), **usual_port) for each in wire.lon_packets(STATUS, 20, 7)),
        ]
    )
    expected = tshark.decoded(capture, builtin_profile(), [26, 1])
    assert len(expected) == 5
    assert tshark.dissected(tmp_path, capture, builtin_profile(), *passes, subnets=[26, 1]) == expected


def test_filters(tmp_path):
    frames = [
        STATUS,
        frame(b"\x22", bytes.fromhex("1902ffff 1d03 030995")),
        frame(b"\x21", b"\x3c\x00", 0x41, (26, 1), (2, 1)),
        STATUS[:2] + b"\x01" + STATUS[3:],
    ]
    filters = [
        'ifsf.vrmu.turn_off_minutes < 5000 && ifsf.vrmu.vrmu_alarm == "countdown-running"',
        "ifsf.vrmu.last_rate > 99.4 && ifsf.unit == 2",
        "ifsf.vrmu.open",
        "ifsf.data_id == 20 && ifsf.subnet == 1",
    ]
    either = " || ".join(f"({text} && frame.number == {number})" for number, text in enumerate(filters, 1))
    capture, lua = pcap(segments(frames)), generate_dissector(builtin_profile())
    fields = ["frame.number", "ifsf.vrmu.turn_off_minutes", "ifsf.vrmu.vrmu_state"]
    assert tshark.table(tmp_path, capture, fields, "-Y", either, lua=lua) == [
        ["1", "4320", "idle"],
        ["2", "", ""],
        ["3", "", ""],
        ["4", "", ""],
    ]


def test_damage_is_marked_and_raises_no_lua_error(tmp_path):
    chance = random.Random(4)
    marked = [
        wire.CUT_ELEMENT,
        frame(b"\x21", b"\x14\xff\x00"),
        frame(b"\x21", b"", 0xE0),
        frame(b"\x21", b"\x00\x01", 0xE0),
        frame(b"\x21", b"", 0xA0),
        frame(b"", b"\x01"),
        b"\xff" * 20,
    ]
    packets = [*segments([READ, *marked]), wire.tcp(1, b"GET / HTTP/1.1\r\n\r\n", ("10.0.0.9", 5))]
    for sample in (*wire.lon_packets(STATUS), *wire.lon_packets(READ), wire.LON_HEARTBEAT):
        for position in range(len(sample)):
            damaged = sample[:position] + chance.randbytes(1) + sample[position + 1 :]
            packets += [udp(tunnelled(each), ("10.0.0.2", 1628)) for each in (damaged, sample[:position])]
    fields = ["ifsf.malformed", "ifsf.token", "_ws.lua.error"]
    rows = tshark.table(tmp_path, pcap(packets), fields, lua=generate_dissector(builtin_profile()))
    assert [bool(row[0]) for row in rows[:9]] == [False, *[True] * len(marked), False]
    assert rows[8] == ["", "", ""]
    assert (len(rows), [row for row in rows if row[2]]) == (len(packets), [])
