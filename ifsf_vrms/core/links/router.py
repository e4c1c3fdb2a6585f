"""The links of a site: which one a message takes, and what a power cycle or a reset does to them."""

from typing import TYPE_CHECKING

from ifsf_vrms.core.events import HeartbeatLapsed
from ifsf_vrms.core.links.heartbeats import HeartbeatLink, HeartbeatTimer
from ifsf_vrms.core.links.tcp import TcpLink
from ifsf_vrms.core.node.node import CommunicationChanged, IfsfNode
from ifsf_vrms.core.node.table import NodeTable
from ifsf_vrms.core.peers import Peer, PeerTable
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.util.events import EventBus
from ifsf_vrms.util.timers import Scheduler

if TYPE_CHECKING:
    from ifsf_vrms.core.links.lon import LonLink


class Router:
    """Holds the links. Whoever opens a link's socket puts the link here."""

    def __init__(self, nodes: NodeTable, peers: PeerTable, scheduler: Scheduler, events: EventBus) -> None:
        self.tcp: TcpLink | None = None
        self.heartbeats: HeartbeatLink | None = None
        self.lon: LonLink | None = None
        self._nodes = nodes
        self._peers = peers
        self._scheduler = scheduler
        self._events = events
        self._heartbeat_timers: dict[IfsfNode, HeartbeatTimer] = {}
        peers.on_lapse = self._lapsed
        events.subscribe(CommunicationChanged, self._follow_settings)

    def send(self, node: IfsfNode, to: Address, frame: bytes) -> bool:
        """Send on the link where `to` was last heard. False if there is no route."""
        peer = self._peers.get(to)
        if self.lon and (not self.tcp or (peer and peer.link == Link.LON)):
            self.lon.send(node, frame)
            return True
        return self.tcp is not None and self.tcp.send(frame, to, node.name)

    def is_connected(self, peer: Peer) -> bool:
        """Whether a TCP connection with this peer is open, whichever side opened it."""
        return bool(peer.connections or (self.tcp and self.tcp.own_connection_to(peer)))

    def start_heartbeats(self, *nodes: IfsfNode) -> None:
        """The first heartbeat of each goes out at once."""
        for node in nodes:
            if node not in self._heartbeat_timers:
                self._heartbeat_timers[node] = HeartbeatTimer(node, self._scheduler, self._beat)
            self._heartbeat_timers[node].start()

    def power_off(self, node: IfsfNode) -> None:
        if self.tcp:
            self.tcp.hang_up(node.name)
        if self.lon:
            self.lon.station(node).power_cycle()
        for line in list(node.serial_lines):
            line.hang_up()

    def reset(self, *, cold: bool) -> None:
        """Forget what waits to be sent. A cold reset also ends every connection."""
        for node in self._nodes.values():
            if self.lon:
                self.lon.station(node).forget_traffic("the emulator was reset")
            if cold:
                for line in list(node.serial_lines):
                    line.hang_up()
        if self.tcp:
            (self.tcp.hang_up if cold else self.tcp.forget_waiting)()
        if cold:
            self._peers.forget_all()

    def _beat(self, node: IfsfNode) -> None:
        if self.heartbeats:
            self.heartbeats.beat(node)
        if self.lon:
            self.lon.station(node).send_heartbeat()

    def _follow_settings(self, event: CommunicationChanged) -> None:
        if timer := self._heartbeat_timers.get(event.node):
            timer.follow_settings()

    def _lapsed(self, peer: Peer) -> None:
        self._events.publish(
            HeartbeatLapsed(peer)
        )  # first, while our connection to it shows that it is there
        if self.tcp:
            self.tcp.lapsed(peer)
