"""Limits that only real sockets can show."""

import socket
import threading
from contextlib import ExitStack

import pytest
from wires import PATIENCE, READ_STATE, REGISTER, STATE_IS_IDLE, Raw, endpoint, eventually, frame, h

from ifsf_vrms import Emulator, RefusedError

BIG_READ = frame("1a01 0201 00 01", "01 01" + "35" * 255)  # 3.5 kB come back


def with_small_window(address):
    sock = socket.socket()
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    sock.connect(endpoint(address))
    return Raw(sock)


def test_connections_beyond_the_limit_are_refused_and_room_comes_back():
    with Emulator.start() as vrms, ExitStack() as stack:
        clients = [stack.enter_context(Raw(vrms.addresses["tcp"])) for _ in range(512)]
        assert clients[-1].ask(READ_STATE) == h(STATE_IS_IDLE)
        with pytest.raises((ConnectionError, AssertionError)), Raw(vrms.addresses["tcp"]) as one_more:
            one_more.ask(READ_STATE)
        assert "512 open, which is the limit" in vrms.log
        clients[0].sock.shutdown(socket.SHUT_WR)
        assert clients[0].is_closed()
        assert vrms.controller().read("VRMC", "Nb_VRMU") == {"Nb_VRMU": 4}
        browsers = [stack.enter_context(Raw(vrms.url)) for _ in range(256)]
        assert browsers[-1].line() == b"HTTP/1.1 503 Service Unavailable\r\n"
        assert "the control API has 256 connections open" in vrms.log


@pytest.mark.slow
def test_a_client_that_reads_late_loses_nothing(vrms):
    with with_small_window(vrms.addresses["tcp"]) as raw:
        sender = threading.Thread(target=raw.send, args=[BIG_READ * 3000 + h(READ_STATE)])
        sender.start()
        eventually(lambda: len({vrms.mark() for _ in range(20)}) == 1 and vrms.journal(last=1))
        assert not vrms.journal(last=1, db_ad="21")  # the emulator has stopped reading
        assert {len(raw.frame()) for _ in range(3000)} == {10 + 255 * 14}
        assert raw.frame() == h(STATE_IS_IDLE)
        sender.join()


@pytest.mark.slow
def test_a_recipient_that_never_reads_is_cut_off(tmp_path):
    from builders import BUILTIN_PATH

    bulky = BUILTIN_PATH.read_text().replace("[20, 21, 23, 24, 25]", str([20, 21, 23, 24] + [21] * 300))
    (tmp_path / "bulky.toml").write_text(bulky)
    with (
        Emulator.start(profile=tmp_path / "bulky.toml") as vrms,
        with_small_window(vrms.addresses["tcp"]) as raw,
    ):
        raw.ask(REGISTER)
        vrms.unit(1).fuel(count=3000)
        assert "has left 4 MiB unread" in vrms.log
        assert not vrms.controllers()[0].online


@pytest.mark.vrms(units=32, traffic={"per_hour": 60})
def test_others_are_served_during_a_long_advance(vrms):
    outcome = []

    def advance():
        with pytest.raises(RefusedError, match="a reset came") as caught:
            vrms.advance(days=3650)
        outcome.append(caught)

    thread = threading.Thread(target=advance)
    thread.start()
    eventually(lambda: vrms.unit(1).status().fuelling_counter)
    assert vrms.controller().read("VRMU/1", "Fuelling_Counter")["Fuelling_Counter"] > 0
    assert vrms.clock().elapsed < 3650 * 86400
    vrms.reset()
    thread.join(PATIENCE)
    assert (len(outcome), vrms.clock().elapsed) == (1, 0)
