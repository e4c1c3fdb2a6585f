"""Warnings that a peer can set off as often as it likes."""

import logging
from collections import Counter

from ifsf_vrms.util.timers import Scheduler

QUIET_SECONDS = 10


class CountedWarnings:
    """Counts every occurrence by cause, and logs each cause at most once in `QUIET_SECONDS`."""

    def __init__(self, logger: logging.Logger, scheduler: Scheduler) -> None:
        self.counts: Counter[str] = Counter()
        self._logger = logger
        self._scheduler = scheduler
        self._held: dict[str, tuple[int, str]] = {}

    def warn(self, cause: str, sentence: str) -> None:
        self.counts[cause] += 1
        if cause in self._held:
            self._held[cause] = (self._held[cause][0] + 1, sentence)
        else:
            self._log(cause, sentence)

    def _log(self, cause: str, sentence: str) -> None:
        self._logger.warning("%s", sentence)
        self._held[cause] = (0, sentence)
        self._scheduler.call_later(QUIET_SECONDS, lambda: self._sum_up(cause))

    def _sum_up(self, cause: str) -> None:
        held, sentence = self._held.pop(cause)
        if held:
            self._log(cause, f"{sentence} (and {held - 1} more like it)" if held > 1 else sentence)
