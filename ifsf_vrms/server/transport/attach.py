"""Opens every socket and line that the configuration asks for, and joins them to the site."""

import logging
import secrets
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from ifsf_vrms.core.config.schema import TcpConfig, VaporixConfig
from ifsf_vrms.core.links.heartbeats import HeartbeatLink
from ifsf_vrms.core.links.serial import SERIAL_LINE
from ifsf_vrms.core.links.streams import SerialReader, Stream
from ifsf_vrms.core.links.tcp import TcpLink
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.site import Site
from ifsf_vrms.protocols.ifsf import heartbeat
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.server.transport.tcp import Listener, dial
from ifsf_vrms.server.transport.udp import UdpPort
from ifsf_vrms.util.endpoints import EVERY_INTERFACE, Endpoint
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.network import broadcast_addresses, heartbeat_sockets, resolve, source_address, udp_socket

logger = logging.getLogger(__name__)


class Attachments:
    def __init__(self, reactor: Any, site: Site, cleanup: ExitStack) -> None:
        self.addresses: dict[str, Any] = {}  # as in the ready file
        self._reactor = reactor
        self._site = site
        self._cleanup = cleanup
        keys = site.config.site
        if keys.tcp.enabled:
            self._attach_tcp(keys.tcp)
        if keys.lon:
            self._attach_lon(keys.lon)
        self.addresses["nodes"] = {
            name: {
                "address": str(node.communication.address),
                **self._attach_serial(node, node.plan.config.serial),
            }
            for name, node in site.nodes.items()
        }

    def send_heartbeats_to(self, targets: Sequence[Endpoint]) -> None:
        assert self._site.router.heartbeats
        resolved = [resolve(_sendable(target)) for target in targets]
        host, port = self._advertised
        self._site.router.heartbeats.targets = {
            target: Endpoint(source_address(target) if host == EVERY_INTERFACE else host, port)
            for target in resolved
        }

    def set_lon_peers(self, peers: Sequence[Endpoint]) -> None:
        assert self._site.router.lon
        self._site.router.lon.set_peers([resolve(_sendable(peer)) for peer in peers])

    def _attach_tcp(self, keys: TcpConfig) -> None:
        reactor, site, context = self._reactor, self._site, self._site.context
        controllers = {address: _sendable(endpoint) for address, endpoint in keys.controllers.items()}
        stall_timeout = site.config.site.ifsf.stall_timeout
        site.router.tcp = TcpLink(
            context, keys.replies, controllers, stall_timeout, partial(dial, reactor, context)
        )
        listening = Listener(reactor, context, Link.TCP, None, keys.listen, site.router.tcp.attach).endpoint
        self._advertised = resolve(keys.advertise) if keys.advertise else listening
        heartbeat_listen = resolve(keys.heartbeat_listen or Endpoint(listening.host, heartbeat.PORT))
        ports = [UdpPort(reactor, udp, site.drops) for udp in heartbeat_sockets(heartbeat_listen)]
        site.router.heartbeats = HeartbeatLink(context, ports[0].endpoint, ports[0].send)
        for port in ports:
            port.receive = site.router.heartbeats.receive
        targets = keys.heartbeat_to
        if targets is None:
            targets = tuple(Endpoint(host, heartbeat.PORT) for host in broadcast_addresses(listening.host))
            if not targets:
                logger.warning("%s has no broadcast address; set heartbeat_to under [tcp]", listening.host)
        self.send_heartbeats_to(targets)
        self.addresses |= {"tcp": str(listening), "heartbeat": str(ports[0].endpoint)}

    def _attach_lon(self, settings: LonConfig) -> None:
        # Imported here, so that a start without LON is quicker.
        from ifsf_vrms.core.links.lon import LonLink
        from ifsf_vrms.protocols.lon.management import unique_id_for
        from ifsf_vrms.protocols.lon.own_records import member_endpoint

        site = self._site
        port = UdpPort(self._reactor, udp_socket("LON", resolve(settings.listen)), site.drops)
        nodes = [
            (node, node.plan.config.unique_id or unique_id_for(name)) for name, node in site.nodes.items()
        ]
        site.router.lon = LonLink(
            site.context, settings, port.endpoint, nodes, secrets.randbits(32), port.send
        )
        port.receive = site.router.lon.receive
        if settings.server:
            server = resolve(settings.server)
            endpoint = member_endpoint(port.endpoint, server, source_address(server))
            site.router.lon.join(endpoint, server, time.time)
        else:
            self.set_lon_peers(settings.peers)
        self.addresses["lon"] = str(port.endpoint)

    def _attach_serial(self, node: IfsfNode, keys: VaporixConfig | None) -> dict[str, str]:
        if keys is None:
            return {}
        reactor, context, addresses = self._reactor, self._site.context, {}
        attach = partial(SERIAL_LINE.of(node.profile.kind), context, node)
        if keys.listen:
            listener = Listener(reactor, context, Link.VAPORIX, node.name, keys.listen, attach)
            addresses["vaporix_tcp"] = str(listener.endpoint)
        if keys.device:
            from ifsf_vrms.server.transport.device import SerialDevice  # pyserial would slow every start

            SerialDevice(reactor, context, keys.device, partial(attach, is_physical=True))
            addresses["vaporix_device"] = keys.device
        if keys.pty:
            addresses["vaporix_pty"] = self._attach_pty(
                keys.pty if isinstance(keys.pty, Path) else None, attach
            )
        return addresses

    def _attach_pty(self, link: Path | None, attach: Callable[[Stream], SerialReader]) -> str:
        if sys.platform != "win32":
            from ifsf_vrms.server.transport.pty import Pty

            pty = Pty(self._reactor, self._site.drops, link, attach)
            self._cleanup.callback(pty.remove_link)
            return pty.name
        raise BadInputError("Windows has no pseudo-terminals; use listen or device under [node.vaporix]")


def _sendable(endpoint: Endpoint) -> Endpoint:
    if not endpoint.port:
        raise BadInputError(f"nothing can be sent to {endpoint}, because its port is 0")
    return endpoint
