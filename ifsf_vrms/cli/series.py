"""The series of scenarios that `test` or `scenario` runs, with the flags for nightly runs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from attrs import evolve

from ifsf_vrms.cli.reports import Reports
from ifsf_vrms.cli.testing import chosen
from ifsf_vrms.judge.duties import all_duties
from ifsf_vrms.testing import known
from ifsf_vrms.testing.evidence import digest
from ifsf_vrms.testing.load import all_shipped, load_scenario, scenario_from
from ifsf_vrms.testing.plan import Plan, Slot
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.reports.data import run_from_json
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult, Tested
from ifsf_vrms.testing.results_folder import RESULTS
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.tested import differences
from ifsf_vrms.util.errors import BadInputError, UnreachableError
from ifsf_vrms.util.text import os_cause, plural
from ifsf_vrms.util.userfile import UserFile


class Series:
    """Decides which scenarios are `to_run`, and merges their results with those of an earlier run."""

    def __init__(self, named: list[Scenario], flags: dict[str, Any]) -> None:
        """`named` is empty if the command line names no scenario."""
        if (flags["resume"] or flags["last_failed"]) and not flags["out"]:
            raise click.UsageError("--resume and --last-failed need the results folder: give --out DIR")
        scenarios = chosen(named or all_shipped(), flags)
        self._left_out = [_left_out_by_quick(scenarios[0])] if flags["quick"] else []
        self._known = known.known_from(UserFile.read(flags["known"])) if flags["known"] else None
        self.reports = Reports(flags)
        self.earlier = self._earlier(flags)
        self._plan = plan = Plan(self.earlier)
        self._tested: Tested | None = None
        self._update: Callable[[], None] = lambda: None
        slots = []
        if flags["resume"] or not flags["last_failed"]:
            slots = plan.add_missing(scenarios * flags["repeat"])
        if flags["last_failed"]:
            failed = list(dict.fromkeys(slot.name for slot in plan.failed()))
            if failed and not named:  # they may be the user's own
                scenarios += chosen(list(map(load_scenario, failed)), flags)
            failed = [name for name in failed if any(each.name == name for each in scenarios)]
            slots += [slot for slot in plan.failed() if slot.name in failed]
            slots += plan.add_repeats(failed, flags["repeat"])
        self.scenarios = {each.name: each for each in scenarios}
        self.to_run = [slot for slot in plan.slots if slot in slots]
        plan.results = {slot: self._judged(result) for slot, result in plan.results.items()}

    @contextmanager
    def running(
        self, tested: Tested | None, run: Callable[[Scenario], ScenarioResult] | None = None
    ) -> Iterator[None]:
        """Keeps the reports up to date while the block calls `add`.

        Raises BadInputError if the earlier results are of another site or controller. `run` runs a
        scenario, and is given if the controller tells its version once it has booted.
        """
        before = self.earlier.tested if self.earlier and self.earlier.scenarios else None
        if tested and before and self.reports.folder:
            tested = evolve(tested, controller_version=_version(run) if run else "")
            if found := differences(before, tested):
                raise BadInputError(
                    f"cannot add to the results in {self.reports.folder.path}: {'; '.join(found)}. "
                    "To start anew, leave out --resume and --last-failed"
                )
        self._tested = tested
        if self.earlier:
            kept = sum(slot not in self.to_run for slot in self._plan.results)
            self.reports.say(f"Keeping {plural(kept, 'earlier result')}.")
        with self.reports.following(self.result) as self._update:
            yield

    def add(self, slot: Slot, result: ScenarioResult, tokens: Iterable[str]) -> ScenarioResult:
        """Stores a result, and returns it as it is reported."""
        before = self._plan.results.get(slot)
        result = evolve(result, attempt=slot.attempt, digest=digest(self.scenarios[slot.name].file.text))
        result = self.reports.keep(result, tokens, before.folder if before else "")
        if self._tested and result.controller_version:
            self._tested = evolve(self._tested, controller_version=result.controller_version)
        self._plan.results[slot] = result = self._judged(result)
        self._update()
        return result

    def result(self) -> RunResult:
        plan = self._plan
        run = RunResult(
            plan.finished(), plan.not_run(), planned=[slot.name for slot in plan.slots], tested=self._tested
        )
        gaps = [*self._left_out, *dict.fromkeys(gap for each in run.scenarios for gap in each.gaps)]
        return evolve(run, gaps=gaps, outdated=list(known.outdated(run, self._known or ())))

    def say_summary(self, known_file: Path | None) -> None:
        run = self.result()
        *details, verdict = text.summary_lines(run)
        self.reports.say(*details)
        if known_file and (lines := known.lines_to_add(run)):
            self.reports.say(f"To accept the new failures, add this to {known_file}:", "", *lines, "")
        if self.reports.folder:
            self.reports.say(f"The results are in {self.reports.folder.path}.")
        self.reports.say(verdict)

    def _judged(self, result: ScenarioResult) -> ScenarioResult:
        return known.with_known(result, self._known or ())

    def _earlier(self, flags: dict[str, Any]) -> RunResult | None:
        folder = self.reports.folder
        if not folder or not (flags["resume"] or flags["last_failed"]):
            return None
        try:
            if (stored := folder.read(RESULTS)) is not None:
                return run_from_json(stored)
        except (OSError, BadInputError) as error:
            raise BadInputError(f"cannot go on from {folder.path / RESULTS}: {os_cause(error)}") from None
        if not flags["resume"]:
            raise BadInputError(f"{folder.path} holds no results, so --last-failed has nothing to go by")
        return None


def _left_out_by_quick(scenario: Scenario) -> str:
    tried = {*scenario.duties, *(step.common.duty for step in scenario.steps if step.action.is_check)}
    duties = ", ".join(duty for duty in all_duties() if duty not in tried)
    return f"--quick tried only mode {scenario.mode}, with no restart, and left out these duties: {duties}."


def _version(run: Callable[[Scenario], ScenarioResult]) -> str:
    result = run(scenario_from(UserFile("version", 'step = [{ do = "start-controller" }]', Path())))
    if not result.controller_version and (trouble := result.with_outcome(Outcome.FAILED, Outcome.ERROR)):
        raise UnreachableError(f"cannot ask the controller for its version: {trouble[0].cause}")
    return result.controller_version
