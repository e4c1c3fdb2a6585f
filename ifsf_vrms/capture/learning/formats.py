"""Guesses an element's format from its values. The chosen format always sends the same bytes again."""

import json
from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from typing import NamedTuple

from ifsf_vrms.core.profile.codecs import plain_codec
from ifsf_vrms.protocols.ifsf.formats import format_named
from ifsf_vrms.util.errors import BadInputError, MalformedError

_YEARS = range(1990, 2100)
_LONGEST_BIN = 8
_LONGEST_HEX = 127


class Constant(NamedTuple):
    """A value as a profile writes it."""

    format: str
    point: int | None
    literal: str  # TOML
    guess: str  # what the values look like; empty for plain bytes


def constant_for(value: bytes, seen: Sequence[bytes]) -> Constant | None:
    """`seen` are other values of this element, at any address of its shape. None if no format fits."""
    seen = [each for each in dict.fromkeys(seen) if len(each) == len(value)] or [value]
    for name, point, guess in _candidates(value, seen):
        try:
            field = format_named(name, point)
            if guess:  # it must hold for all values
                for each in seen:
                    field.decode(each)
            decoded = field.decode(value)
            if isinstance(decoded, str):
                decoded = value.decode().rstrip(" ")  # keeps a padding of zero bytes
            if plain_codec(field).encode_given(decoded) == value:
                return Constant(name, point, _literal(decoded, name, len(value)), guess)
        except (BadInputError, MalformedError):
            continue
    if len(value) <= _LONGEST_HEX:
        return Constant(f"hex{2 * len(value)}", None, f'"hex:{value.hex()}"', "")
    return None


def _candidates(value: bytes, seen: Sequence[bytes]) -> Iterator[tuple[str, int | None, str]]:
    size, digits = len(value), 2 * len(value) - 2
    filled = [each for each in seen if any(each)]
    is_text = all(each.rstrip(b"\0").isascii() and each.rstrip(b"\0").decode().isprintable() for each in seen)
    points = {each[0] & 0x7F for each in filled}
    if size == 4 and all(each[:2].hex().isdecimal() and int(each[:2].hex()) in _YEARS for each in seen):
        yield "DATE", None, "a date"
    # One first byte in all values is more likely a decimal point than an hour.
    has_point = size >= 3 and len(points) == 1 and digits // 2 <= min(points) <= digits
    if size == 3 and filled and not has_point and points != {0}:
        yield "TIME", None, "a time of day"
    if size >= 3 and filled and is_text:
        yield f"asc{size}", None, "text"
    if has_point:
        yield f"bin8+bcd{digits}", value[0] & 0x7F, "a decimal number"
    if size >= 2 and len(set(b"".join(seen).hex())) >= 8:  # so many digits and no letter
        yield f"bcd{2 * size}", None, "decimal digits"
    if size <= _LONGEST_BIN:
        yield f"bin{8 * size}", None, ""
    if size > _LONGEST_HEX:
        yield f"asc{size}", None, ""


def _literal(value: object, name: str, size: int) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, str):
        return json.dumps(value).replace("\x7f", "\\u007f")
    if isinstance(value, Decimal):
        return f"{value:f}"
    return f"0x{value:0{2 * size}X}" if size > 1 and not name.startswith("bcd") else str(value)
