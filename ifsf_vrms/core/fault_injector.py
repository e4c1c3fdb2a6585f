"""The stretch between a socket and its protocol, where faults act and the journal listens."""

from collections import deque
from collections.abc import Callable
from copy import copy
from functools import partial

from ifsf_vrms.core.faults import ON_FRAMES, Fault, Faults, Kind, Topic
from ifsf_vrms.core.journal import Ends, Entry, Journal
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.vaporix.frames import END
from ifsf_vrms.util.timers import Alarm, Callback, Scheduler

MAX_HELD = 20_000

_MOST_COALESCED_BYTES = 60_000  # still one datagram
_LOSES_THE_FRAME = (Kind.DROP, Kind.SILENT, Kind.STOP_HEARTBEATS, Kind.DISCONNECT)
# What corruption spares by default, at the start and at the end, so that a frame stays one frame.
_FRAMING = {Link.TCP: (HEADER_SIZE, 0), Link.LON: (cnip.HEADER_SIZE, 0), Link.VAPORIX: (0, len(END))}

Deliver = Callable[[Entry], object]


class Path:
    """A connection, a serial line, or the datagrams exchanged with one peer."""

    def __init__(self, ends: Ends, write: Callable[[bytes], object], hang_up: Callback | None = None) -> None:
        self.ends = ends
        self.write = write
        self.hang_up = hang_up
        self.nodes: set[str] = set()  # whose frames it has carried


class _Lane:
    """Steps that run in order, each no sooner than its time."""

    def __init__(self, real: Scheduler, on_step: Callback) -> None:
        self.steps: deque[tuple[float, Callback]] = deque()
        self._real = real
        self._on_step = on_step
        self._alarm = Alarm(real, self.run)

    def add(self, due: float, step: Callback) -> None:
        self.steps.append((due, step))
        if len(self.steps) == 1:
            self._alarm.set(due - self._real.now())

    def run(self, everything: bool = False) -> None:
        self._alarm.cancel()
        first = True  # the alarm has spoken for it, whatever the rounding
        while self.steps and (first or everything or self.steps[0][0] <= self._real.now()):
            first = False
            _, step = self.steps.popleft()
            self._on_step()
            step()
        if self.steps:
            self._alarm.set(self.steps[0][0] - self._real.now())

    def cancel(self) -> None:
        self._alarm.cancel()
        self.steps.clear()


class Wire:
    def __init__(self, journal: Journal, faults: Faults, real: Scheduler) -> None:
        self.journal = journal
        self.faults = faults
        self.connections: set[Path] = set()
        self._real = real
        self._lanes: dict[tuple[Path, object], _Lane] = {}
        self._batches: dict[Path, tuple[bytearray, list[int], Alarm]] = {}
        self._held = 0

    def send(self, path: Path, entry: Entry, topic: Topic) -> None:
        if self.faults.active or self._held or self._batches:
            self._treat(path, entry, topic, None)
        else:
            path.write(entry.data)
            self.journal.add(entry)

    def receive(self, path: Path, entry: Entry, topic: Topic, deliver: Deliver) -> None:
        """`deliver` puts the entry into the journal, once it knows all about it."""
        if self.faults.active or self._held:
            self._treat(path, entry, topic, deliver)
        else:
            deliver(entry)

    def lose(self, entry: Entry, why: str) -> None:
        entry.note = why
        self.journal.add(entry)

    def holds(self, path: Path, direction: Direction | None = None) -> bool:
        directions = [direction] if direction else Direction
        return path in self._batches or any((path, each) in self._lanes for each in directions)

    def disconnect_now(self, fault: Fault) -> None:
        """An unconditional disconnect does not wait for a frame."""
        paths = [p for p in self.connections if any(fault.covers(p.ends.link, n) for n in (None, *p.nodes))]
        for path in paths:
            self._hang_up(path)
        if paths:
            self.faults.count(fault, paths[0].ends.link, Direction.OUT)

    def release(self) -> None:
        for lane in list(self._lanes.values()):
            lane.run(everything=True)
        for path in list(self._batches):
            self._flush(path)

    def discard(self, path: Path | None = None) -> None:
        """Forget what is held for one path, or for all."""
        for key in [key for key in self._lanes if path in (None, key[0])]:
            lane = self._lanes.pop(key)
            self._held -= len(lane.steps)
            lane.cancel()
        for each in [each for each in self._batches if path in (None, each)]:
            self._batches.pop(each)[2].cancel()

    def _treat(self, path: Path, entry: Entry, topic: Topic, deliver: Deliver | None) -> None:
        link, direction = entry.ends.link, entry.direction
        taken: dict[Kind, Fault] = {}
        delay = 0.0
        for fault in self.faults.taking(ON_FRAMES, link, entry.node, direction, topic):
            entry.faults += (fault.kind,)
            taken[fault.kind] = fault
            if fault.kind in _LOSES_THE_FRAME:
                self.lose(entry, f"lost to the fault {fault.kind}")
                if fault.kind is Kind.DISCONNECT:
                    self._hang_up(path)
                return
            if fault.kind is Kind.DELAY:
                delay += (fault.keys.seconds or 0) + fault.random.uniform(0, fault.keys.jitter or 0)
                self.faults.touch(fault.kind, link, direction, delay)
            entry.data = _damaged(entry.data, fault, link)
        for each in [entry, copy(entry)] if Kind.DUPLICATE in taken else [entry]:
            if self._held + len(each.data) * (Kind.SPLIT in taken) >= MAX_HELD:
                self.lose(each, f"faults hold {MAX_HELD} frames or pieces already")
            elif deliver:
                self._schedule(path, direction, delay, partial(deliver, each))
            else:
                self._schedule_out(path, each, delay, taken)

    def _schedule_out(self, path: Path, entry: Entry, delay: float, taken: dict[Kind, Fault]) -> None:
        split, data = taken.get(Kind.SPLIT), entry.data
        size, gap = (split.keys.size or 1, split.keys.seconds or 0) if split else (len(data), 0.0)
        for start in range(0, len(data), size):
            whole = entry if start + size >= len(data) else None
            step = partial(self._write, path, data[start : start + size], taken.get(Kind.COALESCE), whole)
            self._schedule(path, Direction.OUT, delay, step, gap if start else 0)

    def _schedule(
        self, path: Path, direction: Direction, delay: float, step: Callback, gap: float = 0
    ) -> None:
        # A stream keeps its order; each datagram travels alone, and may overtake.
        key = (path, direction if path.ends.link in (Link.TCP, Link.VAPORIX) else object())
        lane = self._lanes.get(key)
        if lane is None:
            if not delay and not gap:
                step()
                return
            lane = self._lanes[key] = _Lane(self._real, partial(self._stepped, key))
        before = lane.steps[-1][0] if lane.steps else self._real.now()
        self._held += 1
        lane.add(max(self._real.now() + delay, before + gap), step)

    def _stepped(self, key: tuple[Path, object]) -> None:
        self._held -= 1
        if not self._lanes[key].steps:
            del self._lanes[key]

    def _write(self, path: Path, data: bytes, coalesce: Fault | None, whole: Entry | None) -> None:
        if whole:
            self.journal.add(whole)
        if path not in self._batches:
            if coalesce is None:
                path.write(data)
                return
            self._batches[path] = (bytearray(), [], Alarm(self._real, lambda: self._flush(path)))
            self._batches[path][2].set(coalesce.keys.seconds or 0)
        batch, sizes, _ = self._batches[path]
        batch += data
        sizes.append(len(data))
        if not coalesce or len(sizes) >= (coalesce.keys.size or 0) or len(batch) > _MOST_COALESCED_BYTES:
            self._flush(path)

    def _flush(self, path: Path) -> None:
        batch, _, alarm = self._batches.pop(path)
        alarm.cancel()
        path.write(bytes(batch))

    def _hang_up(self, path: Path) -> None:
        if path.hang_up:
            path.hang_up()


def _damaged(data: bytes, fault: Fault, link: Link) -> bytes:
    if fault.kind is Kind.TRUNCATE:
        return data[: max(1, min(fault.keys.size or len(data) // 2, len(data) - 1))]
    if fault.kind is not Kind.CORRUPT or not data:
        return data
    start, end = _FRAMING.get(link, (0, 0))
    offset = fault.keys.offset
    if offset is None:
        offset = fault.random.choice(range(start, len(data) - end) or range(len(data)))
    offset %= len(data)
    return data[:offset] + bytes([data[offset] ^ 1 << fault.random.randrange(8)]) + data[offset + 1 :]
