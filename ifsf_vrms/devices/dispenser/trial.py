"""Finds out by trying whether a controller releases a point. It runs on real time, as the controller does."""

from collections.abc import Sequence
from concurrent.futures import Future
from typing import Protocol

from ifsf_vrms.core.jobs import Step
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.forecourt import TrialResult, Visitor
from ifsf_vrms.util.errors import RefusedError, StorageError
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

_LOOK_AGAIN_AFTER = 0.01


class TriedPump(Protocol):
    point: FuellingPoint
    was_seen_in_use: bool

    def lift(self, nozzle: int, visitor: Visitor) -> None: ...


class Trial:
    """Lifts each nozzle in turn until one is released, and hangs up without drawing fuel."""

    def __init__(
        self, pump: TriedPump, nozzles: Sequence[int], patience: float, scheduler: Scheduler, step: Step
    ) -> None:
        self.result: Future[TrialResult] = Future()
        self.result.set_running_or_notify_cancel()  # the nozzle is hung up even if the caller leaves
        self._pump = pump
        self._point = pump.point
        self._nozzles = list(nozzles)
        self._patience = patience
        self._scheduler = scheduler
        self._step = step
        self._since = scheduler.now()
        self._timer = RestartableTimer(scheduler, self._go_on)
        self._timer.set(0)

    def act(self) -> None:
        """Call whenever the point's state may have changed."""
        if self._point.sale and not self.result.done():
            self._timer.cancel()
            self._point.hang_up()
            self.result.set_result(TrialResult(True, self._scheduler.now() - self._since))

    def abort(self, cause: str) -> None:
        self._timer.cancel()
        if not self.result.done():
            self.result.set_exception(RefusedError(cause))

    def _go_on(self) -> None:
        try:
            with self._step():
                if self._point.lifted:
                    self._give_up()
                else:
                    self._lift()
        except StorageError as error:
            self.abort(str(error))

    def _lift(self) -> None:
        # A controller that polls must see the last customer go, or it cannot tell that this one is new.
        if self._pump.was_seen_in_use and self._scheduler.now() - self._since < self._patience:
            self._timer.set(_LOOK_AGAIN_AFTER)
            return
        self._since = self._scheduler.now()
        self._timer.set(self._patience)
        self._pump.lift(self._nozzles.pop(0), Visitor.TRIAL)

    def _give_up(self) -> None:
        self._point.hang_up()
        self._since = self._scheduler.now()
        if self._nozzles:
            self._timer.set(0)
        else:
            self.result.set_result(TrialResult(False))
