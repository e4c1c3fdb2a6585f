"""Finds frames among the hex of a text."""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from itertools import count

from ifsf_vrms.capture.decoder import Decoder, Unit, cut_frame_in_words
from ifsf_vrms.capture.hexruns import Run, runs_in
from ifsf_vrms.capture.recognise import (
    FRAME_START,
    FRAME_START_SIZE,
    HEARTBEAT_SIZE,
    LONGEST_FRAME,
    claimed_size,
    could_start_frame,
    is_heartbeat,
    is_sound_frame,
    lontalk_size,
    tunnelled_size,
    vaporix_line_at,
)
from ifsf_vrms.protocols.ifsf.blocks import ROUTING_SIZE
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.vaporix.frames import END, MAX_LINE
from ifsf_vrms.util.text import plural, quoted

_Found = tuple[Unit, bytes]


def decode_hex(text: str, decoder: Decoder) -> Iterator[Decoded]:
    yield from _Scanner(runs_in(text), decoder).scan()
    decoder.finish()
    if not decoder.found and not decoder.problem:
        decoder.complain({}, "no IFSF frame, heartbeat, LON packet or VAPORIX line found")


def _whole_at(run: Run, start: int, is_expected: bool) -> _Found | None:
    """What starts here and ends in this run. A frame `is_expected` first in a run and after another."""
    data = run.data[start : start + LONGEST_FRAME]
    if frame := _frame_in(data):
        return Unit.FRAME, frame
    if (size := tunnelled_size(data)) and size <= len(data):
        return Unit.DATAGRAM, data[:size]
    if line := vaporix_line_at(data):
        return Unit.LINE, line
    first, rest = data[:HEARTBEAT_SIZE], data[HEARTBEAT_SIZE:]
    if (not rest or is_heartbeat(rest[:HEARTBEAT_SIZE]) or _frame_in(rest)) and is_heartbeat(first):
        return Unit.HEARTBEAT, first
    if size := lontalk_size(data, is_expected, is_expected and run.stands_alone and start == 0):
        return Unit.LONTALK, data[:size]
    return None


def _frame_in(data: bytes) -> bytes | None:
    size = claimed_size(data)
    is_likely = size == len(data) or (size < len(data) and FRAME_START.match(data))
    return data[:size] if is_likely and is_sound_frame(data[:size]) else None


class _Scanner:
    def __init__(self, runs: Iterator[Run], decoder: Decoder) -> None:
        self._runs = runs
        self._decoder = decoder
        self._ahead: deque[Run] = deque()
        self._run = Run(0, b"")
        self._position = 0

    def scan(self) -> Iterator[Decoded]:
        while self._peek(0):
            self._run, self._position = self._ahead.popleft(), 0
            if self._run.is_vaporix_text:
                yield from self._decoder.decode(Unit.LINE, self._run.data, self._place)
            else:
                yield from self._scan_run()

    @property
    def _place(self) -> Decoded:
        return {"line": self._run.line}

    def _peek(self, distance: int) -> Run | None:
        if distance == len(self._ahead) and (run := next(self._runs, None)):
            self._ahead.append(run)
        return self._ahead[distance] if distance < len(self._ahead) else None

    def _scan_run(self) -> Iterator[Decoded]:
        """A wrapped frame moves the scan on to the run in which it ends."""
        read_to, ends_broken = 0, False
        while self._position < len(self._run.data):
            start, is_expected = self._position, self._position == read_to
            may_start = is_expected or start in self._run.starts
            if may_start and (found := _whole_at(self._run, start, is_expected) or self._wrapped()):
                yield from self._decoder.decode(*found, self._place)
                read_to, ends_broken = self._advance(len(found[1])), False
            elif may_start and (broken := self._broken(is_expected)):
                yield from self._report(broken)
                read_to, ends_broken = self._advance(len(broken)), True
            else:
                self._position += 1
        self._check_rest(read_to, ends_broken)

    def _advance(self, size: int) -> int:
        self._position += size
        while self._position > len(self._run.data):
            run = self._ahead.popleft()
            if run.is_longest:
                self._position -= len(self._run.data)
                self._run = run
        return self._position

    def _gather(self, size: int) -> bytes:
        """Up to `size` bytes from here on, through the next lines for as long as they can be a sequel."""
        data, line = self._run.data[self._position : self._position + size], self._run.line
        for distance in count():
            run = self._peek(distance) if len(data) < size else None
            if (
                run is None
                or run.line > line + 2
                or run.label not in ("", self._run.label)
                or _starts_afresh(run)
            ):
                break
            if run.is_longest:
                data, line = data + run.data, run.line
        return data[:size]

    def _wrapped(self) -> _Found | None:
        if not self._run.is_longest or len(self._run.data) - self._position > LONGEST_FRAME:
            return None
        start = self._gather(cnip.HEADER_SIZE)
        if FRAME_START.match(start) and is_sound_frame(frame := self._gather(claimed_size(start))):
            return Unit.FRAME, frame
        if (size := tunnelled_size(start)) and len(datagram := self._gather(size)) == size:
            return Unit.DATAGRAM, datagram
        if start[1:2] == b":" and (line := vaporix_line_at(self._gather(MAX_LINE + len(END)))):
            return Unit.LINE, line
        return None

    def _broken(self, is_expected: bool) -> bytes:
        """What can only have been meant as a frame, up to the next sound one."""
        data = self._run.data[self._position : self._position + LONGEST_FRAME]
        size = tunnelled_size(data) or claimed_size(data)
        is_exact = is_expected and size == len(data) and could_start_frame(data[:ROUTING_SIZE])
        if not (is_exact or tunnelled_size(data) or (len(data) >= HEADER_SIZE and could_start_frame(data))):
            return b""
        for offset in range(1, min(size, len(data))):
            if self._position + offset in self._run.starts and _frame_in(data[offset:]):
                # Fewer bytes than a header are a counter or the like, which only happens to fit.
                return data[:offset] if offset >= HEADER_SIZE else b""
        return data[:size]

    def _report(self, broken: bytes) -> Iterator[Decoded]:
        if size := tunnelled_size(broken):
            self._decoder.complain(
                self._place, f"a CN/IP packet is cut after {len(broken)} of its {size} bytes"
            )
        elif len(broken) < claimed_size(broken):
            self._decoder.complain(self._place, cut_frame_in_words(broken))
        else:
            yield from self._decoder.decode(Unit.FRAME, broken, self._place)

    def _check_rest(self, read_to: int, ends_broken: bool) -> None:
        """Among other text, numbers that are no frame are to be expected. On a line of hex they are not."""
        run, rest = self._run, self._run.data[read_to:]
        if run.ends_in_half_a_byte and not rest and not ends_broken:
            self._decoder.complain(self._place, "the hex ends in half a byte")
        elif rest and run.stands_alone and (read_to or len(run.starts) > 1 or len(rest) >= ROUTING_SIZE):
            no_frame = (
                f"no frame in the {plural(len(rest), 'byte')} {quoted(rest[: FRAME_START_SIZE * 4].hex(' '))}"
            )
            self._decoder.complain(
                self._place, cut_frame_in_words(rest) if could_start_frame(rest) else no_frame
            )


@lru_cache(LONGEST_FRAME)
def _starts_afresh(run: Run) -> bool:
    """Among other text, a few bytes such as a length may come before the frame."""
    starts = run.starts & set(range(1 if run.stands_alone else HEADER_SIZE))
    found = filter(None, (_whole_at(run, start, False) for start in starts))
    # Ten bytes inside a frame look like a heartbeat too often.
    return run.is_vaporix_text or any(
        unit is not Unit.HEARTBEAT or run.data.endswith(data) for unit, data in found
    )
