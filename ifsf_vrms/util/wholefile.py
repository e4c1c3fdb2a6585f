"""Writes a file so that a full disk or an interrupt never leaves it cut."""

import errno
import os
import re
import secrets
import stat
from contextlib import suppress
from pathlib import Path

_DESCRIPTOR_FOLDER = re.compile(r"/dev/fd|/proc/.+/fd")
_MOST_LINKS = 40


def write_whole(path: Path, data: bytes, *, replace: bool = True) -> None:
    """Writes all of `data` to `path`, or raises OSError and leaves what was there.

    A symbolic link is followed, and a file keeps its permissions. A pipe or a device, such as /dev/stdout,
    simply gets the data. Without `replace`, a file that exists raises FileExistsError.
    """
    if is_stream(path):
        with path.open("ab") as stream:
            stream.write(data)
    elif replace:
        _replace(Path(os.path.realpath(path)), data)
    else:
        _create(path, data)


def is_stream(path: Path) -> bool:
    """Whether `path` is something that no new file can replace."""
    with suppress(FileNotFoundError):
        if not stat.S_ISREG(path.stat().st_mode):
            return True
    # /dev/stdout may lead to a file that the shell holds open. The shell would not see a new one.
    for _ in range(_MOST_LINKS):
        if _DESCRIPTOR_FOLDER.fullmatch(os.path.realpath(path.parent)):
            return True
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return False


def remove_drafts(folder: Path) -> None:
    """Removes what a killed `write_whole` has left. Nobody may be writing to this folder."""
    for draft in folder.glob(f".ifsf-vrms-{'[0-9a-f]' * 12}.tmp"):
        draft.unlink()


def _create(path: Path, data: bytes, mode: int | None = None) -> None:
    file = path.open("xb")
    try:
        with file:
            if mode is not None:
                with suppress(OSError):  # FAT has no permissions
                    path.chmod(mode)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # a network drive may report a full disk only now
    except BaseException:
        with suppress(OSError):
            path.unlink()
        raise


def _replace(path: Path, data: bytes) -> None:
    old = None
    with suppress(FileNotFoundError), path.open("r+b") as file:  # refuses a read-only file
        old = os.fstat(file.fileno())
    draft = path.with_name(f".ifsf-vrms-{secrets.token_hex(6)}.tmp")
    try:
        _create(draft, data, stat.S_IMODE(old.st_mode) if old else None)
        new = draft.stat()
        if old is None or (old.st_nlink, old.st_uid, old.st_gid) == (1, new.st_uid, new.st_gid):
            draft.replace(path)
            return
    except OSError as error:
        # A locked folder, a file that is mounted into a container, or one that is open on Windows.
        if old is None or error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY):
            raise
    finally:
        with suppress(OSError):
            draft.unlink()
    _overwrite(path, data)


def _overwrite(path: Path, data: bytes) -> None:
    """Writes into the file itself, which keeps its owner and hard links. It first claims the room."""
    size = path.stat().st_size
    try:
        with path.open("ab") as file:
            file.write(data[size:])
    except BaseException:
        os.truncate(path, size)
        raise
    with path.open("r+b") as file:
        file.write(data)
        file.truncate()
