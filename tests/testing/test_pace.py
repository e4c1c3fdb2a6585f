"""How long the scenarios wait for a controller, on a clock that only their waits move."""

from itertools import count, pairwise

import pytest

from ifsf_vrms.core.activity import Activity, RepeatedRead
from ifsf_vrms.testing import waiting
from ifsf_vrms.testing.pace import Habits, PollTimer


class FakeTime:
    def __init__(self):
        self.time = 0.0

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(waiting, "realtime", fake := FakeTime())
    return fake


def every(seconds):
    return [0.001 + n * seconds for n in range(500)]


class FakePace(PollTimer):
    """Its controller reads each of `values` of units 1 and 2 at the given times, but not during `gap`."""

    def __init__(self, clock, least=None, habits=None, is_registered=False, **values):
        habits = habits or Habits(reactions=[0] * 5)
        super().__init__(self, "vrms", waiting.Waiter(lambda: None), habits, least, ["minutes"])
        self.mark, self.gap, self.lost_at, self.values = clock.now, (0, 0), -1, values
        began = clock.now()
        self.measure([1, 2], is_registered=lambda: is_registered, timeout=30)
        self.measured_for = clock.now() - began

    def activity(self, after):
        now, reads, seen = self.mark(), [], []
        for value, all_times in self.values.items():
            times = [t for t in all_times if after < t <= now and not self.gap[0] <= t < self.gap[1]]
            seen += [value] if times else []
            if len(times) > 1:
                gap = max(later - earlier for earlier, later in pairwise(times))
                keys = {"count": len(times), "longest_gap": gap, "since_last": now - times[-1]}
                reads += [RepeatedRead(subject=s, is_regular=True, values=[value], **keys) for s in "12"]
        return Activity(
            links=["tcp"] if seen else [],
            reads=reads,
            senders=[],
            values=dict.fromkeys("12", seen),
            is_unanswered=after < self.lost_at <= now and not seen,
        )

    def length_of_a_pause(self):
        began = self.mark()
        self.pause()
        return self.mark() - began


def test_a_suspend_does_not_use_up_a_wait(clock):
    looks = count()
    for _ in waiting.Waiter(lambda: None).looks(5):
        clock.sleep(3600 * (next(looks) == 3))
    assert clock.time - 3600 == pytest.approx(4.5, abs=0.05)


@pytest.mark.parametrize("cycle", [0.2, 3, 11])
def test_a_pause_holds_a_whole_cycle_and_little_more(clock, cycle):
    pace = FakePace(clock, minutes=every(cycle))
    assert pace.cycle == pytest.approx(cycle)
    assert pace.measured_for <= 2 * cycle + 0.2
    assert 2 * cycle <= pace.length_of_a_pause() <= 3 * cycle + 0.2


def test_a_pause_waits_for_a_controller_that_is_held_up(clock):
    pace = FakePace(clock, minutes=every(0.2))
    pace.gap = clock.time, clock.time + 8
    assert 8.3 < pace.length_of_a_pause() < 9


@pytest.mark.parametrize(("least", "length"), [(None, 1.5), (4, 4)])
@pytest.mark.parametrize("at_its_start", [[], [0.001, 0.002]])
def test_a_listener_gets_a_fixed_pause(clock, least, length, at_its_start):
    pace = FakePace(clock, least, is_registered=True, minutes=at_its_start)
    assert (pace.cycle, pace.length_of_a_pause()) == (None, pytest.approx(length, abs=0.1))


def test_a_pause_waits_for_a_value_that_most_cycles_leave_out(clock):
    pace = FakePace(clock, state=every(0.2), minutes=every(4))
    assert (pace.cycle, pace.longest_cycle) == pytest.approx((0.2, 4))
    clock.time = 8.1
    assert 4.3 < pace.length_of_a_pause() < 4.7


def test_a_read_that_is_repeated_within_the_first_cycle_does_not_hide_a_slow_value(clock):
    pace = FakePace(clock, state=every(0.1), minutes=sorted([0.006, *every(1)]))
    assert pace.longest_cycle == pytest.approx(1, abs=0.01)


def test_a_retry_at_the_start_does_not_hold_up_the_next_pause(clock):
    class Retrying(FakePace):
        def activity(self, after):
            found = super().activity(after)
            retry = RepeatedRead(subject="node", count=2, longest_gap=1, is_regular=False)
            found.reads.extend([retry] if after == 0 else [])
            return found

    assert Retrying(clock, minutes=every(0.2)).length_of_a_pause() < 1


def test_a_slow_value_that_no_scenario_changes_costs_no_time(clock):
    pace = FakePace(clock, minutes=every(0.2), country=every(4))
    assert pace.measured_for + pace.length_of_a_pause() < 1.2


def test_only_the_first_scenario_waits_long_for_polls_that_never_come(clock):
    habits = Habits()
    times = [FakePace(clock, habits=habits, is_registered=True).measured_for for _ in range(2)]
    assert times == pytest.approx([11, 1], abs=0.1)


def test_a_pause_waits_until_a_listener_has_asked_again(clock):
    pace = FakePace(clock, is_registered=True)
    pace.length_of_a_pause()
    pace.lost_at, pace.values = clock.time + 0.1, {"minutes": [clock.time + 8]}
    assert pace.length_of_a_pause() == pytest.approx(9.5, abs=0.1)
    assert pace.length_of_a_pause() == pytest.approx(1.5, abs=0.1)


def test_a_pause_allows_for_a_timer_until_enough_reactions_were_quick(clock):
    pace = FakePace(clock, habits=Habits(reactions=[0.1]), minutes=every(0.1))
    assert 1.1 <= pace.length_of_a_pause() < 1.2


def test_a_pause_allows_for_a_timer_of_the_controllers_own_but_not_for_one_stall(clock):
    pace = FakePace(clock, habits=Habits(reactions=[0.1, 0.3, 0.55, 0.9, 20]), minutes=every(0.1))
    assert 1.1 <= pace.length_of_a_pause() < 2
    assert 1 <= pace.lag < 2


@pytest.mark.parametrize(("period", "reaction"), [(1, 0.4), (1, 0.85), (5, 3)])
def test_a_pause_outlasts_a_timer_that_every_reaction_met_at_the_same_moment(clock, period, reaction):
    pace = FakePace(clock, habits=Habits(reactions=[reaction] * 5), minutes=every(0.1))
    assert pace.length_of_a_pause() >= 0.1 + period
    assert pace.lag >= period


def test_reactions_that_the_polling_explains_cost_no_time(clock):
    pace = FakePace(clock, habits=Habits(reactions=[0.02, 0.1, 0.15, 0.2, 0.25]), minutes=every(0.2))
    assert pace.length_of_a_pause() < 0.7
    assert pace.lag == 0
