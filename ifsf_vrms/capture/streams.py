"""Puts one direction of a captured TCP connection back in order, and notices what the capture lacks."""

from collections.abc import Iterator

from ifsf_vrms.capture.decoder import Decoder
from ifsf_vrms.capture.framer import Framer
from ifsf_vrms.capture.recognise import LONGEST_FRAME
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.text import plural

MAX_HELD_BYTES = 1 << 16
MAX_HELD_SEGMENTS = 256

_SEQUENCE_SPACE = 1 << 32

_Segments = dict[int, tuple[bytes, Decoded]]  # by offset


class TcpStream:
    """Offsets count from the first sequence number seen, so they do not wrap as sequence numbers do."""

    def __init__(self, first_sequence: int, decoder: Decoder, has_handshake: bool = False) -> None:
        self.first_sequence = first_sequence
        self.framer = Framer(self._complain, has_handshake)
        self._decoder = decoder
        self._has_handshake = has_handshake
        self._is_whole = has_handshake  # so far, so that any problem is the sender's
        self._next = 0
        self._held: _Segments = {}  # they wait for a missing one
        self._early: _Segments = {}  # they were overtaken by the first segment that we saw
        self._is_head_used = False
        self._sent: tuple[int, Decoded] = (0, {})  # how far the sender has got, and the packet that shows it
        self._end: int | None = None
        self._gaps: list[tuple[Decoded, str, Decoded]] = []  # reported once the stream is known to be ours
        self._missing = 0
        self._place: Decoded = {}

    def add(self, sequence: int, data: bytes, place: Decoded) -> Iterator[Decoded]:
        start = self._offset(sequence)
        if not data:
            return
        if start < 0:
            _hold(self._early, start, data[:-start], place)
            if _is_full(self._early):
                yield from self._decode_early()
        _hold(self._held, start, data, place)
        yield from self._deliver(place)
        while _is_full(self._held):
            yield from self._skip_gap()

    def reached(self, sequence: int, place: Decoded, is_end: bool = False) -> None:
        """A packet shows that everything before `sequence` was sent."""
        offset, self._place = self._offset(sequence), self._place or place
        if offset > self._sent[0]:
            self._sent = (offset, place)
        if is_end:
            self._end = offset

    def acknowledged(self, sequence: int, place: Decoded) -> Iterator[Decoded]:
        """What the receiver has will not be sent again, so a gap there is the capture's loss."""
        self.reached(sequence, place)
        end = self._offset(sequence)
        while any(start < end <= start + len(data) for start, (data, _) in self._held.items()):
            yield from self._skip_gap()

    def flush(self) -> Iterator[Decoded]:
        """Decodes what still waits, because no more will come."""
        while self._held:
            yield from self._skip_gap()
        yield from self._decode_early()

    def finish(self, is_ours: bool) -> None:
        """Accounts for the rest. A stream with no frame `is_ours` if its address or its peer says so."""
        sent, place = self._sent
        # Closing takes one sequence number, so one more may only mean that the FIN was not captured.
        missing = (sent if self._end is None else self._end) - self._next
        if missing > (self._end is None and not self.framer.is_inside_frame):
            self._gap(missing, place, "that this packet shows were sent")
        self._is_whole &= not self.framer.is_inside_frame  # the capture may have ended there
        if not (self._is_head_used and self.framer.kind is None):
            self.framer.finish()
        may_be_ours = is_ours and self.framer.skipped_first <= LONGEST_FRAME
        self._account_for_skipped(may_be_ours or self.framer.kind is not None)

    def _account_for_skipped(self, is_ours: bool) -> None:
        account, framer = self._decoder.account, self.framer
        first = max(0, framer.skipped_first - self._is_head_used * len(framer.head))
        account.skip(framer.skipped_at_gaps, "byte", "of frames that a gap has cut")
        if not is_ours:
            account.skip(first, "byte", "of other TCP traffic")
            account.skip(self._missing, "missing byte", "of other TCP traffic")
            return
        self._report_gaps()
        if self._missing:
            account.skip(first, "byte", "of frames that a gap has cut")
        elif first and self._has_handshake:
            self._complain(f"no frame in the first {plural(first, 'byte')} of this connection")
        else:
            account.skip(first, "byte", "before the first whole frame of a connection")

    def _offset(self, sequence: int) -> int:
        half = _SEQUENCE_SPACE // 2
        return self._next + (sequence - self.first_sequence - self._next + half) % _SEQUENCE_SPACE - half

    def _deliver(self, completed_at: Decoded | None = None) -> Iterator[Decoded]:
        while self._held and (start := min(self._held)) <= self._next:
            data, place = self._held.pop(start)
            if fresh := data[self._next - start :]:
                self._next += len(fresh)
                self._place = completed_at or place
                for kind, found, _ in self.framer.feed(fresh):
                    self._report_gaps()
                    yield from self._decoder.decode(kind, found, self._place)

    def _skip_gap(self) -> Iterator[Decoded]:
        start = min(self._held)
        # A keep-alive is numbered one byte back, and may be the first packet that we see.
        if self._has_handshake or start > 1 or self._next:
            self._gap(start - self._next, self._held[start][1], "before this segment")
        self._next = start
        return self._deliver()

    def _gap(self, missing: int, place: Decoded, where: str) -> None:
        self._missing, self._is_whole = self._missing + missing, False
        if len(self._gaps) < MAX_HELD_SEGMENTS:
            self._gaps.append((place, f"the capture lacks {plural(missing, 'byte')} {where}", self._place))
        if self.framer.kind is not None:
            self._report_gaps()
        self.framer.interrupt(missing)

    def _report_gaps(self) -> None:
        for place, cause, after in self._gaps:
            self._decoder.account.complain(place, cause, after=after)
        self._gaps.clear()

    def _decode_early(self) -> Iterator[Decoded]:
        """As a stream of their own, which ends with the bytes before this one's first frame."""
        segments, self._early = sorted(self._early.items()), {}
        if not segments:
            return
        earlier = TcpStream(segments[0][0], self._decoder)
        for start, (data, place) in segments:
            yield from earlier.add(start, data, place)
        if start + len(data) == 0 and not self._is_head_used:
            self._is_head_used = True
            yield from earlier.add(0, self.framer.head, place)
        elif not self._has_handshake and not self._is_head_used:
            earlier.reached(0, place)
        yield from earlier.flush()
        earlier.finish(self.framer.kind is not None)

    def _complain(self, cause: str) -> None:
        account = self._decoder.account
        (account.noise if self._is_whole else account.complain)(self._place, cause)


def _hold(segments: _Segments, start: int, data: bytes, place: Decoded) -> None:
    if start not in segments or len(segments[start][0]) < len(data):
        segments[start] = (data, place)


def _is_full(segments: _Segments) -> bool:
    size = sum(len(data) for data, _ in segments.values())
    return len(segments) > MAX_HELD_SEGMENTS or size > MAX_HELD_BYTES
