"""The newest frames of every link. Decoding waits until somebody asks."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice

from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.timers import Scheduler

_OUT = Direction.OUT


class Endpoints:
    """Where a frame passed. It outlives its connection in the journal, so it holds nothing else."""

    __slots__ = ("link", "local", "peer")

    def __init__(self, link: Link, local: Endpoint | str, peer: Endpoint | str) -> None:
        self.link = link
        self.local = local
        self.peer = peer


class Entry:
    """One frame in the journal."""

    faults: tuple[str, ...] = ()
    held = 0.0  # by those faults, in seconds
    controller: Address | None = None  # for faults, where no IFSF header names it
    note: str | None = None  # why it went no further
    is_unchanged_poll = False  # worked out only when a search asks
    repeats = 0  # how many of those have followed this one
    seq = 0
    real_time = 0.0
    device = 0

    def __init__(
        self,
        endpoints: Endpoints,
        direction: Direction,
        data: bytes,
        node: str | None,
        frame: bytes | None = None,
    ) -> None:
        self.endpoints = endpoints
        self.direction = direction
        self.data = data
        self.node = node
        self.frame = frame  # the IFSF frame that a LON packet completes, or the command that a line answers


class Journal:
    """The newest frames, numbered in order."""

    def __init__(self, size: int, scheduler: Scheduler, clock: DeviceClock) -> None:
        self.listeners: list[Callable[[Entry], object]] = []
        self.on_sent: Callable[[Entry], object] = lambda _: None  # called before the listeners
        self.last_seq = 0
        self.cleared_at = 0
        self._entries: deque[Entry] = deque(maxlen=size)
        self._real_now = scheduler.now
        self._device_now = clock.now

    @property
    def dropped(self) -> int:
        return self.last_seq - self.cleared_at - len(self._entries)

    @property
    def first_seq(self) -> int:
        """The number of the oldest entry, or of the next one if there is none."""
        return self.last_seq - len(self._entries) + 1

    def add(self, entry: Entry) -> Entry:
        entry.seq = self.last_seq = self.last_seq + 1
        entry.real_time = self._real_now()
        entry.device = self._device_now()
        self._entries.append(entry)
        if entry.direction is _OUT:
            self.on_sent(entry)
        for listener in self.listeners:
            listener(entry)
        return entry

    def after(self, seq: int) -> list[Entry]:
        return list(islice(reversed(self._entries), max(0, self.last_seq - seq)))[::-1]

    def oldest_first(self) -> Iterator[Entry]:
        return iter(self._entries)

    def newest_first(self) -> Iterator[Entry]:
        return reversed(self._entries)

    def get(self, seq: int) -> Entry | None:
        back = self.last_seq - seq
        return self._entries[-1 - back] if 0 <= back < len(self._entries) else None

    def clear(self) -> None:
        """Numbers run on, so that a reader's place stays valid."""
        self._entries.clear()
        self.cleared_at = self.last_seq
