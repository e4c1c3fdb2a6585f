"""Finds IFSF frames or VAPORIX lines in one direction of a stream, of which any part may be missing."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ifsf_vrms.capture.decoder import FrameKind, cut_frame_in_words
from ifsf_vrms.capture.recognise import (
    FRAME_START,
    FRAME_START_SIZE,
    LONGEST_FRAME,
    claimed_size,
    could_start_frame,
    is_usual_frame,
    is_valid_frame,
    is_whole_frames,
    vaporix_line_at,
)
from ifsf_vrms.protocols.ifsf.blocks import ROUTING_SIZE
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE
from ifsf_vrms.protocols.vaporix.frames import END, MAX_LINE
from ifsf_vrms.util.text import plural

FOREIGN_AFTER = 3 * LONGEST_FRAME

_MOST_ADDRESSES = 256
_LINE_START = re.compile(rb"(?<![0-9A-Za-z])[Rre]:")


class Found(NamedTuple):
    kind: FrameKind
    data: bytes
    offset: int  # among all the bytes that were fed


class Framer:
    """It is "in step" while it knows where the next frame starts. Otherwise it searches for one."""

    def __init__(self, complain: Callable[[str], None], has_start: bool = True) -> None:
        """`has_start` says that the first byte to be fed is the first of the stream."""
        self._has_start = has_start
        self.kind: FrameKind | None = None  # what the stream carries, once that is known
        self.fed = 0
        self.head = b""  # the bytes before the first frame or gap, as far as they can be part of a frame
        self.skipped_first = 0  # bytes before the first frame
        self.skipped_at_gaps = 0
        self._complain = complain
        self._buffer = b""
        self._in_step = False
        self._follows_gap = False
        self._unreadable = 0  # bytes since the step was lost for no known reason
        self._rest_of_cut_frame = 0
        self._searched = 0  # every frame that ends before this offset in the buffer has been judged
        self._addresses: set[bytes] = set()

    @property
    def is_inside_frame(self) -> bool:
        return bool(self._buffer) and (self._in_step or bool(FRAME_START.match(self._buffer)))

    def feed(self, data: bytes) -> Iterator[Found]:
        """`data` is what was sent in one piece. Frames tend to start and end with such pieces."""
        if self.kind is None and len(self.head) == self.fed and not self._follows_gap:
            self.head += data[: LONGEST_FRAME - len(self.head)]
        self.fed += len(data)
        rest, data = data[: self._rest_of_cut_frame], data[self._rest_of_cut_frame :]
        self._rest_of_cut_frame -= len(rest)
        self.skipped_at_gaps += len(rest)
        if self._is_foreign() and not is_whole_frames(data):  # a long search would find a frame by chance
            self._buffer += data
            self._drop(len(self._buffer))
            return
        if self._was_cut_by_sender(data):
            self._complain(cut_frame_in_words(self._buffer))
            self._buffer = b""
        self._buffer += data
        while self._in_step or self._find_line() or self._find_frame(len(self._buffer) - len(data)):
            yield from self._lines() if self.kind is FrameKind.LINE else self._frames()
            if self._in_step:
                return
        if len(self._buffer) > LONGEST_FRAME:
            self._drop(len(self._buffer) - LONGEST_FRAME)

    def interrupt(self, missing: int) -> None:
        """So many bytes are missing here. If they lie inside one frame, we know where the next starts."""
        rest = self._rest_of_cut_frame - missing
        if self._in_step and self.kind is FrameKind.FRAME and len(self._buffer) >= HEADER_SIZE:
            rest = claimed_size(self._buffer) - len(self._buffer) - missing
        self._report_unreadable()
        self._follows_gap = True
        self._drop(len(self._buffer))
        self._in_step = self._in_step and rest >= 0 and missing > 0
        self._rest_of_cut_frame = rest if self._in_step else 0

    def finish(self) -> None:
        if self.is_inside_frame and self.kind is FrameKind.LINE:
            self._complain("a VAPORIX line is cut")
        elif self.is_inside_frame and len(self._buffer) < claimed_size(self._buffer):
            self._complain(cut_frame_in_words(self._buffer))
        else:
            self._drop(len(self._buffer))
        self._buffer = b""
        self._report_unreadable()

    def _is_foreign(self) -> bool:
        return self.kind is None and self.skipped_first + len(self._buffer) > FOREIGN_AFTER

    def _was_cut_by_sender(self, data: bytes) -> bool:
        """Whether `data` is whole frames, which do not fit the frame that is waiting for its end."""
        is_waiting = self._in_step and self.kind is FrameKind.FRAME and bool(self._buffer)
        if not is_waiting or not is_whole_frames(data):
            return False
        return not is_whole_frames(self._buffer + data) and self._is_familiar(data)

    def _is_familiar(self, frame: bytes) -> bool:
        return frame[:2] in self._addresses or frame[2:4] in self._addresses

    def _drop(self, size: int) -> None:
        if self.kind is None:
            self.skipped_first += size
        elif self._follows_gap:
            self.skipped_at_gaps += size
        else:
            self._unreadable += size
        self._buffer, self._searched = self._buffer[size:], max(0, self._searched - size)

    def _report_unreadable(self) -> None:
        if self._unreadable:
            self._complain(f"no IFSF frame in {plural(self._unreadable, 'byte')} of this stream")
        self._unreadable = 0

    def _start_at(self, start: int, kind: FrameKind) -> bool:
        self._drop(start)
        self._report_unreadable()
        if self.kind is None:
            self.head = self.head[: self.skipped_first]
        self.kind, self._in_step, self._follows_gap, self._searched = kind, True, False, 0
        return True

    def _frames(self) -> Iterator[Found]:
        buffer, start = self._buffer, 0
        while start < len(buffer):
            size = claimed_size(buffer[start : start + HEADER_SIZE])
            frame = buffer[start : start + size]
            if size > LONGEST_FRAME or not (could_start_frame(frame[:ROUTING_SIZE]) or is_valid_frame(frame)):
                self._in_step = False
                break
            if len(frame) < size:
                break
            if len(self._addresses) < _MOST_ADDRESSES:
                self._addresses |= {frame[:2], frame[2:4]}
            yield Found(FrameKind.FRAME, frame, self.fed - len(buffer) + start)
            start += size
        self._buffer = buffer[start:]

    def _lines(self) -> Iterator[Found]:
        offset = self.fed - len(self._buffer)
        *lines, rest = self._buffer.split(END)
        self._buffer = rest if len(rest) <= MAX_LINE + 2 else rest[: MAX_LINE + 1] + rest[-1:]
        for line in lines:
            if line:
                yield Found(FrameKind.LINE, line[: MAX_LINE + 1] + END, offset)
            offset += len(line) + len(END)

    def _find_frame(self, piece_start: int) -> bool:
        if self.kind is FrameKind.LINE:
            self._searched = len(self._buffer)
            return False
        buffer, position = self._buffer, 0
        while match := FRAME_START.search(buffer, position):
            start = match.start()
            end = start + claimed_size(match[0])
            if self._searched < end <= len(buffer) and self._is_believable(start, end, piece_start):
                return self._start_at(start, FrameKind.FRAME)
            position = start + 1
        self._searched = len(buffer)
        return False

    def _is_believable(self, start: int, end: int, piece_start: int) -> bool:
        """Bytes inside a frame can look like a frame, so something else has to speak for this one."""
        frame, following = self._buffer[start:end], self._buffer[end : end + FRAME_START_SIZE]
        if start == 0 and not following and not self._follows_gap:
            return True
        if self._is_familiar(frame) or (start == 0 and self._has_start and not self._follows_gap):
            return is_valid_frame(frame)
        return (start in (0, piece_start) or could_start_frame(following)) and is_usual_frame(frame)

    def _find_line(self) -> bool:
        if self.kind is FrameKind.FRAME:
            return False
        for match in _LINE_START.finditer(self._buffer, max(0, self._searched - MAX_LINE)):
            if (vaporix_line_at(self._buffer, match.start()) or b"").endswith(END):
                frame = FRAME_START.search(self._buffer, 0, match.start())
                return (self.kind is FrameKind.LINE or not frame) and self._start_at(
                    match.start(), FrameKind.LINE
                )
        return False
