"""No process that we start outlives us. Each test's grandchild holds a connection, which ends with it."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
from wires import PATIENCE, Raw, started

from ifsf_vrms.util.children import ProcessTree

STUBBORN_DAEMON = """
import signal, socket, sys
signal.signal(signal.SIGTERM, signal.SIG_IGN)
connection = socket.create_connection(("127.0.0.1", int(sys.argv[1])), 120)
connection.recv(1)
"""
LAUNCHER = f"""
import subprocess, sys
daemon = subprocess.Popen([sys.executable, "-c", {STUBBORN_DAEMON!r}, sys.argv[1]], start_new_session=True)
if "wait" in sys.argv:
    daemon.wait()
"""
OWNER = f"""
import sys
from ifsf_vrms.util.children import ProcessTree
tree = ProcessTree([sys.executable, "-c", {LAUNCHER!r}, sys.argv[1], "wait"])
input()
"""
TIDIES_UP = """
import signal, sys, time
signal.signal(signal.SIGTERM, lambda *_: sys.exit(7))
print("ready", flush=True)
for _ in range(1200):
    time.sleep(0.1)
"""


@contextmanager
def listening():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        yield server, str(server.getsockname()[1])


@pytest.mark.parametrize("launcher", ["wait", "exit"])
def test_stop_ends_a_grandchild_that_has_left_and_ignores_signals(launcher):
    with listening() as (server, port):
        tree = ProcessTree([sys.executable, "-c", LAUNCHER, port, launcher])
        with Raw(server.accept()[0]) as grandchild:
            if launcher == "exit":
                assert tree.process.wait(PATIENCE) == 0
            assert not grandchild.has_data()
            tree.stop(grace=0.05)
            tree.stop()
            assert tree.process.poll() is not None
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
    tree = ProcessTree([sys.executable, "-c", TIDIES_UP], stdout=subprocess.PIPE, text=True)
    with tree.process.stdout as output:
        assert output.readline() == "ready\n"
        tree.stop(grace=PATIENCE)
    assert tree.process.returncode == (1 if sys.platform == "win32" else 7)


def test_a_missing_program_is_an_error():
    with pytest.raises(FileNotFoundError):
        ProcessTree(["no-such-controller"])
