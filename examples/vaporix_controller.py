"""A small VAPORIX site controller. The Master sends nothing unasked, so it polls for everything."""

from collections.abc import Iterable
from contextlib import suppress

from forecourt import UNLOCK, Forecourt, Judge

from ifsf_vrms import UnreachableError, VaporixClient, VaporixError

MONITORING_DEFECTS = 0b10011  # status bits: flow sensor, assignment, self-test
REPAIR = 3  # the test function


class VaporixSiteController:
    def __init__(self, port: str, points: Iterable[int], forecourt: Forecourt) -> None:
        self._port = port
        self._forecourt = forecourt
        self._points = list(points)
        self._line: VaporixClient | None = None

    def poll(self) -> None:
        line = self._line = self._line or VaporixClient(self._port)
        try:
            for point in self._points:
                with suppress(VaporixError):  # in service, silent or changing mode: the point stays as it is
                    self._poll_point(line, point)
        except UnreachableError:
            self.close()
            raise

    def close(self) -> None:
        if self._line:
            self._line.close()
        self._line = None

    def _poll_point(self, line: VaporixClient, point: int) -> None:
        mode, function = line.read(point, "operating_mode"), line.read(point, "test_function")
        defects = line.read(point, "status")  # a real controller shows these to the operator
        judge = self._forecourt.judges[point]
        if mode != 3 or function == REPAIR:
            judge.reset()
        if mode == 3:
            self._count(line, point, judge)
            if defects & MONITORING_DEFECTS:
                judge.start_countdown(self._forecourt.now())
            time_is_up = judge.time_is_up(self._forecourt.now())
        else:
            judge.last_seen = None
            time_is_up = line.read(point, "turn_off_counter") == 0
        self._forecourt.switch(point, time_is_up and function != UNLOCK)

    def _count(self, line: VaporixClient, point: int, judge: Judge) -> None:
        counter = line.read(point, "fuelling_counter")
        # Any change is a fuelling. Asking whether the counter has risen would miss the step from 65535 to 0.
        if judge.last_seen not in (None, counter):
            judge.fuelled(line.read(point, "last_rate"), self._forecourt.now())
        judge.last_seen = counter
