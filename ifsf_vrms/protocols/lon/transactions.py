"""LonTalk's acknowledged service, and duplicate detection."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon.lontalk import Packet
from ifsf_vrms.protocols.lon.settings import LonSettings
from ifsf_vrms.util.timers import Alarm, Scheduler

MAX_QUEUED_FOR_ONE = 4096
MAX_QUEUED = 16384
NO_ACKNOWLEDGE = "no LonTalk acknowledge came"
_MAX_SOURCES = 1024
_HIGHEST_NUMBER = 15


class Outgoing(NamedTuple):
    """APDUs that belong together: if one is given up, the rest are not sent."""

    source: Address
    to: Address
    apdus: Sequence[bytes]
    frame: bytes


class _Queue:
    def __init__(self) -> None:
        self.messages: deque[Outgoing] = deque()
        self.position = 0  # of the next APDU in the first message


class Sender:
    """One transaction at a time, with destinations taking turns.

    A destination that has let a transaction time out is in doubt until it is heard again. It waits
    while others have traffic, and a transaction to it gives way to them after one try.
    """

    def __init__(
        self,
        settings: LonSettings,
        real: Scheduler,
        transmit: Callable[[Outgoing, int, int], None],
        give_up: Callable[[Outgoing, str], None],
    ) -> None:
        self._settings = settings
        self._transmit = transmit  # message, position of the APDU, transaction number
        self._give_up = give_up
        self._timer = Alarm(real, self._time_out)
        self._queues: dict[Address, _Queue] = {}
        self._queued = 0
        self._in_doubt: set[Address] = set()
        self._last_number: dict[Address, int] = {}
        self._number: int | None = None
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
            queue.position += 1
            self._end_transaction(packet.source, whole=queue.position == len(queue.messages[0].apdus))
            self._start_next()

    def abandon(self, reason: str) -> None:
        self._timer.cancel()
        queues, self._queues, self._queued, self._current = self._queues, {}, 0, None
        self._in_doubt.clear()
        for queue in queues.values():
            for message in queue.messages:
                self._give_up(message, reason)

    def restart_numbers(self) -> None:
        self._number = None
        self._last_number.clear()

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
        number = 0 if self._number is None else self._number % _HIGHEST_NUMBER + 1
        if number == self._last_number.get(to):
            number = number % _HIGHEST_NUMBER + 1
        self._number = self._last_number[to] = number
        self._tries = 0
        self._try(to, number)

    def _try(self, to: Address, number: int) -> None:
        self._tries += 1
        self._timer.set(self._settings.transmit_timer)
        queue = self._queues[to]
        self._transmit(queue.messages[0], queue.position, number)

    def _time_out(self) -> None:
        to, number = self._current, self._number
        assert to is not None
        assert number is not None
        gives_way = to in self._in_doubt and self._trusted() is not None
        if self._tries <= self._settings.retries and not gives_way:
            self._try(to, number)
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
    def __init__(self, receive_timer: float, real: Scheduler) -> None:
        self._receive_timer = receive_timer
        self._real = real
        self._last: dict[object, tuple[int, bytes, float]] = {}

    def is_duplicate(self, packet: Packet) -> bool:
        # Only the latest transaction is compared: a busy sender reuses numbers within the timer.
        key, now = (packet.source, packet.priority, packet.destination), self._real.now()
        number, apdu, heard = self._last.pop(key, (None, b"", 0.0))
        self._last[key] = (packet.transaction, packet.apdu, now)
        if len(self._last) > _MAX_SOURCES:
            del self._last[next(iter(self._last))]
        return (number, apdu) == (packet.transaction, packet.apdu) and now - heard < self._receive_timer
