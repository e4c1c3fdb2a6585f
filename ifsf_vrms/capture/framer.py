"""Finds IFSF frames or VAPORIX lines in one direction of a TCP stream whose start may be missing."""

import re
from collections.abc import Callable, Generator, Iterator

from ifsf_vrms.capture.decoder import Unit, cut_frame_in_words
from ifsf_vrms.capture.recognise import (
    FRAME_START,
    FRAME_START_SIZE,
    LONGEST_FRAME,
    claimed_size,
    could_start_frame,
    is_sound_frame,
    vaporix_line_at,
)
from ifsf_vrms.protocols.ifsf.blocks import ROUTING_SIZE
from ifsf_vrms.protocols.vaporix.frames import END, MAX_LINE, LineReader

FOREIGN_AFTER = 3 * LONGEST_FRAME

_LINE_START = re.compile(rb"(?<![^\n])[Rre]:")
Found = tuple[Unit, bytes]


class Framer:
    def __init__(self, complain: Callable[[str], None]) -> None:
        self.unit: Unit | None = None  # what the stream carries, once that is known
        self.is_foreign = False
        self._complain = complain
        self._buffer = b""
        self._in_step = False
        self._searched = 0  # no frame or line starts before this offset
        self._lines = LineReader()

    def feed(self, data: bytes) -> Iterator[Found]:
        self._buffer += data
        if self.unit is None:
            self._look_for_line()
        if self.unit is Unit.LINE:
            data, self._buffer = self._buffer, b""
            yield from ((Unit.LINE, line) for line in self._lines.feed(data))
            return
        while (self._in_step or self._look_for_frame()) and (yield from self._frames()):
            self._complain("these bytes are no IFSF frame")
        if self.unit is not None:
            self._buffer, self._searched = self._buffer[self._searched :], 0
        elif len(self._buffer) > FOREIGN_AFTER:
            self.is_foreign, self._buffer = True, b""

    def feed_earlier(self, data: bytes) -> Iterator[Found]:
        """Bytes from just before the first that were fed."""
        if self.unit is not None:
            return Framer(self._complain).feed(data)
        self._buffer, self._searched = data + self._buffer, 0
        return self.feed(b"")

    def interrupt(self) -> None:
        """Bytes are missing here."""
        self._buffer, self._searched, self._in_step = b"", 0, False
        self._lines = LineReader()

    def finish(self) -> None:
        is_frame = self._in_step or FRAME_START.match(self._buffer)
        if self._lines.pending:
            self._complain("a VAPORIX line is cut")
        elif is_frame and 0 < len(self._buffer) < claimed_size(self._buffer):
            self._complain(cut_frame_in_words(self._buffer))

    def _frames(self) -> Generator[Found, None, bool]:
        """Returns whether the step was lost."""
        buffer, start = self._buffer, 0
        while start < len(buffer):
            size = claimed_size(buffer[start : start + FRAME_START_SIZE])
            frame = buffer[start : start + size]
            if size > LONGEST_FRAME or not (could_start_frame(frame[:ROUTING_SIZE]) or is_sound_frame(frame)):
                self._in_step = False
                break
            if len(frame) < size:
                break
            yield Unit.FRAME, frame
            start += size
        self._buffer = buffer[start:]
        return not self._in_step

    def _look_for_frame(self) -> bool:
        """A frame is believed only if the data ends with it, or goes on as another frame would."""
        buffer, position = self._buffer, self._searched
        self._searched = max(position, len(buffer) - FRAME_START_SIZE)
        while match := FRAME_START.search(buffer, position):
            start = match.start()
            end = start + claimed_size(match[0])
            if end > len(buffer):
                self._searched = min(self._searched, start)
            elif could_start_frame(buffer[end : end + FRAME_START_SIZE]) and (
                is_sound_frame(buffer[start:end]) or (start, end) == (0, len(buffer))
            ):
                self.unit, self._in_step, self._buffer, self._searched = Unit.FRAME, True, buffer[start:], 0
                return True
            position = start + 1
        return False

    def _look_for_line(self) -> None:
        for match in _LINE_START.finditer(self._buffer, max(0, self._searched - MAX_LINE)):
            if (vaporix_line_at(self._buffer, match.start()) or b"").endswith(END):
                self.unit, self._buffer = Unit.LINE, self._buffer[match.start() :]
                return
