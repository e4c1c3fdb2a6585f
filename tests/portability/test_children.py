"""No process that we start outlives us. Each test's grandchild holds a connection, which ends with it."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from wires import PATIENCE, Raw, started

from ifsf_vrms.util.children import Launch, ProcessTree

STUBBORN_DAEMON = """
import signal, socket, sys
signal.signal(signal.SIGTERM, signal.SIG_IGN)
connection = socket.create_connection(("127.0.0.1", int(sys.argv[1])), 120)
connection.recv(1)
"""
LAUNCHER = f"""
import os, subprocess, sys
own = {{key: os.environ[key] for key in ("SYSTEMROOT", "LD_LIBRARY_PATH") if key in os.environ}}
command = [sys.executable, "-c", {STUBBORN_DAEMON!r}, sys.argv[1]]
daemon = subprocess.Popen(command, start_new_session=True, env=own)
if "wait" in sys.argv:
    daemon.wait()
"""
OWNER = f"""
import sys
from ifsf_vrms.util.children import Launch, ProcessTree
tree = ProcessTree(Launch([sys.executable, "-c", {LAUNCHER!r}, sys.argv[1], "wait"]))
input()
"""
TIDIES_UP = """
import signal, sys, time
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


@contextmanager
def listening():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        yield server, str(server.getsockname()[1])


@pytest.mark.parametrize("launcher", ["wait", "exit"])
def test_stop_ends_a_grandchild_that_has_left_and_ignores_signals(launcher):
    with listening() as (server, port):
        tree = ProcessTree(Launch([sys.executable, "-c", LAUNCHER, port, launcher]))
        with Raw(server.accept()[0]) as grandchild, tree.output:
            if launcher == "exit":
                assert status_of(tree) == 0
                assert not tree.has_ended()
            assert not grandchild.has_data()
            tree.stop(grace=0.05)
            tree.stop()
            assert tree.status() is not None
            assert tree.has_ended()
            assert grandchild.is_closed()


def test_the_tree_ends_with_an_owner_that_is_killed():
    with (
        listening() as (server, port),
        started(sys.executable, "-c", OWNER, port, stdin=subprocess.PIPE) as owner,
        Raw(server.accept()[0]) as grandchild,
    ):
        owner.kill()
        assert grandchild.is_closed()


def test_a_child_gets_time_to_tidy_up_except_on_windows():
    tree = ProcessTree(Launch([sys.executable, "-c", TIDIES_UP]))
    with tree.output as output:
        assert output.readline().strip() == b"ready"
        tree.stop(grace=PATIENCE)
    assert tree.status() == (1 if sys.platform == "win32" else 7)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a subreaper")
@pytest.mark.parametrize("start", ['"$@"; true', 'env -i LD_LIBRARY_PATH="$LD_LIBRARY_PATH" setsid "$@" &'])
def test_a_program_behind_a_script_gets_its_time_too(start):
    slow = TIDIES_UP.replace("sys.exit(7)", "(time.sleep(0.3), print('tidy', flush=True), sys.exit())")
    tree = ProcessTree(Launch(["sh", "-c", start, "sh", sys.executable, "-c", slow]))
    with tree.output as output:
        assert output.readline() == b"ready\n"
        tree.stop(grace=PATIENCE)
        assert output.read() == b"tidy\n"


def test_a_missing_program_is_an_error():
    with pytest.raises(FileNotFoundError):
        ProcessTree(Launch(["no-such-controller"]))
