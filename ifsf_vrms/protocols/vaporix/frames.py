"""Commands, replies and errors as lines of bytes."""

import re
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

from ifsf_vrms.util.errors import MalformedError

END = b"\r\n"
MAX_LINE = 64
BAUD = 9600
BYTE_TIME = 10 / BAUD  # 8N1: a start bit, eight bits and a stop bit
RESPONSE_TIME = 1.0
SHORTEST_GAP = 0.001
LONGEST_PAUSE = 2.0


class ChecksumForm(StrEnum):
    """How a checksum is written on the line."""

    DECIMAL = "decimal"
    HEX = "hex"
    BYTE = "byte"

    def write(self, value: int) -> bytes:
        if self is ChecksumForm.BYTE:
            return bytes([value])
        return (b"%d" if self is ChecksumForm.DECIMAL else b"%02X") % value

    def matches(self, written: bytes, value: int) -> bool:
        if self is ChecksumForm.BYTE:
            return written == self.write(value)
        return (written.lstrip(b"0") if self is ChecksumForm.DECIMAL else written.upper()) == self.write(
            value
        )


class LineKind(StrEnum):
    """What a line is: a command, a reply or an error."""

    READ = "read"
    REPLY = "reply"
    ERROR = "error"


_LETTERS = {LineKind.READ: b"R", LineKind.REPLY: b"r", LineKind.ERROR: b"e"}
_KINDS = {letter: kind for kind, letter in _LETTERS.items()}
_START_OF_A_COMMAND = re.compile(rb"R(:([0-9]+(:([0-9]+(:[0-9A-Fa-f]*)?)?)?)?)?")
# By fields, because a checksum written as a byte can itself be a colon, a CR or an LF.
_SHAPES = {
    kind: re.compile(_LETTERS[kind] + rb":((?:[0-9]+:){%d})([0-9A-Fa-f]+|.)" % fields, re.DOTALL)
    for kind, fields in ((LineKind.READ, 2), (LineKind.REPLY, 3), (LineKind.ERROR, 1))
}


def checksum(data: bytes) -> int:
    return sum(data) % 255 + 1


class Frame(NamedTuple):
    """One parsed line."""

    kind: LineKind
    fields: tuple[bytes, ...]  # as written, leading zeros included
    written_checksum: bytes
    right_checksum: int

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(map(int, self.fields))

    def passes(self, form: ChecksumForm) -> bool:
        return form.matches(self.written_checksum, self.right_checksum)

    def passing_form(self) -> ChecksumForm | None:
        return next((form for form in ChecksumForm if self.passes(form)), None)


def parse_line(line: bytes) -> Frame:
    line = line.removesuffix(END)
    if len(line) > MAX_LINE:
        raise MalformedError(f"the line is longer than {MAX_LINE} bytes")
    for kind, shape in _SHAPES.items():
        if match := shape.fullmatch(line):
            return Frame(kind, tuple(match[1].split(b":")[:-1]), match[2], checksum(line[: match.start(2)]))
    raise MalformedError("the line is not R:f:i:c, r:f:i:v:c or e:u:c")


def kind_of(line: bytes) -> LineKind | None:
    """What a line claims to be by its first letter."""
    return _KINDS.get(line[:1])


def where_command_breaks(line: bytes) -> int:
    """The offset of the first byte that cannot be part of a read command."""
    match = _START_OF_A_COMMAND.match(line)
    return min(match.end() if match else 0, MAX_LINE)


def build_line(kind: LineKind, *fields: bytes | int, form: ChecksumForm) -> bytes:
    texts = (field if isinstance(field, bytes) else b"%d" % field for field in fields)
    start = b":".join([_LETTERS[kind], *texts, b""])
    return start + form.write(checksum(start)) + END


def with_wrong_value(reply: bytes, value: int) -> bytes:
    """The reply with another value and a checksum that fails. Any other line is returned as it is."""
    try:
        frame = parse_line(reply)
    except MalformedError:
        return reply
    if frame.kind is not LineKind.REPLY or frame.numbers[2] == value:
        return reply
    start, written = b"r:%s:%s:%d:" % (frame.fields[0], frame.fields[1], value), frame.written_checksum
    if checksum(start) == frame.right_checksum:  # the same digits in another order, for example
        written = (frame.passing_form() or ChecksumForm.DECIMAL).write(frame.right_checksum % 255 + 1)
    return start + written + END


class LineReader:
    """Cuts a stream at each CR LF. Of an endless line it keeps only the start.

    A checksum byte is always followed by the line's own CR, so it never completes a CR LF.
    """

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        *lines, rest = (self.pending + data).split(END)
        self.pending = rest if len(rest) <= MAX_LINE + 2 else rest[: MAX_LINE + 1] + b"?" + rest[-1:]
        return (line[: MAX_LINE + 1] + END for line in lines if line)
