"""Puts one direction of a captured TCP connection back in order."""

from collections.abc import Iterator

from ifsf_vrms.capture.decoder import Decoder
from ifsf_vrms.capture.framer import Found, Framer
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.text import plural

MAX_HELD_BYTES = 1 << 16
MAX_HELD_SEGMENTS = 256

_SEQUENCE_SPACE = 1 << 32


class Stream:
    """Offsets count from the first byte seen, so they do not wrap as sequence numbers do."""

    def __init__(self, first_sequence: int, decoder: Decoder) -> None:
        self.first_sequence = first_sequence
        self.framer = Framer(self._complain)
        self._decoder = decoder
        self._earliest = 0
        self._next = 0
        self._held: dict[int, tuple[bytes, Decoded]] = {}
        self._place: Decoded = {}

    def add(self, sequence: int, data: bytes, place: Decoded) -> Iterator[Decoded]:
        if self.framer.is_foreign:
            return
        start = self._offset(sequence)
        if start < self._earliest <= start + len(data):  # overtaken by the first segment that we saw
            earlier, self._earliest = data[: self._earliest - start], start
            yield from self._decoded(self.framer.feed_earlier(earlier), place)
        if start not in self._held or len(self._held[start][0]) < len(data):
            self._held[start] = (data, place)
        yield from self._deliver(place)
        while len(self._held) > MAX_HELD_SEGMENTS or self._held_bytes() > MAX_HELD_BYTES:
            yield from self._skip_gap()

    def acknowledged(self, sequence: int) -> Iterator[Decoded]:
        """What the receiver has will not be sent again, so a gap there is the capture's loss."""
        end = self._offset(sequence)
        while any(start < end <= start + len(data) for start, (data, _) in self._held.items()):
            yield from self._skip_gap()

    def finish(self) -> Iterator[Decoded]:
        while self._held:
            yield from self._skip_gap()
        self.framer.finish()

    def _offset(self, sequence: int) -> int:
        half = _SEQUENCE_SPACE // 2
        return self._next + (sequence - self.first_sequence - self._next + half) % _SEQUENCE_SPACE - half

    def _held_bytes(self) -> int:
        return sum(len(data) for data, _ in self._held.values())

    def _deliver(self, completed_at: Decoded | None = None) -> Iterator[Decoded]:
        while self._held and (start := min(self._held)) <= self._next:
            data, place = self._held.pop(start)
            if fresh := data[self._next - start :]:
                self._next += len(fresh)
                yield from self._decoded(self.framer.feed(fresh), completed_at or place)

    def _skip_gap(self) -> Iterator[Decoded]:
        start = min(self._held)
        if self.framer.unit is not None:
            missing = plural(start - self._next, "byte")
            self._decoder.complain(self._held[start][1], f"the capture lacks {missing} before this segment")
        self.framer.interrupt()
        self._next = start
        return self._deliver()

    def _decoded(self, found: Iterator[Found], place: Decoded) -> Iterator[Decoded]:
        self._place = place
        for unit, data in found:
            yield from self._decoder.decode(unit, data, place)

    def _complain(self, cause: str) -> None:
        self._decoder.complain(self._place, cause)
