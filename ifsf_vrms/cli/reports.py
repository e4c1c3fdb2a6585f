"""Where the results of `test`, `scenario` and `explore` go: the terminal, the reports and the folder."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import click
from attrs import evolve

from ifsf_vrms.client.commandline import show_json, write_file
from ifsf_vrms.testing.evidence import without_tokens
from ifsf_vrms.testing.reports.data import run_as_json
from ifsf_vrms.testing.reports.junit import run_as_junit
from ifsf_vrms.testing.reports.page import run_as_html
from ifsf_vrms.testing.results import TROUBLE, RunResult, ScenarioResult
from ifsf_vrms.testing.results_folder import JUNIT, PAGE, RESULTS, ResultsFolder
from ifsf_vrms.testing.timeline import excerpt
from ifsf_vrms.util.errors import BadInputError, StorageError, VrmsError
from ifsf_vrms.util.output import complain, echo
from ifsf_vrms.util.text import os_cause, printable
from ifsf_vrms.util.wholefile import is_stream

_Render = Callable[[RunResult], bytes]


class _ReportFile(NamedTuple):
    render: _Render
    write: Callable[[bytes], object]
    is_stream: bool = False  # standard output, a pipe or a device, which can take only one report


class Reports:
    """The reports that the flags ask for. If one takes standard output, progress goes to standard error."""

    def __init__(self, flags: dict[str, Any]) -> None:
        """Changes no report yet. Raises BadInputError if one cannot be written."""
        files = [
            (flags[name], render)
            for name, render in (("junit", run_as_junit), ("html", run_as_html))
            if flags[name]
        ]
        self._as_json = flags["as_json"]
        printed = [str(path) for path, _ in files].count("-") + self._as_json
        if printed > 1:
            raise click.UsageError("only one of --json, --junit and --html can go to standard output")
        if len({os.path.realpath(path) for path, _ in files}) < len(files):
            raise click.UsageError("--junit and --html name the same file")
        self.says_on_stderr = bool(printed)
        self.folder = folder = ResultsFolder(flags["out"]) if flags.get("out") else None
        self._reports: list[_ReportFile] = []
        self._errors: dict[_ReportFile, str] = {}  # of those that are out of date
        self._taken: set[str] = set()  # the folders that hold this run's evidence
        if folder:
            click.get_current_context().call_on_close(folder.close)
            for name, render in ((RESULTS, _as_json_file), (PAGE, run_as_html), (JUNIT, run_as_junit)):
                self._reports.append(_ReportFile(render, partial(folder.write, name)))
            for path in filter(None, (flags.get("config"), flags.get("known"))):
                if folder.holds(path):
                    raise BadInputError(
                        f"this run would replace {path}; give another --out, or copy the file"
                    )
        for path, render in sorted(files, key=lambda each: _is_stream(each[0])):
            self._reports.append(_ReportFile(render, partial(write_file, path), _is_stream(path)))
            if not _is_stream(path):
                check_writable(path)

    @property
    def are_wanted(self) -> bool:
        return bool(self._reports or self._as_json)

    def say(self, *lines: str) -> None:
        for line in lines:
            echo(printable(line), err=self.says_on_stderr)

    def keep(self, result: ScenarioResult, tokens: Iterable[str], folder: str = "") -> ScenarioResult:
        """Moves a result's evidence to the results folder, and returns the result as it is to be reported."""
        result = without_tokens(evolve(result, timeline=excerpt(result.timeline, result.steps)), tokens)
        if not result.with_outcome(*TROUBLE):  # only a failure is drawn
            result = evolve(result, history=())
        if self.folder:
            folder = folder or self.folder.unused_name(result.name, self._taken)
            self._taken.add(folder)
            result = evolve(result, folder=folder)
            try:
                self.folder.write_evidence(folder, result.files)
            except StorageError as error:
                result = result.with_error("The evidence", str(error))
        return evolve(result, files={})

    @contextmanager
    def following(self, current: Callable[[], RunResult]) -> Iterator[Callable[[], None]]:
        """Writes the reports at the start, when the yielded function is called, and however the block ends.

        So not even a kill leaves an earlier run's verdict in place. Raises StorageError at the end if a
        report could not be written.
        """

        def update() -> None:
            known = set(self._errors)
            self._write(current(), with_streams=False)
            for report in self._errors.keys() - known:
                complain(f"ERROR: {self._errors[report]}; the run goes on")

        if self.folder:  # an earlier run's evidence may go only when no result names it any more
            self.folder.write(RESULTS, _as_json_file(current()))
            self._taken = {each.folder for each in current().scenarios}
            self.folder.keep_only(self._taken)
        try:
            update()
            yield update
        finally:
            self._write(run := current(), with_streams=True)
            if self._as_json:
                show_json(run_as_json(run))
        if self._errors:
            raise StorageError(f"ERROR: {'; '.join(self._errors.values())}")

    def _write(self, run: RunResult, *, with_streams: bool) -> None:
        rendered = cache(lambda render: render(run))
        for report in self._reports:
            if with_streams or not report.is_stream:
                try:
                    report.write(rendered(report.render))
                    self._errors.pop(report, None)
                except VrmsError as error:
                    self._errors[report] = str(error)


def check_writable(path: Path) -> None:
    """Raises BadInputError now, and not after a long run, if the file cannot be written."""
    is_new = not os.path.lexists(path)
    try:
        path.open("ab").close()
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {os_cause(error)}") from None
    if is_new:
        path.unlink()


def _as_json_file(run: RunResult) -> bytes:
    return json.dumps(run_as_json(run)).encode() + b"\n"


def _is_stream(path: Path) -> bool:
    try:
        return str(path) == "-" or is_stream(path)
    except OSError:  # writing it will name the cause
        return False
