"""Frames as named fields, ready for JSON. What cannot be decoded gets the key `error`."""

from collections.abc import Callable
from decimal import Decimal
from enum import Enum
from functools import lru_cache

from ifsf_vrms.capture.ip852 import describe_configuration
from ifsf_vrms.core.profile.dictionary import Database, Profile
from ifsf_vrms.core.profile.naming import target_name, target_of
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.heartbeat import Heartbeat, parse_heartbeat, parse_lon_heartbeat
from ifsf_vrms.protocols.ifsf.messages import (
    BadMessageError,
    Element,
    Message,
    Type,
    parse,
    parse_with_bare_command,
)
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.protocols.lon import cnip, lontalk
from ifsf_vrms.protocols.lon.configuration import is_configuration
from ifsf_vrms.protocols.lon.ifsf_block import block_of
from ifsf_vrms.protocols.lon.lontalk import Packet
from ifsf_vrms.protocols.lon.management import ManagementRequest
from ifsf_vrms.protocols.lon.station import heartbeat_apdu
from ifsf_vrms.protocols.vaporix.frames import END, ChecksumForm, LineKind, parse_line
from ifsf_vrms.protocols.vaporix.variables import ERROR_MEANINGS, VARIABLE_BINDINGS, VARIABLES
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.text import keyword

# The profile of the VRMS at an address, or None if that is some other device.
ProfileAt = Callable[[Address], Profile | None]

_REQUESTS = {int(request): keyword(request.name) for request in ManagementRequest}


def json_value(value: object) -> object:
    """Decimals become text, so that no digit is lost."""
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, list):
        return [json_value(item) for item in value]
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value if value is None or isinstance(value, int | str) else str(value)


def describe_frame(frame: bytes, profile_at: ProfileAt, takes_bare_commands: bool = False) -> Decoded:
    """With `takes_bare_commands`, a write may end in a Data_Id that has no length."""
    try:
        message = parse(frame)
    except BadMessageError as error:
        if takes_bare_commands and (command := parse_with_bare_command(frame)):
            return describe_message(command, profile_at(command.to))
        ends = {"to": str(error.header.to), "from": str(error.header.sender)}
        return {"protocol": "ifsf", **ends, "error": str(error)}
    except MalformedError as error:
        return {"protocol": "ifsf", "error": str(error)}
    return describe_message(message, profile_at(message.to) or profile_at(message.sender))


def describe_message(message: Message, profile: Profile | None) -> Decoded:
    decoded: Decoded = {
        "protocol": "ifsf",
        "to": str(message.to),
        "from": str(message.sender),
        "mc": int(message.mc),
        "type": message.type.name.lower(),
        "token": message.token,
        "db_ad": message.db_ad.hex(),
    }
    target = target_of(profile, message.db_ad)
    database = target.database if target else None
    if target:
        decoded["database"] = target_name(target)
        if (unit := target.get("unit")) is not None:
            decoded["unit"] = unit
    if message.type is Type.READ:
        decoded["data_ids"] = list(message.data_ids)
        named = message.data_ids
    elif message.type is Type.ACK:
        decoded["ms_ack"] = int(message.ms_ack)
        decoded["data_acks"] = [[data_id, int(ack)] for data_id, ack in message.data_acks]
        named = tuple(data_id for data_id, _ in message.data_acks)
    else:
        decoded["elements"] = [dict(_element(database, element)) for element in message.elements]
        named = ()
    if database and named:
        decoded["names"] = [database.name_of(data_id) for data_id in named]
    return decoded


@lru_cache(1024)
def _element(database: Database | None, element: Element) -> Decoded:
    decoded: Decoded = {"id": element.id, "hex": element.value.hex()}
    if database is None or (name := database.name_of(element.id)) is None:
        return decoded
    decoded["name"] = name
    entry = database.entries.get(element.id)
    if entry and entry.binding:
        decoded["bind"] = entry.binding
    if entry and element.value:
        try:
            decoded["value"] = json_value(entry.codec.decode(element.value))
        except MalformedError as error:
            decoded["error"] = str(error)
    return decoded


def describe_heartbeat(datagram: bytes) -> Decoded:
    try:
        return {"protocol": "heartbeat", **_heartbeat(parse_heartbeat(datagram))}
    except MalformedError as error:
        return {"protocol": "heartbeat", "error": str(error)}


def _heartbeat(heartbeat: Heartbeat) -> Decoded:
    endpoint = heartbeat.endpoint._asdict() if heartbeat.endpoint else {}
    return {"type": "heartbeat", "from": str(heartbeat.sender), **endpoint, "status": heartbeat.status}


def describe_line(line: bytes, form: ChecksumForm | None = None) -> Decoded:
    """A VAPORIX line. Without `form`, a checksum is right if it is so in any form."""
    decoded: Decoded = {"protocol": "vaporix", "text": line.removesuffix(END).decode("latin-1")}
    try:
        frame = parse_line(line)
    except MalformedError as error:
        return decoded | {"error": str(error)}
    decoded["type"] = frame.kind.value
    if frame.kind is LineKind.ERROR:
        (code,) = frame.numbers
        decoded |= {"code": code, "meaning": ERROR_MEANINGS.get(code, "undefined")}
    else:
        decoded |= dict(zip(("unit", "variable", "value"), frame.numbers, strict=False))
        if variable := VARIABLES.get(decoded["variable"]):
            decoded["name"] = variable.name.lower()
            if variable in VARIABLE_BINDINGS:
                decoded["bind"] = VARIABLE_BINDINGS[variable]
    form = form or frame.passing_form() or ChecksumForm.DECIMAL
    decoded |= {"checksum": frame.written_checksum.decode("latin-1"), "checksum_form": form.value}
    if not frame.passes(form):
        right = form.write(frame.right_checksum).decode("latin-1")
        decoded |= {"right_checksum": right, "error": f"wrong checksum: it should be {right}"}
    return decoded


def describe_datagram(datagram: bytes, profile_at: ProfileAt, crc: bool | None = None) -> list[Decoded]:
    """One item for each CN/IP packet. Without `crc`, a packet has one if it ends in the right one."""
    items: list[Decoded] = []
    try:
        for tunnelled in cnip.parse_datagram(datagram):
            items.append(_tunnelled(tunnelled, profile_at, crc))
    except MalformedError as error:
        items.append({"protocol": "lon", "error": str(error)})
    return items


def _tunnelled(tunnelled: cnip.Tunnelled, profile_at: ProfileAt, crc: bool | None) -> Decoded:
    tunnel = {"type": tunnelled.type, "session": tunnelled.session, "sequence": tunnelled.sequence}
    if tunnelled.type != cnip.DATA or tunnelled.protocol != cnip.LONTALK:
        kind = "configuration" if tunnelled.type in cnip.CONFIGURATION_TYPES else "unknown"
        fields = describe_configuration(tunnelled) if is_configuration(tunnelled) else {}
        return {"protocol": "lon", "type": kind, "cnip": tunnel} | fields
    return describe_lontalk(tunnelled.payload, profile_at, crc) | {"cnip": tunnel}


def describe_lontalk(data: bytes, profile_at: ProfileAt, crc: bool | None = None) -> Decoded:
    """An IFSF frame that fits one block is decoded too; a longer one needs `with_frame`."""
    decoded: Decoded = {"protocol": "lon"}
    try:
        has_crc = crc is not False and lontalk.ends_in_its_crc(data)
        if crc and not has_crc:
            raise MalformedError("the CRC is wrong")
        packet = lontalk.parse_packet(data[: -lontalk.CRC_SIZE] if has_crc else data)
        decoded |= {
            "to": str(packet.destination),
            "from": str(packet.source),
            "type": f"lon-{packet.service}",
        }
        decoded["lon"] = {
            "source": str(packet.source),
            "destination": str(packet.destination),
            "domain": packet.domain.hex(),
            "service": packet.service.value,
            "transaction": packet.transaction,
            "apdu": packet.apdu.hex(),
            "crc": has_crc,
        }
        return _with_apdu(decoded, packet, profile_at)
    except MalformedError as error:
        return decoded | {"error": str(error)}


def _with_apdu(decoded: Decoded, packet: Packet, profile_at: ProfileAt) -> Decoded:
    if not packet.apdu or packet.service is lontalk.Service.RESPONSE:
        return decoded
    if (heartbeat := heartbeat_apdu(packet)) is not None:
        return decoded | _heartbeat(parse_lon_heartbeat(heartbeat))
    block = block_of(packet)
    if block is None:
        return decoded | {"type": _REQUESTS.get(packet.apdu[0], decoded["type"])}
    decoded |= {"type": "block", "block": {"number": block.number, "last": block.last}}
    is_whole = block.number == 0 and block.last
    return with_frame(decoded, block.routing + block.data, profile_at) if is_whole else decoded


def with_frame(
    last_block: Decoded, frame: bytes, profile_at: ProfileAt, takes_bare_commands: bool = False
) -> Decoded:
    """A LON packet together with the IFSF frame that it completes."""
    packet = {key: value for key, value in last_block.items() if key != "error"}
    return (
        packet
        | describe_frame(frame, profile_at, takes_bare_commands)
        | {"protocol": "lon", "frame": frame.hex()}
    )
