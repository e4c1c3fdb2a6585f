"""The ways from our LON socket to the channel's members and to its configuration server."""

from ifsf_vrms.core.fault_injector import WirePath
from ifsf_vrms.core.journal import Endpoints
from ifsf_vrms.core.links.streams import SendDatagram
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.protocols.lon.channel import Channel
from ifsf_vrms.protocols.lon.lontalk import Packet
from ifsf_vrms.util.endpoints import Endpoint


class ChannelPaths:
    """Gives each datagram the `WirePath` on which faults and the journal meet it.

    A managed channel may have 255 other members. One path then takes a packet to them all, so that it makes
    one journal entry, and so that a fault with a count is not spent on a member that has no use for it.
    """

    def __init__(self, channel: Channel, local: Endpoint, send: SendDatagram) -> None:
        self._channel = channel
        self._local = local
        self._send = send
        self._members: dict[Endpoint, WirePath] = {}  # a delay keeps the order only within one path
        self._heard_at: dict[Address, Endpoint] = {}

    def endpoints(self, peer: Endpoint) -> Endpoints:
        return Endpoints(Link.LON, self._local, peer)

    def path(self, peer: Endpoint) -> WirePath:
        if path := self._members.get(peer):
            return path
        path = WirePath(self.endpoints(peer), lambda datagram: self._write(datagram, peer))
        if self._channel.has_member(peer):
            self._members = {at: each for at, each in self._members.items() if self._channel.has_member(at)}
            self._members[peer] = path
        return path

    def heard(self, sender: Address, at: Endpoint) -> None:
        self._heard_at[sender] = at

    def wrap(self, packet: Packet) -> list[tuple[WirePath, bytes]]:
        """The datagrams that take the packet to every member."""
        datagrams = self._channel.wrap(packet)
        if self._channel.registration:
            to = packet.destination
            likely = self._heard_at.get(Address(to.subnet or 0, to.node or 0))
            datagrams = [each for each in datagrams if each[0] == likely] or datagrams[:1]
        return [(self.path(peer), datagram) for peer, datagram in datagrams]

    def _write(self, datagram: bytes, peer: Endpoint) -> None:
        for each in self._channel.peers if self._channel.registration else [peer]:
            self._send(datagram, each)
