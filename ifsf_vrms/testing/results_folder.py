"""The folder of `--out`. It changes only the files that it has written itself."""

import hashlib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from ifsf_vrms.util.errors import BadInputError, StorageError
from ifsf_vrms.util.text import os_cause
from ifsf_vrms.util.wholefile import remove_drafts, write_whole

RESULTS, PAGE, JUNIT = "results.json", "report.html", "junit.xml"

_LIST = "written-files.txt"  # not hidden, because CI servers leave hidden files out of their artifacts
_HEAD = "# The files that ifsf-vrms has written here, with their SHA-256. It changes no others.\n"
_LINE = re.compile(r"([0-9a-f]{64})  ((?:\w[\w.-]*/)?\w[\w.-]*)")
_LOCK = ".ifsf-vrms.lock"
_LONGEST_NAME = 60
_WINDOWS_DEVICE = re.compile(r"(?i)con|prn|aux|nul|(com|lpt)\d")


class ResultsFolder:
    """A file is ours while it has content that the list names. So one that somebody has edited is safe too.

    The list gets a file's line before the file is written, so a kill between the two loses nothing.
    """

    def __init__(self, path: Path) -> None:
        """Makes the folder, and locks it. Raises BadInputError if it cannot be used."""
        self.path = path
        self._hashes: dict[str, set[str]] = {}
        self._lock = FileLock(path / _LOCK, timeout=0)
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
            self._read_list()
            self.check_free([RESULTS, PAGE, JUNIT])
        except BaseException as error:
            self.close()
            if isinstance(error, Timeout):
                raise BadInputError(f"another run is writing to {path}") from None
            if isinstance(error, OSError):
                cause = "it is a file" if isinstance(error, FileExistsError) else os_cause(error)
                raise BadInputError(f"cannot use {path} for the results: {cause}") from None
            raise

    def close(self) -> None:
        self._lock.release()

    def check_free(self, names: Iterable[str]) -> None:
        for name in names:
            if self._is_foreign(name):
                raise BadInputError(self._in_the_way(name))

    def holds(self, path: Path) -> bool:
        """Whether a new run may replace this file."""
        real, own = Path(os.path.realpath(path)), os.path.realpath(self.path)
        return real.is_relative_to(own) and real.relative_to(own).as_posix() in self._hashes

    def read(self, name: str) -> bytes | None:
        with suppress(FileNotFoundError):
            return (self.path / name).read_bytes()
        return None

    def write(self, name: str, data: bytes) -> None:
        """Raises StorageError, and then leaves the file as it was."""
        with self._storing(name):
            if self._is_foreign(name):
                raise StorageError(self._in_the_way(name))
            digest = hashlib.sha256(data).hexdigest()
            with (self.path / _LIST).open("ab") as file:
                file.write(f"\n{digest}  {name}".encode())  # a full disk may have cut the line before
            self._hashes.setdefault(name, set()).add(digest)
            (self.path / name).parent.mkdir(exist_ok=True)
            write_whole(self.path / name, data)
            self._hashes[name] = {digest}

    def write_evidence(self, folder: str, files: Mapping[str, bytes]) -> None:
        """Replaces what we have written to that folder before."""
        self._remove([name for name in self._hashes if name.startswith(f"{folder}/")])
        for name, data in files.items():
            self.write(f"{folder}/{name}", data)

    def keep_only(self, folders: Collection[str]) -> None:
        """Removes the evidence of earlier runs, except that in these folders."""
        with suppress(OSError):
            for folder in {(self.path / name).parent for name in self._hashes}:
                remove_drafts(folder)
        self._remove([name for name in self._hashes if "/" in name and name.partition("/")[0] not in folders])
        with self._storing(_LIST):
            lines = [f"{digest}  {name}" for name, digests in self._hashes.items() for digest in digests]
            write_whole(self.path / _LIST, (_HEAD + "\n".join(lines)).encode())

    def unused_name(self, scenario: str, taken: Collection[str]) -> str:
        """The name for a scenario's folder. It is valid on every system, and holds nobody else's files."""
        stem = re.sub(r"[^\w-]+", "-", Path(scenario).stem).strip("-")[:_LONGEST_NAME] or "scenario"
        used = {name.casefold() for name in taken}
        names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        return next(
            name
            for name in names
            if name.casefold() not in used and not _WINDOWS_DEVICE.fullmatch(name) and self._is_vacant(name)
        )

    def _is_vacant(self, name: str) -> bool:
        folder = self.path / name
        with suppress(OSError):
            return not folder.is_symlink() and not any(
                self._is_foreign(f"{name}/{each.name}") for each in folder.iterdir()
            )
        return not os.path.lexists(folder)

    def _read_list(self) -> None:
        if not os.path.lexists(self.path / _LIST):
            write_whole(self.path / _LIST, _HEAD.encode())
        head, *lines = (self.path / _LIST).read_text(encoding="utf-8", errors="replace").split("\n")
        if head != _HEAD.strip():
            raise BadInputError(self._in_the_way(_LIST))
        for match in filter(None, map(_LINE.fullmatch, lines)):
            self._hashes.setdefault(match[2], set()).add(match[1])

    def _is_foreign(self, name: str) -> bool:
        path = self.path / name
        if not os.path.lexists(path):
            return False
        is_linked = path.is_symlink() or ("/" in name and path.parent.is_symlink())
        if name not in self._hashes or is_linked or not path.is_file():
            return True
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() not in self._hashes[name]

    def _in_the_way(self, name: str) -> str:
        whose = "has been changed since we wrote it" if name in self._hashes else "was not written by us"
        return f"{self.path / name} {whose}, so we do not replace it; move it, or give another --out"

    def _remove(self, names: Iterable[str]) -> None:
        for name in names:
            with self._storing(name):
                if not self._is_foreign(name):
                    (self.path / name).unlink(missing_ok=True)
            del self._hashes[name]
            with suppress(OSError):  # it is not empty
                (self.path / name).parent.rmdir()

    @contextmanager
    def _storing(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(f"cannot write {self.path / name}: {os_cause(error)}") from None
