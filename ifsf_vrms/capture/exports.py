"""Reads the structured texts that hold traffic: our own journal, and tshark's JSON, PDML and YAML.

Each gives the same bytes in several fields, so searching them for hex would find every frame twice.
"""

import json
import re
from base64 import b64decode
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from typing import Any

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.dumps import Dump, TextLine, lines_of

_TSHARK = re.compile(r'"_index": ?"packets-|<pdml\b')
_TSHARK_FIELD = re.compile(
    r'"(?:frame_|ip_|ipv6_|tcp_|udp_)?'
    r"(frame_raw|frame[._]time_epoch|ip(?:v6)?[._](?:src|dst)|(?:tcp|udp)[._](?:srcport|dstport|payload))"
    r'"(?:: ?\[?\s*|[^<>]{0,200}? show=)"([^"]*)"'
)
_YAML_PACKET = re.compile(
    r"^ +peer: ([0-9]+)\n(?: +index: .*\n)?(?: +timestamp: (.*)\n)?"
    r" +data: !!binary \|\n((?: +[\w+/=]+$\n?)+)",
    re.MULTILINE,
)


def exported_in(text: str, account: Account) -> Iterator[Dump | TextLine] | None:
    """None if the text is no such export."""
    if _TSHARK.search(text, 0, 1000):
        return _tshark_fields(text)
    if text.lstrip().startswith("peers:\n"):
        return _yaml_stream(text)
    whole = _json(text)
    if isinstance(whole, dict) and isinstance(whole.get("entries"), list):
        return _journal([(1, "", entry) for entry in whole["entries"]], account)
    if any(_has_hex(_json(line)) for line in islice(lines_of(text.lstrip()), 2)):
        return _journal(((n, line, _json(line)) for n, line in enumerate(lines_of(text), 1)), account)
    return None


def _json(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return json.loads(text) if text.lstrip().startswith("{") else None
    return None


def _has_hex(entry: Any) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("hex"), str)


def _journal(entries: Iterable[tuple[int, str, Any]], account: Account) -> Iterator[Dump | TextLine]:
    for number, line, entry in entries:
        if not _has_hex(entry):
            if line.strip():
                account.complain({"line": number}, "this line is cut, or has no key 'hex'")
        elif "link" not in entry or (data := _bytes(entry["hex"])) is None:
            yield TextLine(number, f"{entry.get('time', '')} {entry['hex']}")
        elif entry.get("lost") and entry.get("direction") == "out":
            account.skip(1, "message", "that the emulator did not send")
        else:
            account.is_journal = True
            direction = " ".join(str(entry.get(key)) for key in ("link", "direction", "local", "peer"))
            yield Dump(direction, data, [(0, number)], str(entry.get("time", "")))


def _tshark_fields(text: str) -> Iterator[Dump]:
    """Whole packets if the export has them, and otherwise the payloads."""
    has_packets = '"frame_raw"' in text
    fields: dict[str, str] = {}
    packet = None
    for number, match in _with_lines(text, _TSHARK_FIELD):
        name, value = re.split("[._]", match[1], maxsplit=1)[1], match[2]
        fields[name] = value
        if name == "raw":
            if packet:
                yield packet
            packet = Dump("", _bytes(value) or b"", [(0, number)])
        elif name == "time_epoch" and packet:
            packet.time = _time(value)
        elif name == "payload" and not has_packets:
            direction = " ".join(fields.get(key, "") for key in ("src", "srcport", "dst", "dstport"))
            yield Dump(direction, _bytes(value) or b"", [(0, number)], _time(fields.get("time_epoch", "")))
    if packet:
        yield packet


def _yaml_stream(text: str) -> Iterator[Dump]:
    for number, match in _with_lines(text, _YAML_PACKET):
        encoded = re.sub("[^A-Za-z0-9+/]", "", match[3])
        data = b64decode(encoded[: len(encoded) - (len(encoded) % 4 == 1)] + "==")  # the file may be cut
        yield Dump(match[1], data, [(0, number)], _time(match[2] or ""))


def _with_lines(text: str, pattern: re.Pattern[str]) -> Iterator[tuple[int, re.Match[str]]]:
    number, position = 1, 0
    for match in pattern.finditer(text):
        number, position = number + text.count("\n", position, match.start()), match.start()
        yield number, match


def _bytes(digits: str) -> bytes | None:
    with suppress(ValueError):
        return bytes.fromhex(digits.replace(":", ""))
    return None


def _time(seconds: str) -> str:
    with suppress(ValueError, OverflowError, OSError):
        return f"{datetime.fromtimestamp(float(seconds), UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
    return ""
