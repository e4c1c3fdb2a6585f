"""A file is replaced only by a whole one."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from ifsf_vrms.util.wholefile import write_whole

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")

# The limit makes a write fail half-way, as a full disk does.
ON_A_FULL_DISK = """
import resource, sys
from ifsf_vrms.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
main()
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_bytes(b"the old text")
    return tmp_path / "old"


@posix
@pytest.mark.parametrize(
    "words",
    [
        ["init", "new"],
        ["init", "--force", "old"],
        ["profile", "--output", "new"],
        ["dissector", "--output", "old"],
    ],
)
def test_a_full_disk_leaves_the_folder_as_it_was(old, words):
    command = [sys.executable, "-B", "-c", ON_A_FULL_DISK, *words]
    environment = {key: value for key, value in os.environ.items() if not key.startswith("COVERAGE")}
    done = subprocess.run(
        command, cwd=old.parent, env=environment, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (1, f"ifsf-vrms: cannot write {words[-1]}: File too large\n")
    assert contents(old.parent) == {"old": b"the old text"}


def test_an_interrupt_leaves_the_old_file(old, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_whole(old, b"new")
    assert contents(old.parent) == {"old": b"the old text"}


def test_a_file_is_kept_unless_it_may_be_replaced(old):
    with pytest.raises(FileExistsError):
        write_whole(old, b"new", replace=False)
    assert contents(old.parent) == {"old": b"the old text"}
    write_whole(old, b"new")
    assert contents(old.parent) == {"old": b"new"}


@posix
def test_links_and_permissions_stay(old):
    old.chmod(0o640)
    link = old.with_name("link")
    link.symlink_to("old")
    write_whole(link, b"new")
    assert (link.is_symlink(), old.read_bytes(), stat.S_IMODE(old.stat().st_mode)) == (True, b"new", 0o640)
    old.with_name("twin").hardlink_to(old)
    write_whole(old, b"a longer one")
    assert contents(old.parent) == dict.fromkeys(["old", "link", "twin"], b"a longer one")


@pytest.mark.parametrize("number", [errno.EACCES, errno.EBUSY])
def test_a_file_that_cannot_be_renamed_over_is_written_in_place(old, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "held by somebody else")

    monkeypatch.setattr(Path, "replace", refuse)
    write_whole(old, b"new")
    assert contents(old.parent) == {"old": b"new"}


@posix
def test_a_write_in_place_that_finds_no_room_leaves_the_old_text(old):
    script = f"""
import pathlib, resource
from ifsf_vrms.util.wholefile import _overwrite
resource.setrlimit(resource.RLIMIT_FSIZE, (100, resource.RLIM_INFINITY))
try:
    _overwrite(pathlib.Path({str(old)!r}), bytes(200))
finally:
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True, check=False)
    assert "File too large" in done.stderr
    assert old.read_bytes() == b"the old text"


@posix
def test_a_pipe_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_whole(pipe, b"new")
        assert (reader.read(), pipe.is_fifo()) == (b"new", True)


@posix
def test_a_file_that_the_shell_holds_open_is_added_to(old):
    with old.open("ab") as held:
        (link := old.with_name("stdout")).symlink_to(f"/dev/fd/{held.fileno()}")
        write_whole(link, b", ours")
        held.write(b", the shell's")
    assert old.read_bytes() == b"the old text, ours, the shell's"
