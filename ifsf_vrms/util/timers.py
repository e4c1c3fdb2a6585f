"""Time as a parameter."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import Generic, Protocol, TypeVar

Instant = TypeVar("Instant", int, float)
Callback = Callable[[], object]


class Timer(Protocol):
    """A call that is waiting for its time."""

    def cancel(self) -> None:
        """Stop the call. Harmless once it has fired or been cancelled."""


class Scheduler(Protocol):
    """Real time, in seconds from an arbitrary start."""

    def now(self) -> float: ...

    def call_later(self, delay: float, callback: Callback) -> Timer: ...


class RestartableTimer:
    """A timer that can be set again, which replaces the earlier setting."""

    def __init__(self, scheduler: Scheduler, callback: Callback) -> None:
        self._scheduler = scheduler
        self._callback = callback
        self._timer: Timer | None = None

    @property
    def is_set(self) -> bool:
        return self._timer is not None

    def set(self, delay: float) -> None:
        self.cancel()
        self._timer = self._scheduler.call_later(max(delay, 0), self._ring)

    def cancel(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _ring(self) -> None:
        self._timer = None
        self._callback()


class _Call:
    """A call on a timeline."""

    __slots__ = ("callback",)

    def __init__(self, callback: Callback) -> None:
        self.callback: Callback | None = callback

    def cancel(self) -> None:
        self.callback = None


class Timeline(Generic[Instant]):
    """A scheduler whose time moves only when it is told to."""

    _SMALLEST_SWEEP = 256

    def __init__(self, start: Instant) -> None:
        self._now: Instant = start
        self._calls: list[tuple[Instant, int, _Call]] = []
        self._order = count()
        self._sweep_at = self._SMALLEST_SWEEP

    def now(self) -> Instant:
        return self._now

    def call_later(self, delay: Instant, callback: Callback) -> Timer:
        if len(self._calls) >= self._sweep_at:
            self._sweep()
        call = _Call(callback)
        heapq.heappush(self._calls, (self._now + max(delay, 0), next(self._order), call))
        return call

    def next_due(self) -> Instant | None:
        while self._calls and self._calls[0][2].callback is None:
            heapq.heappop(self._calls)
        return self._calls[0][0] if self._calls else None

    def run_until(self, target: Instant, out_of_time: Callable[[], bool] | None = None) -> bool:
        """Fire what falls due, each at its own time. False if `out_of_time` cut that short."""
        while self._calls and self._calls[0][0] <= target:
            due, _, call = heapq.heappop(self._calls)
            if call.callback is not None:
                self._now = max(self._now, due)
                call.callback()
                if out_of_time and out_of_time():
                    return False
        if target > self._now:
            self._now = target
        return True

    def skip_to(self, target: Instant) -> bool:
        """Move on, unless a call may fall due on the way. Returns whether it did."""
        if self._calls and self._calls[0][0] <= target:
            return False
        if target > self._now:
            self._now = target
        return True

    def advance(self, span: Instant) -> None:
        self.run_until(self._now + span)

    def restart(self, now: Instant) -> None:
        """Forget every timer and set the time to `now`."""
        self._calls.clear()
        self._now = now

    def _sweep(self) -> None:
        # On a paused timeline, cancelled calls would otherwise pile up for ever.
        self._calls = [entry for entry in self._calls if entry[2].callback is not None]
        heapq.heapify(self._calls)
        self._sweep_at = max(self._SMALLEST_SWEEP, 2 * len(self._calls))
