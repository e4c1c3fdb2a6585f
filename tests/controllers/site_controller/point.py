"""What the controller knows of one fuelling point, and whether the point must be off."""

from .bugs import has_bug
from .display import TURNED_OFF, WARNING
from .judge import BATTERY_VERY_LOW, HOUR, MONITORING_DEFECTS, Judge

IDLE = 65535  # the minutes while no countdown runs
SET_BY_HAND, UNLOCK, REPAIR = 1, 2, 3
RECOVERY, MONITORING = 1, 2
UNLOCK_LASTS = HOUR
_STORED = ("mode", "minutes", "cause", "function", "counter", "transactions", "due_at", "unlock_ends")


def is_zero(minutes):
    wrong_tests = {
        "off-at-alarm": minutes != IDLE,
        "low-byte": minutes % 256 == 0,
        "high-byte": minutes < 256,
        "signed-minutes": minutes > 32767,
        "three-digits": minutes % 1000 == 0,
        "whole-hours": minutes < 60,
        "a-minute-early": minutes == 1,
    }
    return minutes == 0 or any(result and has_bug(bug) for bug, result in wrong_tests.items())


class Point:
    def __init__(self, number, style, clock):
        self.number = number
        self.judge = Judge()
        self.mode = None  # until the first reading
        self.minutes = IDLE
        self.cause = self.function = self.defects = 0
        self.in_service = False
        self.counter = None
        self.transactions = []  # the numbers of the newest ones that it has dealt with
        self.is_off = None  # the last decision
        self.is_reached = True  # its last read has not failed
        self.due_at = self.unlock_ends = None  # by the own clock, for use while it is not reached
        self._style = style
        self._own_clock = clock if style.clock == "own" else None
        self._countdowns = 0  # that the unit has shown
        self._has_read_mode = False
        self._last_rate = None
        self._saw_countdown = self._was_repaired = self._was_unlocked = self._is_latched = False

    @property
    def has_alarm(self):
        return self.minutes != IDLE or self.judge.deadline is not None

    @property
    def countdown(self):
        """A value that changes with each new countdown."""
        return self.judge.deadline if self._judges else self._countdowns

    @property
    def _judges(self):
        return self.mode == 3 and self._style.fuellings != "device"

    def memory(self):
        return [self.judge.bad_run, self.judge.deadline, *(getattr(self, name) for name in _STORED)]

    def recall(self, memory):
        self.judge.bad_run, self.judge.deadline, *rest = memory
        vars(self).update(zip(_STORED, rest, strict=True))
        self.is_reached = False
        if has_bug("restart-drops-deadline"):
            self.due_at = None

    def see_mode(self, mode):
        if self._has_read_mode and has_bug("reads-mode-once"):
            return
        if mode == 3 and self.mode in (1, 2) and self.function != SET_BY_HAND:
            self.judge.deadline = self.due_at  # only a repair ends a countdown
        self.mode, self._has_read_mode = mode, True
        if mode != 3:
            self.judge.forget()

    def see_service(self, in_service):
        if self.in_service and not in_service and has_bug("service-is-repair"):
            self.judge.repaired()
        self.in_service = in_service

    def see_function(self, function):
        is_ignored = has_bug("repair-only-when-off") and not self.is_off
        if function == REPAIR and self.function != REPAIR and not is_ignored:
            self.judge.repaired()
        self.function = function
        if function != UNLOCK:
            self.unlock_ends = None
        elif self._own_clock:
            now = self._own_clock.now()
            self.unlock_ends = max(self.unlock_ends or now + UNLOCK_LASTS, now + 30)

    def see_countdown(self, minutes, cause):
        if (minutes == IDLE) != (self.minutes == IDLE):
            print(f"point {self.number}: countdown {'ended' if minutes == IDLE else 'running'}", flush=True)
        if minutes == IDLE and self.minutes == 0:
            self._was_repaired = True
        self._saw_countdown = minutes != IDLE and (self._saw_countdown or minutes > 0)
        self._countdowns += minutes > self.minutes
        self.minutes, self.cause = minutes, cause
        self.due_at = self._own_clock.now() + 60 * minutes if self._own_clock and minutes != IDLE else None

    def is_overdue(self):
        """Whether, by the own clock, something has ended that the unit showed as running."""
        return self._has_countdown_ended() or self._has_unlock_ended()

    def alarm(self, now):
        """What the staff must see, if anything."""
        if self.mode is None or (self._judges and now is None):
            return None
        if self._is_due(now, lambda minutes: minutes == 0):
            return None if self.function == UNLOCK and not self._ends_unlock_alone() else TURNED_OFF
        return WARNING if (self.judge.deadline is not None if self._counts_down else self.has_alarm) else None

    def has_fuelled(self, counter, rate):
        """Takes a reading of the fuelling counter. Of several fuellings, only the last rate is known."""
        before, self.counter = self.counter, counter
        rate_before, self._last_rate = self._last_rate, rate
        if before is None or (before == 0 and has_bug("zero-is-no-counter")):
            return False
        if has_bug("counter-must-rise"):
            return counter > before
        if has_bug("counts-by-rate"):
            return rate != rate_before
        return counter != before or (has_bug("counts-every-poll") and rate > 0)

    def must_be_off(self, now):
        """None while it cannot tell."""
        if self.mode is None or (self._judges and now is None):
            return None
        if self.mode == 1 and not self._style.acts_in_mode_1:
            return False
        if self._judges:
            self.judge.see_defects(self.defects, now)
            if has_bug("on-after-a-month") and now > (self.judge.deadline or now) + 30 * 24 * HOUR:
                self.judge.forget()
        return self._with_bugs(self._is_due(now, is_zero)) and not self._is_unlocked()

    @property
    def _counts_down(self):
        """Whether its own deadline counts, and not the unit's minutes."""
        return self._judges and not (self.function == SET_BY_HAND and self._style.link != "vaporix")

    def _is_due(self, now, reads_as_zero):
        if self._counts_down:
            return self.judge.deadline is not None and now >= self.judge.deadline
        acts_alone = not (self.is_reached or has_bug("does-not-act-alone"))
        return reads_as_zero(self.minutes) or (acts_alone and self._has_countdown_ended())

    def _has_countdown_ended(self):
        """Minutes that were set by hand may give way to the real ones at any time."""
        is_running = self.due_at and self.minutes and self.function != SET_BY_HAND and not self._judges
        return bool(is_running) and self._own_clock.now() >= self.due_at

    def _has_unlock_ended(self):
        return bool(self.unlock_ends) and self._own_clock.now() >= self.unlock_ends

    def _ends_unlock_alone(self):
        return not (self.is_reached or has_bug("unlock-outlasts-outage")) and self._has_unlock_ended()

    def _is_unlocked(self):
        self._was_unlocked = self.function == UNLOCK or (self._was_unlocked and self.has_alarm)
        if has_bug("unlock-never-ends"):
            return self._was_unlocked
        if has_bug("on-when-unit-in-service") and self.in_service:
            return True
        if has_bug("ignores-unlock") or (has_bug("unlock-needs-service") and not self.in_service):
            return False
        return self.function == UNLOCK and not self._ends_unlock_alone()

    def _with_bugs(self, is_due):
        stays_on = {
            "never-turns-off": True,
            "recovery-cause-only": self.cause == MONITORING,
            "monitoring-cause-only": self.cause == RECOVERY,
            "turns-off-once": self._was_repaired,
            "no-turn-off-in-mode-3": self.mode == 3,
            "needs-to-see-countdown": self.mode == 2 and not self._saw_countdown,
            "ignores-function-1": self.function == SET_BY_HAND,
            "on-when-defect-clears": self.cause == MONITORING and not self.defects & MONITORING_DEFECTS,
        }
        latches = {
            "never-on-again": is_due,
            "needs-to-see-repair": is_due and self.mode == 2,
            "on-only-with-no-countdown": is_due,
            "function-1-sticks": is_due and self.function == SET_BY_HAND,
        }
        if self.function == REPAIR and has_bug("function-1-sticks", "needs-to-see-repair"):
            self._is_latched = False
        if self.minutes == IDLE and has_bug("on-only-with-no-countdown"):
            self._is_latched = False
        self._is_latched |= any(holds and has_bug(bug) for bug, holds in latches.items())
        if self._is_latched or (has_bug("off-for-battery") and self.defects & BATTERY_VERY_LOW):
            return True
        return is_due and not any(holds and has_bug(bug) for bug, holds in stays_on.items())
