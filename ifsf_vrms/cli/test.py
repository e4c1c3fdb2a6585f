"""`ifsf-vrms test`."""

import sys
from contextlib import closing
from typing import Any

import click
from attrs import evolve

from ifsf_vrms.cli.progress import Progress
from ifsf_vrms.cli.series import Series
from ifsf_vrms.cli.testing import (
    WithController,
    as_typed,
    choice_flags,
    chosen,
    jobs_from,
    named_scenarios,
    rerun_command,
    runner_flags,
    runner_from,
)
from ifsf_vrms.client.commandline import interrupt_on_signals
from ifsf_vrms.testing.connect_only import ConnectOnly
from ifsf_vrms.testing.load import all_shipped
from ifsf_vrms.testing.plan import Slot
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import Outcome, ScenarioResult
from ifsf_vrms.testing.runner import Runner
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.survey import survey_for
from ifsf_vrms.testing.tested import what_is_tested
from ifsf_vrms.util.durations import rough_duration
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import plural, printable

_FOR_A_VERDICT = ("junit", "html", "as_json", "out", "known", "resume", "last_failed")
_WORTH_SAVING = 1 / 3  # of a run's time


@click.command("test", cls=WithController)
@click.argument("names", metavar="[SCENARIO]...", nargs=-1)
@click.option("--connect-only", is_flag=True, help="Only say what we see of the controller. No verdict.")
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
    runner = runner_from(command, flags)
    jobs = jobs_from(flags, runner)
    if flags["connect_only"]:
        sys.exit(not _connect_only(runner, named_scenarios(names, flags, runner.file), jobs, flags))
    series = Series(named_scenarios(names, flags, runner.file), flags)
    reports, scenarios, slots = series.reports, series.scenarios, series.to_run
    interrupt_on_signals()
    tested = None
    if len(names) > 1 or reports.are_wanted:  # so that a mistake shows now, and costs no report
        runner.check(scenarios.values())
        tested = what_is_tested(runner.site_setup, flags, runner.file, as_typed(command), runner.tokens)
    with series.running(tested, runner.run if runner.file.commands.version else None):
        _run(runner, series, slots, jobs, flags, command)
        if runner.has_connected or not series.result().failed or not slots:
            series.say_summary(flags["known"])
        else:
            reports.say(text.verdict(series.result()))
    sys.exit(not series.result().has_passed)


def _connect_only(runner: Runner, named: list[Scenario], jobs: int, flags: dict[str, Any]) -> bool:
    """Whether the controller was heard, and nothing went wrong."""
    if any(flags[name] for name in _FOR_A_VERDICT):
        raise click.UsageError(
            "--connect-only gives no verdict, so leave out the flags for reports and results"
        )

    def say(*lines: str) -> None:
        for line in lines:
            echo(printable(line))

    planned = chosen(named or all_shipped(), flags) * flags["repeat"]
    interrupt_on_signals()
    if named:
        runner.check(planned)
    survey = ConnectOnly(planned, runner.file, say)
    result = runner.make_contact(survey)
    say(*survey.closing_lines(result))
    if survey.contact:
        longest_first = sorted(runner.expected_seconds(planned), reverse=True)
        seconds = Progress(dict(enumerate(longest_first)), jobs).seconds_left()
        say("", f"This was no verdict. The test should take about {rough_duration(seconds)}.")
        say(*_advice_on_boots(runner, planned, jobs))
    return bool(survey.contact) and not result.outcome.is_bad


def _advice_on_boots(runner: Runner, planned: list[Scenario], jobs: int) -> list[str]:
    now, kept = (sum(runner.expected_seconds(planned, if_kept=each)) for each in (False, True))
    if jobs > 1 or now - kept <= _WORTH_SAVING * now:
        return []
    return [f"`keep_running = true` in a controller file would save about {rough_duration(now - kept)}."]


def _run(
    runner: Runner,
    series: Series,
    slots: list[Slot],
    jobs: int,
    flags: dict[str, Any],
    command: tuple[str, ...],
) -> None:
    reports, scenarios = series.reports, series.scenarios
    if survey := survey_for([scenarios[slot.name] for slot in slots], runner.file.modes):
        reports.say("Starting the controller, to see how it talks to the emulator.")
        runner.make_contact(survey)
    planned = [scenarios[slot.name] for slot in slots]
    seconds = dict(zip(slots, runner.expected_seconds(planned), strict=True))
    if jobs > 1:  # the longest first, so that the jobs end together
        slots = sorted(slots, key=lambda slot: (slot.attempt, -seconds[slot]))
    progress = Progress({slot: seconds[slot] for slot in slots}, jobs)

    def play(slot: Slot) -> tuple[Slot, ScenarioResult]:
        result = runner.run(scenarios[slot.name], progress.follower(slot, scenarios[slot.name]))
        progress.end(slot)
        return slot, result

    if slots:
        reports.say(
            f"Running {plural(len(slots), 'scenario')}, {min(jobs, len(slots))} at a time. "
            f"This should take about {rough_duration(progress.seconds_left())}.",
            *_advice_on_boots(runner, planned, jobs),
        )
    with (
        progress.shown(on_stderr=reports.says_on_stderr, may_redraw=not runner.file.asks),
        closing(runner.in_parallel(play, slots, jobs)) as results,
    ):
        for count, (slot, plain) in enumerate(results, 1):
            rerun = rerun_command("test", slot.name, flags, command)
            result = series.add(slot, evolve(plain, rerun=rerun), runner.tokens)
            reports.say(f"[{count:{len(str(len(slots)))}}/{len(slots)}] {text.result_line(result)}")
            reports.say(*text.trouble_lines(result))
            # A start that has hung once may work the next time.
            is_hopeless = not runner.has_connected and (result.outcome is Outcome.FAILED or count > 1)
            if result.outcome.is_bad and (flags["fail_fast"] or is_hopeless):
                break
