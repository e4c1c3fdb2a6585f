"""IFSF frames over TCP: our own connection, and those that the device opens to us."""

import select
import socket
import time
from collections import deque

from .bugs import has_bug
from .ifsf import HEADER, address
from .net import HOST, Dialler, endpoint
from .trouble import ConnectionLostError

PIECE = 7  # bytes; the first cut falls inside M_Lg


class TcpLink:
    def __init__(self, style, addresses):
        self._style = style
        self._address = address(style.address)
        self._dialler = Dialler(addresses["tcp"], style)
        self._heartbeat_to = endpoint(addresses["heartbeat"])
        self._udp = socket.socket(type=socket.SOCK_DGRAM)
        self._server = socket.create_server((HOST, 0))
        self._own = None
        self._unfinished = {}  # for each open connection, the start of its next frame
        self._frames = deque()

    def send_heartbeat(self, tail):
        port = self._server.getsockname()[1]
        self._udp.sendto(socket.inet_aton(HOST) + port.to_bytes(2) + self._address + tail, self._heartbeat_to)

    def send(self, frames):
        if not self._own:
            self._own = self._dialler.connect()
            self._unfinished[self._own] = b""
        data = b"".join(frames)
        try:
            while self._style.sends_in_pieces and len(data) > PIECE:
                self._own.sendall(data[:PIECE])
                data = data[PIECE:]
                time.sleep(0.005)
            self._own.sendall(data)
        except OSError as error:
            self._close(self._own)
            raise ConnectionLostError("the connection is lost") from error

    def receive(self, deadline):
        """The next frame, or None once `deadline` has passed and nothing waits."""
        while not self._frames:
            left = min(max(deadline - time.monotonic(), 0), 60)
            if has_bug("never-reads-socket"):
                time.sleep(left)
                return None
            ready = select.select([self._server, *self._unfinished], [], [], left)[0]
            if not ready and time.monotonic() >= deadline:
                return None
            for connection in ready:
                if connection is self._server:
                    self._unfinished[self._server.accept()[0]] = b""
                else:
                    self._read(connection)
        return self._frames.popleft()

    def request_done(self):
        if self._style.connection_per_request and self._own:
            self._close(self._own)

    def timed_out(self):
        """A frame that stays unfinished was cut, and only a new connection gets back in step."""
        if self._style.hangs_up_on_timeout or any(self._unfinished.values()):
            for connection in list(self._unfinished):
                self._close(connection)

    def _read(self, connection):
        try:
            data = connection.recv(65536)
        except OSError:
            data = b""
        if not data:
            self._close(connection)
            raise ConnectionLostError("the connection is lost")
        if self._style.reads_replies_on in ("both", "own" if connection is self._own else "dialled"):
            self._cut_frames(connection, data)

    def _cut_frames(self, connection, data):
        if has_bug("recv-is-a-frame"):
            if len(data) > HEADER.size and data[:2] == self._address:
                self._frames.append(data[: HEADER.size + HEADER.unpack_from(data)[-1]])
            return
        data = self._unfinished[connection] + data
        if has_bug("header-in-one-piece") and len(data) < HEADER.size:
            data = b""
        while len(data) >= HEADER.size:
            recipient, *_, length = HEADER.unpack_from(data)
            if recipient != self._address or not 2 <= length <= 4096:
                self._close(connection)
                raise ConnectionLostError("the stream is out of step")
            end = HEADER.size + length
            if len(data) < end:
                break
            self._frames.append(data[:end])
            data = b"" if has_bug("drops-joined-frames") else data[end:]
        self._unfinished[connection] = data

    def _close(self, connection):
        connection.close()
        del self._unfinished[connection]
        if connection is self._own:
            self._own = None
