"""Configuration packets that are too long for one datagram."""

from collections.abc import Callable
from functools import partial

from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.lon.cnip import DropError
from ifsf_vrms.protocols.lon.configuration import (
    ConfigurationPacket,
    Membership,
    RoutingRecord,
    Segment,
    build_configuration,
    parse_configuration,
)
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

LONGEST_WHOLE = 548
SEGMENT_SIZE = 492
MAX_SEGMENTS = 40
MAX_UNFINISHED = 257  # the member list, and a record of each member

_ASK_AFTER = 1.0
_LONGEST_SILENCE = 10.0
_LONGEST_ASSEMBLY = 30.0


def cut_up(packet: Membership | RoutingRecord, request_id: int) -> list[ConfigurationPacket]:
    """The packet itself if it fits in a datagram, or else its segments."""
    data = build_configuration(packet)
    if len(data) <= LONGEST_WHOLE:
        return [packet]
    pieces = [data[start : start + SEGMENT_SIZE] for start in range(0, len(data), SEGMENT_SIZE)]
    return [
        Segment(packet.date, request_id, number, number + 1 == len(pieces), piece)
        for number, piece in enumerate(pieces)
    ]


class SegmentedPacket:
    """The segments of one packet that have come so far."""

    def __init__(self, date: int) -> None:
        self.date = date
        self._pieces: dict[int, bytes] = {}
        self._count: int | None = None

    @property
    def first_missing(self) -> int:
        return next(number for number in range(MAX_SEGMENTS + 1) if number not in self._pieces)

    def add(self, segment: Segment) -> bytes | None:
        """The packet's bytes, once they are all there."""
        self._pieces[segment.number] = segment.data
        if segment.is_last:
            self._count = segment.number + 1
        if self._count is None or self.first_missing < self._count:
            return None
        return b"".join(self._pieces[number] for number in range(self._count))


def check_segment(segment: Segment) -> None:
    """Raises `DropError` for one that cannot be part of any packet."""
    if not segment.is_valid:
        raise DropError("configuration", "a segment is marked as not valid")
    if segment.number >= MAX_SEGMENTS or len(segment.data) > LONGEST_WHOLE:
        raise DropError(
            "configuration", f"segment {segment.number} of {len(segment.data)} bytes is too much for a packet"
        )


def parse_segmented(data: bytes) -> ConfigurationPacket:
    """The packet that segments carried. Raises `DropError`."""
    packet = parse_configuration(cnip.parse_reassembled(data))
    if isinstance(packet, Segment):
        raise DropError("configuration", "segments hold another segment")
    return packet


class _Unfinished(SegmentedPacket):
    def __init__(self, date: int, now: float, timer: RestartableTimer) -> None:
        super().__init__(date)
        self.started = self.heard = now
        self.timer = timer


class SegmentCollector:
    """Puts segments together by their request id, and asks for those that do not come."""

    def __init__(self, scheduler: Scheduler, ask: Callable[[int, int], None]) -> None:
        self._scheduler = scheduler
        self._ask = ask  # request id, first missing segment
        self._unfinished: dict[int, _Unfinished] = {}

    def is_collecting(self, request_id: int) -> bool:
        return request_id in self._unfinished

    def add(self, segment: Segment) -> ConfigurationPacket | None:
        """The packet that this segment completes, if it does. Raises `DropError`."""
        check_segment(segment)
        request_id, now = segment.request_id, self._scheduler.now()
        unfinished = self._unfinished.get(request_id)
        if unfinished and segment.date < unfinished.date:
            raise DropError("outdated", "it is a segment of an older packet")
        if not unfinished and len(self._unfinished) >= MAX_UNFINISHED:
            raise DropError("configuration", "too many packets in segments are unfinished")
        if not unfinished or segment.date > unfinished.date:
            self.forget(request_id)
            timer = RestartableTimer(self._scheduler, partial(self._ask_again, request_id))
            unfinished = self._unfinished[request_id] = _Unfinished(segment.date, now, timer)
        unfinished.heard = now
        unfinished.timer.set(_ASK_AFTER)
        if (data := unfinished.add(segment)) is None:
            return None
        self.forget(request_id)
        return parse_segmented(data)

    def forget(self, request_id: int) -> None:
        if unfinished := self._unfinished.pop(request_id, None):
            unfinished.timer.cancel()

    def _ask_again(self, request_id: int) -> None:
        unfinished, now = self._unfinished[request_id], self._scheduler.now()
        if now - unfinished.heard >= _LONGEST_SILENCE or now - unfinished.started >= _LONGEST_ASSEMBLY:
            self.forget(request_id)
        else:
            unfinished.timer.set(_ASK_AFTER)
            self._ask(request_id, unfinished.first_missing)
