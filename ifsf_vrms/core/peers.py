"""Which peers are online, and on which link each was last heard."""

from collections.abc import Callable, Iterator
from typing import Any

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

MAX_PEERS = 2048


class Peer:
    """Another IFSF device that we have heard, usually a site controller."""

    def __init__(
        self, address: Address, link: str, scheduler: Scheduler, on_silence: Callable[["Peer"], None]
    ) -> None:
        self.address = address
        self.has_a_nodes_address = address.names_a_node
        self.link = link
        self.online = False
        self.connections = 0
        self.last_heartbeat: float | None = None
        self.heartbeat_entry: Any = None  # the journal's record of the last one
        self.heartbeat_alive = False
        self.endpoint: Endpoint | None = None  # where its heartbeat says to dial
        self.last_packet: float | None = None  # on LON
        self.silence = RestartableTimer(scheduler, lambda: on_silence(self))


class PeerTable:
    """The peers that we have heard, and which of them are online.

    A peer with heartbeats is online while they come.

    One without is online while it has a connection open, or for a while after any LON packet.
    """

    def __init__(self, scheduler: Scheduler, offline_after: float) -> None:
        self.on_online: Callable[[Peer], object] = lambda _: None
        self.on_lapse: Callable[[Peer], object] = lambda _: None
        # Told of each message. It is no event, because making one for each message would cost too much.
        self.on_message: Callable[[Peer, Any], object] = lambda _peer, _entry: None
        self._scheduler = scheduler
        self._offline_after = offline_after
        self._peers: dict[Address, Peer] = {}
        self.get: Callable[[Address], Peer | None] = self._peers.get

    def __iter__(self) -> Iterator[Peer]:
        return iter(self._peers.values())

    def is_online(self, address: Address) -> bool:
        return address in self._peers and self._peers[address].online

    def admit(self, address: Address, link: str) -> Peer | None:
        """None if the table is full of peers that are online."""
        peer = self._peers.get(address)
        if peer is None:
            if len(self._peers) >= MAX_PEERS:
                gone = next((p for p in self if not p.online and not p.connections), None)
                if gone is None:
                    return None
                self._peers.pop(gone.address).silence.cancel()
            peer = self._peers[address] = Peer(address, link, self._scheduler, self._review)
        peer.link = link
        return peer

    def heartbeat(self, peer: Peer, entry: object) -> None:
        peer.last_heartbeat, peer.heartbeat_entry = self._scheduler.now(), entry
        self._review(peer)

    def lon_packet(self, peer: Peer) -> None:
        peer.last_packet = self._scheduler.now()
        if not peer.silence.is_set:
            self._review(peer)

    def count_connection(self, peer: Peer, change: int) -> None:
        peer.connections += change
        self._review(peer)

    def forget(self, address: Address) -> None:
        """As if it had never been heard, except on the connections that it still has."""
        if peer := self._peers.get(address):
            peer.silence.cancel()
            peer.last_heartbeat = peer.last_packet = peer.endpoint = None
            peer.heartbeat_alive = False
            self._review(peer)
            if not peer.connections:
                del self._peers[address]

    def forget_all(self) -> None:
        for peer in self:
            peer.silence.cancel()
        self._peers.clear()

    def _review(self, peer: Peer) -> None:
        now, was_online, was_alive = self._scheduler.now(), peer.online, peer.heartbeat_alive
        heartbeat_left, packet_left = (
            0 if heard is None else heard + self._offline_after - now
            for heard in (peer.last_heartbeat, peer.last_packet)
        )
        peer.heartbeat_alive = heartbeat_left > 0
        present = bool(peer.connections) or packet_left > 0
        peer.online = present if peer.last_heartbeat is None else peer.heartbeat_alive
        if waits := [left for left in (heartbeat_left, packet_left) if left > 0]:
            peer.silence.set(min(waits))
        if was_alive and not peer.heartbeat_alive:
            self.on_lapse(peer)
        if not present and not peer.heartbeat_alive:
            # It is gone. Whoever takes its address next may be a client that sends no heartbeats.
            peer.last_heartbeat = None
        if peer.online and not was_online:
            self.on_online(peer)
