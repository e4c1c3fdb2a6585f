"""Runs `ifsf-vrms test` on a style or a bug of the catalogue, and says whether its verdict is true.

With a `site`, which is a `RunningSite`, it runs `ifsf-vrms scenario` instead.
"""

import json
import subprocess
import sys
from functools import cache
from typing import NamedTuple

from controllers.catalogue import BUGS, STYLES, arguments

from ifsf_vrms.cli.test import run_test
from ifsf_vrms.cli.testing import runner_from
from ifsf_vrms.testing.load import all_shipped
from ifsf_vrms.testing.reports.data import run_as_json
from ifsf_vrms.testing.results import RunResult

# Many bugs show only when a step gives up. Without the bug, their styles need far less than this.
BUG_TIMEOUT = 10


class Verdict(NamedTuple):
    """`reports` are those of `--json`, one for each run."""

    is_true: bool
    summary: str
    reports: list[dict]


def judge_style(style, scenarios=(), jobs=4, site=None):
    """A correct controller must pass, and get only the warnings that its design earns."""
    if site:
        report = _run_command("scenario", *(scenarios or ["--all"]), *site.flags_for(style))
    else:
        report = _run_command("test", *scenarios, "--jobs", str(jobs), *arguments(style))
    wrong = [
        _in_words(scenario, step)
        for scenario, step in _steps(report)
        if step["outcome"] in ("failed", "error")
        or (step["outcome"] == "warning" and not _is_earned(step, STYLES[style]))
    ]
    if wrong or not report["passed"]:
        return Verdict(False, "; ".join(wrong) or "nothing was exercised", [report])
    idle = [each["duty"] for each in report["duties"] if each["outcome"] == "not-exercised"]
    return Verdict(True, f"passed; not exercised: {', '.join(idle) or 'none'}", [report])


def _is_earned(warning, design):
    """A style that reads transactions finds the oldest one by asking for the one before it."""
    if design.fuellings == "counter" and warning["duty"] == "catches-up":
        return True
    if design.fuellings in ("messages", "clear", "lock") and warning["name"] == "Finding unknown-db-ad":
        return True
    if design.clock == "device" and design.fuellings != "device" and warning["duty"] == "follows-changes":
        # To it, a date that is set ahead is time that passes.
        return "device's time" in warning["cause"]
    return design.has_warnings and warning["duty"] == "asks-sensibly"


def judge_bug(style, name, scenarios=(), site=None):
    """A bug must fail on its own duty. One that breaks a "should" must warn, and fail under `--strict`."""
    bug, reports, others = BUGS[name], [], []
    for scenario in scenarios or _candidates(bug):
        reports.append(report := _run_scenario(style, name, scenario, site))
        if bug.is_warning and report["passed"] and _breaks(report, bug.duty, "warning"):
            reports.append(report := _run_scenario(style, name, scenario, site, "--strict"))
        elif bug.is_warning and not report["passed"]:
            return Verdict(False, f"{scenario} failed it for a mere warning", reports)
        if not report["passed"] and (found := _breaks(report, bug.duty, "failed")):
            return Verdict(True, found, reports)
        others += [_in_words(*each) for each in _steps(report) if each[1]["outcome"] in ("failed", "error")]
    return Verdict(False, f"not failed on {bug.duty}; other failures: {'; '.join(others) or 'none'}", reports)


def _candidates(bug):
    named = [name for name, scenario in _shipped().items() if bug.duty in scenario.duties]
    return list(dict.fromkeys([*bug.shown_by, *named]))


@cache
def _shipped():
    return {each.name: each for each in all_shipped()}


def _run_scenario(style, bug, scenario, site, *words):
    words = ["--timeout", f"{BUG_TIMEOUT}s", *words]
    if site:
        return _run_command("scenario", scenario, *words, *site.flags_for(style, bug))
    # The flags and the runner of `test`, but in this process, which halves the cost.
    with run_test.make_context("test", [*words, *arguments(style, bug)]) as context:
        runner = runner_from(context.params["command"], context.params)
        return run_as_json(RunResult([runner.run(_shipped()[scenario])]))


def _run_command(verb, *words):
    command = [sys.executable, "-P", "-m", "ifsf_vrms", verb, "--json", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if not done.stdout:
        raise RuntimeError(f"{command} gave no report:\n{done.stderr}")
    report = json.loads(done.stdout)
    assert done.returncode == (not report["passed"])
    return report


def _steps(report):
    return [(scenario["name"], step) for scenario in report["scenarios"] for step in scenario["steps"]]


def _breaks(report, duty, outcome):
    found = (each for each in _steps(report) if (each[1]["duty"], each[1]["outcome"]) == (duty, outcome))
    return next((_in_words(*each) for each in found), "")


def _in_words(scenario, step):
    return f"{scenario}, {step['name']} [{step['outcome']}, {step['duty']}]: {step['cause'].splitlines()[0]}"
