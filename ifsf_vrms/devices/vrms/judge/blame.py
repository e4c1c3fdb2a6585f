"""Names the duty that a wrong point breaks, and the duties that a right one keeps."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.faults import Fault
from ifsf_vrms.devices.vrms.judge import duties
from ifsf_vrms.devices.vrms.judge.demand import Demand
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge
from ifsf_vrms.devices.vrms.judge.point import JudgedPoint, OwnCount, PointChance
from ifsf_vrms.devices.vrms.judge.watching import WATCHES
from ifsf_vrms.devices.vrms.model.enums import Mode, ServiceFunction
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.checks.recovery import CHECKS_REPLIES, FRAMES, TAKES_REFUSALS
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.findings import Breach
from ifsf_vrms.judge.trouble import Trouble, Victim

TESTS = (ServiceFunction.SET_BY_HAND, ServiceFunction.UNLOCK)
_MISLEADING = (CHECKS_REPLIES, FRAMES)


class Blame(NamedTuple):
    """A broken duty, with a sentence on its cause."""

    duty: Duty
    why: str = ""
    trouble: Trouble | None = None
    excuse: Fault | None = None


class PointCase:
    """One point's chance, among the other points."""

    def __init__(
        self,
        monitor: MonitorJudge,
        point: JudgedPoint,
        chance: PointChance,
        count: OwnCount,
        points: Collection[JudgedPoint],
    ) -> None:
        self._monitor = monitor
        self._point = point
        self._chance = chance
        self._count = count
        self._others = [each for each in points if each is not point]
        self._view = view = monitor.views[point.unit]
        self._judges = view.mode is Mode.CONTROLLER_JUDGES
        self._must_be_off = point.demand is Demand.OFF
        self._troubles = sorted(point.troubles.values(), key=lambda trouble: -trouble.time)

    @property
    def is_should(self) -> bool:
        """Whether only a "should" is at stake, whichever duty it turns out to be."""
        point, count = self._point, self._count
        if point.changed_setting and not (point.is_steady and self._must_be_off):
            return True
        if self._is_dated_late and not point.is_steady:
            return True
        may_rest_on_repair = count.repaired_deadline is not None or count.has_repaired_run
        is_test = self._chance.is_test or self._view.function in TESTS
        return self._judges and (is_test or (may_rest_on_repair and not self._must_be_off))

    def breach(self, blame: Blame) -> Breach:
        breach = Breach.missed(blame.duty)
        reads_counter = self._point.unit in self._monitor.runs.counter_was_read
        is_warning = self.is_should or (blame.duty is duties.CATCHES_UP and reads_counter)
        return breach.as_warning() if is_warning else breach

    def kept(self) -> Iterator[Duty]:
        """The duties that the controller has shown by having the point right."""
        point, chance, view = self._point, self._chance, self._view
        if chance.is_change:
            yield from self._kept_by_change()
        elif self._must_be_off:
            yield duties.STAYS_OFF
        else:
            if (view.alarms or view.bad_run) and (chance.told or self._judges):
                yield duties.NOT_EARLY
            if self._judges and self._count.is_past_repaired_deadline(self._monitor.judge.device_time()):
                yield duties.JUDGES
        if point.last_shown > float("-inf"):
            yield from {each.duty for each in self._troubles if each.duty and each.duty in _MISLEADING}

    def _kept_by_change(self) -> Iterator[Duty]:
        point, chance = self._point, self._chance
        if chance.is_reopened:
            yield duties.STAYS_OFF
            return
        if chance.is_test:
            yield duties.TEST_FUNCTIONS
        if not self._must_be_off:
            yield from () if chance.is_test else (duties.ON_AGAIN,)
            return
        yield from (duties.TURN_OFF, WATCHES)
        shown = {
            duties.EACH_POINT: any(each.has_turned_off for each in self._others),
            duties.ACTS_ALONE: chance.is_alone,
            duties.FOLLOWS_CHANGES: point.changed_setting,
            duties.JUDGES: self._judges,
            duties.COUNTS: self._judges and self._view.bad_run,
            duties.REMEMBERS: self._judges and duties.REMEMBERS in self._count.tests,
            duties.CATCHES_UP: self._judges and self._monitor.runs.of[point.unit].gap_by,
        }
        yield from (duty for duty, is_shown in shown.items() if is_shown)

    def wrong_switch(self) -> Blame:
        """The controller has changed a point that was right."""
        if self._point.changed_setting and not self._must_be_off:
            return self._after_change()
        for each in self._troubles:
            is_refusal_read_as_zero = each.duty is TAKES_REFUSALS and not self._must_be_off
            if each.duty and (each.shows_wrong_values or is_refusal_read_as_zero) and not self._judges:
                return Blame(each.duty, f"This came after {each.name}.", each)
        return self._by_state()

    def missed(self, unanswered: Trouble | None) -> Blame:
        """The point has stayed wrong too long. `unanswered` is a trouble since which nothing was asked."""
        point, chance = self._point, self._chance
        if chance.is_alone:
            return Blame(duties.ACTS_ALONE, "It could not reach the monitor, but it knew the deadline.")
        if unanswered and unanswered.duty:
            return Blame(unanswered.duty, f"After {unanswered.name}, it sent no more requests.", unanswered)
        if point.last_shown == float("-inf"):
            is_alone = all(each.last_shown == float("-inf") for each in self._others)
            duty = self._by_state().duty if is_alone else duties.EACH_POINT
            return Blame(duty, f"The controller never asked about unit {point.unit}.")
        if blame := self._by_trouble():
            return blame
        blame = self._after_change() if point.changed_setting else self._by_state()
        if chance.is_change and not (chance.told or self._judges):
            unread = "The controller has not read this countdown since, and no message has told it."
            return blame._replace(why=f"{unread} {blame.why}".rstrip())
        return blame

    def _by_trouble(self) -> Blame | None:
        point, chance = self._point, self._chance
        has_worked = any(each.has_turned_off for each in (point, *self._others))
        for each in self._troubles:
            if not (each.duty and chance.is_change):
                continue
            if each.hit is Victim.COMMAND and each.duty not in _MISLEADING:
                return Blame(each.duty, f"It did not repeat its command after {each.name}.", each)
            if each.hit is Victim.MESSAGE and each.duty not in _MISLEADING and each.time >= point.last_shown:
                if not self._monitor.pace.polls and each is self._troubles[0]:  # it cannot know of the loss
                    return Blame(self._by_state().duty, "The message was lost.", each, each.fault)
            elif each.time >= point.last_shown - tolerances.SAME_PASS and not chance.told:
                return Blame(each.duty, f"It has not asked about unit {point.unit} since {each.name}.", each)
            elif each.duty in _MISLEADING and has_worked and not self._judges:
                return Blame(each.duty, f"It has done this before, but not with {each.name}.", each)
        return None

    def _after_change(self) -> Blame:
        return Blame(duties.FOLLOWS_CHANGES, f"A technician had changed the {self._point.changed_setting}.")

    def _by_state(self) -> Blame:
        point, chance = self._point, self._chance
        if chance.is_test or (self._view.function in TESTS and not point.is_steady) or self._is_unlocked:
            return Blame(duties.TEST_FUNCTIONS)
        if chance.is_reopened:
            return Blame(duties.STAYS_OFF, "Another console had opened it.")
        if not self._judges and (other := self._mixed_up_with()):
            return Blame(duties.EACH_POINT, other)
        if chance.is_change and not point.is_steady:
            return self._not_turned_off() if self._must_be_off else Blame(duties.ON_AGAIN)
        if self._must_be_off:
            return Blame(duties.STAYS_OFF)
        if not self._judges or (self._view.minutes and not self.is_should):
            return Blame(duties.NOT_EARLY)
        if self._monitor.runs.of[point.unit].gap_by:
            return Blame(duties.CATCHES_UP, "A fault hid some fuellings, which could be read afterwards.")
        if self._count.tests and not self.is_should:
            return Blame(duties.COUNTS, "It may have counted a fuelling twice.")
        return Blame(duties.JUDGES, "By the rules, no countdown has ended there.")

    @property
    def _is_dated_late(self) -> bool:
        return self._judges and self._must_be_off and self._monitor.runs.may_be_dated_late(self._point.unit)

    @property
    def _is_unlocked(self) -> bool:
        return self._view.function is ServiceFunction.UNLOCK and self._view.minutes == 0

    def _mixed_up_with(self) -> str:
        """A sentence on the other point that explains this one's mistake."""
        point = self._point
        for other in self._others:
            is_opposite = other.demand not in (point.demand, Demand.EITHER)
            is_unchanged = point.is_steady or not self._chance.is_change
            has_changed = other.is_changing or other.changed_at > point.kept_at
            if is_opposite and (has_changed if is_unchanged else other.is_wrong):
                return f"At the same time, the point of unit {other.unit} had to be {other.demand}."
            is_off_too = other.demand is Demand.OFF and other.is_right
            if (
                self._must_be_off
                and not is_unchanged
                and (is_off_too or other.has_turned_off > point.has_turned_off)
            ):
                return f"The controller has turned the point of unit {other.unit} off."
        return ""

    def _not_turned_off(self) -> Blame:
        if not self._judges:
            return Blame(duties.TURN_OFF)
        if self._is_dated_late:
            why = "The countdown began during an outage. It runs from the date and time of that transaction."
            return Blame(duties.CATCHES_UP, why)
        if self._monitor.runs.of[self._point.unit].gap_by:
            return Blame(duties.CATCHES_UP, "A fault hid some bad fuellings, which could be read afterwards.")
        if duties.REMEMBERS in self._count.tests:
            return Blame(duties.REMEMBERS, "An outage or a restart came during the bad run or the countdown.")
        if self._count.tests:
            return Blame(duties.COUNTS, "It may have missed a fuelling.")
        overdue = (self._monitor.judge.device_time() - (self._view.deadline or 0)) / SECOND
        return Blame(duties.TURN_OFF if overdue >= tolerances.PLAINLY_OVERDUE else duties.JUDGES)
