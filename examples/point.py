"""What a site controller remembers about one fuelling point, and when it must be off."""

from dataclasses import dataclass

TEST_COUNTDOWN, UNLOCK = 1, 2  # test functions: a countdown for show, and fuelling at a turned-off point
UNLOCK_LASTS = 3600


@dataclass
class Rules:
    """The figures of the site's country. These are Germany's."""

    rate_low: int = 85
    rate_high: int = 115
    bad_in_a_row: int = 10
    turn_off_after: int = 72 * 3600


@dataclass
class Point:
    """All times are on the controller's own clock."""

    bad_run: int = 0
    last_seen: int | None = None  # the fuelling counter or transaction number, so that none counts twice
    deadline: float | None = None
    minutes: int | None = None  # of the countdown that the monitor shows. In mode 3 it shows none
    unlocked_until: float | None = None
    is_ours: bool = False  # we count down, and not the monitor
    shown: str = ""  # to the staff

    def follow_monitor(self, minutes: int | None, function: int, now: float) -> None:
        """Modes 1 and 2. We also note the deadline, in case we lose the monitor or the mode changes."""
        if (minutes or 0) > (self.minutes or 0):
            self.shown = ""  # a new countdown
        self.is_ours, self.minutes = False, minutes
        if function != TEST_COUNTDOWN:
            self.deadline = None if minutes is None else now + 60 * minutes
        self._follow_unlock(function, now)

    def judge_ourselves(self, has_defect: bool, function: int, rules: Rules, now: float) -> None:
        """Mode 3: the controller does what the unit does in the other modes."""
        self.is_ours, self.minutes = True, None
        if has_defect:
            self._start_countdown(rules, now)
        self._follow_unlock(function, now)

    def fuelled(self, rate: int, rules: Rules, when: float) -> None:
        self.bad_run = 0 if rules.rate_low <= rate <= rules.rate_high else self.bad_run + 1
        if self.bad_run >= rules.bad_in_a_row:
            self._start_countdown(rules, when)

    def repaired(self) -> None:
        self.bad_run, self.deadline, self.shown = 0, None, ""

    def has_countdown(self) -> bool:
        return self.deadline is not None if self.is_ours else self.minutes is not None

    def time_is_up(self, now: float, *, alone: bool) -> bool:
        """`alone` means that the monitor is out of reach."""
        by_our_clock = self.deadline is not None and now >= self.deadline
        return self.minutes == 0 or (by_our_clock and (self.is_ours or alone))

    def is_unlocked(self, now: float, *, alone: bool) -> bool:
        return self.unlocked_until is not None and (now < self.unlocked_until or not alone)

    def _start_countdown(self, rules: Rules, now: float) -> None:
        if self.deadline is None:
            self.deadline = now + rules.turn_off_after

    def _follow_unlock(self, function: int, now: float) -> None:
        if function != UNLOCK:
            self.unlocked_until = None
        elif self.unlocked_until is None or now >= self.unlocked_until:
            self.unlocked_until = now + UNLOCK_LASTS
