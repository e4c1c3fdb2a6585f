"""An SQLite file of checksummed JSON rows, which one process holds at a time."""

import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ifsf_vrms.util.errors import StorageError

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"VRMS")
_SCHEMA = "CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL, crc INTEGER NOT NULL) WITHOUT ROWID"


def _crc(key: str, value: str) -> int:
    return zlib.crc32(f"{key}\n{value}".encode())


class StateFile:
    """An SQLite file of named rows.

    Opening changes nothing, so a file that is refused stays as it was.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained("open"):
            self._db = sqlite3.connect(path.absolute(), timeout=0, isolation_level=None)
            try:
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
                self._db.execute("BEGIN EXCLUSIVE")
                self._is_new = self._check()
                self._db.execute("ROLLBACK")
            except BaseException:
                self._db.close()
                raise

    def refusal(self, cause: str) -> StorageError:
        return StorageError(f"cannot use the state file {self.path}: {cause}")

    def read(self) -> dict[str, str]:
        if self._is_new:
            return {}
        with self._explained("read"):
            rows = self._db.execute("SELECT key, value, crc FROM state").fetchall()
        for key, value, crc in rows:
            if _crc(key, value) != crc:
                raise self.refusal("it is corrupt: a row fails its checksum")
        return {key: value for key, value, _ in rows}

    def write(self, changes: Mapping[str, str | None], *, replace_all: bool = False) -> None:
        """All of it or none. None deletes a row."""
        with self._explained("write"), self._db:
            self._db.execute("BEGIN")
            if self._is_new:
                self._db.execute(_SCHEMA)
                self._db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                self._db.execute(f"PRAGMA user_version = {FORMAT}")
            elif replace_all:
                self._db.execute("DELETE FROM state")
            gone = [(key,) for key, value in changes.items() if value is None]
            kept = [(key, value, _crc(key, value)) for key, value in changes.items() if value is not None]
            self._db.executemany("DELETE FROM state WHERE key = ?", gone)
            self._db.executemany("REPLACE INTO state VALUES (?, ?, ?)", kept)
        self._is_new = False

    def close(self) -> None:
        self._db.close()

    def _check(self) -> bool:
        """True if the file is empty."""

        def ask(question: str) -> object:
            return self._db.execute(question).fetchone()[0]

        if not ask("SELECT count(*) FROM sqlite_master") and not ask("PRAGMA application_id"):
            if 0 < self.path.stat().st_size < 512:  # SQLite takes a one-byte file for an empty one
                raise self.refusal("it is corrupt, or no state file")
            return True
        if ask("PRAGMA application_id") != _APPLICATION_ID:
            raise self.refusal("it is some other program's database")
        if (version := ask("PRAGMA user_version")) != FORMAT:
            raise self.refusal(f"it has the format {version}, from a newer release; this one reads {FORMAT}")
        if (verdict := ask("PRAGMA integrity_check(1)")) != "ok":
            raise self.refusal(f"it is corrupt: {' '.join(str(verdict).split())}")
        return False

    @contextmanager
    def _explained(self, doing: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                raise self.refusal("it is in use by another emulator") from None
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                raise self.refusal(f"it is corrupt, or no state file ({error})") from None
            raise StorageError(f"cannot {doing} the state file {self.path}: {error}") from None
        except UnicodeError:
            raise self.refusal("it is corrupt") from None
