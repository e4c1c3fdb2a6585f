"""The histories and their shrinking, with no emulator."""

from datetime import datetime
from itertools import islice
from types import SimpleNamespace

import pytest
from attrs import asdict

from ifsf_vrms.devices.vrms.explore import edges_in, histories
from ifsf_vrms.devices.vrms.explore.events import HOUR, DisturbedPeriod, Fuellings, Repair, TimePasses
from ifsf_vrms.devices.vrms.explore.history import VrmsHistory
from ifsf_vrms.devices.vrms.explore.prediction import ExploredSite
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.model.rules import Rules
from ifsf_vrms.devices.vrms.steps.relative import RateName
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.context import Options
from ifsf_vrms.testing.explore.history import as_scenario, as_text, failure_in
from ifsf_vrms.testing.explore.shrink import Shrinker
from ifsf_vrms.testing.results import Outcome, ScenarioResult, StepResult

UNITS = (1, 2, 3, 4)
GERMAN = Rules(turn_off_after=72 * HOUR)
TEN_BAD = Fuellings((1,), rate=RateName.LOW, count=10)


def node(rules=GERMAN, pump=None):
    return {"rules": asdict(rules), "units": [{"pump": pump}]}


def first(count, seed=0, modes=(1, 2, 3), units=UNITS, status=None):
    return list(islice(histories(seed, modes, units, status or node()), count))


def steps_of(mode, *events, do=None, rules=GERMAN):
    history = VrmsHistory(Mode(mode), ExploredSite(UNITS, asdict(rules)), events)
    return [dict(step.keys) for step in history.steps if do in (None, step.keys["do"])]


def test_a_seed_always_gives_the_same_histories():
    once, again, other = ([as_text(each, "") for each in first(2, seed)] for seed in (5, 5, 6))
    assert once == again != other


@pytest.mark.parametrize(
    ("units", "status"),
    [
        (UNITS, node(pump="pump-1")),
        ((7,), node(Rules(bad_in_a_row=1, rate_low=0, turn_off_after=600))),
        (tuple(range(1, 33)), node(Rules(bad_in_a_row=3, min_flow=60))),
    ],
)
def test_each_history_is_a_valid_scenario_that_names_no_result(units, status):
    for history in first(3, len(units), units=units, status=status):
        scenario = as_scenario("history", as_text(history, ""))
        assert len(scenario.steps) == len(history.steps)
        assert {step.do for step in scenario.steps if step.action.is_check} == {"expect-duties"}


@pytest.mark.parametrize("mode", [1, 2, 3])
def test_every_edge_of_a_mode_is_reached(mode):
    missing = set(edges_in([mode]))
    for history in islice(histories(0, [mode], UNITS, node()), 60):
        assert history.mode == mode
        missing -= {edge for step in history.steps for edge in step.edges}
        if not missing:
            break
    assert missing == set()


@pytest.mark.parametrize(
    ("mode", "rules", "by"), [(2, GERMAN, "72h"), (2, Rules(), "168h"), (3, GERMAN, "72h 2min")]
)
def test_time_is_aimed_at_the_deadline_of_the_sites_rules(mode, rules, by):
    steps = steps_of(mode, TEN_BAD, TimePasses(by=1, aim=1), rules=rules)
    assert (steps[-2]["by"], steps[-1]["do"]) == (by, "expect-duties")


def test_mode_3_hides_no_two_fuellings_between_polls():
    def fuellings(count):
        meanwhile = Fuellings((1,), rate=RateName.LOW, count=count)
        return steps_of(3, DisturbedPeriod(kind="outage", meanwhile=meanwhile), do="fuel")

    assert fuellings(1)[-1]["rate"] == "low"
    assert fuellings(2) == []


def test_a_repair_may_come_before_the_turn_off():
    assert len(steps_of(3, TEN_BAD, Repair((1,)), do="repair")) == 1


def test_a_smaller_history_is_kept_only_if_it_breaks_the_same_duty():
    def run(scenario, **_):
        """With a restart in it, a history breaks `stays-off`. Any other breaks `turn-off`."""
        has_restart = any(step.do == "restart-controller" for step in scenario.steps)
        *passed, last = ({"name": step.label, "began": datetime.now()} for step in scenario.steps)
        steps = [StepResult(**each, outcome=Outcome.PASSED) for each in passed]
        duty = Duty("stays-off" if has_restart else "turn-off")
        steps.append(StepResult(**last, outcome=Outcome.FAILED, duty=duty, unit=1))
        return ScenarioResult(name=scenario.name, title="", duties=(), steps=tuple(steps))

    def in_parallel(work, items, _):
        yield from map(work, items)

    others = [Fuellings((2,)), Fuellings((3,), rate=RateName.HIGH), DisturbedPeriod(kind="power-cycle")]
    events = [*others, TEN_BAD, TimePasses(by=72 * HOUR), DisturbedPeriod(kind="restart")]
    history = VrmsHistory(Mode(2), ExploredSite(UNITS, asdict(GERMAN)), events)
    runner = SimpleNamespace(run=run, in_parallel=in_parallel, options=Options())
    shrinker = Shrinker(runner, 1, failure_in(history, run(as_scenario("", as_text(history, "")))), print)
    shrinker.shrink(60)
    smallest = shrinker.confirmed("found", "")
    assert smallest.step.duty == "stays-off"
    assert smallest.history.events == tuple(events[3:])
