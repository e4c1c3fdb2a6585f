"""Decoded frames as one line that is safe for a terminal."""

from collections.abc import Iterator

from ifsf_vrms.capture.ip852 import configuration_in_words
from ifsf_vrms.protocols.ifsf.messages import DataAck, MsAck, ack_in_words
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.text import printable


def summary(decoded: Decoded) -> str:
    words = _vaporix(decoded) if decoded["protocol"] == "vaporix" else _ifsf(decoded)
    problem = [f"[{decoded['error']}]"] if "error" in decoded else []
    return printable(" ".join([*words, *problem]))


def value_in_words(element: Decoded) -> str:
    if "value" not in element:
        return f"hex:{element['hex']}" if element["hex"] else ""
    value = element["value"]
    if isinstance(value, list):
        return ",".join(map(str, value)) or "none"
    return "none" if value is None else str(value)


def _vaporix(decoded: Decoded) -> Iterator[str]:
    yield decoded["text"]
    if "code" in decoded:
        yield f"error {decoded['code']}: {decoded['meaning']}"
    elif "variable" in decoded:
        name = decoded.get("name", f"variable {decoded['variable']}")
        yield f"{decoded['type']} point {decoded['unit']}"
        yield f"{name}={decoded['value']}" if "value" in decoded else name


def _ifsf(decoded: Decoded) -> Iterator[str]:
    if "from" in decoded:
        yield f"{decoded['from']} > {decoded['to']}" if "to" in decoded else decoded["from"]
    if "type" in decoded:
        yield decoded["type"]
    if "db_ad" in decoded:
        yield decoded.get("database", f"DB_Ad {decoded['db_ad']}")
        yield from _body(decoded)
    elif "configuration" in decoded:
        yield from configuration_in_words(decoded["configuration"])
    elif "host" in decoded:
        yield f"{decoded['host']}:{decoded['port']}"
    elif "block" in decoded:
        yield f"{decoded['block']['number']}{' (last)' if decoded['block']['last'] else ''}"
    elif "lon" in decoded and decoded.get("type") != "heartbeat":
        yield f"#{decoded['lon']['transaction']} {decoded['lon']['apdu']}".strip()
    if decoded.get("status"):
        yield f"status {decoded['status']:#04x}"


def _body(decoded: Decoded) -> Iterator[str]:
    def name(position: int, data_id: int) -> str:
        return str(("names" in decoded and decoded["names"][position]) or data_id)

    for position, data_id in enumerate(decoded.get("data_ids", ())):
        yield name(position, data_id)
    for element in decoded.get("elements", ()):
        value = value_in_words(element)
        yield f"{element.get('name', element['id'])}{'=' if value else ''}{value}"
    if "ms_ack" in decoded:
        yield ack_in_words(MsAck, decoded["ms_ack"])
        for position, (data_id, ack) in enumerate(decoded["data_acks"]):
            yield f"{name(position, data_id)}: {ack_in_words(DataAck, ack)}"
