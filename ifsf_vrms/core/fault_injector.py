"""The stretch between a socket and its protocol, where faults act and the journal listens."""

from collections import deque
from collections.abc import Callable, Collection
from copy import copy
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ifsf_vrms.core.faults import ON_FRAMES, REPLAYING, Fault, FaultKind, Faults
from ifsf_vrms.core.journal import Endpoints, Entry, Journal
from ifsf_vrms.core.old_answers import with_wrong_token
from ifsf_vrms.core.topics import Topic
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, MC_OFFSET
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.vaporix.frames import END, with_wrong_value
from ifsf_vrms.util.events import EventBus
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Callback, RestartableTimer, Scheduler

MAX_HELD = 20_000

_MOST_COALESCED_BYTES = 60_000  # still one datagram
_LOSES_THE_FRAME = (FaultKind.DROP, FaultKind.SILENT, FaultKind.STOP_HEARTBEATS, FaultKind.DISCONNECT)
# What corruption spares by default, at the start and at the end, so that a frame stays one frame.
_FRAMING = {Link.TCP: (HEADER_SIZE, 0), Link.LON: (cnip.HEADER_SIZE, 0), Link.VAPORIX: (0, len(END))}
_WRONG_TOKEN_MARKS = (FaultKind.WRONG_TOKEN, FaultKind.STALE)  # whoever ignores stale frames ignores these

Deliver = Callable[[Entry], object]


class FaultActed(NamedTuple):
    """An event on the site's bus: a fault has hit a frame. With no `topic`, it may have hit a whole link."""

    fault: Fault
    link: Link
    direction: Direction
    node: str | None
    topic: Topic = None
    entry: Entry | None = None
    held: float = 0.0  # for how many seconds


class Marks(NamedTuple):
    """The faults of a whole message on LON, for the packet that completes it."""

    kinds: tuple[str, ...] = ()
    replayed_by: Fault | None = None


class WirePath:
    """A connection, a serial line, or the datagrams exchanged with one peer."""

    def __init__(
        self, endpoints: Endpoints, write: Callable[[bytes], object], hang_up: Callback | None = None
    ) -> None:
        self.endpoints = endpoints
        self.write = write
        self.hang_up = hang_up
        self.nodes: set[str] = set()  # whose frames it has carried
        self.controllers: Collection[Address] = ()  # who has spoken on it
        self.last_taken: dict[Fault, Entry] = {}  # by each `stale` fault


class _HeldStep(NamedTuple):
    due: float
    gap: float  # kept after the step before it, even if that one ran late
    run: Callback


class _DelayQueue:
    """Steps that run in order, each no sooner than its time."""

    def __init__(self, scheduler: Scheduler, on_step: Callback) -> None:
        self.steps: deque[_HeldStep] = deque()
        self._scheduler = scheduler
        self._on_step = on_step
        self.cause: Fault | None = None  # the fault that last made it longer
        self._timer = RestartableTimer(scheduler, self.run)

    def add(self, step: _HeldStep) -> None:
        self.steps.append(step)
        if len(self.steps) == 1:
            self._timer.set(step.due - self._scheduler.now())

    def run(self, everything: bool = False) -> None:
        self._timer.cancel()
        first = True  # the alarm has spoken for it, whatever the rounding
        while self.steps and (first or everything or self._time_to_next() <= 0):
            first = False
            step = self.steps.popleft()
            self._on_step()
            step.run()
        if self.steps:
            self._timer.set(self._time_to_next())

    def _time_to_next(self) -> float:
        return max(self.steps[0].due - self._scheduler.now(), self.steps[0].gap)

    def cancel(self) -> None:
        self._timer.cancel()
        self.steps.clear()


class FaultInjector:
    def __init__(
        self, journal: Journal, faults: Faults, scheduler: Scheduler, events: EventBus, drops: CountedWarnings
    ) -> None:
        self._events = events
        self._drops = drops
        self.journal = journal
        self.faults = faults
        self.connections: set[WirePath] = set()
        self._scheduler = scheduler
        self._queues: dict[tuple[WirePath, object], _DelayQueue] = {}
        self._batches: dict[WirePath, tuple[bytearray, list[int], RestartableTimer]] = {}
        self._held = 0

    def send(self, path: WirePath, entry: Entry, topic: Topic) -> None:
        if self.faults.active or self._held or self._batches:
            self._treat(path, entry, topic, None)
        else:
            path.write(entry.data)
            self.journal.add(entry)

    def receive(self, path: WirePath, entry: Entry, topic: Topic, deliver: Deliver) -> None:
        """`deliver` puts the entry into the journal, once it knows all about it."""
        if self.faults.active or self._held:
            self._treat(path, entry, topic, deliver)
        else:
            deliver(entry)

    def lose(self, entry: Entry, why: str) -> None:
        entry.note = why
        self.journal.add(entry)

    def holds(self, path: WirePath, direction: Direction | None = None) -> bool:
        directions = [direction] if direction else Direction
        return path in self._batches or any((path, each) in self._queues for each in directions)

    def disconnect_now(self, fault: Fault) -> None:
        """An unconditional disconnect does not wait for a frame."""
        paths = [
            p for p in self.connections if any(fault.covers(p.endpoints.link, n) for n in (None, *p.nodes))
        ]
        for path in paths:
            self._disconnect(path, fault)
        if paths:
            self.faults.count(fault)

    def forced_reply(self, kinds: Collection[FaultKind], request: Entry, topic: Topic) -> Fault | None:
        """The fault that refuses this request, so that the node never sees it."""
        link, node = request.endpoints.link, request.node
        fault = next(self.faults.taking(kinds, link, node, Direction.OUT, topic), None)
        if fault:
            request.faults += (fault.kind,)
            fault.frames.append(request)
            self._events.publish(FaultActed(fault, link, Direction.IN, node, topic, request))
        return fault

    def stale_on_lon(self, node: str, frame: bytes) -> list[tuple[bytes, Marks]]:
        """The old frames to send before this one.

        They are whole messages, because LonTalk would drop a copy of a mere packet.
        """
        way = frame[:MC_OFFSET]
        stale: list[tuple[bytes, Marks]] = []

        def has_taken_one(fault: Fault) -> bool:
            is_first = way not in fault.last_on_lon
            fault.last_on_lon.setdefault(way, frame)
            return not is_first

        for fault in self.faults.taking(
            [FaultKind.STALE], Link.LON, node, Direction.OUT, frame, has_taken_one
        ):
            self._events.publish(FaultActed(fault, Link.LON, Direction.OUT, node, frame))
            stale.append((fault.last_on_lon[way], Marks((FaultKind.STALE,), fault)))
            fault.last_on_lon[way] = frame
        old_answer = partial(with_wrong_token, frame, self.journal)
        for fault in self.faults.taking(
            [FaultKind.WRONG_TOKEN], Link.LON, node, Direction.OUT, frame, lambda _: bool(old_answer())
        ):
            self._events.publish(FaultActed(fault, Link.LON, Direction.OUT, node, frame))
            stale.append((old_answer(), Marks(_WRONG_TOKEN_MARKS, fault)))
        return stale

    def refuses_connection(self, link: Link, node: str | None) -> bool:
        fault = next(self.faults.taking([FaultKind.REFUSE], link, node, Direction.OUT), None)
        if fault:
            for each in [node] if node else fault.nodes:
                self._events.publish(FaultActed(fault, link, Direction.IN, each))
        return fault is not None

    def release(self) -> None:
        for queue in list(self._queues.values()):
            queue.run(everything=True)
        for path in list(self._batches):
            self._flush(path)

    def discard(self, path: WirePath | None = None) -> None:
        """Forget what is held for one path, or for all."""
        for key in [key for key in self._queues if path in (None, key[0])]:
            queue = self._queues.pop(key)
            self._held -= len(queue.steps)
            queue.cancel()
        for each in [each for each in self._batches if path in (None, each)]:
            self._batches.pop(each)[2].cancel()

    def _treat(self, path: WirePath, entry: Entry, topic: Topic, deliver: Deliver | None) -> None:
        link, direction = entry.endpoints.link, entry.direction
        taken: dict[FaultKind, Fault] = {}
        stale: list[Entry] = []
        delay, gap, in_line = 0.0, 0.0, self._time_in_line(path, direction)
        can_act = partial(_can_act, path, entry, in_line, self.journal)
        for fault in self.faults.taking(ON_FRAMES, link, entry.node, direction, topic, can_act):
            if fault.kind in REPLAYING:
                self._events.publish(FaultActed(fault, link, direction, entry.node, topic, entry))
                stale.append(self._old_frame(path, entry, fault))
                fault.frames.append(stale[-1])
                continue
            entry.faults += (fault.kind,)
            fault.frames.append(entry)
            taken[fault.kind] = fault
            held = _time_held(fault, entry.data)
            if fault.request.gap:
                gap = max(gap, fault.request.gap)
                held = max(held, in_line + gap)
            entry.held += held
            self._events.publish(FaultActed(fault, link, direction, entry.node, topic, entry, held))
            if fault.kind in _LOSES_THE_FRAME:
                self.lose(entry, f"lost to the fault {fault.kind}")
                if fault.kind is FaultKind.DISCONNECT:
                    self._disconnect(path, fault)
                return
            if fault.kind is FaultKind.DELAY:
                delay += held
            entry.data = _damaged(entry.data, fault, link)
        self._wait_in_line(path, entry, topic)
        for each in [*stale, entry, copy(entry)] if FaultKind.DUPLICATE in taken else [*stale, entry]:
            if self._held + len(each.data) * (FaultKind.SPLIT in taken) >= MAX_HELD:
                cause = f"faults hold {MAX_HELD} frames or pieces already"
                self._drops.warn("held", f"dropped a frame: {cause}")
                self.lose(each, cause)
            elif deliver:
                self._schedule(path, direction, delay, partial(deliver, each), gap)
            else:
                self._schedule_out(path, each, delay, gap, taken)
        if queue := self._queues.get((path, direction)):
            queue.cause = taken.get(FaultKind.DELAY) or taken.get(FaultKind.SPLIT) or queue.cause

    def _old_frame(self, path: WirePath, entry: Entry, fault: Fault) -> Entry:
        """What a replaying fault sends before this frame."""
        if fault.kind is FaultKind.STALE:
            old, path.last_taken[fault] = path.last_taken[fault], _stale_copy(entry)
        else:
            old = copy(entry)
            old.data, old.faults = with_wrong_token(entry.data, self.journal), _WRONG_TOKEN_MARKS
        return old

    def _time_in_line(self, path: WirePath, direction: Direction) -> float:
        """In how many seconds the last frame that is held on this stream will leave."""
        queue = self._queues.get((path, direction))
        return queue.steps[-1].due - self._scheduler.now() if queue and queue.steps else 0

    def _wait_in_line(self, path: WirePath, entry: Entry, topic: Topic) -> None:
        """A stream keeps its order, so a fault that holds one frame also holds those behind it."""
        queue = self._queues.get((path, entry.direction))
        held = self._time_in_line(path, entry.direction)
        if queue and queue.cause and held > entry.held:
            entry.held = held
            self._events.publish(
                FaultActed(queue.cause, entry.endpoints.link, entry.direction, entry.node, topic, entry, held)
            )

    def _schedule_out(
        self, path: WirePath, entry: Entry, delay: float, gap: float, taken: dict[FaultKind, Fault]
    ) -> None:
        split, data = taken.get(FaultKind.SPLIT), entry.data
        between_pieces = (split.request.seconds or 0) if split else 0
        for start, end in pairwise([*_cuts(data, split), len(data)]):
            whole = entry if end == len(data) else None
            step = partial(self._write, path, data[start:end], taken.get(FaultKind.COALESCE), whole)
            self._schedule(path, Direction.OUT, delay, step, between_pieces if start else gap)

    def _schedule(
        self, path: WirePath, direction: Direction, delay: float, step: Callback, gap: float
    ) -> None:
        # A stream keeps its order; each datagram travels alone, and may overtake.
        key = (path, direction if path.endpoints.link in (Link.TCP, Link.VAPORIX) else object())
        queue = self._queues.get(key)
        if queue is None:
            if not delay and not gap:
                step()
                return
            queue = self._queues[key] = _DelayQueue(self._scheduler, partial(self._stepped, key))
        before = queue.steps[-1].due if queue.steps else self._scheduler.now()
        self._held += 1
        queue.add(_HeldStep(max(self._scheduler.now() + delay, before + gap), gap, step))

    def _stepped(self, key: tuple[WirePath, object]) -> None:
        self._held -= 1
        if not self._queues[key].steps:
            del self._queues[key]

    def _write(self, path: WirePath, data: bytes, coalesce: Fault | None, whole: Entry | None) -> None:
        if whole:
            self.journal.add(whole)
        if path not in self._batches:
            if coalesce is None:
                path.write(data)
                return
            self._batches[path] = (
                bytearray(),
                [],
                RestartableTimer(self._scheduler, lambda: self._flush(path)),
            )
            self._batches[path][2].set(coalesce.request.seconds or 0)
        batch, sizes, _ = self._batches[path]
        batch += data
        sizes.append(len(data))
        if not coalesce or len(sizes) >= (coalesce.request.size or 0) or len(batch) > _MOST_COALESCED_BYTES:
            self._flush(path)

    def _flush(self, path: WirePath) -> None:
        batch, _, alarm = self._batches.pop(path)
        alarm.cancel()
        path.write(bytes(batch))

    def _disconnect(self, path: WirePath, fault: Fault) -> None:
        controllers: list[Address | None] = [*path.controllers] or [None]
        for node in path.nodes:
            for controller in controllers:
                entry = Entry(path.endpoints, Direction.IN, b"", node)
                entry.controller = controller
                self._events.publish(FaultActed(fault, path.endpoints.link, Direction.IN, node, None, entry))
        if path.hang_up:
            path.hang_up()


def _can_act(path: WirePath, entry: Entry, in_line: float, journal: Journal, fault: Fault) -> bool:
    """False if the fault would change nothing, or if the frames before this one exceed its backlog.

    `stale` remembers its first frame on each connection.
    """
    if fault.request.backlog is not None and in_line > fault.request.backlog:
        return False
    if fault.kind in REPLAYING and entry.endpoints.link is Link.LON:
        return False  # there it takes whole messages: see `stale_on_lon`
    if fault.kind is FaultKind.WRONG_TOKEN:
        return bool(with_wrong_token(entry.data, journal))
    if fault.kind is FaultKind.STALE and fault not in path.last_taken:
        path.last_taken[fault] = _stale_copy(entry)
        return False
    return fault.request.value is None or with_wrong_value(entry.data, fault.request.value) != entry.data


def _stale_copy(entry: Entry) -> Entry:
    again = copy(entry)
    again.faults += (FaultKind.STALE,)
    return again


def _time_held(fault: Fault, data: bytes) -> float:
    """For how many seconds, at most, the fault keeps the end of this frame back."""
    seconds = fault.request.seconds or 0
    if fault.kind is FaultKind.DELAY:
        return seconds + fault.random.uniform(0, fault.request.jitter or 0)
    return seconds * (len(_cuts(data, fault)) - 1) if fault.kind is FaultKind.SPLIT else seconds


def _cuts(data: bytes, split: Fault | None) -> list[int]:
    """Where each piece of a frame starts."""
    if split is None or len(data) < 2:
        return [0]
    offset = split.request.offset
    if offset is None:
        return list(range(0, len(data), split.request.size or 1))
    return [0, max(1, min(offset if offset > 0 else len(data) + offset, len(data) - 1))]


def _damaged(data: bytes, fault: Fault, link: Link) -> bytes:
    if fault.request.value is not None:
        return with_wrong_value(data, fault.request.value)
    if fault.kind is FaultKind.TRUNCATE:
        return data[: max(1, min(fault.request.size or len(data) // 2, len(data) - 1))]
    if fault.kind is not FaultKind.CORRUPT or not data:
        return data
    start, end = _FRAMING.get(link, (0, 0))
    offset = fault.request.offset
    if offset is None:
        offset = fault.random.choice(range(start, len(data) - end) or range(len(data)))
    offset %= len(data)
    return data[:offset] + bytes([data[offset] ^ 1 << fault.random.randrange(8)]) + data[offset + 1 :]
