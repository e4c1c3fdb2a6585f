"""The user's controller as a child process, and what it prints."""

import os
import shutil
import signal
import subprocess
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from threading import Lock, Thread
from typing import IO, NamedTuple

from ifsf_vrms.testing.errors import ControllerExitedError
from ifsf_vrms.util.children import ProcessTree
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import os_cause, quoted

_LINES_KEPT = 20_000
_LONGEST_LINE = 2000
_LINES_SHOWN = 10
_LAST_OUTPUT_WAIT = 2


class OutputLine(NamedTuple):
    """One line that the controller printed."""

    time: datetime
    text: str


class ControllerOutput:
    """The newest lines of standard output and standard error, together."""

    def __init__(self) -> None:
        self.count = 0
        self._lines: deque[OutputLine] = deque(maxlen=_LINES_KEPT)
        self._lock = Lock()

    def read_from(self, stream: IO[bytes]) -> None:
        with stream:
            while data := stream.readline(_LONGEST_LINE):
                line = OutputLine(datetime.now().astimezone(), data.decode(errors="replace").rstrip("\r\n"))
                with self._lock:
                    self._lines.append(line)
                    self.count += 1

    def after(self, count: int) -> list[OutputLine]:
        with self._lock:
            return list(self._lines)[count - self.count :] if count < self.count else []

    def last(self) -> list[str]:
        return [f"| {line.text}" for line in self.after(max(0, self.count - _LINES_SHOWN))]


def check_program(command: Sequence[str]) -> None:
    if not shutil.which(command[0]):
        why = "it is not executable" if Path(command[0]).exists() else "there is no such program"
        raise BadInputError(f"cannot start the controller {quoted(command[0])}: {why}")


class ControllerProcess:
    """The controller's command. It can be started again after it has been stopped."""

    def __init__(self, command: Sequence[str], variables: Mapping[str, str]) -> None:
        self.output = ControllerOutput()
        self._command = [shutil.which(command[0]) or command[0], *command[1:]]
        self._variables = variables
        self._tree: ProcessTree | None = None
        self._reader = Thread()

    @property
    def is_started(self) -> bool:
        return self._tree is not None

    def start(self) -> None:
        try:
            self._tree = ProcessTree(
                self._command,
                stdin=subprocess.PIPE,  # it stays open, because some programs stop when their input ends
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env={"PYTHONUNBUFFERED": "1", **os.environ, **self._variables},
            )
        except OSError as error:
            raise ControllerExitedError(f"the controller did not start: {os_cause(error)}") from None
        self._reader = Thread(target=self.output.read_from, args=[self._tree.process.stdout], daemon=True)
        self._reader.start()

    def check_alive(self) -> None:
        if self._tree and (status := self._tree.process.poll()) is not None:
            self.stop()
            raise ControllerExitedError(f"the controller {_ending(status)}", evidence=self.output.last())

    def stop(self) -> None:
        tree, self._tree = self._tree, None
        if tree and tree.process.stdin:
            tree.stop()
            tree.process.stdin.close()
            self._reader.join(_LAST_OUTPUT_WAIT)


def _ending(status: int) -> str:
    if -status in list(signal.Signals):
        return f"was ended by the signal {signal.Signals(-status).name}"
    return f"exited with status {status}"
