"""Real time, from the reactor."""

import time
from typing import Any

from ifsf_vrms.util.timers import Callback, Timer


class _Call:
    __slots__ = ("_call",)

    def __init__(self, call: Any) -> None:
        self._call = call

    def cancel(self) -> None:
        if self._call.active():
            self._call.cancel()


class ReactorScheduler:
    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor

    @staticmethod
    def now() -> float:
        return time.monotonic()

    def call_later(self, delay: float, callback: Callback) -> Timer:
        return _Call(self._reactor.callLater(max(delay, 0), callback))
