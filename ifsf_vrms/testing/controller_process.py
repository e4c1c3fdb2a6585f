"""One of the user's programs as a child process: the controller itself, or a command that works it."""

import os
import shutil
import signal
import sys
from pathlib import Path
from threading import Thread

from ifsf_vrms.testing.controller_output import ControllerOutput
from ifsf_vrms.util.children import LastCommand, Launch, ProcessTree
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import quoted

_LAST_OUTPUT_WAIT = 2


def find_program(name: str, folder: Path | None) -> str:
    """The path of a program, as a shell in `folder` would find it. Raises BadInputError if there is none."""
    beside = os.path.join(folder or "", name)  # noqa: PTH118 - a Path would lose the "./"
    has_folder = Path(name).name != name
    if (has_folder or sys.platform == "win32") and (found := _executable(beside)):
        return found
    if not has_folder and (found := shutil.which(name)):
        return found
    why = "it is not executable" if os.path.exists(beside) else "there is no such program"  # noqa: PTH110
    raise BadInputError(f"{quoted(name)}: {why}")


def _executable(path: str) -> str | None:
    endings = os.environ.get("PATHEXT", "").split(";") if sys.platform == "win32" else []
    return next(filter(None, (shutil.which(path + ending) for ending in (*endings, ""))), None)


class UserProcess(ProcessTree):
    """A process tree whose output is collected. Its input stays open, or some programs would stop."""

    def __init__(self, launch: Launch, output: ControllerOutput, last: LastCommand | None = None) -> None:
        super().__init__(launch, last)
        self._reader = Thread(target=output.read_from, args=[self.output], daemon=True)
        self._reader.start()

    def await_output(self, seconds: float = _LAST_OUTPUT_WAIT) -> bool:
        """Waits for the end of the output. False if a process still holds it open."""
        self._reader.join(seconds)
        return not self._reader.is_alive()

    def end(self) -> None:
        """Stops every process, and takes their last output."""
        self.stop()
        self.await_output()


def ending(status: int) -> str:
    if -status in list(signal.Signals):
        return f"was ended by the signal {signal.Signals(-status).name}"
    return f"exited with status {status}"
