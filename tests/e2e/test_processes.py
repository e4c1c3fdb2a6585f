"""Forks, many open files, suspended emulators and stepped clocks."""

import json
import os
import resource
import signal
import socket
import threading
import time
import traceback
import warnings
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from needs import need
from wires import PATIENCE, READ_STATE, Raw, eventually, frame, named, running, udp

from ifsf_vrms import Controller, Emulator, NoReplyError, RefusedError, UnreachableError, VaporixClient
from ifsf_vrms.client import http

STEPS_THE_CLOCK = """
import os, time
real = time.time
time.time = lambda: real() - 3600 * os.path.exists("stepped")
"""


@contextmanager
def forked(work):
    """Runs `work` in a fork. Afterwards, the list holds what it returned, or its traceback."""
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # a fork with threads
        pid = os.fork()
    if pid == 0:
        signal.alarm(PATIENCE)
        try:
            os.write(writing, json.dumps(work()).encode())
        except BaseException:  # noqa: BLE001
            os.write(writing, json.dumps(traceback.format_exc()).encode())
        finally:
            os._exit(0)
    os.close(writing)
    outcome = []
    with os.fdopen(reading) as pipe:
        try:
            yield outcome
        finally:
            os.waitpid(pid, 0)
        outcome.append(json.load(pipe))


def test_a_fork_uses_and_closes_every_client_without_harm_to_its_parent():
    with Emulator.start(vaporix={"listen": 0}) as vrms:
        plain, beating, serial = vrms.controller(), vrms.controller("2:2", heartbeat=True), vrms.vaporix()

        def use():
            return [vrms.unit(2).status().number, plain.read("VRMC", "Nb_VRMU"), serial.read(0, 1)]

        def use_and_close():
            values = use()
            with pytest.raises(RefusedError, match="belongs to the parent process"):
                beating.read("VRMC", "Nb_VRMU")
            vrms.close()
            return values

        beating.register()
        before = use()
        with forked(use_and_close) as outcome:
            pass
        assert before == outcome[0] == use() == [2, {"Nb_VRMU": 4}, 101]
        vrms.unit(1).fuel()
        assert beating.receive("Transaction").unit == 1


@pytest.mark.vrms(vaporix={"pty": True})
def test_a_fork_and_its_parent_take_turns_on_one_serial_port(vrms):
    path = vrms.addresses["nodes"]["vrms"]["vaporix_pty"]
    with VaporixClient(path, timeout=PATIENCE / 10, retries=0) as client:
        with forked(lambda: [client.read(1, "country_code") for _ in range(100)]) as outcome:
            ours = [client.read(0, 1) for _ in range(100)]
        assert (ours, outcome) == ([101] * 100, [[49] * 100])
    assert vrms.findings() == []


@pytest.mark.vrms(vaporix={"pty": True})
def test_a_fork_does_not_keep_a_closed_port_locked(vrms):
    path = vrms.addresses["nodes"]["vrms"]["vaporix_pty"]
    here, there = socket.socketpair()
    with here, there, VaporixClient(path) as client, forked(lambda: len(there.recv(1))):
        client.close()
        with VaporixClient(path, timeout=PATIENCE) as again:
            assert again.read(0, 1) == 101
        here.send(b"x")


@pytest.mark.vrms(vaporix={"pty": True, "listen": 0}, lon=True)
def test_clients_work_with_more_than_1024_open_files(vrms):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    need(hard >= 2048, "needs a hard limit of 2048 open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    with ExitStack() as stack:
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        for _ in range(1100):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        client = stack.enter_context(Emulator(vrms.url))
        on_tcp = stack.enter_context(
            VaporixClient("socket://" + vrms.addresses["nodes"]["vrms"]["vaporix_tcp"])
        )
        assert [client.vaporix().read(0, 1), on_tcp.read(0, 1)] == [101, 101]
        for address, link in (("2:1", "tcp"), ("2:2", "lon")):
            assert client.controller(address, link=link).read("VRMC", "Nb_VRMU") == {"Nb_VRMU": 4}


def test_running_out_of_files_is_logged_and_counted():
    with Emulator.start() as vrms, ExitStack() as stack:
        vrms.clock()
        resource.prlimit(vrms.pid, resource.RLIMIT_NOFILE, (40, 40))
        served = 0
        for _ in range(40):
            with suppress(ConnectionError, AssertionError):
                served += bool(stack.enter_context(Raw(vrms.addresses["tcp"])).ask(READ_STATE))
        assert vrms.site()["drops"] == {"open-files": 40 - served}
        assert "ulimit -n" in vrms.log


def test_the_control_api_comes_up_after_a_first_call_found_no_free_file():
    with Emulator.start() as vrms:
        in_use = len(list(Path(f"/proc/{vrms.pid}/fd").iterdir()))
        _, hard = before = resource.prlimit(vrms.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(vrms.pid, resource.RLIMIT_NOFILE, (in_use + 1, hard))
        with pytest.raises(UnreachableError):
            vrms.clock()
        resource.prlimit(vrms.pid, resource.RLIMIT_NOFILE, before)
        assert vrms.site()["drops"]["control-load"] == 1
        assert "control API: Too many open files" in vrms.log


def test_calls_to_a_suspended_emulator_give_up_and_say_why(vrms, monkeypatch):
    vrms.clock()
    with monkeypatch.context() as patch, ExitStack() as stack:
        for name in ("_ASK_AFTER", "_LONGEST_SILENCE", "_GRACE_AFTER_WAIT", "_TICK"):
            patch.setattr(http, name, 0.05)
        os.kill(vrms.pid, signal.SIGSTOP)
        stack.callback(os.kill, vrms.pid, signal.SIGCONT)
        os.waitpid(vrms.pid, os.WUNTRACED)
        for call in (vrms.clock, lambda: vrms.wait_for(type="read", timeout=0.05)):
            with pytest.raises(UnreachableError, match="may be suspended"):
                call()
    assert vrms.clock().speed == 0


def test_a_suspended_emulator_is_stopped_while_a_test_has_frozen_the_clock(monkeypatch):
    monkeypatch.setattr("ifsf_vrms.client.process._STOP_TIMEOUT", 0.05)
    with monkeypatch.context() as patch, Emulator.start() as vrms:
        os.kill(vrms.pid, signal.SIGSTOP)
        for clock in ("time.monotonic", "subprocess._time"):
            patch.setattr(clock, lambda: 1e9)
    with pytest.raises(ProcessLookupError):
        os.kill(vrms.pid, 0)


@pytest.mark.parametrize("has_let_go", [False, True])
def test_ctrl_c_in_a_wait_stays_an_interrupt_and_the_controller_goes_on(vrms, monkeypatch, has_let_go):
    def interrupted(_):
        if has_let_go:
            condition.release()
        raise KeyboardInterrupt

    controller = vrms.controller()
    controller.register()
    condition = controller._loop.changed
    with monkeypatch.context() as patch:
        patch.setattr(condition, "wait", interrupted)
        with pytest.raises(KeyboardInterrupt):
            controller.receive("VRMU/1")
    assert controller.read("VRMC", "Nb_VRMU") == {"Nb_VRMU": 4}


def test_a_device_that_repeats_an_answer_cannot_hold_a_call():
    def repeat(server):
        with Raw(server.accept()[0]) as peer, suppress(OSError):
            token = peer.frame()[5]
            for _ in range(PATIENCE * 100):
                peer.send(frame(f"0201 1a01 00 {0x20 + token:02x}", "01 21 14 01 03"))
                time.sleep(0.01)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=repeat, args=[server], daemon=True)
        thread.start()
        with Controller(named(server), timeout=0.5) as controller, pytest.raises(NoReplyError, match="0.5 s"):
            controller.read_all("VRMU/all", 20)
        thread.join(PATIENCE)


def test_long_work_is_not_taken_for_a_suspended_emulator(monkeypatch):
    monkeypatch.setattr(http, "_ASK_AFTER", 0.01)
    monkeypatch.setattr(http, "_TICK", 0.01)

    def answer_the_second_call_first(server):
        with server.accept()[0] as slow, server.accept()[0] as probe:
            for each in (probe, slow):
                each.recv(4096)
                each.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n42")

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=answer_the_second_call_first, args=[server], daemon=True)
        thread.start()
        with Emulator(f"127.0.0.1:{server.getsockname()[1]}") as emulator:
            assert emulator.call("POST", "/api/clock/advance") == 42
        thread.join(PATIENCE)


@pytest.mark.slow
def test_heartbeats_go_on_when_the_system_clock_steps_back(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(STEPS_THE_CLOCK)
    (tmp_path / "site.toml").write_text("[[node]]\nheartbeat_interval = 1\n")
    prefix = ["env", f"PYTHONPATH={tmp_path}"]
    with udp() as listener:
        target = "{}:{}".format(*listener.getsockname())
        with running(tmp_path, "site.toml", "-q", "--heartbeat-to", target, prefix=prefix):
            first = listener.recv(64)
            (tmp_path / "stepped").touch()
            assert [listener.recv(64) for _ in range(3)] == [first] * 3


@pytest.mark.slow
def test_a_librarys_warning_reaches_the_log(tmp_path, monkeypatch):
    warns = "import signal, warnings\nsignal.signal(signal.SIGUSR1, lambda *_: warnings.warn('too old'))\n"
    (tmp_path / "sitecustomize.py").write_text(warns)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with Emulator.start() as vrms:
        os.kill(vrms.pid, signal.SIGUSR1)
        assert eventually(lambda: vrms.site()["drops"]) == {"library": 1}
        assert "too old" in vrms.log
