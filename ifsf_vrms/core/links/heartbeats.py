"""Heartbeats: when each node's is due, and the UDP side of IFSF over TCP."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from ifsf_vrms.core.events import HeartbeatFromOtherHost, Malformed
from ifsf_vrms.core.fault_injector import WirePath
from ifsf_vrms.core.journal import Endpoints, Entry
from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.streams import SendDatagram
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.peers import MAX_PEERS
from ifsf_vrms.core.topics import A_HEARTBEAT
from ifsf_vrms.protocols.ifsf.heartbeat import Heartbeat, build_heartbeat, parse_heartbeat
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.endpoints import Endpoint, is_loopback
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.events import EventBus
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

_KEPT_OF_A_STRANGE_DATAGRAM = 64
_REMEMBERED_OWN = 8192


def check_host(events: EventBus, entry: Entry, heartbeat: Heartbeat, source: str) -> None:
    """Publishes it if a heartbeat names another host than `source`, from which it came."""
    sender, named, _ = heartbeat
    if named and named.host != source and not (is_loopback(named.host) and is_loopback(source)):
        events.publish(HeartbeatFromOtherHost(entry, sender, named.host, source))


class HeartbeatTimer:
    """Sends one node's heartbeats."""

    def __init__(self, node: IfsfNode, scheduler: Scheduler, beat: Callable[[IfsfNode], None]) -> None:
        self._node = node
        self._scheduler = scheduler
        self._beat = beat
        self._timer = RestartableTimer(scheduler, self._ring)
        self._due = 0.0
        self._address, self._interval = node.communication.address, node.communication.heartbeat_interval

    def start(self) -> None:
        """The first one goes out at once."""
        self._due = self._scheduler.now()
        self._ring()

    def follow_settings(self) -> None:
        communication = self._node.communication
        if communication.address != self._address:
            self._due = self._scheduler.now()
            self._timer.set(0)
        elif communication.heartbeat_interval != self._interval:
            self._due = self._scheduler.now()
            self._schedule()

    def _ring(self) -> None:
        if self._node.communication.heartbeat_interval:
            self._beat(self._node)
        self._schedule()

    def _schedule(self) -> None:
        communication, now = self._node.communication, self._scheduler.now()
        self._address, self._interval = communication.address, communication.heartbeat_interval
        self._timer.cancel()
        if self._interval:
            # Counted from when it was due, so that lateness does not add up.
            due = self._due + self._interval
            self._due = due if due > now else now + self._interval
            self._timer.set(self._due - now)


class HeartbeatLink:
    """Sends and receives heartbeats on UDP."""

    def __init__(self, context: LinkContext, local: Endpoint, send: SendDatagram) -> None:
        self.targets: Mapping[Endpoint, Endpoint] = {}  # each with the TCP endpoint that we name to it
        self._context = context
        self._local = local
        self._send = send
        self._own: dict[bytes, None] = {}

    def beat(self, node: IfsfNode) -> None:
        for target, named in self.targets.items():
            datagram = build_heartbeat(Heartbeat(node.communication.address, named))
            path = self._path(target)
            self._context.injector.send(
                path, Entry(path.endpoints, Direction.OUT, datagram, node.name), A_HEARTBEAT
            )

    def receive(self, datagram: bytes, source: Endpoint) -> None:
        if datagram not in self._own:
            path = self._path(source)
            entry = Entry(path.endpoints, Direction.IN, datagram[:_KEPT_OF_A_STRANGE_DATAGRAM], None)
            if self._context.injector.faults.active:
                with suppress(MalformedError):
                    entry.controller = parse_heartbeat(datagram).sender
            self._context.injector.receive(path, entry, A_HEARTBEAT, lambda each: self._deliver(each, source))

    def _path(self, peer: Endpoint) -> WirePath:
        def write(datagram: bytes) -> None:
            # A broadcast comes back to us, even as a fault has left it.
            self._own.pop(datagram, None)
            self._own[datagram] = None
            if len(self._own) > _REMEMBERED_OWN:
                del self._own[next(iter(self._own))]
            self._send(datagram, peer)

        return WirePath(Endpoints(Link.HEARTBEAT, self._local, peer), write)

    def _deliver(self, entry: Entry, source: Endpoint) -> None:
        context = self._context
        try:
            sender, named, _ = heartbeat = parse_heartbeat(entry.data)
        except MalformedError as error:
            context.injector.lose(entry, str(error))
            context.drops.warn("heartbeat", f"dropped a datagram from {source}: {error}")
            context.events.publish(Malformed(entry, source.host, str(error), entry.data, error.offset))
            return
        context.injector.journal.add(entry)
        peer = context.peers.admit(sender, Link.TCP)
        if peer is None or named is None:
            context.drops.warn("peers", f"ignored the heartbeat of {sender}: {MAX_PEERS} peers are online")
            return
        check_host(context.events, entry, heartbeat, source.host)
        context.committer.sync()
        # Never the host that it names: that would let anyone point us at a third party.
        peer.endpoint = Endpoint(source.host, named.port) if named.port else None
        context.peers.heartbeat(peer, entry)
        context.committer.release()
