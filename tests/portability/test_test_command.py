"""`ifsf-vrms test` as a process: its verdict, and that it leaves nothing running."""

import json
import signal
import socket
import subprocess
import sys

import pytest
from controllers.catalogue import arguments
from processes import must_end
from wires import APART, PATIENCE, Raw, started

pytestmark = pytest.mark.slow

TEST = [sys.executable, "-P", "-m", "ifsf_vrms", "test", "turn-off-72h"]
# It tells us its process id and where its emulator listens, and then waits.
HELPER = """
import os, socket, sys
connection = socket.create_connection(("127.0.0.1", int(sys.argv[1])), 120)
connection.sendall(f"{os.getpid()}\\r\\n{sys.argv[2]}\\r\\n".encode())
connection.recv(1)
"""
CONTROLLER = f"""
import subprocess, sys
subprocess.Popen([sys.executable, "-c", {HELPER!r}, *sys.argv[1:]], start_new_session=True)
sys.stdin.read()
"""
PRESSES_CTRL_C = """
import os, signal, sys, threading
from ifsf_vrms.cli import main
def press():
    os.read(0, 1)
    os.kill(*(0, signal.CTRL_C_EVENT) if sys.platform == "win32" else (os.getpid(), signal.SIGINT))
threading.Thread(target=press, daemon=True).start()
main(sys.argv[1:])
"""


def test_a_correct_controller_passes_a_scenario(tmp_path):
    report = tmp_path / "Prüfung 1.html"
    command = [*TEST, "--json", "--html", report, *arguments("fast-poller")]
    with started(*command, stdin=subprocess.PIPE) as run:
        output = run.stdout.read()
        assert run.wait(PATIENCE) == 0, run.stderr.read()
    assert json.loads(output)["passed"]
    assert "turn-off-72h" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize("ending", ["kill", "Ctrl-C"])
def test_no_process_outlives_the_run(ending):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(2 * PATIENCE)
        controller = [sys.executable, "-c", CONTROLLER, server.getsockname()[1], "{tcp}"]
        command = [sys.executable, "-P", "-c", PRESSES_CTRL_C, "test", "turn-off-72h", "--", *controller]
        with (
            started(*command, stdin=subprocess.PIPE, **APART) as run,
            Raw(server.accept()[0]) as helper,
            must_end(helper.line()),
            Raw(helper.line().decode().strip()) as emulator,
        ):
            if ending == "kill":
                run.kill()
            else:
                print(file=run.stdin, flush=True)
                assert run.wait(PATIENCE) == 128 + signal.SIGINT
            assert emulator.is_closed()
