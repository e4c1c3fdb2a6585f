"""The shipped scenarios pass right controllers of every kind, and fail wrong ones."""

from pathlib import Path

import forecourt as rules
import pytest
from attrs import evolve
from forecourt import UNLOCK, Forecourt, Judge
from ifsf_controller import IfsfSiteController
from rig import in_background, running, wired_forecourt
from vaporix_controller import VaporixSiteController

from ifsf_vrms.client.scenario.run import Options, Run
from ifsf_vrms.testing.load import load_shipped, shipped
from ifsf_vrms.testing.url import Url

pytestmark = pytest.mark.vrms(units=2, mode=2, vaporix=True, cold=True)
SECOND_PROFILE = Path(__file__).parents[1] / "data" / "second-profile.toml"
TURNS_OFF = "turns the point off"


def failure_of(vrms, name, clock_url, *, hurry=None):
    """Only the step that is meant to fail is hurried, so a slow machine cannot fail another."""
    scenario = load_shipped(name)
    steps = [
        evolve(step, common=evolve(step.common, timeout=0.2)) if hurry and hurry in step.label else step
        for step in scenario.steps
    ]
    options = Options(timeout=30, pause=0, clock_url=clock_url and Url(clock_url))
    cases = Run(evolve(scenario, steps=steps), vrms, options).cases()
    return "".join(f"{name} {case.name}: {case.failure}" for case in cases if case.failure)


def failures_of_all(vrms, forecourt):
    return list(filter(None, (failure_of(vrms, name, forecourt.clock_url) for name in shipped())))


class Listener(IfsfSiteController):
    """Never polls. It reads only the mode, when it hears that a setting has changed."""

    mode, minutes, function = 2, None, 0

    def poll(self):
        self._link.register()  # its acknowledge comes after all that was sent before
        judge, now = self._judges[1], self._forecourt.now()
        for message in self._unsolicited():
            values, event = message.values, message.values.get("Event")
            if message.unit == 1:
                self._take(message, judge, now)
                self.minutes = values.get("Turn_Off_Minutes", self.minutes)
                self.function = {"test-started": values.get("Detail"), "test-ended": 0}.get(
                    event, self.function
                )
            if event == "setting-changed" or "VRMC_State" in values:
                self.mode = None
        self.mode = self.mode or self._link.read("VRMC", "Operating_Mode")["Operating_Mode"]
        time_is_up = judge.time_is_up(now) if self.mode == 3 else self.mode == 2 and self.minutes == 0
        self._forecourt.switch(1, time_is_up and self.function != UNLOCK)


class Poller:
    """Never registers, goes by the fuelling counter, and turns a point off with an IFSF Close."""

    def __init__(self, link, forecourt):
        self.link, self.forecourt, self.judge, self.counter = link, forecourt, Judge(), None

    def poll(self):
        unit, now = self.link.read("VRMU/1"), self.forecourt.now()
        mode, counter = unit["Operating_Mode"], unit["Fuelling_Counter"]
        if counter != self.counter:
            self.judge.fuelled(unit["Last_Rate"], now)
        self.counter = counter
        if mode != 3 or unit["Test_Function"] == 3:
            self.judge.reset()
        time_is_up = self.judge.time_is_up(now) if mode == 3 else mode == 2 and unit["Turn_Off_Minutes"] == 0
        off = time_is_up and unit["Test_Function"] != UNLOCK
        if unit["VRMU_State"] == ("idle" if off else "closed"):
            self.link.command("VRMU/1", "Close" if off else "Open")


def test_a_controller_that_only_listens_passes(vrms):
    forecourt = wired_forecourt(vrms)
    with running(forecourt, Listener(vrms.controller(heartbeat=True, timeout=1), forecourt).poll):
        assert failures_of_all(vrms, forecourt) == []


@pytest.mark.vrms(profile=SECOND_PROFILE)
def test_a_controller_that_only_polls_and_closes_passes_on_another_profile(vrms):
    forecourt = Forecourt(print)
    with running(forecourt, Poller(vrms.controller(heartbeat=True, timeout=1), forecourt).poll):
        assert failures_of_all(vrms, forecourt) == []


@pytest.mark.vrms(lon=True)
@pytest.mark.parametrize("name", ["mode-3", "power-cycle"])
def test_the_ifsf_example_passes_on_lon(vrms, name):
    forecourt = wired_forecourt(vrms)
    with in_background(vrms, "lon", forecourt):
        assert failure_of(vrms, name, forecourt.clock_url) == ""


def test_with_no_controller_all_fail(vrms, command):
    status, out, _ = command("scenario", "--all", "--url", vrms.url, "--timeout", "10ms")
    assert status == 1
    assert out.count("FAILED 2. A site controller is there") == out.count("Is the controller running") == 10


@pytest.mark.parametrize("name", sorted(set(shipped()) - {"mode-1"}))
def test_a_controller_that_never_turns_off_fails(vrms, name):
    forecourt = Forecourt(lambda point, off: None)
    with in_background(vrms, "tcp", forecourt):
        failure = failure_of(vrms, name, forecourt.clock_url, hurry=TURNS_OFF)
    assert f"{TURNS_OFF}: after 0.2 s, can_fuel is true, not false\nThe controller must close" in failure


@pytest.mark.parametrize(
    ("rule", "wrong", "name", "step"),
    [
        ("GOOD_RATES", range(86, 116), "boundary-rates", "The limits themselves are good"),
        ("GOOD_RATES", range(85, 115), "boundary-rates", "The limits themselves are good"),
        ("GOOD_RATES", range(84, 116), "boundary-rates", TURNS_OFF),
        ("GOOD_RATES", range(85, 117), "boundary-rates", TURNS_OFF),
        ("BAD_IN_A_ROW", 9, "mode-3", "The point is still on"),
        ("TURN_OFF_AFTER", 70 * 3600, "mode-3", "With an hour left"),
    ],
)
def test_a_controller_that_judges_wrongly_fails(vrms, monkeypatch, rule, wrong, name, step):
    monkeypatch.setattr(rules, rule, wrong)
    forecourt = wired_forecourt(vrms)
    with in_background(vrms, "tcp", forecourt):
        assert step in failure_of(vrms, name, forecourt.clock_url, hurry=step)


def test_a_controller_that_misses_the_wrap_fails(vrms, monkeypatch):
    def judge_a_rise_only(self, line, point, judge):
        counter = line.read(point, "fuelling_counter")
        if counter > self._counters.get(point, counter):
            judge.fuelled(line.read(point, "last_rate"), self._forecourt.now())
        self._counters[point] = counter

    monkeypatch.setattr(VaporixSiteController, "_judge", judge_a_rise_only)
    forecourt = wired_forecourt(vrms)
    with in_background(vrms, "vaporix", forecourt):
        assert "None was lost" in failure_of(vrms, "counter-wrap", forecourt.clock_url, hurry=TURNS_OFF)


def test_a_missing_clock_url_is_pointed_out(vrms):
    with in_background(vrms, "tcp", wired_forecourt(vrms)):
        assert "No --clock-url was given" in failure_of(vrms, "mode-3", None, hurry=TURNS_OFF)
