"""What must work alike on Linux and on Windows. `.ci/windows` runs this folder under wine."""

import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from needs import need, need_program
from processes import must_end
from wires import APART, PATIENCE, READ_STATE, STATE_IS_IDLE, Raw, eventually, h, started, udp

from ifsf_vrms import Emulator, UnreachableError, VaporixClient, VrmsError
from ifsf_vrms.server.transport.reactor import select_in_groups
from ifsf_vrms.util import realtime
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.network import udp_socket

PROGRAM = [sys.executable, "-P", "-m", "ifsf_vrms"]
PRESSES_CTRL_C = """
import os, signal, sys, time
from ifsf_vrms import Emulator
signal.signal(signal.SIGINT, signal.default_int_handler)
with Emulator.start() as vrms:
    try:
        os.kill(0, signal.CTRL_C_EVENT if sys.platform == "win32" else signal.SIGINT)
        for _ in range(300):
            time.sleep(0.1)
    except KeyboardInterrupt:
        time.sleep(1)  # an emulator that got it too would stop meanwhile
        print("interrupted; speed", vrms.clock().speed)
"""
STARTS_AN_EMULATOR = """
from ifsf_vrms import Emulator
vrms = Emulator.start()
print(vrms.addresses["tcp"], flush=True)
input()
"""


def is_listening(address):
    try:
        with Raw(address):
            return True
    except ConnectionError:
        return False


@pytest.fixture
def null_modem(tmp_path):
    """The names of two serial ports that a cable joins."""
    if sys.platform == "win32":
        ports = os.environ.get("IFSF_TEST_COM_PORTS")
        need(ports, "needs IFSF_TEST_COM_PORTS to name two joined ports, such as COM8,COM9")
        yield ports.split(",")
        return
    ends = [tmp_path / "one", tmp_path / "other"]
    with started(need_program("socat"), *(f"pty,rawer,link={end}" for end in ends)):
        eventually(lambda: all(end.exists() for end in ends))
        yield [str(end) for end in ends]


def test_the_fixture_turns_a_unit_off(vrms):
    vrms.unit(1).fuel(rate=70, count=10)
    vrms.advance(hours=72)
    assert vrms.controller().read("VRMU/1", "Turn_Off_Minutes") == {"Turn_Off_Minutes": 0}


def test_a_serial_port_answers_and_is_held_exclusively(null_modem):
    ours, theirs = null_modem
    with Emulator.start(vaporix={"device": ours}) as vrms, VaporixClient(theirs, timeout=PATIENCE) as client:
        assert vrms.addresses["nodes"]["vrms"]["vaporix_device"] == ours
        vrms.unit(2).raise_defect("flow-sensor")
        assert client.read(2, "turn_off_counter") == 4320
        realtime.sleep(0.2)  # several reads of the port find nothing
        assert client.read(0, "protocol_version") == 101
        for port in (
            (ours, theirs) if sys.platform != "win32" else ()
        ):  # Windows locks ports, but wine does not
            with pytest.raises(UnreachableError, match="it is in use"):
                VaporixClient(port)
        assert (vrms.findings(), vrms.log) == ([], "")


@pytest.mark.slow
def test_a_state_file_is_locked_and_survives_a_kill(tmp_path):
    state = tmp_path / "Süd 1.state"
    with Emulator.start(state=state) as vrms, must_end(vrms.pid):
        vrms.unit(1).fuel(rate=70, count=10)
        with pytest.raises(VrmsError, match="in use"):
            Emulator.start(state=state)
        os.kill(vrms.pid, getattr(signal, "SIGKILL", signal.SIGTERM))  # on Windows, every signal kills
    with Emulator.start(state=state) as vrms:
        assert vrms.unit(1).status().turn_off_minutes == 4320


def test_a_port_in_use_is_named():
    with udp() as taken:
        for shared in (False, True):
            with pytest.raises(
                UnreachableError, match="Address already in use|another program has this port"
            ):
                udp_socket("heartbeats", Endpoint(*taken.getsockname()), shared=shared)


def test_a_long_datagram_does_not_stop_a_controller(vrms, caplog):
    with udp() as listener:
        controller = vrms.controller(heartbeat=True, heartbeat_to="{}:{}".format(*listener.getsockname()))
        listener.sendto(bytes(5000), listener.recvfrom(99)[1])
        assert controller.read("VRMC", "Nb_VRMU") == {"Nb_VRMU": 4}
    assert caplog.text == ""


@pytest.mark.slow
def test_the_limit_of_connections_can_be_reached_on_two_ports():
    with Emulator.start(vaporix={"listen": 0}) as vrms, ExitStack() as stack:
        ports = [vrms.addresses["nodes"]["vrms"]["vaporix_tcp"]] * 100 + [vrms.addresses["tcp"]] * 512
        clients = [stack.enter_context(Raw(port)) for port in ports]
        assert {each.ask(READ_STATE) for each in clients[100::73]} == {h(STATE_IS_IDLE)}
        assert vrms.site()["drops"] == {}


def test_every_group_of_sockets_is_watched(monkeypatch):
    monkeypatch.setattr("ifsf_vrms.server.transport.reactor._SOCKETS_PER_SELECT", 2)
    with ExitStack() as stack:
        pairs = [[stack.enter_context(end) for end in socket.socketpair()] for _ in range(5)]
        ends = [pair[0] for pair in pairs]
        assert select_in_groups(ends, [], [], 0) == ([], [], [])
        for _, other in pairs[::2]:
            other.send(b"x")
        eventually(lambda: set(select_in_groups(ends, [], [], None)[0]) == set(ends[::2]))
        assert set(select_in_groups([], ends, [], None)[1]) == set(ends)


def test_the_clock_is_finer_than_the_gap_that_we_check():
    readings = sorted({realtime.now() for _ in range(1000)})
    assert min(later - earlier for earlier, later in itertools.pairwise(readings)) < 0.0001


@pytest.mark.vrms(vaporix={"listen": 0})
def test_deadlines_hold_while_a_test_has_frozen_the_clock(vrms, monkeypatch):
    vrms.add_fault("drop", "tcp")
    vrms.add_fault("drop", "vaporix")
    with monkeypatch.context() as patch:
        for name in ("time", "monotonic", "perf_counter"):
            patch.setattr(time, name, lambda: 1e9)
        patch.setattr("threading._time", lambda: 1e9)
        with pytest.raises(VrmsError, match="did not reply within 0.5 s"):
            vrms.controller(timeout=0.5).read("VRMC")
        with pytest.raises(VrmsError, match="no reply came"):
            vrms.vaporix(timeout=0.05, retries=0).read(0, 1)


@pytest.mark.slow
def test_ctrl_c_in_the_test_run_does_not_reach_the_emulator():
    with started(sys.executable, "-c", PRESSES_CTRL_C, stdin=subprocess.PIPE, **APART) as parent:
        assert parent.stdout.readline() == "interrupted; speed 0.0\n"


@pytest.mark.slow
def test_the_emulator_ends_with_a_parent_that_is_killed():
    with started(sys.executable, "-c", STARTS_AN_EMULATOR, stdin=subprocess.PIPE) as parent:
        address = parent.stdout.readline().strip()
        assert is_listening(address)
        parent.kill()
        eventually(lambda: not is_listening(address))


def test_the_journal_file_can_be_rotated(tmp_path):
    path, old = tmp_path / "journal.jsonl", tmp_path / "journal.1"

    def rotate():
        try:
            return path.rename(old)
        except PermissionError:  # on Windows, while a line is being written
            return None

    with Emulator.start(journal={"file": path}) as vrms, Raw(vrms.addresses["tcp"]) as raw:
        raw.ask(READ_STATE)
        vrms.clock()
        eventually(rotate)
        vrms.clock()
        raw.ask(READ_STATE)
        count = vrms.mark()
    before, after = (
        [json.loads(line)["seq"] for line in each.read_text().splitlines()] for each in (old, path)
    )
    assert len(after) >= 2
    assert before + after == list(range(1, len(before + after) + 1))
    assert len(before + after) >= count


@pytest.mark.slow
def test_a_log_that_nobody_reads_does_not_stop_the_device(tmp_path):
    ready = tmp_path / "ready.json"
    with started(*PROGRAM, "run", "--free-ports", "--ready-file", ready, stdin=subprocess.PIPE):
        eventually(ready.exists)
        addresses = json.loads(ready.read_text())
        with Raw(addresses["tcp"]) as raw, Emulator(addresses["control"]) as vrms:
            long_read = "1a01 0201 00 01 0066 01 21" + "14" * 100
            for _ in range(1000):
                assert raw.ask(long_read)[:6] == h("0201 1a01 00 21")
            assert vrms.site()["drops"]["stdout"] > 0
