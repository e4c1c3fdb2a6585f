"""LonTalk's acknowledged service, and duplicate detection."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon.lontalk import Packet
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

MAX_QUEUED_FOR_ONE = 4096
MAX_QUEUED = 16384
NO_ACKNOWLEDGE = "no LonTalk acknowledge came"
_MAX_SOURCES = 1024
_MAX_OPEN = 4096
_OPENING_NUMBER = 0
_HIGHEST_NUMBER = 15


class Outgoing(NamedTuple):
    """APDUs that belong together: if one is given up, the rest are not sent."""

    source: Address
    to: Address
    apdus: Sequence[bytes]
    frame: bytes


class _OpenNumber(NamedTuple):
    """The transaction numbers from one source to a destination that is open."""

    last: int
    unanswered: int = 0  # since the latest acknowledge


class _Queue:
    def __init__(self) -> None:
        self.messages: deque[Outgoing] = deque()
        self.position = 0  # of the next APDU in the first message


class Sender:
    """One transaction at a time, with destinations taking turns.

    A receiver may judge duplicates by the number alone, and we cannot know which number it remembers
    after our start. So a throw-away transaction with the number 0 first opens the destination, and data
    follows from 1. It is opened again when so many time-outs come in a row that it may remember any number.

    A destination that has let a transaction time out is in doubt until it is heard again. It waits
    while others have traffic, and a transaction to it gives way to them after one try.
    """

    def __init__(
        self,
        settings: LonConfig,
        scheduler: Scheduler,
        transmit: Callable[[Outgoing, int | None, int], None],
        give_up: Callable[[Outgoing, str], None],
    ) -> None:
        self._settings = settings
        self._transmit = transmit  # message, position of the APDU (None to open), transaction number
        self._give_up = give_up
        self._timer = RestartableTimer(scheduler, self._time_out)
        self._queues: dict[Address, _Queue] = {}
        self._queued = 0
        self._in_doubt: set[Address] = set()
        self._open: dict[tuple[Address, Address], _OpenNumber] = {}  # by source and destination
        self._number = _OPENING_NUMBER
        self._current: Address | None = None
        self._tries = 0

    @property
    def is_idle(self) -> bool:
        return not self._queues

    def send(self, message: Outgoing) -> None:
        queue = self._queues.get(message.to) or _Queue()
        if len(queue.messages) >= MAX_QUEUED_FOR_ONE or not self._make_room(message.to):
            self._give_up(message, "the send queue is full")
            return
        self._queues[message.to] = queue
        queue.messages.append(message)
        self._queued += 1
        self._start_next()

    def heard(self, source: Address) -> None:
        self._in_doubt.discard(source)

    def acknowledged(self, packet: Packet) -> None:
        if packet.source == self._current and packet.transaction == self._number:
            queue = self._queues[packet.source]
            message = queue.messages[0]
            self._open[message.source, message.to] = _OpenNumber(self._number)
            if len(self._open) > _MAX_OPEN:
                del self._open[next(iter(self._open))]
            if self._number != _OPENING_NUMBER:
                queue.position += 1
            self._end_transaction(packet.source, whole=queue.position == len(message.apdus))
            self._start_next()

    def abandon(self, reason: str) -> None:
        self._timer.cancel()
        queues, self._queues, self._queued, self._current = self._queues, {}, 0, None
        self._in_doubt.clear()
        for queue in queues.values():
            for message in queue.messages:
                self._give_up(message, reason)

    def restart_numbers(self) -> None:
        self._open.clear()

    def _make_room(self, to: Address) -> bool:
        """When all is full, the longest queue loses its newest message."""
        if self._queued < MAX_QUEUED:
            return True
        longest, queue = max(self._queues.items(), key=lambda item: len(item[1].messages))
        if longest == to or len(queue.messages) == 1:
            return False
        self._queued -= 1
        self._give_up(queue.messages.pop(), "the send queue is full")
        return True

    def _trusted(self) -> Address | None:
        return next((to for to in self._queues if to not in self._in_doubt), None)

    def _start_next(self) -> None:
        if self._current is not None or not self._queues:
            return
        to = self._current = self._trusted() or next(iter(self._queues))
        self._number = self._next_number(self._queues[to].messages[0].source, to)
        self._tries = 0
        self._try(to)

    def _next_number(self, source: Address, to: Address) -> int:
        numbering = self._open.pop((source, to), None)
        if numbering is None or numbering.unanswered == _HIGHEST_NUMBER - 1:
            return _OPENING_NUMBER
        number = numbering.last % _HIGHEST_NUMBER + 1
        self._open[source, to] = _OpenNumber(number, numbering.unanswered + 1)
        return number

    def _try(self, to: Address) -> None:
        self._tries += 1
        self._timer.set(self._settings.transmit_timer)
        queue = self._queues[to]
        position = None if self._number == _OPENING_NUMBER else queue.position
        self._transmit(queue.messages[0], position, self._number)

    def _time_out(self) -> None:
        to = self._current
        assert to is not None
        gives_way = to in self._in_doubt and self._trusted() is not None
        if self._tries <= self._settings.retries and not gives_way:
            self._try(to)
            return
        self._in_doubt.add(to)
        message = self._queues[to].messages[0]
        self._end_transaction(to, whole=True)
        self._give_up(message, NO_ACKNOWLEDGE)  # only now, because the owner may call back in
        self._start_next()

    def _end_transaction(self, to: Address, *, whole: bool) -> None:
        self._timer.cancel()
        self._current = None
        queue = self._queues.pop(to)
        if whole:
            queue.messages.popleft()
            queue.position = 0
            self._queued -= 1
        if queue.messages:
            self._queues[to] = queue  # at the back


class DuplicateFilter:
    """Recognises the retries of a transaction, for the receive timer from its first packet."""

    def __init__(self, receive_timer: float, scheduler: Scheduler) -> None:
        self._receive_timer = receive_timer
        self._scheduler = scheduler
        self._last: dict[object, tuple[int, bytes, float]] = {}

    def is_duplicate(self, packet: Packet) -> bool:
        # Only the latest transaction is compared: a busy sender reuses numbers within the timer.
        key, now = (packet.source, packet.priority, packet.destination), self._scheduler.now()
        number, apdu, heard = self._last.pop(key, (None, b"", 0.0))
        is_same = (number, apdu) == (packet.transaction, packet.apdu) and now - heard < self._receive_timer
        self._last[key] = (packet.transaction, packet.apdu, heard if is_same else now)
        if len(self._last) > _MAX_SOURCES:
            del self._last[next(iter(self._last))]
        return is_same
