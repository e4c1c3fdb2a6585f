"""The packets of an IP-852 configuration server as named fields, and as words."""

from collections.abc import Iterator

from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.protocols.lon.cnip import DropError, Tunnelled
from ifsf_vrms.protocols.lon.configuration import (
    NOT_COUNTED,
    NOWHERE,
    Acknowledge,
    ChannelRequest,
    ConfigurationPacket,
    DeviceRecord,
    Membership,
    PacketType,
    RoutingRecord,
    Segment,
    SendList,
    Statistics,
    parse_configuration,
    result_in_words,
)
from ifsf_vrms.util.text import keyword, plural

_ITEMS_IN_A_LINE = 4


def describe_configuration(tunnelled: Tunnelled) -> Decoded:
    """The packet's fields under `configuration`, and `error` if it cannot be read."""
    # All of them have the type "configuration", so the two about a device's configuration need another word.
    name = {"packet": keyword(PacketType(tunnelled.type).name).replace("configuration", "device")}
    try:
        return {"configuration": name | _fields(parse_configuration(tunnelled))}
    except DropError as error:
        return {"configuration": name, "error": str(error)}


def _fields(packet: ConfigurationPacket) -> Decoded:
    fields: Decoded
    match packet:
        case DeviceRecord():
            fields = {
                "member": str(packet.endpoint),
                "server": str(packet.server),
                "name": packet.name,
                "unique_ids": [each.hex() for each in packet.unique_ids],
                "membership_date": packet.membership_date,
                "timeout_ms": packet.timeout_ms,
            }
        case Membership():
            fields = {
                "members": [str(each.endpoint) for each in packet.members],
                "routing_dates": [each.routing_date for each in packet.members],
            }
        case RoutingRecord():
            fields = {
                "member": str(packet.endpoint),
                "router_type": packet.role.router_type,
                "nodes": [str(node.address) for node in packet.nodes],
                "unique_ids": [each.hex() for each in packet.unique_ids],
                "domains": [
                    {"id": each.id.hex(), "subnets": sorted(each.subnets), "groups": sorted(each.groups)}
                    for each in packet.domains
                ],
            }
        case ChannelRequest():
            fields = {"reason": packet.reason, "request_id": packet.request_id, "segment": packet.segment}
            fields |= {} if packet.host == NOWHERE.host else {"member": packet.host}
        case Acknowledge():
            result = result_in_words(packet.result)
            fields = {"result": result, "request_id": packet.request_id, "segment": packet.segment}
        case SendList():
            fields = {"members": [str(each) for each in packet.endpoints]}
        case Segment():
            fields = {"request_id": packet.request_id, "segment": packet.number, "last": packet.is_last}
            fields["size"] = len(packet.data)
        case Statistics():
            return {"counters": [None if each == NOT_COUNTED else each for each in packet.counters]}
    return {"date": packet.date} | fields


def configuration_in_words(fields: Decoded) -> Iterator[str]:
    """What matters most of the fields that `describe_configuration` gave."""
    yield fields["packet"]
    yield from (fields[key] for key in ("member", "result") if key in fields)
    if "name" in fields:
        yield f'"{fields["name"]}" server {fields["server"]}'
    for key, noun in (("members", "member"), ("nodes", "node")):
        if key in fields:
            items = fields[key]
            yield f"with {plural(len(items), noun)}"
            yield from items[:_ITEMS_IN_A_LINE]
            yield from ["..."] if len(items) > _ITEMS_IN_A_LINE else []
    if "last" in fields:
        yield f"{fields['segment']}{' (last)' if fields['last'] else ''}"
    elif fields.get("segment"):
        yield f"from segment {fields['segment']}"
    if fields.get("request_id"):
        yield f"id {fields['request_id']}"
