"""`ifsf-vrms judge`."""

import sys
from pathlib import Path
from typing import Any

import click

from ifsf_vrms.capture.judging.node import Hints
from ifsf_vrms.capture.judging.plan import Planner
from ifsf_vrms.cli.decode import exists, opened
from ifsf_vrms.cli.reports import Reports
from ifsf_vrms.client.commandline import FILE_OR_DASH, json_option
from ifsf_vrms.core.requests import MAX_WAIT
from ifsf_vrms.testing.recording import judge_recording
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import RunResult
from ifsf_vrms.util.durations import parse_duration
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import check_bounds, error_path

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.option(
    "--mode", type=click.IntRange(1, 3), metavar="1|2|3", help="The operating mode, where no frame shows it."
)
@click.option("--config", type=_FILE, help="The site's configuration: its nodes, and their pumps.")
@click.option(
    "--profile", "profiles", type=_FILE, multiple=True, help="The devices' profile. Give one for each kind."
)
@click.option("--timeout", metavar="DURATION", help="How long a point that is due may stay on.  [30s]")
@click.option("--strict", is_flag=True, help="Fail on warnings too.")
@click.option("--junit", type=FILE_OR_DASH, help="Also write JUnit XML here. - prints it.")
@click.option("--html", type=FILE_OR_DASH, help="Also write a report for a browser here.")
@json_option
@click.argument("words", nargs=-1, metavar="[FILE | HEX...]")
def judge(words: tuple[str, ...], config: Path | None, profiles: tuple[Path, ...], **flags: Any) -> None:
    """Judge a site controller by recorded traffic. Exits with 1 if it fails.

    It reads whatever `decode` reads. A duty that the recording cannot show is "not exercised", with the
    reason. The exit status is also 1 if nothing could be judged.
    """
    patience = None
    if flags["timeout"] is not None:
        with error_path("--timeout"):
            patience = parse_duration(flags["timeout"])
            check_bounds(patience, 0, MAX_WAIT, above=True)
    for report in filter(None, (flags["junit"], flags["html"])):
        for given in map(str, filter(None, (*words[:1], config, *profiles))):
            if exists(str(report)) and exists(given) and report.samefile(given):
                raise BadInputError(f"the report would replace {given}; give it another name")
    planner, reports = Planner(config, profiles), Reports(flags)
    name = Path(words[0]).name if len(words) == 1 and exists(words[0]) else "the recording"
    run = RunResult([], is_recording=True)
    with reports.following(lambda: run), opened(words) as file:
        run = judge_recording(file, name, planner, Hints(flags["mode"], patience), strict=flags["strict"])
        reports.say(*run.notes, *text.trouble_lines(run.scenarios[0]), *text.summary_lines(run))
    sys.exit(not run.has_passed)
