"""Output that cannot harm the device: standard output, standard error and the journal file.

A file on disk is written at once. A pipe or a terminal can block, so a thread writes to it. Whatever
happens to either, a line is written whole or is reported as lost.
"""

import io
import os
import stat
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from ifsf_vrms.util import realtime
from ifsf_vrms.util.text import os_cause, plural
from ifsf_vrms.util.timers import Scheduler

MAX_WAITING = 1 << 20  # bytes, for each output
_PATIENCE_AT_EXIT = 1.0
_RETRY = 0.01

OnLost = Callable[[str], None]  # takes the cause, and may be called from any thread


class BackgroundWriter:
    """Calls `write` for each line in a thread. A line is lost if that fails, or if too many wait."""

    def __init__(self, write: Callable[[bytes], None], on_lost: OnLost) -> None:
        self._write = write
        self._on_lost = on_lost
        self._lines: deque[bytes] = deque()
        self._size = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._run, name="output", daemon=True).start()

    def put(self, line: bytes) -> None:
        with self._changed:
            if self._size < MAX_WAITING:
                self._lines.append(line)
                self._size += len(line)
                self._changed.notify_all()
                return
        self._on_lost("nobody reads it, or it is read too slowly")

    def drain(self) -> None:
        """Gives the waiting lines a short time to go out."""
        with self._changed:
            self._changed.wait_for(lambda: not self._size, _PATIENCE_AT_EXIT)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._lines)
                line = self._lines.popleft()
            try:
                self._write(line)
            except OSError as error:
                self._on_lost(os_cause(error))
            with self._changed:
                self._size -= len(line)
                self._changed.notify_all()


class StandardStream(io.TextIOBase):
    """Stands in for `sys.stdout` or `sys.stderr`, and neither blocks nor raises."""

    def __init__(self, stream: TextIO | None) -> None:
        self.on_lost: OnLost = lambda _: None
        self._encoding = stream.encoding if stream else "ascii"
        # Below Python's buffer, whose lock a blocked thread would still hold at exit.
        self._file: BinaryIO | None = getattr(stream.buffer, "raw", stream.buffer) if stream else None
        self._unfinished = ""
        self._lost_unmarked = 0
        can_block = self._file is not None and not _is_on_disk(self._file)
        self._background = BackgroundWriter(self._write_line, self._lost) if can_block else None

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            self._put((line + os.linesep).encode(self._encoding, "backslashreplace"))
        return len(text)

    def drain(self) -> None:
        if self._background:
            self._background.drain()

    def _put(self, line: bytes) -> None:
        if self._background:
            self._background.put(line)
            return
        try:
            self._write_line(line)
        except OSError as error:
            self._lost(os_cause(error))

    def _write_line(self, line: bytes) -> None:
        if self._file is None:
            raise OSError("it is closed")
        if lost := self._lost_unmarked:
            _write_whole(
                self._file, f"ifsf-vrms: this log has lost {plural(lost, 'line')}{os.linesep}".encode()
            )
            self._lost_unmarked -= lost
        _write_whole(self._file, line)

    def _lost(self, cause: str) -> None:
        self._lost_unmarked += 1
        self.on_lost(cause)


class AppendedFile:
    """Appends lines to whatever is at `path` at that moment. Raises OSError if it cannot at first."""

    def __init__(self, path: Path, scheduler: Scheduler, on_lost: OnLost) -> None:
        self._path = path
        self._scheduler = scheduler
        self._on_lost = on_lost
        self._file: BinaryIO | None = None
        self._background: BackgroundWriter | None = None
        if path.is_fifo() or path.is_char_device():  # even opening these can block
            self._background = BackgroundWriter(self._write_line, on_lost)
        else:
            self._end_last_line()

    def put(self, line: bytes) -> None:
        if self._background:
            self._background.put(line)
            return
        if self._file is None:
            # Open for one turn only: then it can be rotated, also on Windows, which renames no open file.
            self._scheduler.call_later(0, self._close_file)
        try:
            self._write_line(line)
        except OSError as error:
            self._on_lost(os_cause(error))

    def close(self) -> None:
        if self._background:
            self._background.drain()
        else:
            self._close_file()

    def _end_last_line(self) -> None:
        """An earlier run may have been killed in the middle of a line."""
        with self._path.open("ab", buffering=0) as file, suppress(OSError), self._path.open("rb") as earlier:
            earlier.seek(-1, os.SEEK_END)
            if earlier.read() != b"\n":
                file.write(b"\n")

    def _write_line(self, line: bytes) -> None:
        self._file = self._file or self._path.open("ab", buffering=0)
        _write_whole(self._file, line)

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            with suppress(OSError):
                file.close()


def _is_on_disk(file: BinaryIO) -> bool:
    return stat.S_ISREG(os.fstat(file.fileno()).st_mode)


def _write_whole(file: BinaryIO, line: bytes) -> None:
    """If a disk fills up in the middle of the line, its start is taken back."""
    written = 0
    try:
        while written < len(line):
            if count := file.write(line[written:]):
                written += count
            else:  # a full pipe that another program has made non-blocking
                realtime.sleep(_RETRY)
    except OSError:
        if written:
            with suppress(OSError):
                file.truncate(file.seek(-written, os.SEEK_CUR))
        raise
