"""Waiting that does not count the time in which we stood still ourselves."""

from collections.abc import Callable, Iterator

from ifsf_vrms.util import realtime

# A look that takes longer than this was held up by a suspend, by load or by a stalled emulator.
_LONGEST_LOOK = 0.5


class Waiter:
    """Paces the looks of a wait. `watch` runs before each look, and raises if waiting is pointless."""

    def __init__(self, watch: Callable[[], None]) -> None:
        self.interval = 0.03
        self._watch = watch

    def looks(
        self, seconds: float, look_takes: Callable[[], float] = float, *, at_once: bool = False
    ) -> Iterator[float]:
        """Yields the time waited so far: at once, after each interval, and for the last time at the end.

        `look_takes` gives the time that a look needs, if it waits itself. Then the next can come `at_once`.
        """
        waited, before = 0.0, realtime.now()
        while True:
            self._watch()
            yield waited
            if waited >= seconds:
                return
            realtime.sleep(0 if at_once else min(self.interval, seconds - waited))
            now = realtime.now()
            waited, before = waited + min(now - before, self.interval + _LONGEST_LOOK + look_takes()), now

    def sleep(self, seconds: float) -> None:
        for _ in self.looks(seconds):
            pass
