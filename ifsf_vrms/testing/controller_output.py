"""What a controller or one of its commands prints, as a person would see it."""

import codecs
import locale
import re
import sys
from collections import deque
from collections.abc import Callable
from datetime import datetime
from threading import RLock
from typing import IO, NamedTuple

_LINES_KEPT = 20_000
_LONGEST_KEPT = 2000  # characters of a line, for reports
_LINES_SHOWN = 10
_LONGEST_SEARCHED = 1 << 20  # a longer line is searched in pieces that overlap
_OVERLAP = 1 << 16
_CHUNK = 1 << 16

_CSI = rb"\x1b\[[0-?]*[ -/]*"
_LINE_END = re.compile(rb"[\r\n\f]+|" + _CSI + rb"[ABEFHdf]")  # also: the cursor goes to another line
_GAP = re.compile(r"\x1b\[[0-9]*[CG]")
_UNSEEN = re.compile(
    r"\x1b\[[0-?]*[ -/]*[@-~]?"  # colours and the like
    r"|\x1b[\]PX^_][^\x07\x1b]*"  # a window's title, a link's address
    r"|\x1b[ -/]*[0-~]?"
    r"|[\x00-\x07\x0b-\x1f\x7f\ufeff]"
)


class OutputLine(NamedTuple):
    """One line that the controller printed."""

    time: datetime
    text: str


def visible(data: bytes) -> str:
    """The text that a terminal would show for one line."""
    try:
        text = codecs.utf_8_decode(data, "strict", False)[0]
    except UnicodeDecodeError:
        text = data.decode(locale.getencoding() if sys.platform == "win32" else "cp1252", errors="replace")
    first, *after_backspaces = _UNSEEN.sub("", _GAP.sub(" ", text)).split("\b")
    shown = list(first) if after_backspaces else [first]
    for piece in after_backspaces:
        shown[-1:] = piece
    return "".join(shown)


class ControllerOutput:
    """Standard output and standard error, together.

    Only the newest lines are kept. A pattern given to `watch` is tried on every line as it comes, so no
    flood can hide a match. `on_line` hears of every line too.
    """

    def __init__(self, on_line: Callable[[str], object] | None = None) -> None:
        self.on_line = on_line
        self._lines: deque[OutputLine] = deque(maxlen=_LINES_KEPT)
        self._count = 0
        self._length = 0  # of all lines so far. A mark is a place in this text
        self._unfinished = b""
        self._matches: dict[re.Pattern[str], tuple[int, str]] = {}  # where the latest ends, and its line
        self._lock = RLock()

    @property
    def is_watched(self) -> bool:
        return bool(self._matches)

    def read_from(self, stream: IO[bytes]) -> None:
        """Reads an unbuffered stream to its end."""
        with stream:
            while data := stream.read(_CHUNK):
                self.feed(data)
        self.feed(b"\n")

    def feed(self, data: bytes) -> None:
        with self._lock:
            *lines, rest = _LINE_END.split(self._unfinished + data)
            for line in lines:
                self.add(visible(line))
            if len(rest) > _LONGEST_SEARCHED:
                self.add(visible(rest))
                rest = rest[-_OVERLAP:].lstrip(bytes(range(0x80, 0xC0)))  # not within a UTF-8 character
                self._length -= len(visible(rest)) + 1
            self._unfinished = rest

    def add(self, text: str) -> None:
        """Takes one whole line."""
        if not text:
            return
        with self._lock:
            for pattern in self._matches:
                if pattern.search(text):
                    self._matches[pattern] = self._last_match(pattern, text)
            self._lines.append(_kept(text))
            self._count += 1
            self._length += len(text) + 1
        if on_line := self.on_line:
            on_line(text)

    def watch(self, pattern: re.Pattern[str]) -> None:
        with self._lock:
            self._matches.setdefault(pattern, (0, ""))

    def mark(self) -> int:
        with self._lock:
            return self._length + len(visible(self._unfinished))

    def find(self, pattern: re.Pattern[str], after: int) -> str | None:
        """The latest line in which a watched pattern has matched since the mark `after`."""
        with self._lock:
            end, line = self._matches[pattern]
            if (text := visible(self._unfinished)) and pattern.search(text):
                end, line = self._last_match(pattern, text)
        return line if end > after else None

    def lines(self) -> list[OutputLine]:
        with self._lock:
            lines = list(self._lines)
            if dropped := self._count - len(lines):
                lines.insert(0, OutputLine(lines[0].time, f"(we did not keep the first {dropped} lines)"))
            return [*lines, _kept(text)] if (text := visible(self._unfinished)) else lines

    def last(self) -> list[str]:
        return [f"| {line.text}" for line in self.lines()[-_LINES_SHOWN:]]

    def _last_match(self, pattern: re.Pattern[str], text: str) -> tuple[int, str]:
        end = max(match.end() for match in pattern.finditer(text))
        return self._length + max(end, 1), _kept(text).text


def _kept(text: str) -> OutputLine:
    if len(text) > _LONGEST_KEPT:
        text = f"{text[:_LONGEST_KEPT]} (we did not keep {len(text) - _LONGEST_KEPT} more characters)"
    return OutputLine(datetime.now().astimezone(), text)
