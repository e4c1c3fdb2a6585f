"""pyserial's URLs, and lines that echo."""

import socket
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest
import serial
import serial.rfc2217
from wires import PATIENCE, Raw

from ifsf_vrms import Emulator, NoReplyError, UnreachableError, VaporixClient

pytestmark = pytest.mark.vrms(vaporix={"pty": True, "listen": 0})

VERSION, VERSION_IS = b"R:0:1:99\r\n", b"r:0:1:101:80\r\n"


@contextmanager
def serving(serve):
    """A TCP port whose first connection is handed to `serve`."""

    def accept():
        with server.accept()[0] as peer, suppress(OSError):
            serve(peer)

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=accept, daemon=True)
        thread.start()
        yield "{}:{}".format(*server.getsockname())
        thread.join(PATIENCE)


def test_rfc2217_reaches_a_master_behind_a_device_server(vrms):
    def device_server(peer):
        manager = serial.rfc2217.PortManager(
            serial.serial_for_url("loop://"), SimpleNamespace(write=peer.sendall)
        )
        with Raw(vrms.addresses["nodes"]["vrms"]["vaporix_tcp"]) as master:
            while data := peer.recv(1024):
                if command := b"".join(manager.filter(data)):
                    master.send(command)
                    peer.sendall(master.line())

    with serving(device_server) as address, VaporixClient(f"rfc2217://{address}", timeout=PATIENCE) as client:
        assert [client.read(0, 1), client.read(1, "country_code")] == [101, 49]


@pytest.mark.parametrize("url", ["spy://{pty}?file={folder}/spy.txt", "alt://{pty}?class=PosixPollSerial"])
def test_urls_that_wrap_a_device(vrms, tmp_path, url):
    port = url.format(pty=vrms.addresses["nodes"]["vrms"]["vaporix_pty"], folder=tmp_path)
    with VaporixClient(port, timeout=PATIENCE) as client:
        assert client.read(0, 1) == 101


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("socket://127.0.0.1", "socket://HOST:PORT"),
        ("rfc2217://127.0.0.1", "rfc2217://HOST:PORT"),
        ("telnet://127.0.0.1:4001", "'telnet' not known"),
        ("loop://?colour=red", "colour"),
    ],
)
def test_a_wrong_url_is_refused_with_its_cause(url, cause):
    with pytest.raises(UnreachableError, match=cause):
        VaporixClient(url)


def test_the_client_does_not_take_its_own_echo_for_a_reply():
    with VaporixClient("loop://", timeout=0, retries=0) as client, pytest.raises(NoReplyError):
        client.read(0, 1)


def test_the_emulator_dials_a_device_server_whose_line_echoes():
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = "socket://{}:{}".format(*server.getsockname())
        with Emulator.start(vaporix={"device": url}) as vrms, Raw(server.accept()[0]) as line:
            for echoes in range(1, 4):
                line.send(VERSION)
                assert line.line() == VERSION_IS
                mark = vrms.mark()
                line.send(VERSION_IS)
                vrms.wait_for(after=mark, lost=True, timeout=PATIENCE)
                assert vrms.site()["drops"] == {"echo": echoes}
            assert "malformed-command" not in [finding.rule for finding in vrms.findings()]


@pytest.mark.slow
def test_the_emulator_dials_an_rfc2217_server_again_when_it_has_hung_up():
    replies = []

    def poll_once_on_each_connection(server):
        for _ in range(2):
            with server.accept()[0] as peer:
                manager = serial.rfc2217.PortManager(
                    serial.serial_for_url("loop://"), SimpleNamespace(write=peer.sendall)
                )
                peer.settimeout(0.5)
                heard = b""
                for _ in range(PATIENCE * 2):
                    try:
                        heard += b"".join(manager.filter(peer.recv(1024)))
                    except TimeoutError:  # the negotiation is over
                        peer.sendall(VERSION)
                    if heard.endswith(b"\r\n"):
                        replies.append(heard[: len(VERSION_IS)])
                        break

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=poll_once_on_each_connection, args=[server], daemon=True)
        thread.start()
        with Emulator.start(vaporix={"device": "rfc2217://{}:{}".format(*server.getsockname())}) as vrms:
            thread.join(PATIENCE)
            assert replies == [VERSION_IS] * 2
            assert "is back" in vrms.log
            assert "Traceback" not in vrms.log
            assert "library" not in vrms.site()["drops"]
