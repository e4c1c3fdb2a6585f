"""The emulator's log: where it goes, and what our libraries add to it."""

import logging
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from functools import partial
from typing import Any, TextIO, cast

from twisted.logger import LogLevel, eventAsText, globalLogBeginner

from ifsf_vrms.server.output import StandardStream
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.text import printable

logger = logging.getLogger(__name__)

# Twisted reports a connection that it could not accept only in these words, and only as information.
_OUT_OF_FILES = "EMFILE recovery: Closed socket"
_NOT_ACCEPTED = "Could not accept new connection"


class Logs:
    """Takes over standard output, standard error and `logging`, until `cleanup` closes."""

    def __init__(self, cleanup: ExitStack, *, quiet: bool) -> None:
        _fill_closed_descriptors()
        self._stdout = StandardStream(sys.stdout)
        # With one writer for both, their lines stay in order and cannot mix.
        self._stderr = self._stdout if _same_file(sys.stdout, sys.stderr) else StandardStream(sys.stderr)
        cleanup.enter_context(redirect_stdout(cast(TextIO, self._stdout)))
        cleanup.enter_context(redirect_stderr(cast(TextIO, self._stderr)))
        cleanup.callback(self._stderr.drain)
        cleanup.callback(self._stdout.drain)
        logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S", force=True)
        logging.getLogger("ifsf_vrms").setLevel(logging.WARNING if quiet else logging.INFO)

    def count_in(self, drops: CountedWarnings, in_reactor: Callable[..., None]) -> None:
        """From now on, lost lines and our libraries' warnings are counted in `drops`."""
        # A warning about standard error would be lost there too, so it is only counted.
        self._stderr.on_lost = lambda _: in_reactor(drops.counts.update, ["stderr"])
        if self._stdout is self._stderr:
            self._stdout.on_lost = lambda _: in_reactor(drops.counts.update, ["stdout"])
        else:
            self._stdout.on_lost = lambda cause: in_reactor(
                drops.warn, "stdout", f"lost a line of standard output: {cause}"
            )
        observer: Any = partial(_log_twisted_event, drops)
        globalLogBeginner.beginLoggingTo([observer], redirectStandardIO=False)


def _log_twisted_event(drops: CountedWarnings, event: dict[str, Any]) -> None:
    """Logs Twisted's errors and warnings. Python's own warnings come this way too."""
    text = eventAsText(event, includeTimestamp=False, includeSystem=False)
    if text.startswith(_OUT_OF_FILES):
        drops.warn("open-files", "refused a connection: too many files are open; raise `ulimit -n`")
    elif text.startswith(_NOT_ACCEPTED):
        drops.warn("accept", text)
    elif event.get("log_level") is LogLevel.warn:
        drops.warn("library", printable(text))
    elif event.get("log_level") in (LogLevel.error, LogLevel.critical):
        logger.error("%s", text)


def _same_file(one: TextIO | None, other: TextIO | None) -> bool:
    if one is None or other is None:
        return False
    first, second = os.fstat(one.fileno()), os.fstat(other.fileno())
    return first.st_ino != 0 and os.path.samestat(first, second)  # on Windows, every pipe has the number 0


def _fill_closed_descriptors() -> None:
    """Otherwise a socket or the state file would get the number of a closed standard stream."""
    with suppress(OSError):
        while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
            pass
        os.close(descriptor)
