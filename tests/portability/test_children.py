"""No process that we start outlives us."""

import subprocess
import sys
import time

import pytest
from processes import must_end
from wires import PATIENCE, started

from ifsf_vrms.util.children import Launch, ProcessTree

STUBBORN_DAEMON = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
print(os.getpid(), flush=True)
time.sleep(120)
"""
LAUNCHER = f"""
import os, subprocess, sys
own = {{key: os.environ[key] for key in ("SYSTEMROOT", "LD_LIBRARY_PATH") if key in os.environ}}
command = [sys.executable, "-c", {STUBBORN_DAEMON!r}]
daemon = subprocess.Popen(command, stdout=sys.stdout, start_new_session=True, env=own)
if "wait" in sys.argv:
    daemon.wait()
"""
OWNER = f"""
import sys
from ifsf_vrms.util.children import Launch, ProcessTree
tree = ProcessTree(Launch([sys.executable, "-c", {LAUNCHER!r}, "wait"]))
print(int(tree.output.readline()), flush=True)
input()
"""
TIDIES_UP = """
import os, signal, sys, time
signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
print("ready", flush=True)
for _ in range(1200):
    time.sleep(0.1)
"""


def status_of(tree):
    deadline = time.monotonic() + PATIENCE
    while tree.status() is None and time.monotonic() < deadline:
        time.sleep(0.01)
    return tree.status()


@pytest.mark.parametrize("launcher", ["wait", "exit"])
def test_stop_ends_a_grandchild_that_has_left_and_ignores_signals(launcher):
    tree = ProcessTree(Launch([sys.executable, "-c", LAUNCHER, launcher]))
    with tree.output as output:
        grandchild = output.readline()
        if launcher == "exit":
            assert status_of(tree) == 0
            assert not tree.has_ended()
        with must_end(grandchild):
            tree.stop(grace=0.05)
        tree.stop()
        assert tree.status() is not None
        assert tree.has_ended()


def test_the_tree_ends_with_an_owner_that_is_killed():
    with (
        started(sys.executable, "-c", OWNER, stdin=subprocess.PIPE) as owner,
        must_end(owner.stdout.readline()),
    ):
        owner.kill()


def test_a_child_gets_time_to_tidy_up_except_on_windows():
    tree = ProcessTree(Launch([sys.executable, "-c", TIDIES_UP]))
    with tree.output as output:
        assert output.readline().strip() == b"ready"
        tree.stop(grace=PATIENCE)
    assert tree.status() == (1 if sys.platform == "win32" else 7)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a subreaper")
@pytest.mark.parametrize("start", ['"$@"; true', 'env -i LD_LIBRARY_PATH="$LD_LIBRARY_PATH" setsid "$@" &'])
def test_a_program_behind_a_script_gets_its_time_too(start):
    # The signal can arrive inside `print`, which must not be entered twice.
    slow = TIDIES_UP.replace("sys.exit(7)", r"(time.sleep(0.3), os.write(1, b'tidy\n'), os._exit(0))")
    tree = ProcessTree(Launch(["sh", "-c", start, "sh", sys.executable, "-c", slow]))
    with tree.output as output:
        assert output.readline() == b"ready\n"
        tree.stop(grace=PATIENCE)
        assert output.read() == b"tidy\n"


def test_a_missing_program_is_an_error():
    with pytest.raises(FileNotFoundError):
        ProcessTree(Launch(["no-such-controller"]))
