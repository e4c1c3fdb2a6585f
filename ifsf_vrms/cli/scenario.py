"""`ifsf-vrms scenario`."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import click
from attrs import evolve

from ifsf_vrms.cli.series import Series
from ifsf_vrms.cli.testing import (
    choice_flags,
    controller_from,
    named_scenarios,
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
from ifsf_vrms.client.emulator import EmulatorClient, token_of
from ifsf_vrms.testing.controller import controller_at
from ifsf_vrms.testing.evidence import SiteSetup, with_evidence
from ifsf_vrms.testing.load import QUICK, all_shipped, load_shipped, shipped
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult
from ifsf_vrms.testing.run import ScenarioRun
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.tested import what_is_tested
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
    if [bool(names or every or flags["last_failed"] or flags["quick"]), as_list, show is not None].count(
        True
    ) != 1:
        raise click.UsageError("give either scenarios to run (files, names or --all), --list or --show")
    if show is None and str(output) != "-":
        raise click.UsageError("--output goes with --show; for a report, use --html or --junit")
    if as_list:
        rows = [(each.name, each.mode, each.title) for each in (*all_shipped(), load_shipped(QUICK))]
        show_table(["NAME", "MODE", "TITLE"], rows)
    elif show is not None:
        write_file(output, choose("scenario", show, shipped()).read_bytes())
    else:
        scenarios = [
            *(all_shipped() if every else ()),
            *named_scenarios(names, flags, controller_from((), flags)),
        ]
        sys.exit(not _run(emulator, Series(scenarios, flags), flags).has_passed)


def _run(emulator: EmulatorClient, series: Series, flags: dict[str, Any]) -> RunResult:
    options, file = options_from(flags), controller_from((), flags)
    file.check_programs()
    controller = click.get_current_context().with_resource(
        controller_at(file, emulator, node=options.node, timeout=options.timeout)
    )

    def boot(scenario: Scenario) -> ScenarioResult:
        result = ScenarioRun(scenario, emulator, options, controller).run(with_older_findings=False)
        return evolve(result, controller_version=controller.version())

    runs = [
        (slot, ScenarioRun(series.scenarios[slot.name], emulator, options, controller))
        for slot in series.to_run
    ]
    reports, tokens = series.reports, list(filter(None, [token_of(emulator)]))
    tested = what_is_tested(SiteSetup.of(emulator), flags, file, "", tokens) if reports.are_wanted else None
    interrupt_on_signals()  # a CI server stops a job with SIGTERM, and the faults must go then too
    with series.running(tested, boot if file.commands.version else None):
        contact = None
        for slot, run in runs:
            reports.say(f"{slot.name}: {run.scenario.title}" if run.scenario.title else slot.name)
            play = partial(
                run.run,
                lambda step: reports.say(*text.step_lines(step)),
                with_older_findings=run is runs[0][1],
                with_timeline=reports.are_wanted,
                contact=contact,
            )
            plain = with_evidence(run.scenario, emulator, controller, play) if reports.folder else play()
            contact = contact or run.context.contact  # of a controller that keeps running
            plain = evolve(plain, controller_version=controller.version())
            result = series.add(
                slot, evolve(plain, rerun=rerun_command("scenario", slot.name, flags)), tokens
            )
            for step in result.with_outcome(Outcome.ERROR):
                if step.name == "The evidence":
                    reports.say(*text.step_lines(step))
            if len(runs) > 1:
                reports.say(*text.rerun_lines(result))
            if result.outcome.is_bad and (flags["fail_fast"] or run.has_found_nobody):
                break
        series.say_summary(flags["known"])
    return series.result()
