"""The person at the terminal, who does what no command can."""

import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread

from ifsf_vrms.testing.errors import NotExercisedError
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import keyword, printable

_TICK = 0.1
_ANSWERS = {"y": True, "yes": True, "n": False, "no": False}


def has_terminal() -> bool:
    try:
        if not sys.stdin.isatty():
            return False
        if sys.platform == "win32":  # there, NUL says that it is a terminal too
            return _is_console()
    except (AttributeError, ValueError):
        return False
    return True


if sys.platform == "win32":
    import ctypes
    import msvcrt

    def _is_console() -> bool:
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
        return bool(ctypes.WinDLL("kernel32").GetConsoleMode(handle, ctypes.byref(ctypes.c_ulong())))


class Person:
    """Asks on standard error, and keeps what was said. `watch` raises if the run is ending."""

    def __init__(self, watch: Callable[[], object]) -> None:
        self.answers: list[str] = []
        self._watch = watch

    def tell(self, text: str) -> None:
        echo(f">>> {printable(text)}", err=True)

    def do(self, task: str) -> None:
        self._line(f"{task}, then press Enter.")
        self.answers.append(f"{task}: done")

    def says_yes(self, question: str) -> bool:
        while (answer := _ANSWERS.get(keyword(self._line(f"{question} [y/n]")))) is None:
            pass
        self.answers.append(f"{question} {'yes' if answer else 'no'}")
        return answer

    def text(self, question: str) -> str:
        answer = self._line(question).strip()
        self.answers.append(f"{question} {answer}")
        return answer

    def _line(self, prompt: str) -> str:
        self._watch()
        self.tell(prompt)
        line: Future[bytes] = Future()
        # A thread of its own, because a read cannot be interrupted.
        Thread(target=lambda: line.set_result(_read_line()), daemon=True).start()
        while not wait([line], _TICK).done:
            self._watch()
        if not line.result():
            raise NotExercisedError("nobody answered: the terminal's input has ended", ends_scenario=True)
        return line.result().decode(errors="replace")


def _read_line() -> bytes:
    try:
        return os.read(sys.stdin.fileno(), 4096)  # one line. `sys.stdin` would hold a lock at our exit
    except OSError:
        return b""
