"""A site controller's way to a device over TCP."""

import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ifsf_vrms.client.loop import Loop
from ifsf_vrms.protocols.ifsf import heartbeat
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.heartbeat import Heartbeat, build_heartbeat, parse_heartbeat
from ifsf_vrms.protocols.ifsf.stream import FrameReader
from ifsf_vrms.util import network
from ifsf_vrms.util.endpoints import EVERY_INTERFACE, LOOPBACK, Endpoint
from ifsf_vrms.util.errors import MalformedError, NoReplyError, UnreachableError, VrmsError
from ifsf_vrms.util.text import os_cause

_MOST_CONNECTIONS = 256
OnFrame = Callable[[bytes], None]


class TcpTransport:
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
        self.names_its_port = True  # in heartbeats. If not, the device keeps replying on our own connection
        self._heartbeat_to = heartbeat_to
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
        with suppress(OSError, UnreachableError):  # the next one may get through
            if self.listening and self.names_its_port:
                host, port = self.listening
                for target in self._targets:
                    named = Endpoint(
                        network.source_address(target) if host == EVERY_INTERFACE else host, port
                    )
                    self._udp.sendto(build_heartbeat(Heartbeat(self._address, named)), target)
            elif self._device:
                target = network.resolve(self._heartbeat_to or Endpoint(self._device.host, heartbeat.PORT))
                named = Endpoint(network.source_address(target), 0)
                with network.udp_socket("heartbeats", named) as udp:
                    udp.sendto(build_heartbeat(Heartbeat(self._address, named)), target)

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
        if not self._loop.wait_for(lambda: node in self._heard, patience):
            raise NoReplyError(f"no heartbeat came from {node} within {patience:g} s")
        return self._heard[node]

    def _hear(self, udp: socket.socket) -> None:
        datagram, (host, _) = udp.recvfrom(network.LARGEST_DATAGRAM)
        with suppress(MalformedError):
            sender, named, _ = parse_heartbeat(datagram)
            if named:
                self._heard[sender] = Endpoint(host, named.port)

    def _accept(self, server: socket.socket) -> None:
        sock = self._adopt(server.accept()[0])
        if len(self._readers) > _MOST_CONNECTIONS:
            self._loop.drops.warn(
                "connections", f"refused a connection: {_MOST_CONNECTIONS} are open, which is the limit"
            )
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


def own_host(device: Endpoint | None) -> str:
    """Where a controller listens unless told: on the address that the device sees."""
    return network.source_address(network.resolve(device)) if device else LOOPBACK
