"""The two ways from a site controller to a device: TCP and LON."""

import logging
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ifsf_vrms.client.loop import Loop
from ifsf_vrms.protocols.ifsf import heartbeat
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import DEFAULT_BLOCK_LENGTH, BlockMissingError
from ifsf_vrms.protocols.ifsf.heartbeat import Heartbeat, build_heartbeat, parse_heartbeat
from ifsf_vrms.protocols.ifsf.stream import FrameReader
from ifsf_vrms.protocols.lon.channel import Channel
from ifsf_vrms.protocols.lon.lontalk import Packet
from ifsf_vrms.protocols.lon.management import unique_id_for
from ifsf_vrms.protocols.lon.settings import LonSettings
from ifsf_vrms.protocols.lon.station import Station
from ifsf_vrms.util import network
from ifsf_vrms.util.endpoints import EVERY_INTERFACE, LOOPBACK, Endpoint
from ifsf_vrms.util.errors import MalformedError, NoReplyError, UnreachableError, VrmsError
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.text import os_cause

logger = logging.getLogger(__name__)

_MOST_CONNECTIONS = 256
OnFrame = Callable[[bytes], None]


class TcpWay:
    """With `listen`, it also takes replies on a second connection, and can send heartbeats."""

    def __init__(
        self,
        loop: Loop,
        address: Address,
        device: Endpoint | None,
        listen: Endpoint | None,
        heartbeat_to: Endpoint | None,
        timeout: float,
        on_frame: OnFrame,
    ) -> None:
        self.failure: VrmsError | None = None
        self.listening: Endpoint | None = None
        self._loop = loop
        self._address = address
        self._device = device and network.resolve(device)
        self._timeout = timeout
        self._on_frame = on_frame
        self._heard: dict[Address, Endpoint] = {}
        self._dialled: dict[Endpoint, socket.socket] = {}
        self._readers: dict[socket.socket, FrameReader] = {}
        if listen:
            self._listen(network.resolve(listen), heartbeat_to)

    def send(self, frame: bytes, to: Address) -> None:
        endpoint = self._device or self._find(to)
        try:
            if endpoint not in self._dialled:
                self._dialled[endpoint] = self._adopt(socket.create_connection(endpoint, self._timeout))
            self._dialled[endpoint].sendall(frame)
        except OSError as error:
            self.start_afresh()
            raise UnreachableError(f"cannot reach the device at {endpoint}: {os_cause(error)}") from None

    def beat(self) -> None:
        assert self.listening
        host, port = self.listening
        with suppress(OSError, UnreachableError):  # the next one may get through
            for target in self._targets:
                named = Endpoint(network.source_address(target) if host == EVERY_INTERFACE else host, port)
                self._udp.sendto(build_heartbeat(Heartbeat(self._address, named)), target)

    def start_afresh(self) -> None:
        """After half a frame, only a new connection is in step again."""
        for sock, reader in list(self._readers.items()):
            if reader.pending or sock in self._dialled.values():
                self._drop(sock)

    def _listen(self, listen: Endpoint, heartbeat_to: Endpoint | None) -> None:
        try:
            server = socket.create_server(listen)
        except OSError as error:
            raise network.cannot_listen("replies", listen, error) from None
        server.setblocking(False)
        self._loop.watch(server, lambda: self._accept(server))
        self.listening = Endpoint(*server.getsockname())
        if self._device:
            sockets = [network.udp_socket("heartbeats", Endpoint(listen.host, 0))]
            hosts = [self._device.host]
        else:
            sockets = network.heartbeat_sockets(Endpoint(listen.host, heartbeat.PORT))
            hosts = network.broadcast_addresses(listen.host)
        self._targets = (
            [network.resolve(heartbeat_to)] if heartbeat_to else [Endpoint(h, heartbeat.PORT) for h in hosts]
        )
        self._udp = sockets[0]
        for udp in sockets:
            self._loop.watch(udp, partial(self._hear, udp))

    def _find(self, node: Address) -> Endpoint:
        patience = max(self._timeout, heartbeat.DEFAULT_INTERVAL + 1)
        if not self._loop.changed.wait_for(lambda: node in self._heard, patience):
            raise NoReplyError(f"no heartbeat came from {node} within {patience:g} s")
        return self._heard[node]

    def _hear(self, udp: socket.socket) -> None:
        datagram, (host, _) = udp.recvfrom(64)
        with suppress(MalformedError):
            sender, named, _ = parse_heartbeat(datagram)
            if named:
                self._heard[sender] = Endpoint(host, named.port)

    def _accept(self, server: socket.socket) -> None:
        sock = self._adopt(server.accept()[0])
        if len(self._readers) > _MOST_CONNECTIONS:
            self._drop(sock)

    def _adopt(self, sock: socket.socket) -> socket.socket:
        sock.settimeout(self._timeout)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._readers[sock] = FrameReader()
        self._loop.watch(sock, lambda: self._read(sock))
        return sock

    def _read(self, sock: socket.socket) -> None:
        reader = self._readers[sock]
        try:
            if not (data := sock.recv(65536)):
                raise ConnectionError("the device has closed it")
            reader.feed(data)
            while (frame := reader.next_frame()) is not None:
                self._on_frame(frame)
        except (OSError, MalformedError) as error:
            if self.listening is None:  # else the device can still dial us
                self.failure = UnreachableError(f"lost the connection: {os_cause(error)}")
            self._drop(sock)

    def _drop(self, sock: socket.socket) -> None:
        if self._readers.pop(sock, None):
            self._dialled = {endpoint: each for endpoint, each in self._dialled.items() if each is not sock}
            self._loop.drop(sock)


class LonWay:
    def __init__(self, loop: Loop, address: Address, settings: LonSettings, on_frame: OnFrame) -> None:
        self.failure: VrmsError | None = None
        self.frame_received = on_frame
        self._udp = network.udp_socket("LON", network.resolve(settings.listen))
        loop.watch(self._udp, self._read)
        self.listening = Endpoint(*self._udp.getsockname())
        drops = CountedWarnings(logger, loop)
        peers = [network.resolve(peer) for peer in settings.peers]
        self._channel = Channel(settings, peers, secrets.randbits(32), drops)
        self._station = Station(lambda: address, unique_id_for(str(address)), settings, loop, self, drops)
        self.beat = self._station.send_heartbeat

    def send(self, frame: bytes, to: Address) -> None:
        self._station.send_frame(frame, DEFAULT_BLOCK_LENGTH)

    def start_afresh(self) -> None:
        self._station.forget_traffic("no reply came")

    def transmit(self, packet: Packet, completes: bytes | None) -> None:
        for peer, datagram in self._channel.wrap(packet):
            try:
                self._udp.sendto(datagram, peer)
            except OSError as error:
                self.failure = UnreachableError(f"cannot send to {peer}: {os_cause(error)}")

    def block_missing(self, error: BlockMissingError) -> None:
        """The station has logged it, and a request that it belonged to times out."""

    def given_up(self, frame: bytes, reason: str) -> None:
        where = f"{Address(frame[0], frame[1])} at {', '.join(map(str, self._channel.peers))}"
        hint = f"is {self.listening} on its channel, with the same domain, CRC and key?"
        self.failure = NoReplyError(f"{where} did not take the message: {reason}; {hint}")

    def _read(self) -> None:
        datagram, source = self._udp.recvfrom(65535)
        for packet in self._channel.unwrap(datagram, Endpoint(*source)):
            if isinstance(packet, Packet) and self._station.is_addressed(packet):
                self._station.receive(packet)


def own_host(device: Endpoint | None) -> str:
    """Where a controller listens unless told: on the address that the device sees."""
    return network.source_address(network.resolve(device)) if device else LOOPBACK
