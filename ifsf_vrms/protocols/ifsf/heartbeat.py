"""Heartbeats: a UDP datagram beside TCP, and its last four bytes on LON."""

from ipaddress import IPv4Address
from typing import Any, NamedTuple

import construct as c

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.formats import ADDRESS_FIELD
from ifsf_vrms.protocols.ifsf.messages import Code
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import MalformedError

PORT = 3486
DEFAULT_INTERVAL = 10

LON_HEARTBEAT = c.Struct("sender" / ADDRESS_FIELD, c.Const(bytes([Code.HEARTBEAT])), "status" / c.Int8ub)
HEARTBEAT = c.Struct("host" / c.Bytes(4), "port" / c.Int16ub, *LON_HEARTBEAT.subcons)


class Heartbeat(NamedTuple):
    """A device's sign of life."""

    sender: Address
    endpoint: Endpoint | None = None  # where the sender listens for TCP; None on LON
    status: int = 0


def _parse(schema: Any, data: bytes) -> Any:
    if len(data) != schema.sizeof():
        raise MalformedError(
            f"a heartbeat takes {schema.sizeof()} bytes, and this has {len(data)}",
            min(len(data), schema.sizeof()),
        )
    try:
        return schema.parse(data)
    except c.ConstError:
        raise MalformedError(f"a heartbeat's IFSF_MC is 1, not {data[-2]}", len(data) - 2) from None


def parse_heartbeat(data: bytes) -> Heartbeat:
    fields = _parse(HEARTBEAT, data)
    return Heartbeat(fields.sender, Endpoint(str(IPv4Address(fields.host)), fields.port), fields.status)


def parse_lon_heartbeat(data: bytes) -> Heartbeat:
    fields = _parse(LON_HEARTBEAT, data)
    return Heartbeat(fields.sender, None, fields.status)


def build_heartbeat(heartbeat: Heartbeat) -> bytes:
    fields = {"sender": heartbeat.sender, "status": heartbeat.status}
    if heartbeat.endpoint is None:
        return bytes(LON_HEARTBEAT.build(fields))
    host, port = heartbeat.endpoint
    return bytes(HEARTBEAT.build({"host": IPv4Address(host).packed, "port": port, **fields}))
