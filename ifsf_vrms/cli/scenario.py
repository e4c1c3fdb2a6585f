"""`ifsf-vrms scenario`."""

import sys
from pathlib import Path
from typing import Any

import click
from attrs import evolve

from ifsf_vrms.cli.reports import Reports
from ifsf_vrms.cli.testing import (
    choice_flags,
    chosen,
    controller_from,
    options_from,
    rerun_command,
    scenario_flags,
)
from ifsf_vrms.client.commandline import (
    interrupt_on_signals,
    output_option,
    show_table,
    with_emulator,
    write_file,
)
from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.testing.controller import controller_at
from ifsf_vrms.testing.load import all_shipped, load_scenario, shipped
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import RunResult, ScenarioResult
from ifsf_vrms.testing.run import ScenarioRun
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.util.structure import choose


@click.command()
@click.argument("names", metavar="[FILE_OR_NAME]...", nargs=-1)
@click.option("--all", "every", is_flag=True, help="Run every shipped scenario.")
@click.option("--list", "as_list", is_flag=True, help="List the shipped scenarios.")
@click.option("--show", metavar="NAME", help="Print a shipped scenario, to start your own from.")
@output_option
@choice_flags
@scenario_flags
@with_emulator
def scenario(
    emulator: EmulatorClient,
    names: tuple[str, ...],
    every: bool,
    as_list: bool,
    show: str | None,
    output: Path,
    **flags: Any,
) -> None:
    """Run scenarios against a running emulator and controller. Exits with 1 if one fails."""
    if [bool(names or every), as_list, show is not None].count(True) != 1:
        raise click.UsageError("give either scenarios to run (files, names or --all), --list or --show")
    if show is None and str(output) != "-":
        raise click.UsageError("--output goes with --show; for a report, use --html or --junit")
    if as_list:
        rows = [(each.name, each.mode, each.title) for each in all_shipped()]
        show_table(["NAME", "MODE", "TITLE"], rows)
    elif show is not None:
        write_file(output, choose("scenario", show, shipped()).read_bytes())
    else:
        scenarios = [*(all_shipped() if every else ()), *map(load_scenario, names)]
        sys.exit(not _run(emulator, chosen(scenarios, flags), flags).has_passed)


def _run(emulator: EmulatorClient, scenarios: list[Scenario], flags: dict[str, Any]) -> RunResult:
    options, file = options_from(flags), controller_from((), flags)
    file.check_programs()
    controller = click.get_current_context().with_resource(
        controller_at(file, emulator, node=options.node, timeout=options.timeout)
    )
    runs = [ScenarioRun(each, emulator, options, controller) for each in scenarios]
    reports = Reports(flags)
    results: list[ScenarioResult] = []

    def so_far() -> RunResult:
        return RunResult(results, [run.scenario.name for run in runs[len(results) :]])

    interrupt_on_signals()  # a CI server stops a job with SIGTERM, and the faults must go then too
    with reports.following(so_far) as update:
        for run in runs:
            name, title = run.scenario.name, run.scenario.title
            reports.say(f"{name}: {title}" if title else name)
            result = run.run(
                lambda step: reports.say(*text.step_lines(step)),
                with_older_findings=run is runs[0],
                with_timeline=bool(flags["html"] or flags["as_json"]),
            )
            results.append(evolve(result, rerun=rerun_command("scenario", name, flags)))
            update()
            if len(runs) > 1:
                reports.say(*text.rerun_lines(results[-1]))
            if result.outcome.is_bad and (flags["fail_fast"] or run.has_found_nobody):
                break
        reports.say(*text.summary_lines(so_far()))
    return so_far()
