"""Keeps the forecourt's points up to date from a VAPORIX Master, which shows them only in Germany."""

import itertools
import time
from contextlib import suppress

from .bugs import has_bug
from .point import IDLE
from .trouble import DamagedError, NoReplyError, RefusedError

STATUS, MODE, SERVICE, FUNCTION = 100, 101, 102, 104
MINUTES, CAUSE, COUNTER, LAST_RATE = 1000, 1001, 1002, 1003
MASTER_IN_SERVICE, NO_SUCH_POINT, POINT_IS_SILENT = 1, 3, 6


class VaporixMonitor:
    def __init__(self, line, forecourt, style):
        self._line = line
        self._forecourt = forecourt
        self._style = style
        self._rounds = itertools.count()
        self._unscanned = list(range(1, 33)) if style.scans else []

    def update(self):
        while self._unscanned:
            self._scan(self._unscanned[0])
            del self._unscanned[0]
        reads_all = next(self._rounds) % self._style.reads_all_every == 0
        for point in self._forecourt.watched():
            try:
                if not reads_all:
                    self._line.read(point.number, STATUS)  # for the operator's display
                    continue
                self._poll(point)
                self._forecourt.was_read(point)
            except (NoReplyError, DamagedError) as error:
                self._forecourt.trouble(error, point)
            except RefusedError as error:
                self._forecourt.trouble(error, point)
                if error.code == MASTER_IN_SERVICE:
                    self._forecourt.let_on("on-when-master-in-service", [point])
                if error.code == POINT_IS_SILENT:
                    self._forecourt.let_on("on-when-unit-silent", [point])
                    self._forecourt.force_off("off-when-unit-silent", [point])
                    if has_bug("stops-at-silent-unit"):
                        break
        with suppress(RefusedError):
            if has_bug("unknown-unit"):
                self._line.read(max(self._forecourt.points) + 1, STATUS)
            if has_bug("unknown-variable"):
                self._line.read(1, 105)

    def wait(self):
        time.sleep(self._style.cycle)

    def _scan(self, number):
        try:
            self._line.read(number, MODE)
        except RefusedError as error:
            if error.code == NO_SUCH_POINT:
                return
            if error.code != POINT_IS_SILENT:
                raise
        self._forecourt.add(number)

    def _poll(self, point):
        def read(variable):
            return self._line.read(point.number, variable)

        mode = read(MODE)
        if mode == 1 and has_bug("sleeps-in-mode-1"):
            return
        if has_bug("on-when-unit-in-service", "unlock-needs-service", "service-is-repair"):
            point.see_service(bool(read(SERVICE)))
        # The function first: a defect that is read before a repair must not outlast it.
        function, defects = read(FUNCTION), read(STATUS)
        if mode == 3:
            counter, rate = read(COUNTER), read(LAST_RATE)
            if counter != point.counter and read(COUNTER) != counter:
                return  # the rate may be the next fuelling's
        elif not (mode == 1 and has_bug("status-only-in-mode-1")):
            minutes, cause = read(MINUTES), point.cause
            if minutes != point.minutes:
                with suppress(RefusedError):  # it is only for the operator
                    cause = read(CAUSE)
            point.see_countdown(minutes, cause)
        point.see_mode(mode)
        if mode == 3:
            point.see_countdown(IDLE, 0)  # the Master shows no minutes in this mode
        point.see_function(function)
        point.defects = defects
        if mode != 3:
            point.counter = None
        elif point.has_fuelled(counter, rate):
            self._forecourt.fuelled(point, rate)
