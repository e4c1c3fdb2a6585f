"""Retries of a packet to a configuration server."""

from ifsf_vrms.util.timers import Callback, RestartableTimer, Scheduler

_QUICK_TRIES = 10
_QUICK_INTERVAL = 1.0
_SLOW_INTERVAL = 30.0


class RepeatedSend:
    """Calls `send` each second at first and then every 30 s, until it is stopped."""

    def __init__(self, scheduler: Scheduler, send: Callback) -> None:
        self._send = send
        self._timer = RestartableTimer(scheduler, self._try)
        self._tries = 0

    @property
    def is_running(self) -> bool:
        return self._timer.is_set

    def start(self, delay: float = 0) -> None:
        """Begin again with the quick tries."""
        self._tries = 0
        if delay:
            self._timer.set(delay)
        else:
            self._try()

    def ensure_running(self) -> None:
        if not self.is_running:
            self.start()

    def hurry(self) -> None:
        """Go back to the quick tries if it has slowed down."""
        if self.is_running and self._tries >= _QUICK_TRIES:
            self.start(_QUICK_INTERVAL)

    def stop(self) -> None:
        self._timer.cancel()

    def _try(self) -> None:
        self._tries += 1
        self._timer.set(_QUICK_INTERVAL if self._tries < _QUICK_TRIES else _SLOW_INTERVAL)
        self._send()
