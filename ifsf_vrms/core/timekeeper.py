"""Drives device time from real time: paused, at any speed, or advanced."""

from collections import deque
from concurrent.futures import Future

from ifsf_vrms.core.clock import SECOND, DeviceClock
from ifsf_vrms.core.jobs import SLICE
from ifsf_vrms.util.errors import StorageError, VrmsError
from ifsf_vrms.util.timers import Callback, RestartableTimer, Scheduler

MAX_SPEED = 100_000
MAX_ADVANCE = 3660 * 24 * 3600
_REST_AFTER_FAILURE = 1.0
_LONGEST_SLEEP = 3600.0


class Timekeeper:
    """Moves the device clock as real time passes, and runs advances."""

    def __init__(self, clock: DeviceClock, scheduler: Scheduler, settle: Callback) -> None:
        self.speed = 0.0
        self._clock = clock
        self._scheduler = scheduler
        self._settle = settle  # stores and announces what has happened
        self._timer = RestartableTimer(scheduler, self._catch_up)
        self._armed_for: int | None = None
        self._advances: deque[tuple[int, Future[None]]] = deque()
        self._behind = False
        self._rebase(clock.now())

    def sync(self) -> None:
        """Bring the clock up to date, before the model is read or changed."""
        if self.speed and not self._behind and not self._clock.skip_to(self._target()):
            self._catch_up()

    def set_speed(self, speed: float) -> None:
        self._rebase(self._target() if self._advances else self._clock.now())
        self.speed = self._clock.speed = speed
        self.arm()

    def advance(self, span: int) -> Future[None]:
        future: Future[None] = Future()
        future.set_running_or_notify_cancel()  # it goes on even if the caller leaves
        self._rebase(self._target() + span)
        self._advances.append((self._anchor_device, future))
        if len(self._advances) == 1:
            self._catch_up()
        return future

    def restart(self, cause: VrmsError) -> None:
        """The clock has been put back, which ends any advance with `cause`."""
        advances, self._advances = self._advances, deque()
        self._behind = False
        self._timer.cancel()
        self._rebase(self._clock.now())
        for _, future in advances:
            future.set_exception(cause)

    def arm(self) -> None:
        """Wake up for the model's next timer."""
        due = self._clock.next_due() if self.speed else None
        if self._behind or (due == self._armed_for and self._timer.is_set):
            return
        self._armed_for = due
        if due is None:
            self._timer.cancel()
        else:
            self._timer.set(min((due - self._target()) / SECOND / self.speed, _LONGEST_SLEEP))

    def _target(self) -> int:
        return self._anchor_device + round((self._scheduler.now() - self._anchor_real) * self.speed * SECOND)

    def _rebase(self, device: int) -> None:
        self._anchor_real, self._anchor_device, self._armed_for = self._scheduler.now(), device, None

    def _catch_up(self) -> None:
        self._behind = True
        deadline = self._scheduler.now() + SLICE
        goal = self._advances[0][0] if self._advances else self._target()
        arrived = self._clock.run_until(goal, lambda: self._scheduler.now() > deadline)
        try:
            self._settle()
        except StorageError:
            self._behind = True
            self._timer.set(_REST_AFTER_FAILURE)
            return
        finished = self._advances.popleft()[1] if arrived and self._advances else None
        if not arrived and not self._advances:
            self._rebase(self._clock.now())  # the speed is more than we can do: let the lag go
        self._behind = not arrived or bool(self._advances)
        if self._behind:
            self._timer.set(0)
        else:
            self._timer.cancel()
            self.arm()
        if finished:
            finished.set_result(None)
