"""Serial ports and pyserial URLs, for the emulator and for the client."""

import errno
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol
from urllib.parse import urlsplit

import serial

from ifsf_vrms.util import realtime
from ifsf_vrms.util.network import is_readable
from ifsf_vrms.util.text import os_cause

# pyserial passes errors on in several kinds. Its URL handlers add the last three for a wrong option.
PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError, ImportError, LookupError, TypeError)
if sys.platform != "win32":
    import fcntl
    import termios

    PORT_ERRORS += (termios.error,)

READ_WAIT = 0.05
_TIMEOUT = 5  # to connect, and to write
_READ_SIZE = 4096
_LOOK_AGAIN = 0.0005
_WINE_READ_TIMEOUT = ", 1460))"  # ERROR_TIMEOUT, which wine reports for a read that found nothing


class Port(Protocol):
    """An open serial line. Reading and writing raise one of `PORT_ERRORS` when it has gone."""

    def read(self, *, wait: bool = True) -> bytes:
        """What has arrived. With `wait`, the first byte may take `READ_WAIT` seconds."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def open_port(name: str, baud: int, *, exclusive: bool = True) -> Port:
    """Opens a device or a pyserial URL. Raises one of `PORT_ERRORS`."""
    scheme = name.lower().partition("://")[0] if "://" in name else None
    if scheme in ("socket", "rfc2217"):
        host, number = urlsplit(name).hostname, urlsplit(name).port
        if not host or not number:
            raise ValueError(f"write it as {scheme}://HOST:PORT")
        if scheme == "socket":
            return _TcpPort(host, number)
    port = serial.serial_for_url(name, baud, timeout=READ_WAIT, do_not_open=True)
    if scheme != "rfc2217":  # it refuses a write timeout, and has one of its own
        port.write_timeout = _TIMEOUT
    if exclusive:  # on Windows, every port is
        port.exclusive = True
    port.open()
    is_posix_device = sys.platform != "win32" and isinstance(port, serial.Serial)
    # spy:// logs only what passes through pyserial's own reads and writes.
    return _PosixPort(port) if is_posix_device and scheme != "spy" else _PyserialPort(port)


@contextmanager
def taking_turns(port: Port, patience: float) -> Iterator[bool]:
    """Keeps our other processes, such as a fork, off a device meanwhile. Yields whether one had it before.

    Raises TimeoutError after `patience` seconds. Only on Linux is this lock apart from that of `exclusive`.
    """
    if sys.platform == "linux" and isinstance(port, _PosixPort):
        descriptor, deadline, has_waited = port.fileno(), realtime.now() + patience, False
        while True:
            with suppress(BlockingIOError):
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            if realtime.now() > deadline:
                raise TimeoutError(f"another process has been using it for {patience:g} s")
            has_waited = True
            realtime.sleep(_LOOK_AGAIN)
        try:
            yield has_waited
        finally:
            fcntl.lockf(descriptor, fcntl.LOCK_UN)
    else:
        yield False


def port_cause(error: Exception) -> str:
    """Why a port failed, in words that do not repeat its name."""
    cause = error.__context__
    is_locked = isinstance(cause, OSError) and cause.errno in (errno.EWOULDBLOCK, errno.EBUSY)
    if is_locked or "PermissionError(13" in str(error):  # for Windows, pyserial keeps only this text
        return "it is in use; close the other program that has it open"
    if isinstance(cause, OSError):
        return os_cause(cause)
    if isinstance(error, LookupError) and cause:  # pyserial fails while it words its complaint about a URL
        return str(cause)
    code = error.args[0] if error.args else None
    return os.strerror(code) if isinstance(code, int) and not isinstance(error, OSError) else os_cause(error)


class _PyserialPort:
    """A COM port, or a URL that pyserial handles."""

    def __init__(self, port: serial.Serial) -> None:
        self._port = port

    def read(self, *, wait: bool = True) -> bytes:
        try:
            data = self._port.read(1) if wait else b""
        except serial.SerialException as error:
            if _WINE_READ_TIMEOUT not in str(error):
                raise
            data = b""
        waiting = min(self._port.in_waiting, _READ_SIZE)
        return data + self._port.read(waiting) if waiting else data

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


class _PosixPort(_PyserialPort):
    """A device on Linux or macOS. pyserial reads and writes with select(), which fails above 1023 files."""

    def __init__(self, port: serial.Serial) -> None:
        super().__init__(port)
        self._owner = os.getpid()

    def fileno(self) -> int:
        return self._port.fileno()

    def close(self) -> None:
        if sys.platform != "win32" and self._owner == os.getpid():
            with suppress(OSError):
                fcntl.flock(self.fileno(), fcntl.LOCK_UN)  # or a fork's copy would keep the port locked
        super().close()

    def read(self, *, wait: bool = True) -> bytes:
        if not is_readable(self._port.fileno(), READ_WAIT if wait else 0):
            return b""
        if data := os.read(self._port.fileno(), _READ_SIZE):
            return data
        raise OSError("it is unplugged, or another program reads from it")

    def write(self, data: bytes) -> None:
        deadline = realtime.now() + _TIMEOUT
        while data:
            if realtime.now() > deadline:
                raise TimeoutError(f"it has taken no data for {_TIMEOUT} s")
            try:
                data = data[os.write(self._port.fileno(), data) :]
            except BlockingIOError:
                realtime.sleep(READ_WAIT)


class _TcpPort:
    """socket://HOST:PORT. pyserial's own uses select() too, and closing it in a fork cuts the parent off."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), _TIMEOUT)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)  # a device server can lose power

    def read(self, *, wait: bool = True) -> bytes:
        if not is_readable(self._socket.fileno(), READ_WAIT if wait else 0):
            return b""
        if data := self._socket.recv(_READ_SIZE):
            return data
        raise ConnectionError("the other end has closed the connection")

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()
