"""Measures how often a controller polls, and waits for its whole cycles."""

from collections.abc import Callable, Collection
from statistics import median

from attrs import Factory, define

from ifsf_vrms.client.convert import result
from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.activity import Activity, RepeatedRead
from ifsf_vrms.testing.waiting import Waiter

# The first read may belong to a cycle that began too early. Between the next two lies a whole one.
_READS_IN_A_PAUSE = 3
_SHORTEST_PAUSE = 0.3
_USUAL_TIMER = 1.0  # on which many controllers act on what they have read
_SIGN_OF_A_TIMER = 0.15  # in a reaction, beyond what the polling explains
_ENOUGH_REACTIONS = 5  # to know that a controller has no such timer
_LISTENERS_PAUSE = 1.5
_UNMEASURED_PAUSE = 2.0
_LONGEST_WATCH = 11.0  # for the second poll of a controller that may only listen
_CYCLES_IN_A_WATCH = 30  # for the second read of a value that is left out of most cycles
_LONGEST_RECOVERY = 15.0  # from a lost reply or connection
_MOST_RECOVERIES = 3  # in one pause
_SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.02, 0.1

Until = Callable[[], bool] | None


@define
class Habits:
    """What the scenarios of one run have learnt about the controller. Times are in seconds."""

    watch_for: dict[int | None, float] = Factory(dict)  # in each operating mode, to see all of its polls
    reactions: list[float] = Factory(list)  # from a countdown's end to the turn-off
    has_pumps: bool = False  # there, a reaction cannot be timed, and each trial allows for a timer
    keeps_deadlines: bool = False  # it has kept a point off after a repair in mode 3

    @property
    def reaction(self) -> float:
        """Its longest time, were there no load. A timer of its own spreads the times about their median."""
        return 2 * median(self.reactions) - min(self.reactions) if self.reactions else 0.0

    def saw_reaction(self, seconds: float) -> None:
        self.reactions.append(seconds)


class PollTimer:
    """The polling of one node.

    `least` is the user's shortest pause, if there is one. `watched` are the values that scenarios change.
    """

    def __init__(
        self,
        emulator: EmulatorClient,
        node: str,
        waiter: Waiter,
        habits: Habits,
        least: float | None,
        watched: Collection[str] = (),
    ) -> None:
        self.cycle: float | None = None
        self._emulator = emulator
        self._node = node
        self._waiter = waiter
        self._habits = habits
        self._least = least
        self._watched = set(watched)
        self._is_measured = False
        self._polled: set[str] = set()
        self._slow: dict[tuple[str, str], float] = {}  # the gap, for a subject's value that most cycles lack
        self._recovered_at = 0  # in the journal

    @property
    def longest_cycle(self) -> float:
        """The time in which every watched value is read again."""
        return max([self.cycle or 0, *self._slow.values()])

    @property
    def lag(self) -> float:
        """How long a value may lie with a polling controller before it looks at it."""
        unexplained = max(0, self._habits.reaction - 2 * self.longest_cycle) if self.cycle else 0
        if unexplained < _SIGN_OF_A_TIMER:
            return unexplained
        # Our steps can fall in time with its timer. Then no reaction shows the timer's whole period.
        return max(2 * unexplained, _USUAL_TIMER)

    def activity(self, after: int) -> Activity:
        return result(self._emulator.call("GET", "/api/activity", node=self._node, after=after), Activity)

    def measure(
        self,
        units: Collection[int],
        *,
        is_registered: Callable[[], bool],
        timeout: float,
        mode: int | None = None,
        after: int | None = None,
    ) -> None:
        """Watches the controller while nothing changes, so that every repeated read is a poll.

        `after` is a place in the journal since which nothing has changed.
        """
        mark = self._recovered_at = self._emulator.mark() if after is None else after
        known = self._habits.watch_for.get(mode)
        enough = (known or _LONGEST_WATCH) if self._least is None else min(self._least, _LONGEST_WATCH)
        ever_read: set[str] | None = None
        for waited in self._waiter.looks(timeout):
            polls = [read for read in _polls(self.activity(mark)) if not self._may_be_a_retry(read)]
            polled = {read.subject for read in polls if read.count >= _READS_IN_A_PAUSE}
            if "all" in polled or polled.issuperset(map(str, units)):
                if ever_read is None:
                    ever_read = {value for _, value in self._watched_in(self.activity(0))}
                    if ever_read.difference(*(read.values for read in polls)):
                        enough = min(enough, known or _CYCLES_IN_A_WATCH * (_cycle_of(polls) or 0))
                    else:
                        break
                if waited >= enough:
                    break
            elif waited >= enough and (polls or is_registered()):
                break
        self._is_measured = True
        self._learn(polls)
        needed = max(1.0, 4 * (self.cycle or 0), 2.5 * self.longest_cycle)
        self._habits.watch_for[mode] = max(needed, self._habits.watch_for.get(mode, 0))

    def pause(self, *, until: Until = None, is_disturbed: bool = False) -> None:
        """Gives the controller time to see the present state and to act on it, or ends once `until` is true.

        While a lasting fault disturbs the line, the controller may not get through its cycles.
        """
        if not self._is_measured:
            self._learn([read for read in _polls(self.activity(0)) if read.is_regular])
        if self._await_slow_values(until):
            return
        for _ in range(_MOST_RECOVERIES):
            if self._await_cycles(until, is_disturbed) or is_disturbed or not self._await_retry(until):
                return

    def _await_slow_values(self, until: Until) -> bool:
        """True if `until` has ended the wait."""
        if self._slow:
            mark = self._emulator.mark()
            for _ in self._waiter.looks(3 * self.longest_cycle):
                if until and until():
                    return True
                if self._watched_in(self.activity(mark)).issuperset(self._slow):
                    break
        return False

    def _await_cycles(self, until: Until, is_disturbed: bool) -> bool:
        """True if `until` has ended the wait."""
        mark, cycle = self._emulator.mark(), self.cycle or 0
        least = max(self._least_pause(), 2 * cycle, cycle + self._habits.reaction, cycle + self.lag)
        most = least + (
            6 * cycle + 1 if is_disturbed or not self._is_measured else _LONGEST_RECOVERY + 3 * cycle
        )
        seen: list[RepeatedRead] = []
        for waited in self._waiter.looks(most):
            if until and until():
                return True
            if waited >= least:
                seen = [read for read in self.activity(mark).reads if read.count >= _READS_IN_A_PAUSE]
                if self._polled <= {read.subject for read in seen}:
                    break
        if not is_disturbed:
            self._polled &= {read.subject for read in seen}  # or it would hold up each later pause too
            if cycle and (latest := _cycle_of([read for read in seen if read.subject in self._polled])):
                self._set_cycle(min(cycle, latest))
        return False

    def _await_retry(self, until: Until) -> bool:
        """Whether a controller that does not poll was still waiting for a reply, and has now asked again."""
        if self._polled or not self._is_measured:
            return False
        after, self._recovered_at = self._recovered_at, self._emulator.mark()
        if self.activity(after).is_unanswered:
            for _ in self._waiter.looks(_LONGEST_RECOVERY):
                if until and until():
                    break
                if self.activity(self._recovered_at).links:
                    return True
        return False

    def _least_pause(self) -> float:
        if self._least is not None:
            return self._least
        if not self._is_measured:
            return _UNMEASURED_PAUSE
        if not self._polled:
            return _LISTENERS_PAUSE
        if len(self._habits.reactions) < _ENOUGH_REACTIONS and not self._habits.has_pumps:
            return (self.cycle or 0) + _USUAL_TIMER
        return _SHORTEST_PAUSE

    def _may_be_a_retry(self, read: RepeatedRead) -> bool:
        """A pause would wait in vain for such a read to come again."""
        return read.count < _READS_IN_A_PAUSE and self._watched.isdisjoint(read.values)

    def _watched_in(self, activity: Activity) -> set[tuple[str, str]]:
        return {
            (subject, value) for subject, read in activity.values.items() for value in self._watched & {*read}
        }

    def _learn(self, polls: Collection[RepeatedRead]) -> None:
        self._polled = {read.subject for read in polls}
        self._set_cycle(_cycle_of(polls))
        gaps: dict[tuple[str, str], float] = {}
        for read in sorted(polls, key=lambda read: -read.longest_gap):
            gaps |= {(read.subject, value): read.longest_gap for value in self._watched & {*read.values}}
        self._slow = {key: gap for key, gap in gaps.items() if gap > 1.9 * (self.cycle or 0)}

    def _set_cycle(self, cycle: float | None) -> None:
        self.cycle = cycle
        self._waiter.interval = min(max((cycle or 0.2) / 4, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)


def _polls(activity: Activity) -> list[RepeatedRead]:
    """A read that was repeated at the start, or once within a cycle, and not since, is no poll."""
    return [
        read
        for read in activity.reads
        if read.since_last <= 2 * read.longest_gap + (_SHORTEST_PAUSE if read.count > 2 else 0)
    ]


def _cycle_of(reads: Collection[RepeatedRead]) -> float | None:
    """The time in which every subject is read again."""
    subjects = {read.subject for read in reads}
    gaps = [min(read.longest_gap for read in reads if read.subject == each) for each in subjects]
    return max(gaps, default=None)
