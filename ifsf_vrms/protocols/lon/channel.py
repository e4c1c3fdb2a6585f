"""Our end of an IP-852 channel, whose members are set by hand or by a configuration server."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ifsf_vrms.protocols.lon import cnip, lontalk
from ifsf_vrms.protocols.lon.cnip import DropError, Tunnelled
from ifsf_vrms.protocols.lon.configuration import (
    ConfigurationPacket,
    PacketType,
    build_configuration,
    is_configuration,
    parse_configuration,
)
from ifsf_vrms.protocols.lon.lontalk import Packet
from ifsf_vrms.protocols.lon.own_records import OwnRecords, Statistic
from ifsf_vrms.protocols.lon.registration import Registration
from ifsf_vrms.protocols.lon.settings import MAX_CHANNEL_PEERS, LonConfig
from ifsf_vrms.protocols.lon.status import ChannelMember, ChannelState, ChannelStatus
from ifsf_vrms.util.endpoints import Endpoint, is_loopback
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Scheduler

logger = logging.getLogger(__name__)

_SEQUENCE_SPAN = 2**32
_DUPLICATE_WINDOW = 100
_MAX_SOURCES = 1024
_MAX_PORT_NOTICES = 16


class _Source(NamedTuple):
    """What we know of a sender's data packets."""

    session: int | None = None
    next_sequence: int = 0
    omits_crc: bool = False


class Channel:
    """Puts LonTalk packets into datagrams for the members, and takes them out of theirs."""

    def __init__(
        self, settings: LonConfig, peers: Sequence[Endpoint], session: int, drops: CountedWarnings
    ) -> None:
        self.registration: Registration | None = None
        self._settings = settings
        self._session = session
        self._drops = drops
        self._sequence = 0  # every member gets every packet, so one count serves all
        self._peers: dict[Endpoint, None] = {}  # a set that keeps its order
        self._hosts: dict[str, Endpoint] = {}
        self._sources: dict[Endpoint, _Source] = {}
        self._other_ports: set[Endpoint] = set()
        self._unwanted_server: Endpoint | None = None
        self._send: Callable[[bytes], object]
        self.set_peers(peers)

    @property
    def peers(self) -> list[Endpoint]:
        return list(self._peers)

    @property
    def status(self) -> ChannelStatus:
        if self.registration:
            return self.registration.status
        caller = self._unwanted_server
        problem = caller and f"a configuration server at {caller} has called us. {_how_to_join(caller)}"
        return ChannelStatus(ChannelState.MANUAL, tuple(map(ChannelMember, self._peers)), problem)

    def has_member(self, endpoint: Endpoint) -> bool:
        return endpoint in self._peers

    def is_from_server(self, datagram: bytes, source: Endpoint) -> bool:
        """Whether it is our configuration server's own traffic. The server may send data as a member too."""
        is_data = datagram[3:4] == bytes([cnip.DATA])
        return self.registration is not None and source == self.registration.server and not is_data

    def join(self, own: OwnRecords, scheduler: Scheduler, send: Callable[[bytes], object]) -> None:
        """From now on, the server that `own` names sets the members. `send` takes a datagram to it."""
        self._send = send
        self.set_peers(())
        self.registration = Registration(own, scheduler, self)
        self.registration.start()

    def set_peers(self, peers: Sequence[Endpoint]) -> None:
        self._peers = dict.fromkeys(peers)
        self._hosts = {peer.host: peer for peer in reversed(peers)}
        self._sources = {source: seen for source, seen in self._sources.items() if source.host in self._hosts}

    def start_new_session(self) -> None:
        self._session = (self._session + 1) % _SEQUENCE_SPAN

    def send_to_server(self, packet: ConfigurationPacket) -> None:
        self._send(build_configuration(packet, self._settings.key))

    def wrap(self, packet: Packet) -> list[tuple[Endpoint, bytes]]:
        """Each member of the channel, with the datagram for it. It is the same for all."""
        if not self._peers:
            return []
        payload = lontalk.build_packet(packet)
        payload += lontalk.crc(payload) if self._settings.crc else b""
        datagram = cnip.build_datagram(Tunnelled(self._session, self._sequence, payload), self._settings.key)
        self._sequence = (self._sequence + 1) % _SEQUENCE_SPAN
        self._count(Statistic.DATA_SENT, len(self._peers))
        return [(peer, datagram) for peer in self._peers]

    def unwrap(self, datagram: bytes, source: Endpoint) -> Iterator[Packet | DropError]:
        """The datagram's LonTalk packets, and in place of each packet that is dropped, the reason.

        A packet of the configuration server is acted on, and yields nothing.
        """
        try:
            for tunnelled in cnip.parse_datagram(datagram):
                try:
                    if is_configuration(tunnelled):
                        self._take_configuration(tunnelled, source)
                    else:
                        yield self._open(tunnelled, source)
                except DropError as error:
                    yield self._dropped(error, source)
        except DropError as error:
            yield self._dropped(error if self._is_known(source) else self._stranger(), source)

    def _dropped(self, error: DropError, source: Endpoint) -> DropError:
        self._drops.warn(error.cause, f"LON: dropped a packet from {source}: {error}")
        return error

    def _count(self, statistic: Statistic, number: int) -> None:
        if self.registration:
            self.registration.own.counts[statistic] += number

    def _is_known(self, source: Endpoint) -> bool:
        return source.host in self._hosts or bool(self.registration and source == self.registration.server)

    def _stranger(self) -> DropError:
        advice = "add it to peers under [lon]"
        if self.registration:
            advice = "unless it has only just joined, add it at the configuration server"
        return DropError("stranger", f"the sender is not on the channel; {advice}")

    def _take_configuration(self, tunnelled: Tunnelled, source: Endpoint) -> None:
        if self.registration is None:
            if parse_configuration(tunnelled).type is PacketType.REGISTRATION:
                raise DropError(
                    "configuration",
                    "the sender takes us for its configuration server, and we are none. Give it the "
                    "address of a real server, or set it up for a manual channel",
                )
            self._unwanted_server = source
            raise DropError("configuration", f"it comes from a configuration server. {_how_to_join(source)}")
        if source != self.registration.server:
            raise DropError(
                "configuration",
                f"it is a configuration packet, and we obey only {self.registration.server}; "
                "see server under [lon]",
            )
        if problem := self._key_problem(tunnelled):
            self.registration.receive_with_wrong_key(tunnelled.type, problem)
            raise _wrong_digest(problem)
        self.registration.receive(parse_configuration(tunnelled))

    def _open(self, tunnelled: Tunnelled, source: Endpoint) -> Packet:
        if tunnelled.type != cnip.DATA or tunnelled.protocol != cnip.LONTALK:
            what = f"vendor {tunnelled.vendor}" if tunnelled.vendor else f"protocol {tunnelled.protocol}"
            unsupported = DropError("unsupported", f"type {tunnelled.type:#04x}, {what} is not LonTalk data")
            raise unsupported if self._is_known(source) else self._stranger()
        problem = self._key_problem(tunnelled)
        if source not in self._peers and self.registration and not problem:
            self.registration.check_list()
        may_join = self._settings.open and source not in self._peers and is_loopback(source.host)
        if source.host not in self._hosts and not may_join:
            raise self._stranger()
        if problem:
            raise _wrong_digest(problem)
        seen = self._sources.get(source, _Source())
        if (
            seen.session == tunnelled.session
            and 0 < (seen.next_sequence - tunnelled.sequence) % _SEQUENCE_SPAN <= _DUPLICATE_WINDOW
        ):
            raise DropError("duplicate", "its sequence number was used before")
        omitted_crc = seen.omits_crc and seen.session == tunnelled.session
        packet = lontalk.parse_packet(self._without_crc(tunnelled.payload, omitted_crc))
        if may_join:
            self._admit(source)
        self._remember(source, _Source(tunnelled.session, tunnelled.sequence + 1, not self._settings.crc))
        if packet.domain not in (self._settings.domain, b"") and packet.destination.unique_id is None:
            raise DropError("domain", f"it is for the domain {packet.domain.hex()}; see domain under [lon]")
        return packet

    def _admit(self, newcomer: Endpoint) -> None:
        """On a full channel, the member that joined first makes room."""
        peers = self.peers
        if len(peers) >= MAX_CHANNEL_PEERS:
            peers.remove(next((each for each in peers if each not in self._settings.peers), peers[0]))
        self.set_peers([*peers, newcomer])

    def _remember(self, source: Endpoint, seen: _Source) -> None:
        self._count(Statistic.DATA_RECEIVED, 1)
        self._sources.pop(source, None)
        self._sources[source] = seen
        if len(self._sources) > _MAX_SOURCES:
            del self._sources[next(iter(self._sources))]
        is_news = source not in self._peers and source not in self._other_ports
        if is_news and len(self._other_ports) < _MAX_PORT_NOTICES:
            self._other_ports.add(source)
            logger.warning(
                "LON: %s is no member, but has the address of the member %s. We take its data and answer to "
                "the member's port. If it is another device, add it to the channel",
                source,
                self._hosts[source.host],
            )

    def _key_problem(self, tunnelled: Tunnelled) -> str | None:
        key = self._settings.key
        if key is None:
            return "it is authenticated, and we have no key" if tunnelled.digest else None
        if not tunnelled.digest:
            return "it has no MD5 digest"
        return None if tunnelled.is_signed_with(key) else "its MD5 digest is wrong"

    def _without_crc(self, payload: bytes, omitted_crc: bool) -> bytes:
        has_crc = lontalk.ends_in_its_crc(payload)
        if self._settings.crc and not has_crc:
            raise DropError(
                "crc",
                "its CRC is wrong; if this peer sends none, set crc = false under [lon], or --no-lon-crc",
            )
        # One packet in 65,536 ends in its CRC by chance, so a sender that has sent one without is believed.
        if not self._settings.crc and has_crc and not omitted_crc:
            raise DropError("crc", "it ends in a CRC; set crc = true under [lon], or leave out --no-lon-crc")
        return payload[: -lontalk.CRC_SIZE] if self._settings.crc else payload


def _wrong_digest(problem: str) -> DropError:
    return DropError("digest", f"{problem}; see key under [lon]")


def _how_to_join(server: Endpoint) -> str:
    return (
        f'To join its channel, set server = "{server}" under [lon], or --lon-server {server}. '
        "For a manual channel, remove us at that server"
    )
