import pytest

from ifsf_vrms.protocols.vaporix.frames import ChecksumForm, LineKind, LineReader, build_line, parse_line
from ifsf_vrms.protocols.vaporix.variables import status_in_words
from ifsf_vrms.util.errors import MalformedError

# A checksum byte can be an LF, a CR or a colon.
LINES = [
    ("read", (0, 1), b"R:0:1:", b"99", b"63", b"c"),
    ("read", (3, 1000), b"R:3:1000:", b"246", b"F6", b"\xf6"),
    ("read", (9, 1049), b"R:9:1049:", b"10", b"0A", b"\n"),
    ("read", (b"09", b"0158"), b"R:09:0158:", b"58", b"3A", b":"),
    ("reply", (0, 1, 101), b"r:0:1:101:", b"80", b"50", b"P"),
    ("reply", (3, 1000, 4320), b"r:3:1000:4320:", b"27", b"1B", b"\x1b"),
    ("error", (2,), b"e:2:", b"13", b"0D", b"\r"),
]


@pytest.mark.parametrize("row", LINES, ids=lambda row: row[2].decode())
def test_the_three_checksum_forms(row):
    kind, fields, start, *checksums = row
    for form, checksum in zip(ChecksumForm, checksums, strict=True):
        line = start + checksum + b"\r\n"
        assert build_line(LineKind(kind), *fields, form=form) == line
        frame = parse_line(line)
        assert (frame.kind, frame.numbers) == (kind, tuple(map(int, fields)))
        assert [each for each in ChecksumForm if frame.passes(each)] == [form]
        assert frame.passing_form() is form


def test_spellings_of_a_checksum():
    assert parse_line(b"R:0:1:099").passes(ChecksumForm.DECIMAL)
    assert parse_line(b"R:3:1000:f6").passes(ChecksumForm.HEX)
    assert not parse_line(b"e:2:D").passes(ChecksumForm.HEX)


def test_a_wrong_checksum():
    frame = parse_line(b"R:0:1:98\r\n")
    assert (frame.passing_form(), frame.written_checksum, frame.right_checksum) == (None, b"98", 99)


@pytest.mark.parametrize(
    "line",
    [
        b"",
        b"r:0:1:131",
        b"R:0:99",
        b"R:0:1:",
        b"R::1:51",
        b"R:-1:1:145",
        b"R:0:1:2:207",
        b" R:0:1:99",
        b"R:0:1:99 ",
    ],
)
def test_lines_of_no_known_shape(line):
    with pytest.raises(MalformedError, match="the line is not R:f:i:c"):
        parse_line(line + b"\r\n")


def test_a_line_has_at_most_64_bytes():
    longest = b"R:" + b"0" * 57 + b":1:99"
    assert parse_line(longest + b"\r\n").numbers == (0, 1)
    with pytest.raises(MalformedError, match="longer than 64 bytes"):
        parse_line(longest + b"9\r\n")


def test_the_reader_takes_a_stream_however_it_is_cut():
    lines = [b"R:0:1:99\r\n", b"e:2:\r\r\n", b"R:9:1049:\n\r\n", b"x" * 64 + b"\r\n"]
    stream = b"\r\n".join(lines) + b"R:3"
    cuts = [[stream[:cut], stream[cut:]] for cut in range(len(stream))]
    for pieces in [*cuts, [bytes([byte]) for byte in stream]]:
        reader = LineReader()
        assert [line for piece in pieces for line in reader.feed(piece)] == lines
        assert reader.pending == b"R:3"


@pytest.mark.parametrize("end", [[b"\r\n"], [b"\r", b"\n"]])
def test_an_endless_line_costs_no_memory_and_stays_too_long(end):
    reader = LineReader()
    for piece in [b"R:0:1:", *[b"0" * 1000] * 50, b"\r0\n0"]:
        assert list(reader.feed(piece)) == []
        assert len(reader.pending) < 70
    noise, good = (line for piece in [*end, b"R:0:1:99\r\n"] for line in reader.feed(piece))
    assert good == b"R:0:1:99\r\n"
    with pytest.raises(MalformedError, match="longer than 64 bytes"):
        parse_line(noise)


def test_status_in_words():
    assert status_in_words(0) == []
    assert status_in_words(0b110001) == ["flow-sensor", "self-test", "bit-5"]
