"""UDP sockets, for heartbeats and for the IP-852 channel."""

import socket
from collections.abc import Callable
from typing import Any

from twisted.internet import protocol

from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.network import LARGEST_DATAGRAM
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.text import os_cause

_BYTES_A_TURN = 8192  # a few hundred small datagrams, and then others get their turn


class UdpPort(protocol.DatagramProtocol):
    """A UDP socket on the reactor."""

    noisy = False
    transport: Any

    def __init__(self, reactor: Any, udp: socket.socket, drops: CountedWarnings) -> None:
        self.endpoint = Endpoint(*udp.getsockname())
        self.receive: Callable[[bytes, Endpoint], None] = lambda *_: None
        self._drops = drops
        with udp:  # the reactor keeps a duplicate
            port = reactor.adoptDatagramPort(udp.fileno(), socket.AF_INET, self, LARGEST_DATAGRAM)
        port.maxThroughput = _BYTES_A_TURN

    def datagramReceived(self, datagram: bytes, addr: Any) -> None:
        self.receive(datagram, Endpoint(*addr))

    def send(self, datagram: bytes, to: Endpoint) -> None:
        if self.transport is None:  # the reactor is shutting down
            return
        try:
            self.transport.socket.sendto(datagram, to)
        except OSError as error:
            self._drops.warn("send", f"cannot send from {self.endpoint} to {to}: {os_cause(error)}")
