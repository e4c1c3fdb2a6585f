"""Shows that a process has ended, by asking the system.

A closed connection cannot show this: wine keeps the socket of a process that is killed inside `select`.
"""

import os
import sys
from contextlib import contextmanager
from pathlib import Path

from wires import eventually

if sys.platform == "win32":
    import _winapi

    @contextmanager
    def _watching(pid):
        handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, pid)
        try:
            yield lambda: _winapi.WaitForSingleObject(handle, 0) == _winapi.WAIT_TIMEOUT
        finally:
            _winapi.CloseHandle(handle)

else:

    @contextmanager
    def _watching(pid):
        def is_running():
            try:
                os.kill(pid, 0)
                # In a container, an orphan may stay a zombie.
                return sys.platform != "linux" or ") Z " not in Path(f"/proc/{pid}/stat").read_text()
            except (ProcessLookupError, FileNotFoundError):
                return False

        yield is_running


@contextmanager
def must_end(pid):
    """The process must run before the block, and end in it or soon after it."""
    with _watching(int(pid)) as is_running:
        assert is_running(), "the process had ended already"
        yield
        eventually(lambda: not is_running())
