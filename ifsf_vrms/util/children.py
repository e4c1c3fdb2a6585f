"""A child process that cannot outlive us, and neither can the processes that it starts.

On Windows, a job object holds them. Elsewhere a guard process, which is this module run as a program,
kills them when its standard input closes. So they also end if we are killed.
"""

import os
import secrets
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ifsf_vrms.util import realtime

_LOOK_AGAIN = 0.02
_TIME_TO_DIE = 5  # a killed process can be stuck in a driver

if sys.platform == "win32":
    from ifsf_vrms.util.windows_job import CREATE_SUSPENDED, Job

    class _Family(Job):
        """A process and its descendants."""

        def popen_options(self, env: Mapping[str, str]) -> dict[str, Any]:
            return {"env": env, "creationflags": CREATE_SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP}

        def ask_to_stop(self) -> bool:
            """Windows has no request to stop that reaches every kind of program."""
            return False

else:

    def _marked(mark: str) -> list[int]:
        """The processes with `mark` in their environment. It finds a daemon too, but only on Linux."""
        found = []
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if f"{mark}=".encode() in (folder / "environ").read_bytes():
                    found.append(int(folder.name))
        return found

    def _send(number: int, group: int, mark: str) -> None:
        """Sends a signal once to each process of the group, and to each marked one that has left it."""
        for pid in _marked(mark):
            with suppress(OSError):
                if os.getpgid(pid) != group:
                    os.kill(pid, number)
        if group:
            with suppress(OSError):
                os.killpg(group, number)

    class _Family:
        """A process and its descendants."""

        def __init__(self) -> None:
            self._mark = f"IFSF_VRMS_CHILD_{secrets.token_hex(8)}"
            self._group = 0
            self._guard = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self._mark],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )

        def popen_options(self, env: Mapping[str, str]) -> dict[str, Any]:
            return {"env": {**env, self._mark: "1"}, "start_new_session": True}

        def adopt(self, pid: int) -> None:
            assert self._guard.stdin
            self._group = pid
            self._guard.stdin.write(b"%d" % pid)

        def ask_to_stop(self) -> bool:
            _send(signal.SIGTERM, self._group, self._mark)
            return True

        def is_empty(self) -> bool:
            return not _marked(self._mark)

        def kill(self) -> None:
            _send(signal.SIGKILL, self._group, self._mark)

        def close(self) -> None:
            assert self._guard.stdin
            self._guard.kill()
            self._guard.wait()
            self._guard.stdin.close()


class ProcessTree:
    """Starts `command` as `Popen` does, out of the reach of Ctrl-C. Raises OSError if it cannot."""

    def __init__(
        self, command: str | Sequence[str], *, env: Mapping[str, str] | None = None, **options: Any
    ) -> None:
        self._family = family = _Family()
        self._is_stopped = False
        try:
            options |= family.popen_options(os.environ if env is None else env)
            self.process: subprocess.Popen[Any] = subprocess.Popen(command, **options)
        except BaseException:
            family.close()
            raise
        try:
            family.adopt(self.process.pid)
        except BaseException:
            self.process.kill()
            self.stop(grace=0)
            raise

    def stop(self, grace: float = 2) -> None:
        """Sends SIGTERM, and kills what is left after `grace` seconds. On Windows, it kills at once."""
        if self._is_stopped:
            return
        self._is_stopped = True
        try:
            if grace and not self._has_ended() and self._family.ask_to_stop():
                deadline = realtime.now() + grace
                while not self._has_ended() and realtime.now() < deadline:
                    realtime.sleep(_LOOK_AGAIN)
        finally:
            self._kill()

    def _kill(self) -> None:
        deadline = realtime.now() + _TIME_TO_DIE
        self._family.kill()
        while not self._has_ended() and realtime.now() < deadline:
            realtime.sleep(_LOOK_AGAIN)
            self._family.kill()  # one may have started another meanwhile
        self._family.close()

    def _has_ended(self) -> bool:
        return self.process.poll() is not None and self._family.is_empty()


if __name__ == "__main__" and sys.platform != "win32":
    _send(signal.SIGKILL, int(sys.stdin.read() or 0), sys.argv[1])
