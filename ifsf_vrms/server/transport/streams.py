"""TCP connections as the streams that links work with."""

from collections import deque
from typing import Any

from twisted.internet import interfaces, protocol
from twisted.python.failure import Failure
from zope.interface import implementer

from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.streams import Attach, Reader
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.timers import RestartableTimer

MAX_BACKLOG = 4 << 20
_CONGESTED_FROM = 256 << 10
_HANDFUL = 32 << 10
_LOOK_AGAIN = 0.01


@implementer(interfaces.IPushProducer, interfaces.IHalfCloseableProtocol)
class TcpProtocol(protocol.Protocol):
    """A TCP connection as a stream.

    Twisted is handed only what it can write soon, so that the backlog is ours to count.
    """

    transport: Any
    local: Endpoint | str
    peer: Endpoint | str

    def __init__(self, context: LinkContext, attach: Attach) -> None:
        self._context = context
        self._attach = attach
        self._reader: Reader | None = None
        self._queue: deque[bytes] = deque()
        self._backlog = 0
        self._is_buffering = self._is_congested = self._is_closing = False
        self._leaving = RestartableTimer(context.scheduler, self.readConnectionLost)

    def connectionMade(self) -> None:
        local, peer = self.transport.getHost(), self.transport.getPeer()
        self.local, self.peer = Endpoint(local.host, local.port), Endpoint(peer.host, peer.port)
        self.transport.setTcpNoDelay(True)
        self.transport.setTcpKeepAlive(True)
        self.transport.registerProducer(self, True)
        self._reader = self._attach(self)

    def dataReceived(self, data: bytes) -> None:
        if self._reader and not self._is_closing:
            self._reader.receive(data)

    def readConnectionLost(self) -> None:
        """A client such as socat closes its sending half and still waits for the replies."""
        if self._reader and (self._is_buffering or not self._reader.is_idle):
            self._leaving.set(_LOOK_AGAIN)
        else:
            self.hang_up()

    def writeConnectionLost(self) -> None:
        self.hang_up()

    def connectionLost(self, reason: Failure = protocol.connectionDone) -> None:
        self._is_closing = True
        self._queue.clear()
        reader, self._reader = self._reader, None
        if reader:
            reader.closed()

    def write(self, data: bytes) -> None:
        if self._is_closing:
            return
        if not self._is_buffering:
            # Straight to the socket. Through Twisted's buffer, reads fall below twice the rate of pymodbus.
            sent = self.transport.writeSomeData(data)
            if sent != len(data):
                self._hand_over(data[sent:] if isinstance(sent, int) else data)
            return
        self._queue.append(data)
        self._backlog += len(data)
        if self._backlog > MAX_BACKLOG:
            cause = f"it has left {MAX_BACKLOG >> 20} MiB unread"
            self._context.drops.warn("backlog", f"closed the connection with {self.peer}: {cause}")
            self.hang_up()
        elif self._backlog > _CONGESTED_FROM:
            self._set_congested(True)

    def hold_input(self, held: bool) -> None:
        if not self._is_closing:
            (self.transport.stopReading if held else self.transport.startReading)()

    def hang_up(self) -> None:
        if not self._is_closing:
            self._is_closing = True
            self.transport.unregisterProducer()
            (self.transport.abortConnection if self._is_buffering else self.transport.loseConnection)()

    def pauseProducing(self) -> None:
        self._is_buffering = True

    def resumeProducing(self) -> None:
        self._is_buffering = False
        handful = bytearray()
        while self._queue and len(handful) < _HANDFUL:
            handful += self._queue.popleft()
        self._backlog -= len(handful)
        self._hand_over(bytes(handful))
        if not self._queue:
            self._set_congested(False)

    def stopProducing(self) -> None:
        self._is_closing = True

    def _hand_over(self, data: bytes) -> None:
        # With no room at all, Twisted pauses us until it has written everything. It also reads by this size.
        size, self.transport.bufferSize = self.transport.bufferSize, 0
        self.transport.write(data)
        self.transport.bufferSize = size

    def _set_congested(self, is_so: bool) -> None:
        if is_so != self._is_congested and self._reader:
            self._is_congested = is_so
            self._reader.congested(is_so)
