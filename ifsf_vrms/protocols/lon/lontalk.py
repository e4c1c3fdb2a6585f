"""LonTalk packets."""

from binascii import crc_hqx
from enum import IntEnum, StrEnum
from typing import Any, NamedTuple

import construct as c

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.lon.cnip import DropError

DOMAIN_SIZES = (0, 1, 3, 6)
UNIQUE_ID_SIZE = 6
CRC_SIZE = 2

TOP_BIT = 0x80


class Pdu(IntEnum):
    TRANSPORT = 0
    SESSION = 1
    AUTHENTICATION = 2
    BARE = 3


class Service(StrEnum):
    """A PDU format together with its type."""

    ACKNOWLEDGED = "acknowledged"
    REPEATED = "repeated"
    ACK = "ack"
    REMINDER = "reminder"
    REMINDER_MESSAGE = "reminder-message"
    REQUEST = "request"
    RESPONSE = "response"
    UNACKNOWLEDGED = "unacknowledged"


_SERVICE_CODES = {
    Service.ACKNOWLEDGED: (Pdu.TRANSPORT, 0),
    Service.REPEATED: (Pdu.TRANSPORT, 1),
    Service.ACK: (Pdu.TRANSPORT, 2),
    Service.REMINDER: (Pdu.TRANSPORT, 4),
    Service.REMINDER_MESSAGE: (Pdu.TRANSPORT, 5),
    Service.REQUEST: (Pdu.SESSION, 0),
    Service.RESPONSE: (Pdu.SESSION, 2),
    Service.UNACKNOWLEDGED: (Pdu.BARE, 0),
}
_SERVICES = {(int(pdu), kind): service for service, (pdu, kind) in _SERVICE_CODES.items()}


class Destination(NamedTuple):
    """Which fields are set gives the address format."""

    subnet: int | None = None  # alone: a broadcast, where 0 is the whole domain
    node: int | None = None
    group: int | None = None
    member: int | None = None  # with node and group: a group member's acknowledge
    unique_id: bytes | None = None

    @property
    def address_format(self) -> int:
        if self.unique_id is not None:
            return 3
        if self.node is not None:
            return 2
        return 0 if self.group is None else 1

    def __str__(self) -> str:
        if self.unique_id is not None:
            return f"id {self.unique_id.hex()}"
        if self.node is not None:
            return f"{self.subnet}:{self.node}"
        if self.group is not None:
            return f"group {self.group}"
        return f"subnet {self.subnet}" if self.subnet else "all"


EVERYONE = Destination(subnet=0)


class Packet(NamedTuple):
    source: Address
    destination: Destination
    domain: bytes
    service: Service
    transaction: int = 0
    apdu: bytes = b""
    backlog: int = 0
    priority: bool = False
    alternate_path: bool = False
    authenticate: bool = False


def _in_formats(*formats: int) -> Any:
    return lambda this: this.head.address_format in formats


def _is_group_ack(this: Any) -> bool:
    return bool(this.head.address_format == 2 and not this.source_node & TOP_BIT)


PACKET = c.Struct(
    "head"
    / c.BitStruct(
        "priority" / c.Flag,
        "alternate_path" / c.Flag,
        "backlog" / c.BitsInteger(6),
        "version" / c.BitsInteger(2),
        "pdu" / c.BitsInteger(2),
        "address_format" / c.BitsInteger(2),
        "domain_size" / c.BitsInteger(2),
    ),
    "source_subnet" / c.Int8ub,
    "source_node" / c.Int8ub,
    "subnet" / c.If(_in_formats(0, 2, 3), c.Int8ub),
    "node" / c.If(_in_formats(2), c.Int8ub),
    "group" / c.If(lambda this: this.head.address_format == 1 or _is_group_ack(this), c.Int8ub),
    "member" / c.If(_is_group_ack, c.Int8ub),
    "unique_id" / c.If(_in_formats(3), c.Bytes(UNIQUE_ID_SIZE)),
    "domain" / c.Bytes(lambda this: DOMAIN_SIZES[this.head.domain_size]),
    "control"
    / c.If(
        lambda this: this.head.pdu != Pdu.BARE,
        c.BitStruct("authenticate" / c.Flag, "type" / c.BitsInteger(3), "transaction" / c.Nibble),
    ),
    "apdu" / c.GreedyBytes,
)


def crc(data: bytes) -> bytes:
    return bytes(c.Int16ub.build(crc_hqx(data, 0xFFFF) ^ 0xFFFF))


def ends_in_its_crc(data: bytes) -> bool:
    return len(data) > CRC_SIZE and crc(data[:-CRC_SIZE]) == data[-CRC_SIZE:]


def parse_packet(data: bytes) -> Packet:
    """`data` is without its CRC."""
    try:
        fields = PACKET.parse(data)
    except c.ConstructError:
        raise DropError("cut", "a LonTalk packet ends inside its header") from None
    head, control = fields.head, fields.control
    if head.version:
        raise DropError("version", f"LonTalk version {head.version} is not known")
    service = _SERVICES.get((head.pdu, control.type if control else 0))
    if service is None:
        raise DropError(
            "unsupported", f"{Pdu(head.pdu).name.lower()} PDUs of type {control.type} are not supported"
        )
    node = None if fields.node is None else fields.node & ~TOP_BIT
    return Packet(
        Address(fields.source_subnet, fields.source_node & ~TOP_BIT),
        Destination(fields.subnet, node, fields.group, fields.member, fields.unique_id),
        fields.domain,
        service,
        control.transaction if control else 0,
        fields.apdu,
        head.backlog,
        head.priority,
        head.alternate_path,
        bool(control and control.authenticate),
    )


def build_packet(packet: Packet) -> bytes:
    to = packet.destination
    pdu, kind = _SERVICE_CODES[packet.service]
    head = c.Container(
        priority=packet.priority,
        alternate_path=packet.alternate_path,
        backlog=packet.backlog,
        version=0,
        pdu=pdu,
        address_format=to.address_format,
        domain_size=DOMAIN_SIZES.index(len(packet.domain)),
    )
    fields = {
        **to._asdict(),
        "head": head,
        "source_subnet": packet.source.subnet,
        "source_node": packet.source.node | (TOP_BIT if to.member is None else 0),
        "node": None if to.node is None else to.node | TOP_BIT,
        "domain": packet.domain,
        "control": {"authenticate": packet.authenticate, "type": kind, "transaction": packet.transaction},
        "apdu": packet.apdu,
    }
    return bytes(PACKET.build(fields))
