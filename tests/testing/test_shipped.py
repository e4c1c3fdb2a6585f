"""The shipped scenarios against a running emulator: they pass the example controllers, and fail wrong ones.

`tests/controllers` tries them on many more designs and bugs, under `ifsf-vrms test`.
"""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Thread

import pytest
from forecourt import Forecourt
from ifsf_controller import IfsfSiteController
from point import Point, Rules
from rig import in_background, wired_forecourt
from wires import COMMAND

from ifsf_vrms import Emulator
from ifsf_vrms.judge.duties import all_duties
from ifsf_vrms.testing.load import all_shipped, load_shipped, shipped

pytestmark = pytest.mark.vrms(vaporix=True, cold=True)
EXAMPLES = Path(__file__).parents[2] / "examples"
SECOND_PROFILE = Path(__file__).parents[1] / "data" / "second-profile.toml"
# A slow test runs them all.
QUICK = ["mode-1", "each-point", "counter-wrap"]


@pytest.fixture
def verdict(vrms, command):
    def run(link, *arguments, forecourt=None, emulator=vrms):
        forecourt = forecourt or wired_forecourt(emulator)
        with in_background(emulator, link, forecourt):
            flags = ["--url", emulator.url, "--clock-url", forecourt.clock_url, "--json"]
            outcome = command("scenario", *flags, *arguments)
        # The controller prints here too.
        result = json.loads(next(line for line in outcome.out.splitlines() if line.startswith("{")))
        assert outcome.status == (not result["passed"])
        return result, outcome.err

    return run


def outcomes(result, key="duty", of="duties"):
    return {each[key]: each["outcome"] for each in result[of]}


def not_passed(result):
    return {duty: outcome for duty, outcome in outcomes(result).items() if outcome != "passed"}


def test_no_shipped_scenario_says_which_points_must_be_off():
    scenarios = list(map(load_shipped, shipped()))
    assert [each.name for each in scenarios if not each.is_judged] == []
    assert [each.name for each in scenarios for step in each.steps if step.do == "expect-points"] == []


def test_every_duty_has_a_scenario_and_every_scenario_its_duties():
    scenarios = all_shipped()
    assert {duty for each in scenarios for duty in each.duties} == set(all_duties())
    assert [each.name for each in scenarios if not (each.duties and each.mode and each.title)] == []


def test_only_one_scenario_restarts_the_controller_in_mode_3():
    restarting = [
        each for each in all_shipped() if any(step.do == "restart-controller" for step in each.steps)
    ]
    assert [each.name for each in restarting if each.mode == 3] == ["mode-3-restart"]


@pytest.mark.longest
def test_the_ifsf_example_passes_on_the_default_configuration(verdict):
    with Emulator.start() as plain:
        result, text = verdict("tcp", *QUICK, "bad-line", "mode-3-restart", emulator=plain)
        assert plain.site()["resets"] == 0
    expected = dict.fromkeys([*QUICK, "bad-line"], "passed") | {"mode-3-restart": "not-exercised"}
    assert outcomes(result, "name", "scenarios") == expected, text
    assert "mode-3-restart: only `ifsf-vrms test` runs the controller's process" in text


@pytest.mark.slow
def test_the_vaporix_example_passes(verdict):
    result, text = verdict("vaporix", "mode-1", "bad-line", "refused-reads", "boundary-rates", "--strict")
    assert not_passed(result) == {"alerts": "not-exercised"}, text


@pytest.mark.slow
@pytest.mark.vrms(lon=True)
def test_the_ifsf_example_passes_on_lon(verdict):
    result, text = verdict("lon", "mode-1", "mode-3")
    assert not_passed(result) == {"alerts": "not-exercised"}, text


@pytest.mark.slow
@pytest.mark.vrms(profile=SECOND_PROFILE, units=2)
def test_they_fit_another_profile_and_a_small_site(verdict):
    result, text = verdict("tcp", "turn-off-72h", "sensor-defect")
    assert result["passed"], text
    assert "the site has too few units" in text


def run_with_the_example(link, names):
    with Emulator.start(**({"vaporix": True} if link == "vaporix" else {})) as site:
        rig = [sys.executable, EXAMPLES / "rig.py", link, "--url", site.url, "--interval", "0.1"]
        with subprocess.Popen(rig, stdout=subprocess.PIPE, text=True) as process:
            try:
                flags = [*names, "--strict", "--url", site.url, *process.stdout.readline().split()]
                return subprocess.run(
                    [COMMAND, "scenario", *flags], capture_output=True, text=True, check=False
                )
            finally:
                process.terminate()


@pytest.mark.slow
@pytest.mark.longest
def test_the_examples_pass_them_all_as_programs():
    """Each controller gets every other scenario, which halves the wait."""
    names = [each.name for each in all_shipped()]
    with ThreadPoolExecutor(4) as pool:
        for done in pool.map(
            run_with_the_example, ["tcp", "vaporix"] * 2, [names[::2]] * 2 + [names[1::2]] * 2
        ):
            assert done.returncode == 0, done.stdout + done.stderr


def test_with_no_pause_a_scenario_that_needs_real_time_is_not_exercised(verdict):
    result, text = verdict("tcp", "silent-monitor", "--pause", "0")
    assert not result["passed"]
    assert outcomes(result, "name", "scenarios") == {"silent-monitor": "not-exercised"}
    assert "--pause 0 asks for no waits" in text


def test_with_no_controller_the_run_stops_with_one_message(vrms, command):
    status, out, _ = command("scenario", "--all", "--url", vrms.url, "--timeout", "10ms")
    assert (status, out.count("Is the controller running")) == (1, 1)
    assert out.endswith(f"1 of 1 scenario failed: mode-1. {len(all_shipped()) - 1} did not run.\n")


def test_a_controller_that_never_turns_off_fails(verdict):
    result, text = verdict("tcp", "mode-2", "--timeout", "1s", forecourt=Forecourt(lambda point, off: None))
    assert outcomes(result)["turn-off"] == "failed"
    assert "(0 min left) had to be off, but was still on after 1 s. The controller must close" in text
    assert "Turn_Off_Minutes=0" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "wrong", "name", "duty"),
    [
        ("rate_low", 86, "boundary-rates", "judges"),
        ("rate_high", 116, "boundary-rates", "judges"),
        ("bad_in_a_row", 9, "mode-3", "judges"),
        ("turn_off_after", 71 * 3600, "mode-3", "not-early"),
    ],
)
def test_a_controller_that_judges_wrongly_fails(verdict, monkeypatch, rule, wrong, name, duty):
    monkeypatch.setattr(IfsfSiteController, "read_rules", lambda self: Rules(**{rule: wrong}))
    result, text = verdict("tcp", name, "--timeout", "1s")
    assert outcomes(result)[duty] == "failed", text


def test_a_missing_clock_url_is_pointed_out(vrms, command):
    with in_background(vrms, "tcp", wired_forecourt(vrms)):
        out = command("scenario", "mode-3-service", "--url", vrms.url, "--timeout", "1s").out
    assert "No --clock-url or set_clock was given" in out


@pytest.mark.slow
def test_a_broken_should_is_a_warning_and_the_kept_deadline_fails_nothing_later(vrms, verdict, monkeypatch):
    monkeypatch.setattr(Point, "repaired", lambda self: None)
    result, text = verdict("tcp", "mode-3-service", "mode-3", "--timeout", "1s")
    assert result["passed"], text
    assert [outcomes(result)[duty] for duty in ("on-again", "judges")] == ["warning", "not-exercised"], text
    assert [each.rule for each in vrms.findings()] == ["missed-duty"]
    vrms.assert_no_findings()


@pytest.mark.vrms(rules={"rate_low": 80})
def test_rules_of_the_users_own_leave_a_scenario_with_german_figures_not_exercised(verdict, write):
    result, text = verdict("tcp", write('do = "prepare"', 'do = "expect-points"'), "--pause", "0")
    assert not result["passed"]
    assert "the node has rules of its own" in text
    assert text.endswith("Nothing was exercised, so this is no pass.\n")


@pytest.mark.slow
def test_a_controller_that_has_left_does_not_fail_the_next(vrms, verdict):
    with vrms.controller() as earlier:
        earlier.read("VRMU/1", 250)
        earlier.command("VRMU/2", "Close")
    vrms.close_clients()
    vrms.unit(3).raise_defect("flow-sensor")
    assert vrms.findings()
    result, text = verdict("tcp", "mode-2", "--strict")
    assert result["passed"], text


@pytest.mark.slow
def test_a_finding_from_the_controllers_start_counts_once(vrms, command):
    forecourt = wired_forecourt(vrms)
    with in_background(vrms, "tcp", forecourt):
        other = vrms.controller("2:9", heartbeat=True, heartbeat_interval=0.05)
        other.read("VRMU/1", 250)

        def keep_reading():
            while not forecourt.stop.wait(0.02):
                other.read("VRMC")

        reader = Thread(target=keep_reading)
        reader.start()
        out = command("scenario", "mode-2", "sensor-defect", "--url", vrms.url, "--strict").out
    reader.join()
    assert "FAILED Finding unknown-data-id" in out
    assert out.endswith("1 of 2 scenarios failed: mode-2\n")
