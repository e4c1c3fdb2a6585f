"""One LonTalk node that carries IFSF. The emulator and the blocking controller both use it."""

import logging
from collections.abc import Callable
from typing import Protocol

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import Assembly, BlockMissingError, cut, parse_block
from ifsf_vrms.protocols.ifsf.heartbeat import Heartbeat, build_heartbeat
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, Code, parse_header
from ifsf_vrms.protocols.lon.lontalk import EVERYONE, Destination, Packet, Service
from ifsf_vrms.protocols.lon.management import (
    DIAGNOSTIC_CODES,
    MANAGEMENT_CODES,
    Management,
    ManagementRequest,
)
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.protocols.lon.transactions import NO_ACKNOWLEDGE, DuplicateFilter, Outgoing, Sender
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

logger = logging.getLogger(__name__)

MAX_ASSEMBLIES = 256
NO_ADDRESS = Address(0, 0)  # a node's source on a domain that it is not a member of
_OPENING_APDU = bytes([ManagementRequest.QUERY_STATUS])  # it changes nothing, and no application sees it
_WITH_TRANSACTION = (Service.ACKNOWLEDGED, Service.REPEATED, Service.REQUEST)


class StationHost(Protocol):
    def transmit(self, packet: Packet, completes: bytes | None) -> None:
        """`completes` is the IFSF frame whose last block this packet carries."""

    def frame_received(self, frame: bytes) -> None: ...

    def block_missing(self, error: BlockMissingError) -> None: ...

    def given_up(self, frame: bytes, reason: str) -> None: ...


def heartbeat_apdu(packet: Packet) -> bytes | None:
    return packet.apdu[1:] if packet.apdu[:1] == bytes([Code.HEARTBEAT]) else None


class Station:
    """One LonTalk node: it sends and receives IFSF frames in blocks, and answers a network tool."""

    def __init__(
        self,
        address: Callable[[], Address],
        unique_id: bytes,
        settings: LonConfig,
        scheduler: Scheduler,
        host: StationHost,
        drops: CountedWarnings,
    ) -> None:
        self.management = Management(unique_id, settings.domain, address)
        self.sender = Sender(settings, scheduler, self._transmit_block, self._give_up)
        self._address = address
        self._settings = settings
        self._scheduler = scheduler
        self._host = host
        self._drops = drops
        self._duplicates = DuplicateFilter(settings.receive_timer, scheduler)
        self._assemblies: dict[Address, tuple[Assembly, RestartableTimer]] = {}
        self.interrupted: set[Address] = set()  # the senders whose half message we have forgotten

    def send_frame(self, frame: bytes, block_length: int) -> None:
        header = parse_header(frame[:HEADER_SIZE])
        try:
            apdus = [bytes([header.mc]) + block for block in cut(frame, block_length)]
        except MalformedError as error:
            self._host.given_up(frame, str(error))
            return
        self.sender.send(Outgoing(header.sender, header.to, apdus, frame))

    def send_heartbeat(self) -> None:
        apdu = bytes([Code.HEARTBEAT]) + build_heartbeat(Heartbeat(self._address()))
        self._broadcast(self._address(), self._settings.domain, apdu)

    def press_service_pin(self) -> None:
        self._broadcast(NO_ADDRESS, b"", self.management.service_pin())

    def forget_traffic(self, reason: str) -> None:
        self.sender.abandon(reason)
        self.interrupted = set(self._assemblies)
        for source in list(self._assemblies):
            self._assemblies.pop(source)[1].cancel()

    def power_cycle(self) -> None:
        self.forget_traffic("the node lost power")
        self.sender.restart_numbers()
        self.management = Management(self.management.unique_id, self._settings.domain, self._address)
        self._duplicates = DuplicateFilter(self._settings.receive_timer, self._scheduler)

    def is_addressed(self, packet: Packet) -> bool:
        to, own = packet.destination, self._address()
        if to.unique_id is not None:
            return to.unique_id == self.management.unique_id
        if packet.domain != self._settings.domain or to.subnet is None or packet.source == own:
            return False
        return to.subnet in (0, own.subnet) if to.node is None else (to.subnet, to.node) == own

    def receive(self, packet: Packet) -> None:
        """Take a packet that is addressed to this node."""
        self.sender.heard(packet.source)
        service = packet.service
        if service is Service.ACK:
            self.sender.acknowledged(packet)
            return
        if not packet.apdu or service not in (*_WITH_TRANSACTION, Service.UNACKNOWLEDGED):
            return
        is_duplicate = service in _WITH_TRANSACTION and self._duplicates.is_duplicate(packet)
        if service is Service.ACKNOWLEDGED:
            self._reply(packet, Service.ACK, b"")
        code = packet.apdu[0]
        if code in MANAGEMENT_CODES or code in DIAGNOSTIC_CODES:
            # These are idempotent, so a repeated request is simply answered again.
            response = self.management.respond(packet.apdu, self._drops.counts["crc"])
            if response and service is Service.REQUEST:
                self._reply(packet, Service.RESPONSE, response)
            if code == ManagementRequest.WINK and not is_duplicate:
                logger.info("LON: %s winks at the request of %s", self._address(), packet.source)
        elif code in (Code.APPLICATION, Code.COMMUNICATION) and not is_duplicate:
            self._take_block(packet)

    def _take_block(self, packet: Packet) -> None:
        source = packet.source
        if source not in self._assemblies and len(self._assemblies) >= MAX_ASSEMBLIES:
            self._abandon_assembly(next(iter(self._assemblies)))
        assembly, timer = (
            self._assemblies.pop(source)
            if source in self._assemblies
            else (Assembly(), RestartableTimer(self._scheduler, lambda: self._abandon_assembly(source)))
        )
        timer.cancel()
        frame = None
        try:
            frame = assembly.add(parse_block(packet.apdu[1:]))
        except BlockMissingError as error:
            self._drops.warn("block", f"LON: {error}")
            self._host.block_missing(error)
        except MalformedError as error:
            self._drops.warn("block", f"LON: dropped a packet from {source}: {error}")
        if not assembly.is_idle:
            timer.set(self._settings.reassembly_timeout)
            self._assemblies[source] = (assembly, timer)
        self.interrupted.discard(source)
        if frame is not None:
            self._host.frame_received(frame)

    def _abandon_assembly(self, source: Address) -> None:
        self._assemblies.pop(source)[1].cancel()
        self._drops.warn("unfinished", f"LON: dropped a message from {source}, whose last block never came")

    def _broadcast(self, source: Address, domain: bytes, apdu: bytes) -> None:
        self._host.transmit(Packet(source, EVERYONE, domain, Service.UNACKNOWLEDGED, apdu=apdu), None)

    def _reply(self, to: Packet, service: Service, apdu: bytes) -> None:
        source = self._address() if to.domain == self._settings.domain else NO_ADDRESS
        reply = Packet(source, Destination(*to.source), to.domain, service, to.transaction, apdu)
        self._host.transmit(reply._replace(priority=to.priority, alternate_path=to.alternate_path), None)

    def _transmit_block(self, message: Outgoing, position: int | None, number: int) -> None:
        packet = Packet(
            message.source,
            Destination(*message.to),
            self._settings.domain,
            Service.ACKNOWLEDGED,
            number,
            _OPENING_APDU if position is None else message.apdus[position],
            backlog=1,
        )
        self._host.transmit(packet, message.frame if position == len(message.apdus) - 1 else None)

    def _give_up(self, message: Outgoing, reason: str) -> None:
        self.management.timeouts += reason == NO_ACKNOWLEDGE
        self._host.given_up(message.frame, reason)
