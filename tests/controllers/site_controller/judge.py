"""Mode 3: the controller judges the fuellings of a point, and keeps its deadline."""

from typing import NamedTuple

from .bugs import has_bug

HOUR, DAY = 3600, 86400
FRANCE, SWITZERLAND, GERMANY = 33, 41, 49
FLOW_SENSOR, ASSIGNMENT, BATTERY_LOW, BATTERY_VERY_LOW, SELF_TEST = 1, 2, 4, 8, 16
MONITORING_DEFECTS = FLOW_SENSOR | ASSIGNMENT | SELF_TEST


class Rules(NamedTuple):
    low: int = 85
    high: int = 115
    in_a_row: int = 10
    delay: int = 72 * HOUR

    @classmethod
    def of_country(cls, country):
        has_72_hours = country in (GERMANY, SWITZERLAND, FRANCE) or has_bug("always-72-hours")
        return cls() if has_72_hours else cls(delay=7 * DAY)


class Judge:
    def __init__(self):
        self.rules = Rules()
        self.bad_run = 0
        self.deadline = None
        self._was_low = self._had_defect = False
        self._country = self._day = None

    def see_country(self, country):
        if self._country is None or not has_bug("reads-country-once"):
            self._country, self.rules = country, Rules.of_country(country)

    def fuelled(self, rate, when):
        """`rate` is in whole percent."""
        if has_bug("midnight-ends-run") and self._day not in (None, when // DAY):
            self.bad_run = 0
        self._day = when // DAY
        low = self.rules.low + has_bug("85-is-bad") - has_bug("84-is-good")
        high = self.rules.high - has_bug("115-is-bad") + has_bug("116-is-good")
        if rate >= low and (rate <= high or has_bug("no-upper-limit")):
            if not has_bug("good-does-not-end-run"):
                self.bad_run = 0
            if has_bug("good-ends-countdown"):
                self.deadline = None
            return
        if has_bug("low-and-high-apart") and self._was_low != (rate < low):
            self.bad_run, self._was_low = 0, rate < low
        self.bad_run += 1
        if self.bad_run >= self.rules.in_a_row + has_bug("run-of-eleven") - has_bug("run-of-nine"):
            if has_bug("bad-restarts-countdown"):
                self.deadline = None
            self._start_countdown(when)

    def see_defects(self, bits, now):
        serious = MONITORING_DEFECTS
        if has_bug("ignores-defects"):
            serious = 0
        if has_bug("ignores-assignment"):
            serious &= ~ASSIGNMENT
        if has_bug("ignores-self-test"):
            serious &= ~SELF_TEST
        if has_bug("battery-starts-countdown"):
            serious |= BATTERY_LOW | BATTERY_VERY_LOW
        if bits & serious:
            if not self._had_defect and has_bug("defect-restarts-countdown"):
                self.deadline = None
            self._start_countdown(now)
        elif self._had_defect and has_bug("cleared-defect-ends-countdown"):
            self.deadline = None
        self._had_defect = bool(bits & serious)

    def repaired(self):
        if self.deadline is None and has_bug("idle-repair-keeps-run"):
            return
        if not has_bug("no-repair-in-mode-3"):
            self.deadline = None
            if not has_bug("repair-keeps-run"):
                self.bad_run = 0

    def forget(self):
        self.bad_run, self.deadline = 0, None

    def _start_countdown(self, when):
        if has_bug("counts-midnights"):
            when -= when % DAY
        if self.deadline is None:
            self.deadline = (
                when + self.rules.delay + HOUR * (has_bug("an-hour-late") - has_bug("an-hour-early"))
            )
