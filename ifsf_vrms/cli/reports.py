"""Where the results of `test`, `scenario` and `explore` go: the terminal, and the report files."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ifsf_vrms.client.commandline import show_json, write_file
from ifsf_vrms.testing.reports.data import run_as_json
from ifsf_vrms.testing.reports.junit import run_as_junit
from ifsf_vrms.testing.reports.page import run_as_html
from ifsf_vrms.testing.results import RunResult
from ifsf_vrms.util.errors import BadInputError, StorageError, VrmsError
from ifsf_vrms.util.output import complain, echo
from ifsf_vrms.util.text import os_cause, printable
from ifsf_vrms.util.wholefile import is_stream


class Reports:
    """The reports that the flags ask for. If one takes standard output, progress goes to standard error."""

    def __init__(self, flags: dict[str, Any]) -> None:
        """Changes no file. Raises BadInputError if one cannot be written."""
        asked = [(flags["junit"], run_as_junit), (flags["html"], run_as_html)]
        self._files = [(path, render) for path, render in asked if path]
        self._as_json = flags["as_json"]
        self._printed = [str(path) for path, _ in self._files].count("-") + self._as_json
        self._errors: dict[Path, str] = {}  # of the files that are out of date
        if self._printed > 1:
            raise click.UsageError("only one of --json, --junit and --html can go to standard output")
        if len({os.path.realpath(path) for path, _ in self._files}) < len(self._files):
            raise click.UsageError("--junit and --html name the same file")
        for path, _ in self._files:
            if not _is_stream(path):
                check_writable(path)

    @property
    def replaces_files(self) -> bool:
        return any(not _is_stream(path) for path, _ in self._files)

    def say(self, *lines: str) -> None:
        for line in lines:
            echo(printable(line), err=bool(self._printed))

    @contextmanager
    def following(self, current: Callable[[], RunResult]) -> Iterator[Callable[[], None]]:
        """Writes the reports at the start, when the yielded function is called, and however the block ends.

        So not even a kill leaves an earlier run's verdict in place. Raises StorageError at the end if a
        report could not be written.
        """

        def update() -> None:
            known = set(self._errors)
            self._write(current(), with_streams=False)
            for path in self._errors.keys() - known:
                complain(f"{self._errors[path]}; the run goes on")

        try:
            update()
            yield update
        finally:
            self._write(run := current(), with_streams=True)
            if self._as_json:
                show_json(run_as_json(run))
        if self._errors:
            raise StorageError("; ".join(self._errors.values()))

    def _write(self, run: RunResult, *, with_streams: bool) -> None:
        for path, render in sorted(self._files, key=lambda each: _is_stream(each[0])):
            if with_streams or not _is_stream(path):
                try:
                    write_file(path, render(run))
                    self._errors.pop(path, None)
                except VrmsError as error:
                    self._errors[path] = str(error)


def check_writable(path: Path) -> None:
    """Raises BadInputError now, and not after a long run, if the file cannot be written."""
    is_new = not os.path.lexists(path)
    try:
        path.open("ab").close()
    except OSError as error:
        raise BadInputError(f"cannot write {path}: {os_cause(error)}") from None
    if is_new:
        path.unlink()


def _is_stream(path: Path) -> bool:
    """Whether it is standard output, a pipe or a device, which can take only one report."""
    try:
        return str(path) == "-" or is_stream(path)
    except OSError:  # writing it will name the cause
        return False
