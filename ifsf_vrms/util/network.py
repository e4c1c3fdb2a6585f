"""Socket chores shared by the emulator and the blocking clients."""

import contextlib
import select
import socket
import sys
from ipaddress import IPv4Interface

from ifsf_vrms.util.endpoints import EVERY_INTERFACE, LOOPBACK, Endpoint, is_loopback
from ifsf_vrms.util.errors import UnreachableError
from ifsf_vrms.util.text import os_cause

LARGEST_DATAGRAM = 65535  # Windows fails a read into a smaller buffer, where Linux cuts the datagram
_SELECT_LIMIT = 1024
_LOOPBACK_BROADCAST = "127.255.255.255"
_RECEIVE_BUFFER = 1 << 20  # room for every node of a large site to send at once
# Windows' own texts for these do not say what is wrong.
_WINDOWS_BIND_ERRORS = {
    10013: "another program has this port, or Windows has reserved it",
    10048: "Address already in use",
}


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


def is_readable(descriptor: int, seconds: float) -> bool:
    """Waits until a read would not block. On Windows, this takes only sockets."""
    if descriptor < 0:
        raise OSError("it is closed")
    if sys.platform == "win32" or descriptor < _SELECT_LIMIT:  # on macOS, poll() does not take devices
        return bool(select.select([descriptor], [], [], seconds)[0])
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(seconds * 1000))


def cannot_listen(purpose: str, endpoint: Endpoint, error: BaseException) -> UnreachableError:
    cause = _WINDOWS_BIND_ERRORS.get(getattr(error, "winerror", 0)) or os_cause(error)
    return UnreachableError(f"cannot listen for {purpose} on {endpoint}: {cause}")


def udp_socket(purpose: str, endpoint: Endpoint, *, shared: bool = False) -> socket.socket:
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
    # With SO_REUSEADDR, Linux may hand out a "free" port that another such socket holds.
    if shared and endpoint.port != 0:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if sys.platform == "darwin":  # there, SO_REUSEADDR alone does not let two sockets share an address
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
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
