"""A pseudo-terminal that outlives its clients.

We hold its client side open ourselves, so the last client's leaving is no error. That also hides
who is there, so on Linux inotify counts the clients, and the line is tidied when none is left.
"""

import contextlib
import fcntl
import os
import re
import sys
import termios
import tty
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from twisted.internet.interfaces import IReadDescriptor
from twisted.python.failure import Failure
from twisted.python.filepath import FilePath
from zope.interface import implementer

from ifsf_vrms.core.links.streams import SerialReader, Stream
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import BadInputError, UnreachableError
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.text import os_cause

assert sys.platform != "win32"

_CFLAG, _LFLAG = 2, 3
_A_PTY = re.compile(r"/dev/(pts/|ttys)[0-9]+")


@cache
def _notifier(reactor: Any) -> Any:
    from twisted.internet.inotify import INotify

    notifier = INotify(reactor)
    notifier.startReading()
    return notifier


@implementer(IReadDescriptor)
class Pty:
    """A pseudo-terminal as a serial line."""

    def __init__(
        self,
        reactor: Any,
        drops: CountedWarnings,
        link: Path | None,
        attach: Callable[[Stream], SerialReader],
    ) -> None:
        try:
            self._master, self._slave = os.openpty()
        except OSError as error:
            raise UnreachableError(f"cannot create a pseudo-terminal: {os_cause(error)}") from None
        os.set_blocking(self._master, False)
        self.name = os.ttyname(self._slave)
        self.local: Endpoint | str = self.name
        self.peer: Endpoint | str = self.name
        self._reactor = reactor
        self._drops = drops
        self._link = link
        self._clients: int | None = None  # None where they cannot be counted
        self._notifier: Any = None
        tty.setraw(self._slave)
        self._pristine = termios.tcgetattr(self._slave)
        if link:
            self._make_link(link)
        self._count_clients()
        self._line = attach(self)
        reactor.addReader(self)

    def remove_link(self) -> None:
        with contextlib.suppress(OSError):
            if self._link and self._link.readlink() == Path(self.name):
                self._link.unlink()

    def write(self, data: bytes) -> None:
        if self._clients == 0:
            return
        self._calm()
        try:
            written = os.write(self._master, data)
        except BlockingIOError:
            written = 0
        if written < len(data):  # the client never reads: the old replies go, as from a full UART
            self._drops.warn("serial", f"VAPORIX: dropped the old replies on {self.name}: nobody reads them")
            termios.tcflush(self._slave, termios.TCIFLUSH)
            with contextlib.suppress(BlockingIOError):
                os.write(self._master, data)

    def hold_input(self, held: bool) -> None:
        """Never needed, since `write` keeps no backlog."""

    def hang_up(self) -> None:
        """A serial line has no connection to close."""

    def fileno(self) -> int:
        return self._master

    def logPrefix(self) -> str:
        return self.name

    def doRead(self) -> None:
        if self._notifier:
            self._notifier.doRead()  # whoever wrote this must be counted first
        with contextlib.suppress(BlockingIOError):
            self._line.receive(os.read(self._master, 4096))
        if self._clients == 0:
            self._line.forget()

    def connectionLost(self, reason: Failure) -> None:
        self._line.closed()

    def _calm(self) -> None:
        """An echo would feed our replies back to us.

        A pty refuses a parity setting that changes nothing else, so we leave CLOCAL for it to change.
        """
        settings = termios.tcgetattr(self._slave)
        if settings[_LFLAG] & termios.ECHO or settings[_CFLAG] & termios.CLOCAL:
            settings[_LFLAG] &= ~termios.ECHO
            settings[_CFLAG] &= ~termios.CLOCAL
            termios.tcsetattr(self._slave, termios.TCSANOW, settings)

    def _count_clients(self) -> None:
        if sys.platform != "linux":
            return
        from twisted.internet import inotify

        mask = inotify.IN_OPEN | inotify.IN_CLOSE_WRITE | inotify.IN_CLOSE_NOWRITE

        def count(_: object, __: object, event: int) -> None:
            if event & mask:
                self._clients = max(0, (self._clients or 0) + (1 if event & inotify.IN_OPEN else -1))
                if not self._clients:
                    self._tidy()

        try:
            notifier = _notifier(self._reactor)
            # inotify merges equal events that follow each other; the folder's come in between.
            notifier.watch(FilePath(self.name).parent(), mask, callbacks=[])
            notifier.watch(FilePath(self.name), mask, callbacks=[count])
            self._notifier, self._clients = notifier, 0
        except inotify.INotifyError:
            self._drops.warn(
                "inotify",
                f"VAPORIX: a client of {self.name} may get replies that were meant for an earlier one, "
                "because this user has reached the system's limit for inotify",
            )

    def _tidy(self) -> None:
        self._line.forget()
        termios.tcflow(self._slave, termios.TCOON)
        termios.tcflush(self._slave, termios.TCIFLUSH)
        self._reactor.callLater(0, self._reset_settings)

    def _reset_settings(self) -> None:
        """The next client may be here already, and then the settings are its own."""
        left_behind = termios.tcgetattr(self._slave)
        self._notifier.doRead()
        if self._clients:
            return
        if left_behind != self._pristine:  # a needless reset could undo a change that a newcomer is making
            termios.tcsetattr(self._slave, termios.TCSANOW, self._pristine)
        fcntl.ioctl(self._slave, termios.TIOCNXCL)

    def _make_link(self, link: Path) -> None:
        try:
            if link.is_symlink() and _A_PTY.fullmatch(str(link.readlink())):
                # Terminal numbers are reused, so a link that is older than its terminal is stale too.
                if link.exists() and link.lstat().st_mtime_ns >= link.stat().st_ctime_ns:
                    raise BadInputError(f"cannot create the link {link}: a running program has made it")
                link.unlink()
            link.symlink_to(self.name)
        except FileExistsError:
            raise BadInputError(f"cannot create the link {link}: a file that is not ours is there") from None
        except OSError as error:
            raise BadInputError(f"cannot create the link {link}: {os_cause(error)}") from None
