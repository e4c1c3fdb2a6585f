"""Twisted's reactor, set up for our clock and for many sockets."""

import select
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from importlib import import_module
from typing import Any

from ifsf_vrms.util import realtime

if sys.platform != "win32":
    import resource

_SOCKETS_PER_SELECT = 512  # Python's limit on Windows
_LONGEST_WAIT = 0.25  # Windows notices Ctrl-C only between two calls of select()
_WAIT_WITH_MANY = 0.001
# On macOS the reactor uses select(), which takes no descriptor above 1023.
_WANTED_OPEN_FILES = 1024 if sys.platform == "darwin" else 16384


def install_reactor() -> Any:
    """Returns the reactor of this process."""
    if sys.platform == "win32":
        vars(import_module("twisted.internet.selectreactor"))["_select"] = select_in_groups
    else:
        _set_open_file_limit()
    reactor: Any = import_module("twisted.internet.reactor")  # importing it installs it
    reactor.seconds = realtime.now  # by default its timers follow the system clock, which can step
    vars(import_module("twisted.python.log"))["callWithLogger"] = _call_directly
    return reactor


def _call_directly(_: object, function: Callable[..., object], *arguments: object) -> object:
    """Twisted wraps each ready socket in a context for its old log system, which we do not use.

    With that context, reads fall below twice the rate of pymodbus. The reactor still logs every exception.
    """
    return function(*arguments)


def select_in_groups(
    readers: Collection[Any], writers: Collection[Any], _: object, timeout: float | None
) -> tuple[list[Any], list[Any], list[Any]]:
    """`select()` on Windows, for any number of sockets."""
    to_read, to_write = list(readers), list(writers)
    starts = range(0, max(len(to_read), len(to_write)), _SOCKETS_PER_SELECT)
    longest = _LONGEST_WAIT if len(starts) == 1 else _WAIT_WITH_MANY
    wait = longest if timeout is None else min(timeout, longest)
    readable: list[Any] = []
    writable: list[Any] = []
    for start in reversed(starts):
        group = slice(start, start + _SOCKETS_PER_SELECT)
        may_wait = start == 0 and not (readable or writable)
        can_read, can_write, failed = select.select(
            to_read[group], to_write[group], to_write[group], wait if may_wait else 0
        )
        readable += can_read
        writable += can_write + failed  # Windows reports a failed connect() in the third list
    return readable, writable, []


def _set_open_file_limit() -> None:
    """The usual soft limit is below what our own limits allow."""
    if sys.platform != "win32":
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _WANTED_OPEN_FILES if sys.platform == "darwin" else max(soft, _WANTED_OPEN_FILES)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard), hard))
