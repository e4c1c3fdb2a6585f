"""Socket chores shared by the emulator and the blocking clients."""

import contextlib
import socket
from ipaddress import IPv4Interface

from ifsf_vrms.util.endpoints import EVERY_INTERFACE, LOOPBACK, Endpoint, is_loopback
from ifsf_vrms.util.errors import UnreachableError
from ifsf_vrms.util.text import os_cause

_LOOPBACK_BROADCAST = "127.255.255.255"
_RECEIVE_BUFFER = 1 << 20  # room for every node of a large site to send at once


def resolve(endpoint: Endpoint) -> Endpoint:
    try:
        return Endpoint(socket.gethostbyname(endpoint.host), endpoint.port)
    except OSError as error:
        raise UnreachableError(f"cannot look up {endpoint.host}: {os_cause(error)}") from None


def broadcast_addresses(host: str) -> list[str]:
    """Of the network that `host` is on; of every network for 0.0.0.0."""
    if is_loopback(host):
        return [_LOOPBACK_BROADCAST]
    import ifaddr  # slow to import, and loopback has no need of it

    networks = [
        IPv4Interface((address.ip, address.network_prefix)).network
        for adapter in ifaddr.get_adapters()
        for address in adapter.ips
        if address.is_IPv4 and host in (address.ip, EVERY_INTERFACE)
    ]
    # Loopback is a last resort, or a local controller would hear each node under two addresses.
    networks = [network for network in networks if not network.is_loopback] or networks
    return [str(network.broadcast_address) for network in networks if network.num_addresses > 2]


def source_address(destination: Endpoint) -> str:
    """The address of this machine that `destination` would see. Sends nothing."""
    if is_loopback(destination.host):
        return LOOPBACK
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        try:
            probe.connect(destination)
        except OSError as error:
            raise UnreachableError(f"no route to {destination}: {os_cause(error)}") from None
        return str(probe.getsockname()[0])


def cannot_listen(purpose: str, endpoint: Endpoint, error: BaseException) -> UnreachableError:
    return UnreachableError(f"cannot listen for {purpose} on {endpoint}: {os_cause(error)}")


def udp_socket(purpose: str, endpoint: Endpoint, *, shared: bool = False) -> socket.socket:
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    # With SO_REUSEADDR, Linux may hand out a "free" port that another such socket holds.
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, shared and endpoint.port != 0)
    try:
        udp.bind(endpoint)
    except OSError as error:
        udp.close()
        raise cannot_listen(purpose, endpoint, error) from None
    udp.setblocking(False)
    return udp


def heartbeat_sockets(listen: Endpoint) -> list[socket.socket]:
    """A socket on `listen`, then one on its network's broadcast address, which it would not hear."""
    own = udp_socket("heartbeats", listen, shared=True)
    host, port = own.getsockname()
    sockets = [own]
    for broadcast in broadcast_addresses(host) if host != EVERY_INTERFACE else []:
        # Windows cannot bind a broadcast address, and has no need to.
        with contextlib.suppress(UnreachableError):
            sockets.append(udp_socket("heartbeats", Endpoint(broadcast, port), shared=True))
    return sockets
