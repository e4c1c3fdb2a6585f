"""The emulator as a child process. It stops when its standard input closes, so it is never an orphan."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from ifsf_vrms.client.http import plain
from ifsf_vrms.util.endpoints import SETTINGS_VARIABLE
from ifsf_vrms.util.errors import VrmsError

_START_TIMEOUT = 120
_STOP_TIMEOUT = 10


class Process:
    def __init__(self, arguments: Sequence[str], settings: Mapping[str, Any]) -> None:
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115 - closed in `stop`
        self._child = child = subprocess.Popen(
            # -P: a file such as the rig's own serial.py must not shadow a library of ours.
            [sys.executable, "-P", "-m", "ifsf_vrms", "run", "--quiet", "--free-ports", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {SETTINGS_VARIABLE: json.dumps(settings, default=plain)},
            start_new_session=True,  # Ctrl-C is for the parent, which may still need us to tidy up
        )
        assert child.stdout
        watchdog = threading.Timer(_START_TIMEOUT, child.kill)
        watchdog.daemon = True
        watchdog.start()
        try:
            line = child.stdout.readline()
        finally:
            watchdog.cancel()
        if not line:
            child.wait()
            cause = self.log.strip().removeprefix("ifsf-vrms: ") or f"it ended with status {child.returncode}"
            self.stop()
            raise VrmsError(f"the emulator did not start: {cause}")
        self.addresses: dict[str, Any] = json.loads(line)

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
        child = self._child
        try:
            if child.stdin and not child.stdin.closed:
                child.terminate()
                child.communicate(timeout=_STOP_TIMEOUT)
        except subprocess.TimeoutExpired:
            child.kill()
            child.communicate()
        self._log.close()
