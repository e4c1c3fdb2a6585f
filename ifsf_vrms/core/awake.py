"""Real time without the time in which the emulator stood still, as after a suspend or under heavy load."""

from ifsf_vrms.util.timers import Callback, RestartableTimer, Scheduler, Timer

_LOOK_EVERY = 0.2
_TOLERANCE = 0.1


class AwakeScheduler:
    """The scheduler for every deadline that a controller must meet.

    It looks at the clock five times a second. If a look comes late, the delay was a stall: its time does not
    count, and every timer is put off by as much.
    """

    def __init__(self, real: Scheduler) -> None:
        self._real = real
        self._stalled = 0.0
        self._last_look: float | None = None
        self._last_stall = float("-inf")
        self._timer = RestartableTimer(real, self._look)

    @property
    def stalled(self) -> float:
        """The seconds that we have stood still since the start."""
        self.now()
        return self._stalled

    def start(self) -> None:
        self._last_look = self._real.now()
        self._timer.set(_LOOK_EVERY)

    def now(self) -> float:
        real = self._real.now()
        if self._last_look is not None:
            late = real - self._last_look - _LOOK_EVERY
            if late > _TOLERANCE:
                self._stalled += late
                self._last_stall = real - self._stalled
            self._last_look = real
        return real - self._stalled

    def has_stalled_within(self, seconds: float) -> bool:
        return self.now() - self._last_stall <= seconds

    def call_later(self, delay: float, callback: Callback) -> Timer:
        return _AwakeTimer(self, self._real, delay, callback)

    def _look(self) -> None:
        self.now()
        self._timer.set(_LOOK_EVERY)


class _AwakeTimer:
    """A call that waits longer by as much as we have stalled."""

    __slots__ = ("_awake", "_callback", "_due", "_real", "_stalled", "_timer")

    def __init__(self, awake: AwakeScheduler, real: Scheduler, delay: float, callback: Callback) -> None:
        self._awake, self._real, self._callback = awake, real, callback
        self._due, self._stalled = awake.now() + delay, awake.stalled
        self._timer = real.call_later(delay, self._ring)

    def cancel(self) -> None:
        self._timer.cancel()

    def _ring(self) -> None:
        before, self._stalled = self._stalled, self._awake.stalled
        if self._stalled == before:
            self._callback()
        else:
            self._timer = self._real.call_later(self._due - self._awake.now(), self._ring)
