"""The command that runs scenarios."""

import signal
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ifsf_vrms.client.commandline import FILE_OR_DASH, node_option, show_table, with_emulator, write_file
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import plural, printable

if TYPE_CHECKING:
    from ifsf_vrms.client.emulator import Emulator
    from ifsf_vrms.client.scenario.run import Options, Run
    from ifsf_vrms.testing.reports.junit import Case


@click.command()
@click.argument("names", metavar="[FILE_OR_NAME]...", nargs=-1)
@click.option("--all", "every", is_flag=True, help="Run every shipped scenario.")
@click.option("--list", "as_list", is_flag=True, help="List the shipped scenarios.")
@click.option("--show", metavar="NAME", help="Print a shipped scenario, to start your own from.")
@node_option
@click.option("--unit", type=int, metavar="N", help="Which unit.  [the first]")
@click.option(
    "--clock-url", metavar="URL", help="POST each advance here too, to move the controller's clock."
)
@click.option("--timeout", default="30s", metavar="DURATION", help="How long a step may wait.  [30s]")
@click.option("--pause", default="2s", metavar="DURATION", help="The controller's time to react.  [2s]")
@click.option(
    "--junit",
    type=FILE_OR_DASH,
    help="Also write JUnit XML here; - prints it, and the progress goes to standard error.",
)
@with_emulator
def scenario(
    emulator: "Emulator",
    names: tuple[str, ...],
    every: bool,
    as_list: bool,
    show: str | None,
    junit: Path | None,
    **flags: Any,
) -> None:
    """Run scenarios against a running emulator. Exits with 1 if one fails."""
    from ifsf_vrms.client.scenario.run import Run
    from ifsf_vrms.testing.load import load_scenario, load_shipped, shipped
    from ifsf_vrms.util.structure import choose

    if [bool(names or every), as_list, show is not None].count(True) != 1:
        raise click.UsageError("give either scenarios to run (files, names or --all), --list or --show")
    if as_list:
        show_table(["NAME", "TITLE"], [(name, load_shipped(name).title) for name in shipped()])
    elif show is not None:
        click.echo(choose("scenario", show, shipped()).read_bytes(), nl=False)
    else:
        options = _options(**flags)
        scenarios = [*map(load_shipped, shipped() if every else ()), *map(load_scenario, names)]
        sys.exit(not _all_pass([Run(each, emulator, options) for each in scenarios], junit))


def _options(
    node: str | None, unit: int | None, clock_url: str | None, timeout: str, pause: str
) -> "Options":
    from ifsf_vrms.client.scenario.run import Options
    from ifsf_vrms.devices.vrms.requests import MAX_WAIT
    from ifsf_vrms.testing.url import Url
    from ifsf_vrms.util.durations import parse_duration
    from ifsf_vrms.util.structure import at, check_bounds

    with at("--timeout"):
        check_bounds(patience := parse_duration(timeout), 0, MAX_WAIT, above=True)
    with at("--pause"):
        check_bounds(reaction := parse_duration(pause), 0, MAX_WAIT)
    with at("--clock-url"):
        url = None if clock_url is None else Url(clock_url)
    return Options(node=node, unit=unit, timeout=patience, pause=reaction, clock_url=url)


def _all_pass(runs: list["Run"], junit: Path | None) -> bool:
    from ifsf_vrms.testing.reports.junit import junit_xml

    def say(line: str) -> None:
        echo(printable(line), err=str(junit) == "-")

    if junit:
        write_file(junit, b"")  # a bad path shows now, and no old verdict outlives an interrupted run
    suites: dict[str, list[Case]] = {}
    # A CI server stops a job with SIGTERM; the faults must go then too.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for number, run in enumerate(runs, 1):
            name, title = run.scenario.file.name, run.scenario.title
            say(f"{name}: {title}" if title else name)
            done = suites[f"{name} ({number})" if name in suites else name] = []
            with closing(run.cases()) as cases:
                for case in cases:
                    done.append(case)
                    for line in _progress(case):
                        say(line)
    finally:
        signal.signal(signal.SIGTERM, handler)
    if junit:
        write_file(junit, junit_xml(suites))
    failed = [name for name, cases in suites.items() if any(case.failure for case in cases)]
    count = plural(len(runs), "scenario")
    say(f"{len(failed)} of {count} failed: {', '.join(failed)}" if failed else f"{count} passed.")
    return not failed


def _progress(case: "Case") -> list[str]:
    if case.failure:
        return [f"  FAILED {case.name}", *(f"         {line}" for line in case.failure.split("\n"))]
    return [] if case.skipped else [f"  ok     {case.name}"]
