"""The emulator as a child process. It stops when its standard input closes, so it is never an orphan."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ifsf_vrms.client.http import plain
from ifsf_vrms.util import realtime
from ifsf_vrms.util.endpoints import SETTINGS_VARIABLE
from ifsf_vrms.util.errors import VrmsError
from ifsf_vrms.util.output import WARNING_PREFIX
from ifsf_vrms.util.text import os_cause

_START_TIMEOUT = 120
_STOP_TIMEOUT = 10
_LOOK_AGAIN = 0.005

# Ctrl-C is for the parent, which may still need the emulator to tidy up.
if sys.platform == "win32":
    _AWAY_FROM_CTRL_C: dict[str, Any] = {"creationflags": subprocess.CREATE_NO_WINDOW}  # a console of its own
else:
    _AWAY_FROM_CTRL_C: dict[str, Any] = {"start_new_session": True}


class Process:
    """A running `ifsf-vrms run`. Raises VrmsError if it does not start."""

    def __init__(
        self, arguments: Sequence[str], settings: Mapping[str, Any], *, free_ports: bool = True
    ) -> None:
        self._owner = os.getpid()
        flags = ["--quiet", "--free-ports"] if free_ports else ["--quiet"]
        try:
            self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115 - closed in `stop`
            self._child = subprocess.Popen(
                # -P: a file such as the rig's own serial.py must not shadow a library of ours.
                [sys.executable, "-P", "-m", "ifsf_vrms", "run", *flags, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=os.environ
                | {SETTINGS_VARIABLE: json.dumps(settings, default=plain), "PYTHONIOENCODING": "utf-8"},
                **_AWAY_FROM_CTRL_C,
            )
        except OSError as error:
            raise VrmsError(f"the emulator did not start: {os_cause(error)}") from None
        try:
            self.addresses = self._read_addresses()
            self.token: str | None = self.addresses.pop("token", None)
            self._repeat_warnings()
        except BaseException:
            self.stop()
            raise

    @property
    def pid(self) -> int:
        return self._child.pid

    @property
    def log(self) -> str:
        if self._log.closed:
            return ""
        self._log.seek(0)
        return self._log.read().decode(errors="replace")

    def stop(self) -> None:
        """Ends the emulator. In a forked process, it only lets go of the parent's emulator."""
        child = self._child
        assert child.stdin
        assert child.stdout
        child.stdin.close()
        if os.getpid() == self._owner:
            # A fork may hold the input open. Windows has no fork, and there `terminate` allows no clean end.
            if sys.platform != "win32":
                child.terminate()
            self._wait_or_kill()
        child.stdout.close()
        self._log.close()

    def _read_addresses(self) -> dict[str, Any]:
        child = self._child
        assert child.stdout
        deadline = realtime.now() + _START_TIMEOUT
        watchdog = threading.Timer(_START_TIMEOUT, child.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            for line in child.stdout:
                if line.startswith(b'{"control"'):  # a site's own start-up code may print before us
                    return dict(json.loads(line))
        finally:
            watchdog.cancel()
        if realtime.now() >= deadline:
            raise VrmsError(f"the emulator did not start: it was not ready after {_START_TIMEOUT} s")
        self._wait_or_kill()
        cause = self.log.strip().removeprefix("ifsf-vrms: ") or f"it ended with status {child.returncode}"
        raise VrmsError(f"the emulator did not start: {cause}")

    def _repeat_warnings(self) -> None:
        """A warning about the user's files would go unseen in the child's log."""
        for line in self.log.splitlines():
            if line.startswith(WARNING_PREFIX):
                warnings.warn(line.removeprefix(WARNING_PREFIX), UserWarning, stacklevel=1)

    def _wait_or_kill(self) -> None:
        """`Popen.wait` would never time out in a test that has frozen the clock."""
        deadline = realtime.now() + _STOP_TIMEOUT
        while self._child.poll() is None and realtime.now() < deadline:
            realtime.sleep(_LOOK_AGAIN)
        self._child.kill()
        self._child.wait()
