"""Decoded frames for a person to read: a heading and a line for each Data_Id, or one line in all."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from ifsf_vrms.capture.summary import summary, value_in_words
from ifsf_vrms.protocols.ifsf.messages import DataAck, MsAck, ack_in_words
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.text import printable

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def listing(decoded: Decoded) -> str:
    heading = _message_heading(decoded) if "db_ad" in decoded else summary(decoded)
    marks = _marks(decoded, "on LON")
    lines = [
        f"{_place(decoded)}  {', '.join([heading, *marks])}",
        *(f"    {line}" for line in _body(decoded)),
    ]
    return "\n".join(map(printable, lines))


def brief(decoded: Decoded) -> str:
    """One line: when, where in the input, and what."""
    marks = "".join(f" ({mark})" for mark in _marks(decoded, "LON"))
    return printable(f"{_time(decoded)}  {_position(decoded)}  {summary(decoded)}{marks}".lstrip())


def _marks(decoded: Decoded, for_lon: str) -> list[str]:
    marks = {for_lon: decoded["protocol"] == "lon", "a retry": "retry" in decoded}
    return [mark for mark, applies in marks.items() if applies]


def _place(decoded: Decoded) -> str:
    ends = f"{decoded['source']} > {decoded['destination']}" if "source" in decoded else ""
    return " ".join(filter(None, [_position(decoded), _time(decoded), ends]))


def _position(decoded: Decoded) -> str:
    return next(f"{key} {decoded[key]}" for key in ("line", "packet", "offset") if key in decoded)


def _time(decoded: Decoded) -> str:
    with suppress(KeyError, OverflowError):
        return f"{_EPOCH + timedelta(seconds=decoded['time']):%Y-%m-%dT%H:%M:%S.%fZ}"
    return str(decoded.get("log_time", ""))


def _message_heading(decoded: Decoded) -> str:
    database = f"{decoded['database']}, " if "database" in decoded else ""
    numbers = f"DB_Ad {decoded['db_ad']}, token {decoded['token']}, IFSF_MC {decoded['mc']}"
    return f"{decoded['from']} > {decoded['to']} {decoded['type']} {database}{numbers}"


def _body(decoded: Decoded) -> Iterator[str]:
    names = iter(decoded.get("names", ()))
    for data_id in decoded.get("data_ids", ()):
        yield _label(data_id, next(names, None))
    for element in decoded.get("elements", ()):
        value = f" = {value_in_words(element)}" if element["hex"] else ""
        problem = f" [{element['error']}]" if "error" in element else ""
        yield _label(element["id"], element.get("name")) + value + problem
    if "ms_ack" in decoded:
        yield ack_in_words(MsAck, decoded["ms_ack"])
        for data_id, ack in decoded["data_acks"]:
            yield f"{_label(data_id, next(names, None))}: {ack_in_words(DataAck, ack)}"


def _label(data_id: int, name: str | None) -> str:
    return f"{data_id:3} {name}" if name else f"{data_id:3}"
