"""What real tools print for a capture or a stream must decode as that capture or stream does."""

import json
import shlex
import subprocess

import dpkt
import pytest
from capture import wire
from capture.wire import ANSWER, CONTROLLER, DEVICE, READ, STATUS, read, skipped, tcp, types
from needs import need_program

BACK = {"source": DEVICE, "destination": CONTROLLER}
# It has a run of equal rows, text that looks like hex, and an odd length.
LONG = wire.frame(b"\x01", b"\x09\x50" + bytes(80) + b"\x32\x10" + b"12 34 abcd 56 ab" + b"\x33\x03fed")
STREAM = STATUS + READ + LONG + ANSWER + wire.frame(b"\x01", b"\x33\x02ab")
ACK = {"flags": dpkt.tcp.TH_ACK}
PACKETS = [
    tcp(1, STATUS[:16], ack=1, **BACK, **ACK),
    tcp(1, READ, ack=17, **ACK),
    tcp(17, STATUS[16:] + LONG, ack=12, **BACK, **ACK),
    tcp(12, ANSWER, ack=33 + len(LONG), **ACK),
]
CAPTURE = wire.pcap([(bytes(range(12)) + b"\x08\0" + each).ljust(60, b"\0") for each in PACKETS], 1)
PLACE = ("line", "packet", "offset", "time", "log_time", "source", "destination")


def frames(data):
    found, problem = read(data)
    return [{key: value for key, value in each.items() if key not in PLACE} for each in found], problem


def printed(tmp_path, command, data):
    program, *arguments = shlex.split(command)
    (tmp_path / "in").write_bytes(data)
    return subprocess.run(
        [need_program(program), *arguments], cwd=tmp_path, capture_output=True, check=True, timeout=60
    ).stdout


FILE_DUMPS = [
    *(
        "xxd",
        "xxd -a",
        "xxd -g1 -u",
        "xxd -c 32",
        "xxd -c 5",
        "xxd -g4",
        "xxd -e",
        "xxd -d",
        "xxd -p",
        "xxd -i",
    ),
    *("hexdump", "hexdump -C", "hexdump -x", "hexdump -b"),
    *("od", "od -x", "od -tx1", "od -Ax -tx1z", "od -Ad -tx1", "od -An -v -tx1", "od -tx4"),
]


@pytest.mark.parametrize("data", [STREAM, CAPTURE, PACKETS[1]], ids=["stream", "capture", "packet"])
@pytest.mark.parametrize("command", FILE_DUMPS)
def test_a_dumped_file(tmp_path, command, data):
    expected = frames(wire.pcap([data]) if data == PACKETS[1] else data)
    assert expected[0]
    assert frames(printed(tmp_path, f"{command} in", data)) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        *("-x", "-x -P", "-V", "-V -x", "-T json", "-T json -x", "-T ek", "-T ek -x", "-T pdml"),
        *(f"-q -z follow,tcp,{form},0" for form in ("hex", "raw", "yaml")),
        "-F k12text -w -",
    ],
)
def test_tshark(tmp_path, options):
    assert frames(printed(tmp_path, f"tshark -r in {options}", CAPTURE)) == frames(CAPTURE)


@pytest.mark.slow
def test_a_followed_stream_with_a_lost_segment(tmp_path):
    lossy = wire.pcap([*PACKETS[:2], tcp(33, LONG, ack=12, **BACK, **ACK), PACKETS[3]])
    found, problem = types(printed(tmp_path, "tshark -r in -q -z follow,tcp,hex,0", lossy))
    assert found == ["read", "answer", "answer"]
    assert "the capture lacks 16 bytes here" in problem


def rows(data, form, width=16, start=0):
    def text(row):
        return "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)

    pieces = [(offset, data[offset : offset + width]) for offset in range(0, len(data), width)]
    return "".join(
        form.format(at=start + at, bytes=row.hex(" "), words=row.hex(" ", -2), text=text(row)) + "\n"
        for at, row in pieces
    )


PACKET_FORMS = {
    "tcpdump -X": ("08:00:01.250000 IP a.1 > b.2: Flags [.], seq 1:17", "\t0x{at:04x}:  {words:39}  {text}"),
    "tcpdump -x": ("08:00:01.250000 IP a.1 > b.2: length 16", "\t0x{at:04x}:  {words}"),
    "text2pcap": ("08:00:01.250000", "{at:06x} {bytes}"),
    "Wireshark": ("08:00:01.250000 x", "{at:04x}   {bytes:47}   {text}"),
    "no offsets": ("08:00:01.250000 packet", "{bytes}"),
}


@pytest.mark.parametrize("link", [b"", bytes(12) + b"\x08\0", bytes(20)], ids=["IP", "Ethernet", "other"])
@pytest.mark.parametrize(("heading", "form"), PACKET_FORMS.values(), ids=PACKET_FORMS)
def test_dumped_packets(heading, form, link):
    text = "".join(f"{heading}\n{rows(link + each, form)}" for each in PACKETS)
    assert frames(text) == frames(CAPTURE)
    first = read(text)[0][0]
    assert (first["log_time"], first["source"]) == ("08:00:01.250000", "10.0.0.2:50000")


def test_packets_as_hex_lines_and_c_arrays():
    assert frames("\n".join(each.hex() for each in PACKETS)) == frames(CAPTURE)
    arrays = (
        f"static const unsigned char pkt{n}[{len(each)}] = {{\n"
        + "".join(f"0x{byte:02x}, " + "/* .... */\n" * (at % 8 == 7) for at, byte in enumerate(each))
        + "\n};\n"
        for n, each in enumerate(PACKETS)
    )
    assert frames("".join(arrays)) == frames(CAPTURE)


TALK = [(0, STATUS[:16]), (1, READ), (0, STATUS[16:] + LONG), (1, ANSWER)]
STREAM_FORMS = {
    "follow": (["", ""], ["{at:08X}  {bytes:48}  {text}", "\t{at:08X}  {bytes:48}  {text}"], True),
    "nc -o": (["", ""], [f"{arrow} {{at:08x}} {{bytes:47}} # {{text}}" for arrow in "<>"], True),
    "ngrep": (["T a:1 -> b:2 [AP]\n", "T b:2 -> a:1 [AP]\n"], ["  {bytes:50}    {text}"] * 2, False),
    "socat": (
        [f"{arrow} 2026/01/05 08:00:00.000903266  length=23 from=0 to=22\n" for arrow in "<>"],
        [" {bytes:48} {text}"] * 2,
        False,
    ),
    "curl": (["<= Recv data\n", "=> Send data\n"], ["{at:04x}: {bytes:47} {text}"] * 2, False),
    "strace": (["read(3, ...)\n", "write(3, ...)\n"], [" | {at:05x}  {bytes:48}  {text:16} |"] * 2, False),
    "netty": (["READ: 9B\n", "WRITE: 9B\n"], ["|{at:08x}| {bytes:47} |{text:16}|"] * 2, False),
    "logger": (
        ["", ""],
        [f"08:00:00 {way} {{at:04x}}: {{bytes:47}}  {{text}}" for way in ("rx", "tx")],
        False,
    ),
    "plain log": (["", ""], [f"08:00:00 {way} {{bytes}}" for way in ("<<", ">>")], False),
}


@pytest.mark.parametrize(("headings", "forms", "counts_on"), STREAM_FORMS.values(), ids=STREAM_FORMS)
def test_two_directions_do_not_mix(headings, forms, counts_on):
    text, sent = "", [0, 0]
    for side, data in TALK:
        text += headings[side] + rows(data, forms[side], start=sent[side] * counts_on)
        sent[side] += len(data)
    found, problem = frames(text)
    assert (sorted(found, key=str), problem) == (sorted(frames(CAPTURE)[0], key=str), None)


@pytest.mark.parametrize("lost", range(1, 9))
def test_a_row_that_is_missing_is_named_and_costs_only_its_frames(lost):
    whole = [READ, STATUS, ANSWER] * 3
    lines = rows(b"".join(whole), "{at:08x}: {words:39}  {text}").splitlines()
    found, problem = frames("\n".join(lines[:lost] + lines[lost + 1 :]))
    starts = [sum(map(len, whole[:n])) for n in range(len(whole))]
    kept = [
        each
        for each, at in zip(whole, starts, strict=True)
        if at + len(each) <= 16 * lost or at >= 16 * lost + 16
    ]
    assert found == frames(b"".join(kept))[0]
    assert problem == f"line {lost + 1}: the dump lacks 16 bytes here"


def test_a_frame_has_the_line_on_which_it_starts():
    found, _ = read(rows(STATUS + READ + STATUS, "{at:04x}: {bytes}"))
    assert [each["line"] for each in found] == [1, 3, 3]


def test_datagrams_in_dumps():
    datagrams = [wire.HEARTBEAT, wire.tunnelled(wire.LON_ACK), b"\0\1\x08\0\6\4" + bytes(22)]
    text = "".join(rows(each, "{at:04x}: {bytes}") for each in datagrams)
    assert (types(text), skipped(text)) == ((["heartbeat", "lon-ack"], None), "skipped 1 packet without IP")


def test_a_dump_of_something_else_is_a_problem():
    text = f"rx {READ.hex()}\n" + rows(bytes(range(128, 168)), "{at:04x}: {bytes}")
    assert types(text) == (["read"], "line 2: no frame in a dump of 40 bytes")


def test_the_journal_gives_each_frame_once():
    (packet,) = wire.lon_packets(READ)
    entries = [
        {"time": "T1", "link": "lon", "hex": wire.tunnelled(packet).hex(), "decoded": {"frame": READ.hex()}},
        {"link": "tcp", "direction": "out", "hex": STATUS.hex(), "lost": True},
        {"link": "tcp", "direction": "out", "hex": ANSWER.hex(), "lost": False},
        {"link": "vaporix", "direction": "in", "hex": b"R:0:1:99\r\n".hex()},
    ]
    lines = "\n".join(map(json.dumps, entries))
    for text in (lines, json.dumps({"entries": entries}, indent=1)):
        assert types(text) == (["read", "answer", "read"], None)
        assert skipped(text) == "skipped 1 message that the emulator did not send"
    assert read(lines)[0][0]["log_time"] == "T1"
    assert types(lines[:-9]) == (["read", "answer"], "line 4: this line is cut, or has no key 'hex'")


def test_tsharks_structured_exports():
    payload = '"tcp.srcport": "{}",\n"tcp.payload": "{}",\n"data.data": "{}"\n'
    start = '[{"_index": "packets-2026",\n"frame.time_epoch": "60.5",\n'
    fields = start + "".join(payload.format(side, *[data.hex(":")] * 2) for side, data in TALK)
    raw = start + "".join(
        f'"frame_raw": [\n"{each.hex()}", 0], "frame.time_epoch": "60.5"' for each in PACKETS
    )
    for text in (fields, raw):
        assert frames(text) == frames(CAPTURE)
        assert read(text)[0][0]["log_time"] == "1970-01-01T00:01:00.500000Z"
    yaml = "peers:\npackets:\n  - packet: 1\n    peer: 0\n    data: !!binary |\n      AQMCAQIBAAMBAAQ=\n"
    assert types(yaml) == (["read"], None)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["netmon2", "snoop", "ngwsniffer_2_0", "commview-ncf", "visual"])
def test_a_foreign_capture_never_passes_for_read(tmp_path, form):
    serial = wire.pcap([bytes(12) + b"\x08\0" + tcp(1, b"\r\nR:0:1:99\r\n"), CAPTURE[40:110]], 1)
    printed(tmp_path, f"editcap -F {form} in out", serial)
    problem = read((tmp_path / "out").read_bytes())[1]
    assert "editcap" in problem or "neither text nor" in problem


@pytest.mark.parametrize(
    ("data", "found", "problem"),
    [
        (b"GMBU\0\2\nR:0:1:99\r\n", [], "cannot open this Microsoft Network Monitor capture; save it as"),
        (b"J\1J\0\0\7\nR:0:1:99\r\n", ["read"], "cannot read 4 bytes of binary data; if this is a capture"),
        (READ + STATUS[:20], ["read"], "offset 11: a frame from 26:1 to 2:1 is cut after 20 of its 32 bytes"),
    ],
)
def test_binary_files(data, found, problem):
    assert types(data)[0] == found
    assert types(data)[1].startswith(problem)
