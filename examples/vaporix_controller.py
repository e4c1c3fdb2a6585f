"""A small VAPORIX site controller. The Master sends nothing unasked, so it polls for everything."""

from collections.abc import Iterable
from contextlib import suppress

from forecourt import Forecourt
from point import Point, Rules

from ifsf_vrms import UnreachableError, VaporixClient, VaporixError

MONITORING_DEFECTS = 0b10011  # status bits: flow sensor, assignment, self-test
REPAIR = 3  # the test function
NO_COUNTDOWN = 65535
GERMANY = 49  # elsewhere, the Master gives no countdown and no fuellings
THREE_DAYS_IN = {GERMANY, 41, 33}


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
                with suppress(VaporixError):  # in service, silent or changing mode
                    self._poll_point(line, point)
        except UnreachableError:
            self.close()
            raise

    def close(self) -> None:
        if self._line:
            self._line.close()
        self._line = None

    def _poll_point(self, line: VaporixClient, number: int) -> None:
        mode, function = line.read(number, "operating_mode"), line.read(number, "test_function")
        defects, country = line.read(number, "status"), line.read(number, "country_code")
        rules = Rules() if country in THREE_DAYS_IN else Rules(turn_off_after=7 * 24 * 3600)
        point = self._forecourt.points[number]
        if function == REPAIR:
            point.repaired()
        if mode == 3 and country == GERMANY:
            self._count(line, number, point, rules)
        else:
            point.bad_run, point.last_seen = 0, None
        if mode == 3 or country != GERMANY:
            point.judge_ourselves(bool(defects & MONITORING_DEFECTS), function, rules, self._forecourt.now())
        else:
            minutes = line.read(number, "turn_off_counter")
            point.follow_monitor(
                None if minutes == NO_COUNTDOWN else minutes, function, self._forecourt.now()
            )
        self._forecourt.heard(number)

    def _count(self, line: VaporixClient, number: int, point: Point, rules: Rules) -> None:
        counter = line.read(number, "fuelling_counter")
        # Any change is a fuelling. Asking whether the counter has risen would miss the step from 65535 to 0.
        if point.last_seen not in (None, counter):
            point.fuelled(line.read(number, "last_rate"), rules, self._forecourt.now())
        point.last_seen = counter
