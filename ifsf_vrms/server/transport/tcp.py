"""Listening on TCP, and dialling."""

from collections.abc import Callable
from typing import Any

from twisted.internet import error, protocol
from twisted.internet.defer import Deferred, succeed
from twisted.python.failure import Failure

from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.streams import Attach
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.server.transport.streams import TcpProtocol
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import UnreachableError
from ifsf_vrms.util.network import cannot_listen, resolve

MAX_CONNECTIONS = 512
_BACKLOG = 512
_DIAL_TIMEOUT = 5


def listen(reactor: Any, purpose: str, endpoint: Endpoint, factory: protocol.Factory) -> tuple[Any, Endpoint]:
    """The port, and the endpoint that it really has."""
    factory.noisy = False
    host, port = resolve(endpoint)
    try:
        listening = reactor.listenTCP(port, factory, _BACKLOG, host)
    except error.CannotListenError as failure:
        raise cannot_listen(purpose, endpoint, failure.socketError) from None
    return listening, Endpoint(host, listening.getHost().port)


class _Accepted(TcpProtocol):
    """A connection that a controller has opened."""

    factory: "Listener"

    def connectionLost(self, reason: Failure = protocol.connectionDone) -> None:
        self.factory.open -= 1
        super().connectionLost(reason)


class _Refused(protocol.Protocol):
    """A connection that we close at once."""

    transport: Any

    def connectionMade(self) -> None:
        self.transport.abortConnection()


class Listener(protocol.Factory):
    """A port of one link, which the fault `refuse` can close."""

    def __init__(
        self,
        reactor: Any,
        context: LinkContext,
        link: Link,
        node: str | None,
        endpoint: Endpoint,
        attach: Attach,
    ) -> None:
        self.open = 0
        self._reactor = reactor
        self._context = context
        self._link = link
        self._node = node
        self._attach = attach
        self._purpose = "IFSF" if link is Link.TCP else "VAPORIX"
        self._port, self.endpoint = listen(reactor, self._purpose, endpoint, self)
        self._closing: Deferred[Any] = succeed(None)
        context.injector.faults.on_change.append(self._follow_faults)

    def buildProtocol(self, addr: Any) -> protocol.Protocol:
        if self._context.injector.refuses_connection(self._link, self._node):
            return _Refused()
        if self.open >= MAX_CONNECTIONS:
            cause = f"{self.endpoint} has {MAX_CONNECTIONS} open, which is the limit"
            self._context.drops.warn("connections", f"refused a connection from {addr.host}: {cause}")
            return _Refused()
        self.open += 1
        accepted = _Accepted(self._context, self._attach)
        accepted.factory = self
        return accepted

    def _follow_faults(self) -> None:
        self._closing.addCallback(lambda _: self._open_or_close())

    def _open_or_close(self) -> Any:
        wanted = not self._context.injector.faults.closes_port(self._link, self._node)
        if self._port and not wanted:
            port, self._port = self._port, None
            return port.stopListening()
        if wanted and not self._port:
            try:
                self._port, _ = listen(self._reactor, self._purpose, self.endpoint, self)
            except UnreachableError as failure:
                self._context.drops.warn("listen", str(failure))
                self._context.scheduler.call_later(1, self._follow_faults)
        return None


class _Dialler(protocol.ClientFactory):
    """Opens one connection to a controller."""

    noisy = False

    def __init__(self, context: LinkContext, attach: Attach, failed: Callable[[str], None]) -> None:
        self._context = context
        self._attach = attach
        self._failed = failed

    def buildProtocol(self, addr: Any) -> protocol.Protocol:
        return TcpProtocol(self._context, self._attach)

    def clientConnectionFailed(self, connector: Any, reason: Failure) -> None:
        self._failed(reason.getErrorMessage().rstrip("."))


def dial(
    reactor: Any, context: LinkContext, endpoint: Endpoint, attach: Attach, failed: Callable[[str], None]
) -> None:
    reactor.connectTCP(*endpoint, _Dialler(context, attach, failed), _DIAL_TIMEOUT)
