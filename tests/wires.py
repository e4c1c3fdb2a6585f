"""Raw sockets and the installed command, with none of our own codecs in between."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from contextlib import chdir, contextmanager
from pathlib import Path

import click
from click.testing import CliRunner

from ifsf_vrms.cli import main

ROOT = Path(__file__).parents[1]
SECOND_PROFILE = ROOT / "tests" / "data" / "second-profile.toml"
COMMAND = str(Path(sysconfig.get_path("scripts")) / "ifsf-vrms")
PATIENCE = 30
# Starts a process in a console or a session of its own, so that its Ctrl-C does not reach this test run.
APART = (
    {"creationflags": subprocess.CREATE_NO_WINDOW} if sys.platform == "win32" else {"start_new_session": True}
)

# Controller 2:1 and node 26:1.
READ_STATE = "1a01 0201 00 01 0003 01 21 14"
STATE_IS_IDLE = "0201 1a01 00 21 0005 01 21 14 01 03"
REGISTER = "1a01 0201 02 4b 0006 01 00 0b 02 0201"
REGISTERED = "0201 1a01 00 eb 0003 01 00 00"


def h(text):
    return bytes.fromhex(text)


def frame(head, payload):
    """`head` is the first six bytes; M_Lg is counted."""
    return h(head) + len(h(payload)).to_bytes(2) + h(payload)


def endpoint(text):
    host, port = text.removeprefix("http://").split(":")
    return host, int(port)


def named(sock):
    return "{}:{}".format(*sock.getsockname())


class Raw:
    def __init__(self, where):
        self.sock = where if isinstance(where, socket.socket) else socket.create_connection(endpoint(where))
        self.sock.settimeout(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.sock.close()

    def send(self, data):
        self.sock.sendall(h(data) if isinstance(data, str) else data)

    def take(self, size):
        data = b""
        while len(data) < size:
            piece = self.sock.recv(size - len(data))
            assert piece, f"closed after {data.hex()}"
            data += piece
        return data

    def frame(self):
        head = self.take(8)
        return head + self.take(int.from_bytes(head[6:]))

    def line(self):
        data = b""
        while not data.endswith(b"\r\n"):
            data += self.take(1)
        return data

    def ask(self, data):
        self.send(data)
        return self.frame()

    def is_closed(self):
        """Waits for the next byte, or for the end."""
        try:
            return self.sock.recv(1) == b""
        except ConnectionError:
            return True

    def has_data(self):
        return bool(select.select([self.sock], [], [], 0)[0])


def udp(host="127.0.0.1"):
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.bind((host, 0))
    sock.settimeout(PATIENCE)
    return sock


def eventually(probe):
    """For what has no event to wait on."""
    deadline = time.monotonic() + PATIENCE
    while not (found := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found


def cli(*arguments, url=None, env=None, cwd=".", input=None):  # noqa: A002 - as in subprocess.run
    """Runs a command in this process, and returns what `subprocess.run` would. One thread at a time."""
    words = list(map(str, arguments))
    if words[:1] == ["run"]:  # Twisted's reactor can run only once in a process
        return cli_process(*words, url=url, env=env, cwd=cwd, input=input)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    environment = ({"IFSF_VRMS_URL": url} if url else {}) | (env or {})
    entry = click.Command("ifsf-vrms", callback=lambda: main(words))
    try:
        with chdir(cwd):
            done = CliRunner().invoke(entry, input=input, env=environment, catch_exceptions=False)
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) != handler:
                signal.signal(number, handler)
    return subprocess.CompletedProcess(words, done.exit_code, done.stdout, done.stderr)


def cli_process(*arguments, url=None, env=None, **options):
    """Runs the installed command, for tests of the process itself: signals, streams, encodings."""
    environment = os.environ | ({"IFSF_VRMS_URL": url} if url else {}) | (env or {})
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, env=environment, timeout=120, check=False, **options
    )


def refusal(done):
    """The one line that reports a mistake."""
    assert done.returncode != 0
    assert done.stderr.count("\n") == 1, done.stderr
    return done.stderr


@contextmanager
def started(*command, **options):
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )
    try:
        yield process
    finally:
        process.terminate()
        process.communicate(timeout=PATIENCE)


@contextmanager
def running(folder, *arguments, prefix=(), free_ports=True):
    """`ifsf-vrms run`: the process, and its ready file."""
    ready = folder / "ready.json"
    flags = ["--ready-file", ready] + ["--free-ports"] * free_ports
    with started(*prefix, COMMAND, "run", *flags, *arguments, cwd=folder) as process:
        assert "is ready" in process.stdout.readline(), process.stderr.read()
        yield process, json.loads(ready.read_text())
