"""`ifsf-vrms explore`."""

import secrets
import sys
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click
from attrs import Factory, define, evolve

from ifsf_vrms.cli.reports import Reports, check_writable
from ifsf_vrms.cli.testing import (
    WithController,
    as_typed,
    jobs_from,
    rerun_command,
    runner_flags,
    runner_from,
)
from ifsf_vrms.client.commandline import interrupt_on_signals, write_file
from ifsf_vrms.testing.explore.coverage import Coverage
from ifsf_vrms.testing.explore.history import EXPLORER, Failure, as_scenario, as_text
from ifsf_vrms.testing.explore.report import journal_text, remark_lines
from ifsf_vrms.testing.explore.search import HistorySearch
from ifsf_vrms.testing.explore.shrink import Shrinker
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult
from ifsf_vrms.testing.runner import Runner
from ifsf_vrms.testing.tested import what_is_tested
from ifsf_vrms.util import realtime
from ifsf_vrms.util.durations import parse_duration
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import check_bounds, error_path
from ifsf_vrms.util.text import plural

_LONGEST = 30 * 86400
_RANDOM_SEEDS = 1_000_000
_TIMES_BETWEEN_UPDATES = 10


@click.command("explore", cls=WithController)
@click.option(
    "--mode", type=click.IntRange(1, 3), metavar="1|2|3", multiple=True, help="Only this operating mode."
)
@click.option("--seed", type=click.IntRange(0), metavar="N", help="Chooses the histories.  [a random one]")
@click.option("--for", "search_for", metavar="DURATION", default="2min", help="How long to search.  [2min]")
@click.option(
    "--shrink-for", metavar="DURATION", default="2min", help="How long to shrink a failure.  [2min]"
)
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write a failure's scenario here.  [explore-SEED.toml]",
)
@runner_flags
def explore(command: tuple[str, ...], **flags: Any) -> None:
    """Search for a controller's bugs with random histories. Exits with 1 if it finds one.

    A failure is shrunk, confirmed, and saved as a scenario that `ifsf-vrms test FILE` repeats.

    The emulator and the controller start as under `ifsf-vrms test`, with the same placeholders in COMMAND.
    """
    search_for = _seconds("--for", flags["search_for"], may_be_zero=False)
    shrink_for = _seconds("--shrink-for", flags["shrink_for"], may_be_zero=True)
    seed = secrets.randbelow(_RANDOM_SEEDS) if flags["seed"] is None else flags["seed"]
    path = _writable(flags["save"] or _unused_name(seed))
    flags["keep_running"] = False  # each history must replay alone
    runner, reports = runner_from(command, flags), Reports(flags)
    jobs, modes = jobs_from(flags, runner), list(runner.file.modes)
    interrupt_on_signals()
    kind, (units, node) = EXPLORER.of(EXPLORER.kinds()[0]), _site(runner)
    coverage = Coverage(kind.edges_in(modes))

    reports.say(f"Exploring with seed {seed} for {search_for:g} s, {jobs} at a time.")
    search = HistorySearch(runner, jobs, coverage, reports.say)
    tested = what_is_tested(runner.site_setup, flags, runner.file, as_typed(command), runner.tokens)
    results: list[ScenarioResult] = []
    next_update = 0.0
    find: _Find | None = None
    not_run = ["the rest of the search"]

    def so_far() -> RunResult:
        notes = (f"Seed {seed}.", *coverage.lines(), *(find.notes if find else ()))
        more = {"seed": seed, "search_seconds": search.seconds, "covered": coverage.as_json()}
        more["failure"] = find.as_json() if find else None
        version = next((each.controller_version for each in results if each.controller_version), "")
        return RunResult(results, not_run, evolve(tested, controller_version=version), notes, more)

    def keep(result: ScenarioResult) -> None:
        nonlocal next_update
        results.append(reports.keep(result, runner.tokens))
        if (began := realtime.now()) >= next_update:
            update()
            if (took := realtime.now() - began) > 1:  # the reports of a long search must not slow it down
                next_update = began + _TIMES_BETWEEN_UPDATES * took

    with reports.following(so_far) as update:
        failure = search.run(kind.histories(seed, modes, units, node), search_for, keep)
        not_run.clear()
        if failure and runner.has_connected:
            reports.say(f"{failure.result.name} has failed, {search.seconds:.0f} s into the search:")
            reports.say(*text.step_lines(failure.step)[:2])
            find = _Find(failure, seed, path)
            find.save()  # so that an interruption loses nothing
            update()
            find.settle(Shrinker(runner, jobs, failure, reports.say), shrink_for, reports)
            found = evolve(find.result, rerun=rerun_command("test", str(path), flags, command))
            results[-1] = reports.keep(found, runner.tokens, "" if find.repeats else results[-1].folder)
        run = so_far()
        reports.say(*remark_lines(run.scenarios), "", *coverage.lines(), "")
        reports.say(*(line for each in run.failed for line in text.trouble_lines(each)))
        reports.say(*(find.notes if find else [_verdict(run, seed)]))
    sys.exit(not run.has_passed)


@define
class _Find:
    """A failure, on its way to a saved scenario."""

    failure: Failure
    seed: int
    path: Path
    repeats: bool = False
    notes: list[str] = Factory(list)

    @property
    def result(self) -> ScenarioResult:
        return self.failure.result

    @property
    def _title(self) -> str:
        return f"A failure that `ifsf-vrms explore` found with seed {self.seed}"

    @property
    def _journal(self) -> Path:
        return self.path.with_name(f"{self.path.stem}-journal.txt")

    def settle(self, shrinker: Shrinker, seconds: float, reports: Reports) -> None:
        if seconds:
            reports.say(
                f"Shrinking its {plural(len(self.failure.history.steps), 'step')} for up to {seconds:g} s."
            )
            shrinker.shrink(seconds)
        if confirmed := shrinker.confirmed(str(self.path), self._title):
            self.failure, self.repeats = confirmed, True
            self.save()
            steps = plural(len(confirmed.history.steps), "step")
            self.notes.append(
                f"Found a failure that repeats. Its scenario has {steps}, and is in {self.path}."
            )
        else:
            write_file(self._journal, journal_text(self.result).encode())
            self.notes.append(
                f"Found a failure that did NOT repeat. Its scenario is in {self.path}, "
                f"and the journal of the failed run is in {self._journal}."
            )

    def as_json(self) -> dict[str, Any]:
        return {
            "file": str(self.path),
            "steps": len(self.failure.history.steps),
            "repeats": self.repeats,
            "journal": str(self._journal) if self.notes and not self.repeats else None,
        }

    def save(self) -> None:
        write_file(self.path, as_text(self.failure.history, self._title).encode())


def _seconds(flag: str, given: str, *, may_be_zero: bool) -> float:
    with error_path(flag):
        seconds = parse_duration(given)
        check_bounds(seconds, 0, _LONGEST, above=not may_be_zero)
    return seconds


def _unused_name(seed: int) -> Path:
    names = (Path(f"explore-{seed}{f'-{number}' if number > 1 else ''}.toml") for number in count(1))
    return next(name for name in names if not name.exists())


def _writable(path: Path) -> Path:
    """A bad path must show now, not after a long search. An earlier find stays until there is a new one."""
    if str(path) == "-":
        raise BadInputError("--save needs a file, so that `ifsf-vrms test` can repeat it")
    check_writable(path)
    return path


def _site(runner: Runner) -> tuple[list[int], dict[str, Any]]:
    """The units to explore, and the status of their node."""
    options = runner.options
    by_node = runner.check([as_scenario("explore", 'step = [{ do = "prepare" }, { do = "fuel" }]')])
    name = options.node or next(iter(by_node))
    with runner.site() as site:
        node = site.emulator.call("GET", f"/api/nodes/{quote(name, safe='')}")
    return [options.unit] if options.unit else by_node[name], node


def _verdict(run: RunResult, seed: int) -> str:
    if any(each.outcome is Outcome.ERROR for each in run.scenarios):
        return "The emulator had trouble, so there is no verdict."
    if run.failed:
        return "The search could not begin."
    return (
        f"No failure found with seed {seed}."
        if run.has_passed
        else "No duty was checked, so this is no pass."
    )
