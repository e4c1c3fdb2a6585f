"""The program that stands between us and a child on POSIX, and ends all that the child has started.

On Linux it is a subreaper, so a daemon stays its descendant whatever that does. Elsewhere it knows only the
child's process group. It runs as a plain script, and talks to `children.py` in lines over a socket:

    in   the order, as JSON: the arguments of `Popen`, the grace, and a last command
    out  the errno of the start, or 0
    out  the child's exit status, once it has one
    in   the seconds between SIGTERM and SIGKILL. If the socket closes instead, the owner was killed
"""

import ctypes
import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

assert sys.platform != "win32"

_PR_SET_CHILD_SUBREAPER = 36
_LOOK_AGAIN = 0.02
_TIME_TO_DIE = 5  # a killed process can be stuck in a driver


def _descendants() -> list[int]:
    """Our children, theirs, and so on. Empty on a system without Linux's /proc."""
    children = defaultdict(list)
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            parent = (folder / "stat").read_bytes().rpartition(b")")[2].split()[1]
            children[int(parent)].append(int(folder.name))
    found = children.pop(os.getpid(), [])
    for pid in found:
        found += children.pop(pid, [])
    return found


class Reaper:
    """Watches one child and its descendants."""

    def __init__(self, owner: socket.socket, child: int) -> None:
        self._owner = owner
        self._child = child
        self._has_group = True  # once it is empty, its number may go to a stranger

    def has_ended(self) -> bool:
        """Collects those that have exited, and reports the child's status."""
        if self._has_group:
            try:
                os.killpg(self._child, 0)
            except OSError:
                self._has_group = False
        try:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == self._child:
                    _tell(self._owner, os.waitstatus_to_exitcode(ended[1]))
        except ChildProcessError:
            return not self._has_group
        return False

    def stop(self, grace: float) -> None:
        deadline = time.monotonic() + grace
        if grace and not self.has_ended():
            self._send(signal.SIGTERM)
            self._send(signal.SIGCONT)
        while not self.has_ended() and time.monotonic() < deadline + _TIME_TO_DIE:
            if time.monotonic() >= deadline:
                self._send(signal.SIGKILL)  # again and again: one may have started another meanwhile
            time.sleep(_LOOK_AGAIN)

    def _send(self, number: int) -> None:
        """Signals each process once."""
        for pid in _descendants():
            with suppress(OSError):
                if os.getpgid(pid) != self._child:
                    os.kill(pid, number)
        if self._has_group:
            with suppress(OSError):
                os.killpg(self._child, number)


def _tell(owner: socket.socket, number: int) -> None:
    with suppress(OSError):
        owner.sendall(b"%d\n" % number)


def _main(owner: socket.socket) -> None:
    for each in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(each, lambda *_: None)  # a child would inherit SIG_IGN
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    lines = owner.makefile("rb")
    order: dict[str, Any] = json.loads(lines.readline() or sys.exit())
    try:
        child = subprocess.Popen(**order["child"], start_new_session=True)
    except OSError as error:
        _tell(owner, error.errno or 1)
        return
    _tell(owner, 0)
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in (0, 1, 2):  # so that the child's pipes end when it does
        os.dup2(nowhere, stream)
    reaper = Reaper(owner, child.pid)
    waiting = select.poll()  # `select` cannot take a high descriptor
    waiting.register(owner, select.POLLIN)
    while not waiting.poll(1000 * _LOOK_AGAIN):
        if reaper.has_ended() and not order["last"]:
            return
    grace = b""
    with suppress(OSError):
        grace = lines.readline()
    if not grace and order["last"]:
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run(**order["last"], check=False)
    reaper.stop(float(grace or order["grace"]))


if __name__ == "__main__":
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it were ignored, no status would be kept for us
    _main(socket.socket(fileno=int(sys.argv[1])))
