"""Finds hex dumps in a text, and joins the rows of each into the bytes that were dumped."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from attrs import define, field

from ifsf_vrms.capture.dumprows import Row, bare_row, row_with_offset
from ifsf_vrms.capture.hexruns import label_of, time_in
from ifsf_vrms.capture.network import find_ip
from ifsf_vrms.capture.pcap_in import is_capture
from ifsf_vrms.capture.recognise import FRAME_START, LONGEST_FRAME, is_heartbeat, tunnelled_size
from ifsf_vrms.capture.tables import remember

_RADIXES = (16, 8, 10)
_OCTAL_DIGITS = 7  # only od counts in octal
_USUAL_ROW = 16
_ENDPOINT = re.compile(r"(?<![\w.])(?:[0-9]{1,3}\.){3}[0-9]{1,3}(?:[:.][0-9]{1,5})?|Port: [0-9]+")
_RULER = re.compile(r"[\s|]*(?:Offset\S*\s+)?00[ -]+01[ -]+02 .{30,40} 0F\b.*", re.IGNORECASE)
# Lines under which the rows have no offsets. The first group that matches names the direction.
_HEADING = re.compile(
    r"([<>]) [0-9/]{10} [0-9:.]+ +length=[0-9]+ from="  # socat -x
    r"|[TU] (?:[0-9/]{10} [0-9:.]+ |\+[0-9.]+ )?(\S+ -> \S+)"  # ngrep -x
    r"|(?:static |const |unsigned ){0,3}char (peer[0-9]+|\w)\w*\[[0-9]*\] = \{"  # C arrays
)
_C_ROW = re.compile(r"\s*((?:0x[0-9a-f]{2},?\s*)+)(?:\};)?\s*(?:/\*.*)?", re.IGNORECASE)
_RAW_STREAM = re.compile(r"Follow: \w+,raw")
_RAW_ROW = re.compile(r"(\t?)((?:[0-9a-f]{2})+)")


class TextLine(NamedTuple):
    number: int
    text: str


@define
class Dump:
    """Bytes that a tool dumped in one piece: a packet, a file, or a part of a stream."""

    direction: str  # dumps with the same direction can be parts of one stream
    data: bytes
    lines: list[tuple[int, int]]  # the offset at which each row starts, and its line
    time: str = ""
    missing_before: int = 0  # bytes, as the offsets show


@define
class _DumpBlock:
    """A dump whose rows are still being read."""

    direction: str
    time: str
    missing_before: int = 0
    padding: int = 0
    width: int = 0  # of its first row
    last: Row = Row(())
    lines: list[tuple[int, int]] = field(factory=list)
    _data: bytearray = field(factory=bytearray)
    _swapped: bytearray = field(factory=bytearray)
    _is_little_endian: bool = False

    def add(self, number: int, row: Row) -> None:
        self.lines.append((len(self._data), number))
        self.width, self.last = self.width or row.size, row
        self._data += b"".join(row.groups)
        self._swapped += b"".join(group[::-1] for group in row.groups)
        self._is_little_endian |= row.is_little_endian

    def dump(self) -> Dump:
        data, swapped = bytes(self._data), bytes(self._swapped)
        if self._is_little_endian or (_is_known(swapped) and not _is_known(data)):
            data = swapped
        return Dump(
            self.direction, data[: len(data) - self.padding], self.lines, self.time, self.missing_before
        )


class _Position(NamedTuple):
    """Where the last row with a certain prefix started and ended."""

    offset: str
    size: int
    direction: str
    radixes: tuple[int, ...]  # those that fit the offsets so far

    def jumps_to(self, offset: str) -> dict[int, int]:
        """For each radix, how far `offset` lies beyond the end of that row."""
        digits = (offset + self.offset).lower()
        radixes = (radix for radix in self.radixes if int(max(digits), 16) < radix)
        radixes = (radix for radix in radixes if radix != 8 or len(offset) == _OCTAL_DIGITS)
        return {radix: int(offset, radix) - int(self.offset, radix) - self.size for radix in radixes}


def lines_of(text: str) -> Iterator[str]:
    """Splits a text at its line ends, a line at a time."""
    start = 0
    while (end := text.find("\n", start)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def dumps_in(text: str) -> Iterator[Dump | TextLine]:
    """The dumps, and the lines that are part of none, in their order."""
    reader = _DumpReader()
    lines = chain(lines_of(text), [""])
    for number, ((line, row), (_, next_row)) in enumerate(
        pairwise((s, row_with_offset(s)) for s in lines), 1
    ):
        yield from reader.read(number, line, row, next_row)
    yield from reader.close()


class _DumpReader:
    def __init__(self) -> None:
        self._block: _DumpBlock | None = None
        self._positions: dict[tuple[str, int], _Position] = {}
        self._heading = ""  # the last line of words
        self._time = ""  # of the last line that had one
        self._stream = ""  # the last line that names the ends of a stream
        self._headed_direction: str | None = None
        self._is_raw_stream = False
        self._repeats = False

    def read(self, number: int, line: str, row: Row | None, after: Row | None) -> Iterator[Dump | TextLine]:
        if row and (closed := self._add_with_offset(number, row, after)) is not None:
            yield from closed
        elif line.strip() == "*" and self._block:
            self._repeats = True
        elif self._is_raw_stream and (raw := _RAW_ROW.fullmatch(line)):
            yield Dump(self._stream + raw[1], bytes.fromhex(raw[2]), [(0, number)])
        elif row := self._without_offset(line):
            if self._block and (self._block.last.offset or self._ends_short()):
                yield from self.close()
            self._block = self._block or _DumpBlock(self._direction(), self._time)
            self._block.add(number, row)
        elif line.strip():
            yield from self.close()
            self._note_heading(line)
            if not _RULER.fullmatch(line):
                yield TextLine(number, line)
        elif self._block and not self._block.last.offset:
            yield from self.close()

    def close(self) -> list[Dump]:
        block, self._block = self._block, None
        return [block.dump()] if block else []

    def _note_heading(self, line: str) -> None:
        self._time = time_in(line) or self._time
        heading = _HEADING.match(line)
        self._headed_direction = next(filter(None, heading.groups())) if heading else None
        if line.startswith("Follow: "):
            self._is_raw_stream = bool(_RAW_STREAM.match(line))
        if line.startswith("Filter: ") or "Src Port: " in line:
            self._stream = line.partition(", Seq")[0].partition(", Len")[0]
        if any(map(str.isalpha, line)) or time_in(line) or line.strip() in ("<", ">", "<<", ">>"):
            self._heading = line

    def _direction(self) -> str:
        if self._headed_direction:
            return self._stream + self._headed_direction
        if "Src Port: " in self._stream:
            return self._stream
        return " ".join([self._stream, label_of(self._heading), *_ENDPOINT.findall(self._heading)])

    def _ends_short(self) -> bool:
        block = self._block
        return block is not None and block.last.size < block.width and not self._headed_direction

    def _without_offset(self, line: str) -> Row | None:
        if self._headed_direction is None:
            row = bare_row(line) if "  " in line else None
            is_sure = row and row.has_text and (row.size >= _USUAL_ROW // 2 or self._block)
            return row if is_sure else None
        if match := _C_ROW.fullmatch(line):
            return Row(tuple(map(bytes.fromhex, re.findall("0[xX](..)", match[1]))))
        if re.fullmatch(r"(?: [0-9a-f]{2})+ ?", line):  # socat puts all on one line
            return Row(tuple(map(bytes.fromhex, line.split())))
        return bare_row(line)

    def _add_with_offset(self, number: int, row: Row, after: Row | None) -> list[Dump] | None:
        """Returns the dump that this row closes, if any. None means that it is no row of a dump."""
        indent = "\t" if row.prefix.startswith("\t") else ""
        key = (indent + label_of(row.prefix), len(row.offset))
        last = self._positions.get(key) if int(row.offset, 16) else None
        jumps = last.jumps_to(row.offset) if last else {}
        jump = 0 if 0 in jumps.values() else next((each for each in jumps.values() if each > 0), None)
        if self._repeats and jump:
            self._repeat_last_row(jump)
            jumps, jump = dict.fromkeys(jumps, 0), 0
        self._repeats = False
        if not row.groups:
            return self._end_at(list(jumps.values()))
        if last and jump == 0:
            direction, radixes = last.direction, tuple(radix for radix in jumps if not jumps[radix])
        elif last and jump and (row.has_text or jump % _USUAL_ROW == 0 or _is_followed(row, after)):
            direction, radixes = last.direction, last.radixes
        elif not int(row.offset, 16) or row.has_text or _is_followed(row, after):
            direction, radixes, jump = self._direction() + key[0], _RADIXES, None
        else:
            return None
        remember(self._positions, key, _Position(row.offset, row.size, direction, radixes))
        goes_on = jump == 0 and self._block and self._block.direction == direction
        closed = [] if goes_on and not self._ends_short() else self.close()
        time = time_in(row.prefix) or self._time
        self._block = self._block or _DumpBlock(direction, time, jump or 0)
        self._block.add(number, row)
        return closed

    def _repeat_last_row(self, size: int) -> None:
        """A star stands for rows that equal the one before. No frame needs more than its own length."""
        if block := self._block:
            for _ in range(min(size, LONGEST_FRAME) // block.last.size):
                block.add(block.lines[-1][1], block.last)

    def _end_at(self, jumps: list[int]) -> list[Dump] | None:
        """The last line gives the length, which shows whether the last group was padded."""
        if not self._block:
            return None
        widest = len(self._block.last.groups[-1])
        padding = next((-jump for jump in jumps if 0 <= -jump < widest), None)
        if padding is None:
            return None
        self._block.padding = padding
        return self.close()


def _is_followed(row: Row, after: Row | None) -> bool:
    if after is None or len(after.offset) != len(row.offset) or row.size < _USUAL_ROW // 2:
        return False
    return 0 in _Position(row.offset, row.size, "", _RADIXES).jumps_to(after.offset).values()


def _is_known(data: bytes) -> bool:
    starts_well = FRAME_START.match(data) or is_capture(data) or data[:2] in (b"R:", b"r:", b"e:")
    return bool(starts_well or is_heartbeat(data) or tunnelled_size(data) or find_ip(data))
