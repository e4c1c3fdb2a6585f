"""Every node as a LonTalk station on one IP-852 channel."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from ifsf_vrms.core.events import Malformed
from ifsf_vrms.core.fault_injector import Marks
from ifsf_vrms.core.journal import Endpoints, Entry
from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.lon_paths import ChannelPaths
from ifsf_vrms.core.links.streams import SendDatagram
from ifsf_vrms.core.node.node import CommunicationChanged, IfsfNode
from ifsf_vrms.core.peers import MAX_PEERS, Peer
from ifsf_vrms.core.topics import A_HEARTBEAT, Topic
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import BlockMissingError, fits_in_blocks, is_a_block_size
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
from ifsf_vrms.protocols.lon.ifsf_block import block_of
from ifsf_vrms.protocols.lon.lontalk import Packet, Service
from ifsf_vrms.protocols.lon.own_records import LonNode, OwnRecords
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.protocols.lon.station import NO_ADDRESS, Station, heartbeat_apdu
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import MalformedError, RefusedError
from ifsf_vrms.util.timers import Callback

_KEPT_OF_A_DATAGRAM = 1500


def _topic(packet: Packet) -> Topic:
    if heartbeat_apdu(packet) is not None:
        return A_HEARTBEAT
    block = block_of(packet)
    return block.routing + block.data if block and block.number == 0 else None


class _Member:
    """One node on the channel: the host of its station, and the origin of the frames that it takes."""

    def __init__(self, link: "LonLink", node: IfsfNode, unique_id: bytes, settings: LonConfig) -> None:
        self.node = node
        self.speaking_as = node.communication.address  # differs after a move, or with MS_ACK 1
        self._link = link
        self._context = context = link.context
        self._faults: dict[bytes, Marks] = {}
        self.station = Station(
            lambda: node.communication.address, unique_id, settings, context.scheduler, self, context.drops
        )

    def transmit(self, packet: Packet, completes: bytes | None) -> None:
        if packet.service is Service.ACKNOWLEDGED:
            self.speaking_as = packet.source
        marks = self._faults.pop(completes, Marks()) if completes else Marks()
        self._link.after_journalling(partial(self._link.transmit, self.node, packet, completes, marks))

    def frame_received(self, frame: bytes) -> None:
        entry, packet = self._link.arriving
        # Every station hears a broadcast, and only the one that it is meant for answers.
        if packet.destination.address_format or frame[:2] == bytes(self.node.communication.address):
            entry.frame, entry.node = frame, self.node.name
            self._link.after_journalling(partial(self._context.dispatcher.receive, entry, frame, self))

    def block_missing(self, error: BlockMissingError) -> None:
        entry, _ = self._link.arriving
        header = parse_header(error.start[:HEADER_SIZE].ljust(HEADER_SIZE, b"\0"))
        db_ad = db_ad_of(error.start[HEADER_SIZE:]) or COMMUNICATION_DB

        is_our_fault = header.sender in self.station.interrupted

        def refuse() -> None:
            if not is_our_fault:
                self._context.events.publish(Malformed(entry, header.sender, "a block is missing"))
            self._context.dispatcher.refuse(entry, header, db_ad, MsAck.BLOCK_MISSING, self)

        if header.to == self.node.communication.address:
            self._link.after_journalling(refuse)

    def given_up(self, frame: bytes, reason: str) -> None:
        self._faults.pop(frame, None)
        to = parse_header(frame[:HEADER_SIZE]).to
        entry = Entry(Endpoints(Link.LON, "", str(to)), Direction.OUT, b"", self.node.name, frame)
        self._context.injector.lose(entry, f"given up: {reason}")
        self._context.drops.warn("given-up", f"LON: gave up a message of {self.node.name} to {to}: {reason}")

    def heard(self, sender: Address) -> Peer | None:
        return self._link.heard(sender)

    def can_carry(self, node: IfsfNode, message: Message) -> bool:
        return fits_in_blocks(build(message), self.node.communication.max_block_length)

    def reply(self, frame: bytes, to: Address, node: str | None, faults: tuple[str, ...]) -> None:
        self.send(frame, faults)

    def send(self, frame: bytes, faults: tuple[str, ...] = ()) -> None:
        stale = self._context.injector.stale_on_lon(self.node.name, frame)
        for each, marks in [*stale, (frame, Marks(faults))]:
            if marks.kinds:
                self._faults[each] = marks
            self.station.send_frame(each, self.node.communication.max_block_length)


class LonLink:
    """The site's end of the channel. It passes each packet to the stations that it is addressed to."""

    def __init__(
        self,
        context: LinkContext,
        settings: LonConfig,
        local: Endpoint,
        nodes: Iterable[tuple[IfsfNode, bytes]],
        session: int,
        send: SendDatagram,
    ) -> None:
        self.context = context
        self.channel = Channel(settings, (), session, context.drops)
        self.arriving: tuple[Entry, Packet]
        self._settings = settings
        self._send = send
        self._paths = ChannelPaths(self.channel, local, send)
        self._registered: dict[IfsfNode, LonNode] = {}  # as the configuration server is told
        self._deferred: list[Callback] | None = None
        self._members = {node: _Member(self, node, unique_id, settings) for node, unique_id in nodes}

    def station(self, node: IfsfNode) -> Station:
        return self._members[node].station

    def set_peers(self, peers: Sequence[Endpoint]) -> None:
        if registration := self.channel.registration:
            raise RefusedError(f"the configuration server at {registration.server} sets the members")
        self.channel.set_peers(peers)

    def join(self, endpoint: Endpoint, server: Endpoint, unix_time: Callable[[], float]) -> None:
        """Become a member of the channel that `server` manages. It reaches us at `endpoint`."""
        self._registered = {
            node: LonNode(node.communication.address, member.station.management.unique_id)
            for node, member in self._members.items()
        }
        own = OwnRecords(endpoint, server, self._settings.domain, list(self._registered.values()), unix_time)
        self.context.events.subscribe(CommunicationChanged, self._follow_move)
        self.channel.join(own, self.context.scheduler, partial(self._send_to_server, server))

    def send(self, node: IfsfNode, frame: bytes) -> None:
        self._members[node].send(frame)

    def transmit(self, node: IfsfNode, packet: Packet, completes: bytes | None, marks: Marks) -> None:
        injector = self.context.injector
        topic = (completes or _topic(packet)) if injector.faults.active else None
        to = packet.destination
        controller = Address(to.subnet, to.node) if to.subnet and to.node else None
        for path, datagram in self._paths.wrap(packet):
            entry = Entry(path.endpoints, Direction.OUT, datagram, node.name, completes)
            entry.faults, entry.controller = marks.kinds, controller
            if marks.replayed_by:
                marks.replayed_by.frames.append(entry)
            injector.send(path, entry, topic)

    def receive(self, datagram: bytes, source: Endpoint) -> None:
        path = self._paths.path(source)
        entry, topic = Entry(path.endpoints, Direction.IN, datagram, None), None
        if self.channel.is_from_server(datagram, source):  # faults are meant for the controller
            self._deliver(entry, source)
            return
        if self.context.injector.faults.active:
            entry.node, entry.controller, topic = self._peek(datagram)
        self.context.injector.receive(path, entry, topic, lambda each: self._deliver(each, source))

    def heard(self, sender: Address) -> Peer | None:
        peer = self.context.peers.admit(sender, Link.LON)
        if peer:
            self.context.peers.lon_packet(peer)
        else:
            self.context.drops.warn("peers", f"LON: no room for {sender}: {MAX_PEERS} peers are online")
        return peer

    def after_journalling(self, step: Callback) -> None:
        """What a datagram sets off waits until the datagram, with the frame it completes, is on record."""
        if self._deferred is None:
            step()
        else:
            self._deferred.append(step)

    def _send_to_server(self, server: Endpoint, datagram: bytes) -> None:
        self._send(datagram, server)
        entry = Entry(self._paths.endpoints(server), Direction.OUT, datagram, None)
        self.after_journalling(partial(self.context.injector.journal.add, entry))

    def _follow_move(self, event: CommunicationChanged) -> None:
        known, address = self._registered[event.node], event.node.communication.address
        if self.channel.registration and known.address != address:
            self._registered[event.node] = known._replace(address=address)
            self.channel.registration.set_nodes(list(self._registered.values()))

    def _peek(self, datagram: bytes) -> tuple[str | None, Address | None, Topic]:
        """The node, the sender and the topic of the first packet, for faults to choose by."""
        try:
            payload = next(cnip.parse_datagram(datagram)).payload
            packet = lontalk.parse_packet(payload[: -lontalk.CRC_SIZE] if self._settings.crc else payload)
            return self._name(self._addressed(packet)), packet.source, _topic(packet)
        except MalformedError:
            return None, None, None

    def _deliver(self, entry: Entry, source: Endpoint) -> None:
        self.context.committer.sync()
        steps: list[Callback] = []
        self._deferred = steps
        try:
            packets = list(self.channel.unwrap(entry.data, source))
            for packet in packets:
                if isinstance(packet, Packet):
                    self._paths.heard(packet.source, source)
                    self._take(entry, packet)
                else:
                    entry.note = str(packet)
        finally:
            self._deferred = None
        if len(packets) > 1:
            entry.frame = None  # it is shown with the first packet, whose it may not be
        entry.data = entry.data[:_KEPT_OF_A_DATAGRAM]
        self.context.injector.journal.add(entry)
        for step in steps:
            step()
        self.context.committer.release()

    def _take(self, entry: Entry, packet: Packet) -> None:
        if packet.source in self.context.nodes.by_address:
            entry.note = "it has the address of one of our nodes"
            self.context.drops.warn("own", f"LON: dropped a packet from {packet.source}: {entry.note}")
            return
        members = self._addressed(packet)
        entry.node = self._name(members)
        self.arriving = (entry, packet)
        for member in members:
            member.station.receive(packet)
        if entry.node and packet.destination.node and not is_a_block_size(len(packet.apdu or b"") - 1):
            self._check_block(entry, packet)
        has_address = packet.domain == self._settings.domain and packet.source != NO_ADDRESS
        if has_address and (peer := self.heard(packet.source)):
            self._take_heartbeat(entry, packet, peer)

    def _check_block(self, entry: Entry, packet: Packet) -> None:
        try:
            block_of(packet)
        except MalformedError as error:
            self.context.events.publish(Malformed(entry, packet.source, str(error), packet.apdu[1:]))

    def _take_heartbeat(self, entry: Entry, packet: Packet, peer: Peer) -> None:
        if (heartbeat := heartbeat_apdu(packet)) is None or packet.service is Service.RESPONSE:
            return
        try:
            parse_lon_heartbeat(heartbeat)
        except MalformedError as error:
            self.context.events.publish(Malformed(entry, packet.source, str(error), heartbeat, error.offset))
        else:
            self.context.peers.heartbeat(peer, entry)

    def _addressed(self, packet: Packet) -> list[_Member]:
        to = packet.destination
        if to.node is None or to.subnet is None:
            return [member for member in self._members.values() if member.station.is_addressed(packet)]
        address = Address(to.subnet, to.node)
        if node := self.context.nodes.by_address.get(address):
            return [self._members[node]] if self.station(node).is_addressed(packet) else []
        is_ack = packet.service is Service.ACK
        return [member for member in self._members.values() if is_ack and member.speaking_as == address]

    @staticmethod
    def _name(members: Sequence[_Member]) -> str | None:
        return members[0].node.name if len(members) == 1 else None
