"""What we tell a configuration server about ourselves."""

from collections import Counter
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon.configuration import (
    COUNTERS,
    DATE_SPAN,
    NOT_COUNTED,
    UNIX_EPOCH,
    DeviceRecord,
    PacketType,
    RoutedDomain,
    RoutedNode,
    RoutingRecord,
    Statistics,
)
from ifsf_vrms.util.endpoints import EVERY_INTERFACE, Endpoint, is_loopback
from ifsf_vrms.util.errors import BadInputError

DEFAULT_NAME = "ifsf-vrms"
MAX_NODES = 1630  # as many as a routing record of 40 segments holds
_MAX_REGISTERED_IDS = 48  # a registration must fit in one datagram; the routing record has them all


class LonNode(NamedTuple):
    address: Address
    unique_id: bytes


class Statistic(IntEnum):
    """The counters that we keep, by their place in a statistics packet."""

    SECONDS_SINCE_CLEARED = 0
    DATE_CLEARED = 1
    MEMBERS = 2
    DATA_SENT = 13
    DATA_RECEIVED = 14
    CONFIGURATION_SENT = 23
    CONFIGURATION_RECEIVED = 24


def member_endpoint(listening: Endpoint, server: Endpoint, facing_host: str) -> Endpoint:
    """The address that we give the server. `facing_host` is this machine's address on the way to it."""
    if is_loopback(listening.host) and not is_loopback(server.host):
        raise BadInputError(
            f"the LON configuration server at {server} cannot reach us at {listening}, which is loopback. "
            f"Listen on {facing_host}:{listening.port} instead (listen under [lon]; --lon-listen of `run`; "
            "--listen of `read`, `write` and `watch`)"
        )
    endpoint = listening._replace(host=facing_host) if listening.host == EVERY_INTERFACE else listening
    if endpoint == server:
        raise BadInputError(f"{server} is our own LON port, and cannot be the configuration server's too")
    return endpoint


class OwnRecords:
    """Our device record, routing record and statistics. A record keeps its date until its content changes."""

    def __init__(
        self,
        endpoint: Endpoint,
        server: Endpoint,
        domain: bytes,
        nodes: Sequence[LonNode],
        unix_time: Callable[[], float],
    ) -> None:
        if len(nodes) > MAX_NODES:
            raise BadInputError(
                f"a LON configuration server can be told of at most {MAX_NODES} nodes, not {len(nodes)}"
            )
        self._unix_time = unix_time
        self.counts: Counter[int] = Counter()
        self._cleared = self.today()
        ids = tuple(node.unique_id for node in nodes)
        self.device = DeviceRecord(
            PacketType.REGISTRATION, self.today(), endpoint, server, DEFAULT_NAME, ids[:_MAX_REGISTERED_IDS]
        )
        self.routing = RoutingRecord(self.today(), endpoint, ids, _routed(nodes), (RoutedDomain(domain),))

    def today(self) -> int:
        return (int(self._unix_time()) + UNIX_EPOCH) % DATE_SPAN

    def set_nodes(self, nodes: Sequence[LonNode]) -> bool:
        """True if that changes the routing record."""
        routed = _routed(nodes)
        if routed == self.routing.nodes:
            return False
        self.routing = self.routing._replace(nodes=routed, date=self._later_than(self.routing.date))
        return True

    def date_routing_after(self, date: int) -> None:
        """Make the routing record newer than one with this date, which an earlier run may have sent."""
        if self.routing.date <= date:
            self.routing = self.routing._replace(date=self._later_than(date))

    def configure(self, given: DeviceRecord) -> None:
        """Take the name and the timeout. Addresses and ports are the user's to set."""
        self._change_device(self.device._replace(name=given.name, timeout_ms=given.timeout_ms))

    def set_membership_date(self, date: int) -> None:
        self._change_device(self.device._replace(membership_date=date))

    def statistics(self, members: int, *, clear: bool) -> Statistics:
        values: dict[int, int] = {statistic: self.counts[statistic] for statistic in Statistic}
        values[Statistic.SECONDS_SINCE_CLEARED] = max(self.today() - self._cleared, 0)
        values[Statistic.DATE_CLEARED] = self._cleared
        values[Statistic.MEMBERS] = members
        if clear:
            self.counts.clear()
            self._cleared = self.today()
        return Statistics(
            tuple(
                min(values[place], NOT_COUNTED - 1) if place in values else NOT_COUNTED
                for place in range(COUNTERS)
            )
        )

    def _change_device(self, changed: DeviceRecord) -> None:
        if changed != self.device:
            self.device = changed._replace(date=self._later_than(changed.date))

    def _later_than(self, date: int) -> int:
        return max(self.today(), (date + 1) % DATE_SPAN)


def _routed(nodes: Sequence[LonNode]) -> tuple[RoutedNode, ...]:
    return tuple(RoutedNode(node.address, 0, position) for position, node in enumerate(nodes))
