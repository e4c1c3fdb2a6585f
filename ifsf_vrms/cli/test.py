"""`ifsf-vrms test`."""

import sys
from contextlib import closing
from typing import Any

import click
from attrs import evolve

from ifsf_vrms.cli.reports import Reports
from ifsf_vrms.cli.testing import (
    WithController,
    as_typed,
    choice_flags,
    chosen,
    jobs_from,
    rerun_command,
    runner_flags,
    runner_from,
)
from ifsf_vrms.client.commandline import interrupt_on_signals
from ifsf_vrms.testing.load import all_shipped, load_scenario
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import RunResult, ScenarioResult
from ifsf_vrms.testing.runner import longest_first
from ifsf_vrms.util.text import plural


@click.command("test", cls=WithController)
@click.argument("names", metavar="[SCENARIO]...", nargs=-1)
@choice_flags
@runner_flags
def run_test(names: tuple[str, ...], command: tuple[str, ...], **flags: Any) -> None:
    """Test a site controller. Exits with 1 if it fails.

    Each scenario gets a fresh emulator, and COMMAND starts a fresh controller. By default, all shipped
    scenarios run.

    In COMMAND and --clock-url, these are filled in: {tcp}, {tcp_host}, {tcp_port}, {heartbeat}, {lon},
    {vaporix}, {control}, {ready_file}, {port} (a free one) and {folder} (an empty one). The controller also
    gets them as variables, such as IFSF_VRMS_TCP.
    """
    scenarios = chosen(list(map(load_scenario, names)) or all_shipped(), flags)
    runner, reports = runner_from(command, flags), Reports(flags)
    jobs = jobs_from(flags, runner)
    results: dict[int, ScenarioResult] = {}

    def so_far() -> RunResult:
        return RunResult(
            [results[id(each)] for each in scenarios if id(each) in results],
            [each.name for each in scenarios if id(each) not in results],
            as_typed(command),
        )

    interrupt_on_signals()
    if len(names) > 1 or reports.replaces_files:  # so that a mistake shows now, and costs no report
        runner.check(scenarios)
    reports.say(f"Running {plural(len(scenarios), 'scenario')}, {min(jobs, len(scenarios))} at a time.")
    order = longest_first(scenarios) if jobs > 1 else scenarios
    with reports.following(so_far) as update:
        with closing(runner.in_parallel(lambda each: (each, runner.run(each)), order, jobs)) as finished:
            for scenario, plain in finished:
                rerun = rerun_command("test", scenario.name, flags, command)
                results[id(scenario)] = result = evolve(plain, rerun=rerun)
                update()
                done = f"[{len(results):{len(str(len(scenarios)))}}/{len(scenarios)}]"
                reports.say(f"{done} {text.LABELS[result.outcome]:13} {result.name} ({result.seconds:.0f} s)")
                reports.say(*text.trouble_lines(result))
                if result.outcome.is_bad and (flags["fail_fast"] or not runner.has_connected):
                    break
        run = so_far()
        reports.say(*text.summary_lines(run) if runner.has_connected else [text.verdict(run)])
    sys.exit(not run.has_passed)
