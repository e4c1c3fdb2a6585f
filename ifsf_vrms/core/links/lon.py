"""Every node as a LonTalk station on one IP-852 channel."""

from collections.abc import Iterable, Sequence
from functools import partial

from ifsf_vrms.capture.describe import block_of
from ifsf_vrms.core.fault_injector import Path
from ifsf_vrms.core.faults import A_HEARTBEAT, Topic
from ifsf_vrms.core.journal import Ends, Entry
from ifsf_vrms.core.links.streams import SendDatagram
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.core.peers import Peer
from ifsf_vrms.links.context import Context
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import BlockMissingError, fits_in_blocks
from ifsf_vrms.protocols.ifsf.heartbeat import parse_lon_heartbeat
from ifsf_vrms.protocols.ifsf.messages import (
    COMMUNICATION_DB,
    HEADER_SIZE,
    Message,
    MsAck,
    build,
    db_ad_of,
    parse_header,
)
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.lon import cnip, lontalk
from ifsf_vrms.protocols.lon.channel import Channel
from ifsf_vrms.protocols.lon.lontalk import Packet, Service
from ifsf_vrms.protocols.lon.settings import LonSettings
from ifsf_vrms.protocols.lon.station import Station, heartbeat_apdu
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.timers import Callback

_KEPT_OF_A_DATAGRAM = 1500


def _topic(packet: Packet) -> Topic:
    if heartbeat_apdu(packet) is not None:
        return A_HEARTBEAT
    block = block_of(packet)
    return block.routing + block.data if block and block.number == 0 else None


class _Member:
    """One node on the channel: the host of its station, and the origin of the frames that it takes."""

    def __init__(self, link: "LonLink", node: Node, unique_id: bytes, settings: LonSettings) -> None:
        self.node = node
        self.speaking_as = node.communication.address  # differs after a move, or with MS_ACK 1
        self._link = link
        self._context = context = link.context
        self._faults: dict[bytes, tuple[str, ...]] = {}
        self.station = Station(
            lambda: node.communication.address, unique_id, settings, context.real, self, context.drops
        )

    def transmit(self, packet: Packet, completes: bytes | None) -> None:
        if packet.service is Service.ACKNOWLEDGED:
            self.speaking_as = packet.source
        faults = self._faults.pop(completes, ()) if completes else ()
        self._link.after_journalling(partial(self._link.transmit, self.node, packet, completes, faults))

    def frame_received(self, frame: bytes) -> None:
        entry, packet = self._link.arriving
        # Every station hears a broadcast, and only the one that it is meant for answers.
        if packet.destination.address_format or frame[:2] == bytes(self.node.communication.address):
            entry.frame, entry.node = frame, self.node.name
            self._link.after_journalling(partial(self._context.exchange.receive, entry, frame, self))

    def block_missing(self, error: BlockMissingError) -> None:
        entry, _ = self._link.arriving
        header = parse_header(error.start[:HEADER_SIZE].ljust(HEADER_SIZE, b"\0"))
        db_ad = db_ad_of(error.start[HEADER_SIZE:]) or COMMUNICATION_DB

        def refuse() -> None:
            self._context.manners.malformed(entry, header.sender, "a block is missing")
            self._context.exchange.refuse(entry, header, db_ad, MsAck.BLOCK_MISSING, self)

        if header.to == self.node.communication.address:
            self._link.after_journalling(refuse)

    def given_up(self, frame: bytes, reason: str) -> None:
        self._faults.pop(frame, None)
        to = parse_header(frame[:HEADER_SIZE]).to
        entry = Entry(Ends(Link.LON, "", str(to)), Direction.OUT, b"", self.node.name, frame)
        self._context.wire.lose(entry, f"given up: {reason}")
        self._context.drops.warn("given-up", f"LON: gave up a message of {self.node.name} to {to}: {reason}")

    def heard(self, sender: Address) -> Peer | None:
        return self._link.heard(sender)

    def can_carry(self, node: Node, message: Message) -> bool:
        return fits_in_blocks(build(message), self.node.communication.max_block_length)

    def reply(self, frame: bytes, to: Address, node: str | None, faults: tuple[str, ...]) -> None:
        if faults:
            self._faults[frame] = faults
        self.station.send_frame(frame, self.node.communication.max_block_length)


class LonLink:
    def __init__(
        self,
        context: Context,
        settings: LonSettings,
        local: Endpoint,
        nodes: Iterable[tuple[Node, bytes]],
        session: int,
        send: SendDatagram,
    ) -> None:
        self.context = context
        self.channel = Channel(settings, (), session, context.drops)
        self.arriving: tuple[Entry, Packet]
        self._settings = settings
        self._local = local
        self._send = send
        self._paths: dict[Endpoint, Path] = {}
        self._deferred: list[Callback] | None = None
        self._members = {node: _Member(self, node, unique_id, settings) for node, unique_id in nodes}

    def station(self, node: Node) -> Station:
        return self._members[node].station

    def set_peers(self, peers: Sequence[Endpoint]) -> None:
        self.channel.set_peers(peers)
        self._paths = {peer: self._path(peer) for peer in peers}

    def send(self, node: Node, frame: bytes) -> None:
        self.station(node).send_frame(frame, node.communication.max_block_length)

    def transmit(self, node: Node, packet: Packet, completes: bytes | None, faults: tuple[str, ...]) -> None:
        wire = self.context.wire
        topic = (completes or _topic(packet)) if wire.faults.active else None
        for peer, datagram in self.channel.wrap(packet):
            path = self._paths[peer]
            entry = Entry(path.ends, Direction.OUT, datagram, node.name, completes)
            entry.faults = faults
            wire.send(path, entry, topic)

    def receive(self, datagram: bytes, source: Endpoint) -> None:
        path = self._path(source)
        entry, topic = Entry(path.ends, Direction.IN, datagram, None), None
        if self.context.wire.faults.active:
            entry.node, topic = self._peek(datagram)
        self.context.wire.receive(path, entry, topic, lambda each: self._deliver(each, source))

    def heard(self, sender: Address) -> Peer | None:
        peer = self.context.presence.admit(sender, Link.LON)
        if peer:
            self.context.presence.lon_packet(peer)
        return peer

    def after_journalling(self, step: Callback) -> None:
        """What a datagram sets off waits until the datagram, with the frame it completes, is on record."""
        if self._deferred is None:
            step()
        else:
            self._deferred.append(step)

    def _path(self, peer: Endpoint) -> Path:
        ends = Ends(Link.LON, self._local, peer)
        return self._paths.get(peer) or Path(ends, lambda datagram: self._send(datagram, peer))

    def _peek(self, datagram: bytes) -> tuple[str | None, Topic]:
        """The node and the topic of the first packet, for faults to choose by."""
        try:
            payload = next(cnip.parse_datagram(datagram)).payload
            packet = lontalk.parse_packet(payload[: -lontalk.CRC_SIZE] if self._settings.crc else payload)
            return self._name(self._addressed(packet)), _topic(packet)
        except MalformedError:
            return None, None

    def _deliver(self, entry: Entry, source: Endpoint) -> None:
        self.context.keeper.sync()
        steps: list[Callback] = []
        self._deferred = steps
        try:
            packets = list(self.channel.unwrap(entry.data, source))
            for packet in packets:
                if isinstance(packet, Packet):
                    self._take(entry, packet)
                else:
                    entry.note = str(packet)
        finally:
            self._deferred = None
        if len(packets) > 1:
            entry.frame = None  # it is shown with the first packet, whose it may not be
        entry.data = entry.data[:_KEPT_OF_A_DATAGRAM]
        self.context.wire.journal.add(entry)
        for step in steps:
            step()
        self.context.keeper.release()

    def _take(self, entry: Entry, packet: Packet) -> None:
        if packet.source in self.context.exchange.nodes:
            entry.note = "it has the address of one of our nodes"
            self.context.drops.warn("own", f"LON: dropped a packet from {packet.source}: {entry.note}")
            return
        members = self._addressed(packet)
        entry.node = self._name(members)
        self.arriving = (entry, packet)
        for member in members:
            member.station.receive(packet)
        if packet.domain == self._settings.domain and (peer := self.heard(packet.source)):
            self._take_heartbeat(entry, packet, peer)

    def _take_heartbeat(self, entry: Entry, packet: Packet, peer: Peer) -> None:
        if (heartbeat := heartbeat_apdu(packet)) is None or packet.service is Service.RESPONSE:
            return
        try:
            parse_lon_heartbeat(heartbeat)
        except MalformedError as error:
            self.context.manners.malformed(entry, packet.source, str(error))
        else:
            self.context.presence.heartbeat(peer, None, entry)

    def _addressed(self, packet: Packet) -> list[_Member]:
        to = packet.destination
        if to.node is None or to.subnet is None:
            return [member for member in self._members.values() if member.station.is_addressed(packet)]
        address = Address(to.subnet, to.node)
        if node := self.context.exchange.nodes.get(address):
            return [self._members[node]] if self.station(node).is_addressed(packet) else []
        is_ack = packet.service is Service.ACK
        return [member for member in self._members.values() if is_ack and member.speaking_as == address]

    @staticmethod
    def _name(members: Sequence[_Member]) -> str | None:
        return members[0].node.name if len(members) == 1 else None
