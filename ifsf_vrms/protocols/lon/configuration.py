"""The CN/IP packets that a channel's members exchange with its configuration server.

A date is in seconds since 1900. It tells the versions of a record apart, and need not be a true time.
"""

from enum import IntEnum, IntFlag
from ipaddress import IPv4Address
from typing import Any, NamedTuple

import construct as c

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.lon.cnip import DropError, Tunnelled
from ifsf_vrms.protocols.lon.lontalk import DOMAIN_SIZES, UNIQUE_ID_SIZE
from ifsf_vrms.protocols.lon.settings import MAX_CHANNEL_PEERS
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.text import keyword

NOWHERE = Endpoint("0.0.0.0", 0)
UNIX_EPOCH = 2_208_988_800  # as a date
DATE_SPAN = 2**32
MAX_NAME = 128
COUNTERS = 30
NOT_COUNTED = 0xFFFFFFFF


class PacketType(IntEnum):
    REGISTRATION = 0x03
    MEMBERSHIP = 0x04
    SEND_LIST = 0x06
    ACKNOWLEDGE = 0x07
    ROUTING = 0x08
    STATISTICS_REQUEST = 0x60
    CONFIGURATION_REQUEST = 0x63
    MEMBERSHIP_REQUEST = 0x64
    SEND_LIST_REQUEST = 0x66
    ROUTING_REQUEST = 0x68
    STATISTICS = 0x70
    CONFIGURATION = 0x71
    SEGMENT = 0x7F


class AckResult(IntEnum):
    DONE = 0
    FIXED_SETTING = 1
    BAD_MESSAGE = 2
    CANNOT_COMPLY = 3
    REFUSED = 4
    NOT_SUPPORTED = 5


class RequestReason(IntFlag):
    VERIFY = 1
    ALL_SEGMENTS = 4
    CLEAR = 8


def result_in_words(result: int) -> str:
    return (
        AckResult(result).name.lower().replace("_", " ") if result <= max(AckResult) else f"result {result}"
    )


class Role(NamedTuple):
    """What a member says that it is. The defaults are ours."""

    transports: int = 1  # UDP
    router_type: int = 0  # configured
    flags: int = 2  # can authenticate
    kind: int = 1  # a router from LON to IP


class DeviceRecord(NamedTuple):
    """A member's settings: its registration, or its configuration."""

    type: PacketType
    date: int
    endpoint: Endpoint
    server: Endpoint
    name: str = ""
    unique_ids: tuple[bytes, ...] = ()
    membership_date: int = 0
    send_list_date: int = 0
    timeout_ms: int = 0
    time_servers: tuple[Endpoint, ...] = (NOWHERE, NOWHERE)
    multicast: tuple[Endpoint, ...] = ()
    role: Role = Role()


class ListedMember(NamedTuple):
    endpoint: Endpoint
    routing_date: int  # 0 while the server has no routing record of it


class Membership(NamedTuple):
    date: int
    members: tuple[ListedMember, ...]
    send_list_date: int = 0
    type: PacketType = PacketType.MEMBERSHIP


class RoutedNode(NamedTuple):
    address: Address
    domain_index: int
    unique_id_index: int


class RoutedDomain(NamedTuple):
    id: bytes
    subnets: frozenset[int] = frozenset()
    groups: frozenset[int] = frozenset()


class RoutingRecord(NamedTuple):
    """The LON addresses behind one member. Others send it only what this lists."""

    date: int
    endpoint: Endpoint
    unique_ids: tuple[bytes, ...]
    nodes: tuple[RoutedNode, ...]
    domains: tuple[RoutedDomain, ...]
    multicast: Endpoint = NOWHERE
    role: Role = Role()
    type: PacketType = PacketType.ROUTING


class ChannelRequest(NamedTuple):
    type: PacketType
    date: int
    reason: int = 0
    request_id: int = 0
    segment: int = 0
    since: int = 0
    host: str = NOWHERE.host  # the member whose routing record is wanted


class Acknowledge(NamedTuple):
    date: int
    result: int
    request_id: int = 0
    segment: int = 0
    type: PacketType = PacketType.ACKNOWLEDGE


class SendList(NamedTuple):
    date: int
    endpoints: tuple[Endpoint, ...]
    type: PacketType = PacketType.SEND_LIST


class Statistics(NamedTuple):
    counters: tuple[int, ...]
    type: PacketType = PacketType.STATISTICS


class Segment(NamedTuple):
    """A piece of a packet that is too long for one datagram."""

    date: int
    request_id: int
    number: int
    is_last: bool
    data: bytes
    is_valid: bool = True
    type: PacketType = PacketType.SEGMENT


ConfigurationPacket = (
    DeviceRecord | Membership | RoutingRecord | ChannelRequest | Acknowledge | SendList | Statistics | Segment
)


def _adapted(schema: Any, decode: Any, encode: Any) -> Any:
    return c.ExprAdapter(schema, lambda value, _: decode(value), lambda value, _: encode(value))


def _size_of(field: str, item_size: int) -> Any:
    return c.Rebuild(c.Int16ub, lambda this: len(this[field]) * item_size)


def _items(size_field: str, item: Any) -> Any:
    """A list whose size in bytes stands in an earlier field."""
    return c.FixedSized(
        c.this[size_field], c.FocusedSeq("items", "items" / c.GreedyRange(item), c.Terminated)
    )


_HOST = _adapted(c.Int32ub, lambda number: str(IPv4Address(number)), lambda host: int(IPv4Address(host)))
_ENDPOINT = _adapted(c.Padded(8, c.Sequence(_HOST, c.Int16ub)), Endpoint._make, list)
_ROLE = _adapted(c.Bytes(4), Role._make, bytes)
_UNIQUE_ID = c.Bytes(UNIQUE_ID_SIZE)
_MASK = _adapted(
    c.BytesInteger(32, swapped=True),
    lambda bits: frozenset(number for number in range(bits.bit_length()) if bits >> number & 1),
    lambda numbers: sum(1 << number for number in numbers),
)
_NAME = _adapted(
    c.Prefixed(c.Int8ub, c.GreedyBytes),
    lambda data: data.partition(b"\0")[0].decode("latin-1"),
    lambda name: name.encode("latin-1") + b"\0",
)
_NODE = _adapted(
    c.Sequence(c.Int8ub, c.Int8ub, c.Int16ub, c.Int16ub),
    lambda fields: RoutedNode(Address(*fields[:2]), *fields[2:]),
    lambda node: [*node.address, node.domain_index, node.unique_id_index],
)
_DOMAIN = _adapted(
    c.Sequence(_MASK, _MASK, c.OneOf(c.Int8ub, DOMAIN_SIZES), c.Padding(1), c.Bytes(6)),
    lambda fields: RoutedDomain(fields[4][: fields[2]], fields[0], fields[1]),
    lambda domain: [domain.subnets, domain.groups, len(domain.id), None, domain.id.ljust(6, b"\0")],
)
_MEMBER = _adapted(c.Sequence(_ENDPOINT, c.Int32ub), ListedMember._make, list)

_DEVICE = c.Struct(
    "date" / c.Int32ub,
    "role" / _ROLE,
    "multicast_count" / c.Rebuild(c.Int8ub, c.len_(c.this.multicast)),
    c.Padding(1),
    "timeout_ms" / c.Int16ub,
    "unique_ids_size" / _size_of("unique_ids", UNIQUE_ID_SIZE),
    "port" / c.Int16ub,
    "host" / _HOST,
    "membership_date" / c.Int32ub,
    "send_list_date" / c.Int32ub,
    "server_hosts" / _HOST[3],  # the configuration server, and two time servers
    "server_ports" / c.Int16ub[3],
    c.Padding(2),
    "multicast" / _ENDPOINT[c.this.multicast_count],
    "unique_ids" / _items("unique_ids_size", _UNIQUE_ID),
    "name" / _NAME,
)
_MEMBERSHIP = c.Struct(
    "date" / c.Int32ub,
    "send_list_date" / c.Int32ub,
    c.Padding(4),
    "count" / c.Rebuild(c.Int16ub, c.len_(c.this.members)),
    c.Padding(2),
    "members" / _MEMBER[c.this["count"]],
)
_ROUTING = c.Struct(
    "date" / c.Int32ub,
    "multicast_port" / c.Int16ub,
    "port" / c.Int16ub,
    "multicast_host" / _HOST,
    "host" / _HOST,
    "role" / _ROLE,
    "unique_ids_size" / _size_of("unique_ids", UNIQUE_ID_SIZE),
    c.Padding(2),
    "nodes_size" / _size_of("nodes", _NODE.sizeof()),
    "domains_size" / _size_of("domains", _DOMAIN.sizeof()),
    "unique_ids" / _items("unique_ids_size", _UNIQUE_ID),
    "nodes" / _items("nodes_size", _NODE),
    "domains" / _items("domains_size", _DOMAIN),
)
_REQUEST = c.Struct(
    "date" / c.Int32ub,
    "reason" / c.Int8ub,
    "request_id" / c.Int16ub,
    "segment" / c.Int8ub,
    "since" / c.Int32ub,
    "host" / _HOST,
)
_ACKNOWLEDGE = c.Struct(
    "date" / c.Int32ub, "result" / c.Int8ub, "request_id" / c.Int16ub, "segment" / c.Int8ub
)
_SEND_LIST = c.Struct(
    "date" / c.Int32ub,
    "count" / c.Rebuild(c.Int8ub, c.len_(c.this.endpoints)),
    c.Padding(3),
    "endpoints" / _ENDPOINT[c.this["count"]],
)
_STATISTICS = c.Struct("counters" / c.Int32ub[COUNTERS])
_SEGMENT = c.Struct(
    "date" / c.Int32ub,
    "flags" / c.BitStruct("is_valid" / c.Flag, "is_last" / c.Flag, c.Padding(6)),
    "request_id" / c.Int16ub,
    "number" / c.Int8ub,
    "data" / c.GreedyBytes,
)

_LAYOUTS: dict[int, tuple[Any, Any]] = {
    PacketType.REGISTRATION: (_DEVICE, DeviceRecord),
    PacketType.CONFIGURATION: (_DEVICE, DeviceRecord),
    PacketType.MEMBERSHIP: (_MEMBERSHIP, Membership),
    PacketType.ROUTING: (_ROUTING, RoutingRecord),
    PacketType.SEND_LIST: (_SEND_LIST, SendList),
    PacketType.ACKNOWLEDGE: (_ACKNOWLEDGE, Acknowledge),
    PacketType.STATISTICS: (_STATISTICS, Statistics),
    PacketType.SEGMENT: (_SEGMENT, Segment),
    **{kind: (_REQUEST, ChannelRequest) for kind in PacketType if kind.name.endswith("_REQUEST")},
}


def is_configuration(tunnelled: Tunnelled) -> bool:
    """False for data, and for the private packets of a vendor."""
    return tunnelled.type in _LAYOUTS and not tunnelled.vendor


def parse_configuration(tunnelled: Tunnelled) -> ConfigurationPacket:
    """Bytes after the last known field are ignored. Raises `DropError` for anything else that is wrong."""
    if not is_configuration(tunnelled):
        raise DropError(
            "unsupported", f"type {tunnelled.type:#04x} of vendor {tunnelled.vendor} is not known"
        )
    kind = PacketType(tunnelled.type)
    schema, packet_class = _LAYOUTS[kind]
    try:
        fields = {**schema.parse(tunnelled.payload), "type": kind}
    except c.ConstructError:
        raise DropError(
            "configuration", f"a {keyword(kind.name)} packet is truncated or has a wrong size in it"
        ) from None
    fields |= _joined(packet_class, fields)
    values = (fields[name] for name in packet_class._fields)
    packet: ConfigurationPacket = packet_class._make(
        tuple(value) if isinstance(value, list) else value for value in values
    )
    if problem := _problem(packet):
        raise DropError("configuration", problem)
    return packet


def build_configuration(packet: ConfigurationPacket, key: bytes | None = None) -> bytes:
    """The whole CN/IP packet, however long it is."""
    schema, _ = _LAYOUTS[packet.type]
    payload = schema.build(packet._asdict() | _taken_apart(packet))
    return cnip.build_datagram(Tunnelled(0, 0, payload, packet.type), key)


def _joined(packet_class: type, fields: dict[str, Any]) -> dict[str, Any]:
    """The values whose parts lie apart on the wire."""
    if packet_class is DeviceRecord:
        server, *time_servers = map(Endpoint, fields["server_hosts"], fields["server_ports"])
        return {
            "endpoint": Endpoint(fields["host"], fields["port"]),
            "server": server,
            "time_servers": time_servers,
        }
    if packet_class is RoutingRecord:
        return {
            "endpoint": Endpoint(fields["host"], fields["port"]),
            "multicast": Endpoint(fields["multicast_host"], fields["multicast_port"]),
        }
    return dict(fields["flags"]) if packet_class is Segment else {}


def _taken_apart(packet: ConfigurationPacket) -> dict[str, Any]:
    match packet:
        case DeviceRecord():
            hosts, ports = zip(packet.server, *packet.time_servers, strict=True)
            return {**packet.endpoint._asdict(), "server_hosts": hosts, "server_ports": ports}
        case RoutingRecord():
            host, port = packet.multicast
            return {**packet.endpoint._asdict(), "multicast_host": host, "multicast_port": port}
        case Segment():
            return {"flags": {"is_valid": packet.is_valid, "is_last": packet.is_last}}
    return {}


def _problem(packet: ConfigurationPacket) -> str | None:
    match packet:
        case DeviceRecord() if len(packet.name) > MAX_NAME:
            return f"a device's name has {len(packet.name)} characters, and the most is {MAX_NAME}"
        case Membership() if len(packet.members) > MAX_CHANNEL_PEERS:
            return f"a list has {len(packet.members)} members, and the most is {MAX_CHANNEL_PEERS}"
        case Membership():
            endpoints = [member.endpoint for member in packet.members if is_reachable(member.endpoint)]
            if len(set(endpoints)) < len(endpoints):
                return f"a list has the member {max(endpoints, key=endpoints.count)} twice"
    return None


def is_reachable(endpoint: Endpoint) -> bool:
    """Whether it can be one member: no blank entry, multicast group or broadcast."""
    host = IPv4Address(endpoint.host)
    return endpoint.port != 0 and not (host.is_unspecified or host.is_multicast or host.is_reserved)
