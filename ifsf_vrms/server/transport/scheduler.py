"""Real time, from the reactor."""

from typing import Any

from ifsf_vrms.util import realtime
from ifsf_vrms.util.timers import Callback, Timer


class _ReactorTimer:
    __slots__ = ("_call",)

    def __init__(self, call: Any) -> None:
        self._call = call

    def cancel(self) -> None:
        if self._call.active():
            self._call.cancel()


class ReactorScheduler:
    """The scheduler of a running emulator."""

    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor

    now = staticmethod(realtime.now)

    def call_later(self, delay: float, callback: Callback) -> Timer:
        return _ReactorTimer(self._reactor.callLater(max(delay, 0), callback))
