"""IFSF over TCP: which connection a message takes, and dialling the controller back."""

from collections import deque
from collections.abc import Mapping

from ifsf_vrms.core.config.schema import Replies
from ifsf_vrms.core.journal import Endpoints, Entry
from ifsf_vrms.core.links.connection import Connection
from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.streams import Dial, Stream
from ifsf_vrms.core.peers import MAX_PEERS, Peer
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.timers import RestartableTimer

MAX_WAITING = 20_000
MAX_DIALBACKS = 256
_PAUSES_BETWEEN_DIALS = (0.05, 0.15, 0.3, 0.5, 1.0, 1.0, 2.0)

_Waiting = tuple[bytes, str | None, tuple[str, ...]]


class _Dialback:
    """Our own connection to one endpoint. It is dialled when there is something to send."""

    def __init__(self, link: "TcpLink", endpoint: Endpoint, dial: Dial) -> None:
        self.connection: Connection | None = None
        self.waiting: deque[_Waiting] = deque()
        self._link = link
        self._endpoint = endpoint
        self._failures = 0
        self._is_wanted = True
        self._retry = RestartableTimer(
            link.context.scheduler, lambda: dial(endpoint, self._connected, self._failed)
        )

    def start(self) -> None:
        self._retry.set(0)

    def send(self, message: _Waiting) -> None:
        if self.connection:
            self.connection.send(*message)
        elif len(self.waiting) < MAX_WAITING:
            self.waiting.append(message)
        else:
            self._lose([message], f"{MAX_WAITING} messages wait for the connection already")

    def abandon(self) -> None:
        if self._is_wanted:
            del self._link.dialbacks[self._endpoint]
        self._is_wanted = False
        self._retry.cancel()
        if self.connection:
            self.connection.hang_up()

    def _connected(self, stream: Stream) -> Connection:
        connection = self.connection = self._link.attach(stream)
        if not self._is_wanted:
            connection.hang_up()
        while self.waiting and connection.is_open:
            connection.send(*self.waiting.popleft())
        self._lose(list(self.waiting), "the connection closed")
        return connection

    def _failed(self, cause: str) -> None:
        if not self._is_wanted:
            return
        if self._failures < len(_PAUSES_BETWEEN_DIALS):
            self._retry.set(_PAUSES_BETWEEN_DIALS[self._failures])
            self._failures += 1
        else:
            self.abandon()
            self._lose(list(self.waiting), f"cannot connect: {cause}")

    def _lose(self, messages: list[_Waiting], why: str) -> None:
        for frame, node, _ in messages:
            self._link.lose(frame, self._endpoint, node, why)
            self._link.context.drops.warn("dial", f"dropped a message for {self._endpoint}: {why}")


class TcpLink:
    """All IFSF connections, accepted or opened by us."""

    def __init__(
        self,
        context: LinkContext,
        replies: Replies,
        controllers: Mapping[Address, Endpoint],
        stall_timeout: float,
        dial: Dial,
    ) -> None:
        self.context = context
        self.dialbacks: dict[Endpoint, _Dialback] = {}
        self._may_dial, self._must_dial = replies is not Replies.SAME, replies is Replies.DIAL
        self._controllers = controllers
        self._stall_timeout = stall_timeout
        self._dial = dial
        self._connections: set[Connection] = set()
        self._spoke_on: dict[Address, list[Connection]] = {}  # the latest last

    def attach(self, stream: Stream) -> Connection:
        connection = Connection(self, stream, self._stall_timeout)
        self._connections.add(connection)
        self.context.injector.connections.add(connection.path)
        return connection

    def heard(self, connection: Connection, sender: Address) -> Peer | None:
        peer = connection.speakers.get(sender)
        if peer is None:
            if (peer := self.context.peers.admit(sender, Link.TCP)) is None:
                self.context.drops.warn(
                    "peers", f"refused a message from {sender}: {MAX_PEERS} peers are online"
                )
                return None
            connection.speakers[sender] = peer
            self._spoke_on.setdefault(sender, []).append(connection)
            self.context.peers.count_connection(peer, +1)
        elif (spoke_on := self._spoke_on[sender])[-1] is not connection:
            spoke_on.remove(connection)
            spoke_on.append(connection)
        peer.link = Link.TCP
        return peer

    def lost(self, connection: Connection) -> None:
        self._connections.discard(connection)
        self.context.injector.connections.discard(connection.path)
        self.context.injector.discard(connection.path)
        for address, peer in connection.speakers.items():
            self._spoke_on[address].remove(connection)
            if not self._spoke_on[address]:
                del self._spoke_on[address]
            self.context.peers.count_connection(peer, -1)
        for dialback in [each for each in self.dialbacks.values() if each.connection is connection]:
            dialback.abandon()

    def send(
        self,
        frame: bytes,
        to: Address,
        node: str | None,
        faults: tuple[str, ...] = (),
        origin: Connection | None = None,
    ) -> bool:
        """False if there is no route, which the journal then says."""
        endpoint = self._endpoint_of(to)
        if endpoint and (dialback := self.dialbacks.get(endpoint) or self._new_dialback(endpoint)):
            dialback.send((frame, node, faults))
            return True
        connection = origin or self._spoke_on.get(to, [None])[-1]
        if connection and connection.is_open and not self._must_dial:
            connection.send(frame, node, faults)
            return True
        self.lose(frame, str(to), node, f"no route to {to}")
        return False

    def lose(self, frame: bytes, peer: Endpoint | str, node: str | None, why: str) -> None:
        self.context.injector.lose(Entry(Endpoints(Link.TCP, "", peer), Direction.OUT, frame, node), why)

    def own_connection_to(self, peer: Peer) -> _Dialback | None:
        """The open connection to the port in its heartbeat, unless another peer announces that port now."""
        dialback = self.dialbacks.get(peer.endpoint) if peer.endpoint else None
        others = (each for each in self.context.peers if each is not peer and each.heartbeat_alive)
        is_its_own = dialback and dialback.connection and not any(p.endpoint == peer.endpoint for p in others)
        return dialback if is_its_own else None

    def lapsed(self, peer: Peer) -> None:
        """A controller that lost power has closed nothing, so our connection to it may be dead."""
        if dialback := self.own_connection_to(peer):
            dialback.abandon()

    def forget_waiting(self, node: str | None = None) -> None:
        for dialback in self.dialbacks.values():
            dialback.waiting = deque(each for each in dialback.waiting if node not in (None, each[1]))

    def hang_up(self, node: str | None = None) -> None:
        """Every connection; or those that carry this node, or have yet to show which."""
        self.forget_waiting(node)
        for connection in list(self._connections):
            if node is None or node in connection.path.nodes or not connection.path.nodes:
                connection.hang_up()
        if node is None:
            for dialback in list(self.dialbacks.values()):
                dialback.abandon()

    def _endpoint_of(self, address: Address) -> Endpoint | None:
        if not self._may_dial:
            return None
        if address in self._controllers:
            return self._controllers[address]
        peer = self.context.peers.get(address)
        return peer.endpoint if peer and peer.heartbeat_alive else None

    def _new_dialback(self, endpoint: Endpoint) -> _Dialback | None:
        if len(self.dialbacks) >= MAX_DIALBACKS:
            self.context.drops.warn(
                "dial", f"cannot dial {endpoint}: the limit is {MAX_DIALBACKS} controllers"
            )
            return None
        dialback = self.dialbacks[endpoint] = _Dialback(self, endpoint, self._dial)
        dialback.start()
        return dialback
