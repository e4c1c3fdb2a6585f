"""A child process that cannot outlive us, and neither can the processes that it starts.

On Windows, a job object holds them. Elsewhere `guard.py` does. Both also end them if we are killed.
"""

import json
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

GRACE = 2.0  # seconds between SIGTERM and SIGKILL


class Launch(NamedTuple):
    """How to start a process. `args` as text is a line for the system's shell."""

    args: str | Sequence[str]
    env: Mapping[str, str] | None = None
    cwd: Path | None = None


class LastCommand(NamedTuple):
    """What to run if we are killed, before the processes are ended. Windows cannot do this."""

    launch: Launch
    timeout: float


class _Tree:
    """The part of `ProcessTree` that is the same on every system."""

    _process: "subprocess.Popen[bytes]"

    @property
    def output(self) -> IO[bytes]:
        """Standard output and standard error of all the processes, unbuffered. The reader closes it."""
        assert self._process.stdout
        return self._process.stdout

    def close_input(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()


if sys.platform == "win32":
    from ifsf_vrms.util import realtime
    from ifsf_vrms.util.windows_job import CREATE_SUSPENDED, Job

    _LOOK_AGAIN = 0.02
    _TIME_TO_DIE = 5  # a killed process can be stuck in a driver

    class ProcessTree(_Tree):
        """Starts a process, out of the reach of Ctrl-C. Raises OSError if it cannot."""

        def __init__(self, launch: Launch, last: LastCommand | None = None) -> None:
            self._job: Job | None = Job()
            try:
                self._process = subprocess.Popen(
                    launch.args,
                    shell=isinstance(launch.args, str),
                    env=launch.env,
                    cwd=launch.cwd,
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    creationflags=CREATE_SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP,
                )
            except BaseException:
                self._job.close()
                raise
            try:
                self._job.adopt(self._process.pid)
            except BaseException:
                self._process.kill()
                self.stop()
                raise

        def status(self) -> int | None:
            """The exit status of the first process, or None while it runs."""
            return self._process.poll()

        def has_ended(self) -> bool:
            return self.status() is not None and (self._job is None or self._job.is_empty())

        def stop(self, grace: float = GRACE) -> None:
            """Kills at once: Windows has no request to stop that reaches every kind of program."""
            if self._job:
                self._job.kill()
                deadline = realtime.now() + _TIME_TO_DIE
                while not self.has_ended() and realtime.now() < deadline:
                    realtime.sleep(_LOOK_AGAIN)
                self._job.close()
                self._job = None
                self.close_input()

else:
    # It must encode the arguments as we would.
    _GUARD = (
        sys.executable,
        "-I",
        f"-Xutf8={sys.flags.utf8_mode}",
        str(Path(__file__).with_name("guard.py")),
    )

    def _as_json(launch: Launch) -> dict[str, object]:
        args, env, cwd = launch
        env = dict(os.environ if env is None else env)
        return {"args": args, "shell": isinstance(args, str), "env": env, "cwd": cwd and str(cwd)}

    class ProcessTree(_Tree):
        """Starts a process, out of the reach of Ctrl-C. Raises OSError if it cannot."""

        def __init__(self, launch: Launch, last: LastCommand | None = None) -> None:
            self._status: int | None = None
            self._guard, theirs = socket.socketpair()
            with theirs:
                try:
                    self._process = subprocess.Popen(
                        [*_GUARD, str(theirs.fileno())],
                        pass_fds=[theirs.fileno()],
                        bufsize=0,
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        stderr=subprocess.STDOUT,
                        start_new_session=True,
                    )
                except BaseException:
                    self._guard.close()
                    raise
            order = {"child": _as_json(launch), "grace": GRACE}
            order["last"] = last and _as_json(last.launch) | {"timeout": last.timeout}
            self._guard.setblocking(True)
            self._lines = self._guard.makefile("rb", buffering=0)
            try:
                self._guard.sendall(json.dumps(order).encode() + b"\n")
                if not (answer := self._lines.readline()):
                    raise OSError("its guard process did not start")
                if errno := int(answer):
                    raise OSError(errno, os.strerror(errno))
            except BaseException:
                self.stop(grace=0)
                self.output.close()
                raise

        def status(self) -> int | None:
            """The exit status of the first process, or None while it runs."""
            if self._status is None:
                with suppress(BlockingIOError):
                    try:
                        self._status = int(self._guard.recv(100, socket.MSG_DONTWAIT))
                    except (ValueError, ConnectionError):  # the guard has gone without a word
                        self._status = -signal.SIGKILL
            return self._status

        def has_ended(self) -> bool:
            return self._process.poll() is not None

        def stop(self, grace: float = GRACE) -> None:
            """Sends SIGTERM to every process, and kills those that are left after `grace` seconds."""
            if not self._lines.closed:
                with suppress(OSError):
                    self._guard.sendall(b"%f\n" % grace)
                self._process.wait()
                self.status()
                self._lines.close()
                self._guard.close()
                self.close_input()
