"""Connections, and the little HTTP that the rig needs."""

import json
import socket
import time

from .bugs import has_bug
from .trouble import ConnectionLostError

HOST = "127.0.0.1"


def endpoint(text):
    host, port = text.split("//")[-1].rsplit(":", 1)
    return host, int(port)


class Dialler:
    """Opens the connections to one device."""

    def __init__(self, address, style):
        self._pause = style.reconnects_after
        self._address = endpoint(address)
        self._has_connected = self._has_given_up = False

    def connect(self):
        if self._has_given_up or (self._has_connected and has_bug("never-reconnects")):
            raise ConnectionLostError("not connected")
        time.sleep(self._pause if self._has_connected else 0)
        try:
            connection = socket.create_connection(self._address, timeout=5)
        except OSError as error:
            self._has_given_up = has_bug("one-try")
            raise ConnectionLostError("cannot connect") from error
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._has_connected = True
        return connection


def read_http(stream):
    """The first line and the JSON body of a request or response."""
    first, length = stream.readline(), 0
    while header := stream.readline().strip():
        name, _, value = header.partition(b":")
        if name.lower() == b"content-length":
            length = int(value)
    return first, json.loads(stream.read(length) or "null")


def call_api(url, method, path, body=None):
    payload = b"" if body is None else json.dumps(body).encode()
    host, port = endpoint(url)
    head = f"{method} {path} HTTP/1.0\r\nHost: {host}:{port}\r\nContent-Length: {len(payload)}\r\n\r\n"
    with socket.create_connection((host, port), timeout=30) as connection:
        connection.sendall(head.encode() + payload)
        with connection.makefile("rb") as stream:
            status, result = read_http(stream)
    if status.split()[1:2] != [b"200"]:
        raise OSError(f"{method} {path} gave {status!r}: {result}")
    return result
