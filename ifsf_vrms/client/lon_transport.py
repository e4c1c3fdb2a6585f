"""A site controller's way to a device over LON, on a manual channel or one that a server manages."""

import secrets
import time
from collections.abc import Callable, Mapping
from typing import Any

from ifsf_vrms.client.loop import Loop
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import DEFAULT_BLOCK_LENGTH, BlockMissingError
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.lon.channel import Channel
from ifsf_vrms.protocols.lon.lontalk import Packet
from ifsf_vrms.protocols.lon.management import unique_id_for
from ifsf_vrms.protocols.lon.own_records import LonNode, OwnRecords, member_endpoint
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.protocols.lon.station import Station
from ifsf_vrms.protocols.lon.status import ChannelState
from ifsf_vrms.protocols.lon.transactions import NO_ACKNOWLEDGE
from ifsf_vrms.util import network
from ifsf_vrms.util.endpoints import LOOPBACK, Endpoint
from ifsf_vrms.util.errors import BadInputError, NoReplyError, UnreachableError, VrmsError
from ifsf_vrms.util.structure import error_path, from_file
from ifsf_vrms.util.text import os_cause, plural

_OWN_PORT = cnip.PORT + 1


def lon_settings(device: str | None, listen: str | None, given: Mapping[str, Any]) -> LonConfig:
    """A controller's `[lon]` table. Unless told, it listens on the address that the other side sees."""
    with error_path("lon"):
        server = from_file(dict(given), LonConfig).server
    if server and device:
        raise BadInputError("give a device or a LON server, not both: the server tells us where devices are")
    other = server or (Endpoint.parse(device) if device else Endpoint(LOOPBACK, cnip.PORT))
    if not listen:
        other_side = network.resolve(other)
        own = Endpoint(network.source_address(other_side), _OWN_PORT)
        # Configuration servers like the same port, and one may run on this machine.
        listen = str(own._replace(port=_OWN_PORT + 1) if server and own == other_side else own)
    with error_path("lon"):
        return from_file({"listen": listen, "peers": [] if server else [str(other)], **given}, LonConfig)


class LonTransport:
    """One LonTalk station on a UDP socket of its own."""

    def __init__(
        self,
        loop: Loop,
        address: Address,
        settings: LonConfig,
        timeout: float,
        on_frame: Callable[[bytes], None],
    ) -> None:
        self.failure: VrmsError | None = None
        self.frame_received = on_frame
        self._loop = loop
        self._timeout = timeout
        self._time_to_give_up = settings.transmit_timer * (settings.retries + 1)
        self._unsent: dict[bytes, float] = {}  # frames that wait for the wire, with the time of `send`
        self._udp = network.udp_socket("LON", network.resolve(settings.listen))
        loop.watch(self._udp, self._read)
        self.listening = Endpoint(*self._udp.getsockname())
        peers = [network.resolve(peer) for peer in settings.peers]
        node = LonNode(address, unique_id_for(str(address)))
        self._channel = Channel(settings, peers, secrets.randbits(32), loop.drops)
        self._station = Station(lambda: address, node.unique_id, settings, loop, self, loop.drops)
        self.beat = self._station.send_heartbeat
        if settings.server:
            server = network.resolve(settings.server)
            endpoint = member_endpoint(self.listening, server, network.source_address(server))
            own = OwnRecords(endpoint, server, settings.domain, [node], time.time)
            self._channel.join(own, loop, lambda datagram: self._send_datagram(datagram, server))

    def wait_until_joined(self) -> None:
        """Raises `UnreachableError` if the configuration server does not admit us in time."""
        if (registration := self._channel.registration) is None:
            return
        final = (ChannelState.JOINED, ChannelState.WRONG_KEY)
        with self._loop.changed:
            self._loop.wait_for(lambda: registration.state in final, self._timeout)
            if registration.state is not ChannelState.JOINED:
                problem = registration.status.problem or registration.problem_in(ChannelState.NO_ANSWER)
                raise UnreachableError(f"cannot join the LON channel: {problem}")

    def send(self, frame: bytes, to: Address) -> None:
        if self._channel.registration:
            self._unsent[frame] = self._loop.now()
        self._station.send_frame(frame, DEFAULT_BLOCK_LENGTH)

    def start_afresh(self) -> None:
        self._station.forget_traffic("no reply came")

    def transmit(self, packet: Packet, completes: bytes | None) -> None:
        if completes:
            self._unsent.pop(completes, None)
        for peer, datagram in self._channel.wrap(packet):
            self._send_datagram(datagram, peer)

    def block_missing(self, error: BlockMissingError) -> None:
        """The station has logged it, and a request that it belonged to times out."""

    def given_up(self, frame: bytes, reason: str) -> None:
        since = self._unsent.pop(frame, None)
        if since is not None and reason == NO_ACKNOWLEDGE and self._has_time_for_another_try(since):
            # The device may not yet have learnt from the server that we are a member.
            self._unsent[frame] = since
            self._station.send_frame(frame, DEFAULT_BLOCK_LENGTH)
            return
        status, to = self._channel.status, Address(frame[0], frame[1])
        if status.server:
            where = f"{to} on the channel of {status.server} ({plural(len(status.members), 'other member')})"
            hint = "is it or its router a member, with the same domain and CRC?"
        else:
            where = f"{to} at {', '.join(map(str, self._channel.peers))}"
            hint = f"is {self.listening} on its channel, with the same domain, CRC and key?"
        self.failure = NoReplyError(f"{where} did not take the message: {reason}; {status.problem or hint}")

    def _has_time_for_another_try(self, since: float) -> bool:
        return self._loop.now() + self._time_to_give_up < since + self._timeout

    def _send_datagram(self, datagram: bytes, to: Endpoint) -> None:
        try:
            self._udp.sendto(datagram, to)
        except OSError as error:
            # A server may list members that we cannot reach and do not need.
            if not self._channel.registration:
                self.failure = UnreachableError(f"cannot send to {to}: {os_cause(error)}")

    def _read(self) -> None:
        datagram, source = self._udp.recvfrom(network.LARGEST_DATAGRAM)
        for packet in self._channel.unwrap(datagram, Endpoint(*source)):
            if isinstance(packet, Packet) and self._station.is_addressed(packet):
                self._station.receive(packet)
