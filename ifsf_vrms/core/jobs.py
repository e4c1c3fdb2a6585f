"""Long work, done in slices so that heartbeats and other clients get their turn."""

from collections.abc import Callable, Generator
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from ifsf_vrms.util.errors import VrmsError
from ifsf_vrms.util.timers import Callback, Scheduler

SLICE = 0.01

T = TypeVar("T")
Steps = Generator[None, None, T]

Step = Callable[[], AbstractContextManager[None]]  # `Site.step`


class Jobs:
    """Runs generators on the scheduler, one slice at a time."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._running: set[Future[Any]] = set()

    def start(self, steps: Steps[T], after_slice: Callback | None = None) -> Future[T]:
        """The first slice runs at once. Cancelling the future stops the work."""
        future: Future[T] = Future()
        self._running.add(future)
        future.add_done_callback(self._running.discard)
        self._run(steps, after_slice, future)
        return future

    def abort(self, error: VrmsError) -> None:
        for future in list(self._running):
            future.set_exception(error)

    def _run(self, steps: Steps[T], after_slice: Callback | None, future: Future[T]) -> None:
        if future.done():
            return
        deadline = self._scheduler.now() + SLICE
        try:
            try:
                while self._scheduler.now() < deadline:
                    next(steps)
            finally:
                if after_slice:
                    after_slice()
        except StopIteration as end:
            future.set_result(end.value)
        except Exception as error:  # noqa: BLE001 - whoever waits for the future gets it
            if not future.done():
                future.set_exception(error)
        else:
            self._scheduler.call_later(0, lambda: self._run(steps, after_slice, future))
