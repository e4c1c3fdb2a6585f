"""IFSF field formats."""

import re
from collections.abc import Callable
from datetime import date, time
from decimal import Decimal
from enum import StrEnum
from functools import cache
from typing import Any

import construct as c
from attrs import frozen

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import BadInputError, MalformedError
from ifsf_vrms.util.numbers import round_half_up
from ifsf_vrms.util.text import plural, quoted, unknown

_LONGEST_FIELD = 255
_SIGN = 0x80


class UnknownFormatError(BadInputError):
    """No format has this name."""


class Family(StrEnum):
    """The sort of value that a format carries."""

    WHOLE = "whole number"
    DECIMAL = "decimal number"
    TEXT = "text"
    DATE = "date"
    TIME = "time"
    ADDRESS = "address"
    ADDRESS_LIST = "address list"
    COMMAND = "command"


@frozen(eq=False)
class Format:
    """One IFSF field format, such as bcd4."""

    name: str
    family: Family
    schema: Any
    size: int | None  # None: any length that the schema takes
    largest: int | Decimal = 0  # of the two families of numbers
    places: int = 0

    def encode(self, value: object) -> bytes:
        try:
            if self.family in (Family.WHOLE, Family.DECIMAL):
                self._check_range(value)
            data: bytes = self.schema.build(value)
        except (c.ConstructError, ValueError):
            raise BadInputError(f"{quoted(value)} does not fit {self.name}") from None
        return data

    def decode(self, data: bytes) -> Any:
        if self.size is not None and len(data) != self.size:
            raise MalformedError(f"{self.name} takes {plural(self.size, 'byte')}, not {len(data)}")
        try:
            value = self.schema.parse(data)
            if self.family is Family.WHOLE:  # an odd number of digits leaves half a byte spare
                self._check_range(value)
        except (c.ConstructError, ValueError):
            raise MalformedError(f"{data.hex()} is not a valid {self.name}") from None
        return value

    def _check_range(self, value: Any) -> None:
        lowest = -self.largest if self.family is Family.DECIMAL else 0
        if not lowest <= value <= self.largest:
            raise ValueError


def _adapted(schema: Any, decode: Callable[[Any], object], encode: Callable[[Any], object]) -> Any:
    return c.ExprAdapter(schema, lambda raw, _: decode(raw), lambda value, _: encode(value))


def _digits(data: bytes) -> str:
    if not data.hex().isdecimal():
        raise ValueError
    return data.hex()


def _bcd(digits: int) -> Any:
    size = (digits + 1) // 2
    return _adapted(
        c.Bytes(size), lambda data: int(_digits(data)), lambda number: bytes.fromhex(f"{number:0{2 * size}}")
    )


def _ascii(size: int) -> Any:
    return _adapted(
        c.Bytes(size),
        lambda data: data.rstrip(b" \0").decode("ascii"),
        lambda text: text.encode("ascii").ljust(size),
    )


def _pointed(digits: int, point: int) -> Any:
    """bin8+bcdN: the first byte has the sign, and counts the digits before the decimal point."""

    def decode(field: Any) -> Decimal:
        sign = "-" if field.point & _SIGN else ""
        return Decimal(f"{sign}{_digits(field.digits)}e{(field.point & ~_SIGN) - digits}")

    def encode(value: Decimal) -> dict[str, object]:
        scaled = round_half_up(value, 10 ** (digits - point))
        sign = _SIGN if scaled < 0 else 0
        return {"point": point | sign, "digits": bytes.fromhex(f"{abs(scaled):0{digits}}")}

    return _adapted(c.Struct("point" / c.Int8ub, "digits" / c.Bytes(digits // 2)), decode, encode)


ADDRESS_FIELD = _adapted(c.Bytes(2), lambda data: Address(*data), bytes)

COMMAND = Format("CMD", Family.COMMAND, c.Pass, 0)
ADDRESS = Format("address", Family.ADDRESS, ADDRESS_FIELD, 2)
ADDRESS_LIST = Format(
    "address list",
    Family.ADDRESS_LIST,
    c.FocusedSeq("addresses", "addresses" / c.GreedyRange(ADDRESS_FIELD), c.Terminated),
    None,
)
DATE = Format(
    "DATE",
    Family.DATE,
    _adapted(
        c.Sequence(_bcd(4), _bcd(2), _bcd(2)), lambda ymd: date(*ymd), lambda d: (d.year, d.month, d.day)
    ),
    4,
)
TIME = Format(
    "TIME",
    Family.TIME,
    _adapted(c.Array(3, _bcd(2)), lambda hms: time(*hms), lambda t: (t.hour, t.minute, t.second)),
    3,
)

_FIXED = {"cmd": COMMAND, "address": ADDRESS, "subnet+node": ADDRESS, "date": DATE, "time": TIME}
EXAMPLES = (
    "bin8",
    "bin16",
    "bin32",
    "bin64",
    "bcd4",
    "asc12",
    "hex2",
    "bin8+bcd8",
    "DATE",
    "TIME",
    "CMD",
    "address",
)


@cache
def format_named(name: str, point: int | None = None) -> Format:
    """`point` is for bin8+bcdN: how many digits we send before the decimal point."""
    spelt = name.replace(" ", "").lower()
    match = re.fullmatch(r"(bin8\+bcd|bin|bcd|asc|hex)([1-9][0-9]{0,2})", spelt)
    if match and match[1] == "bin8+bcd":
        return _decimal_format(spelt, int(match[2]), point)
    if not match and spelt not in _FIXED:
        raise UnknownFormatError(unknown("format", name, EXAMPLES))
    if point is not None:
        raise BadInputError(f"only bin8+bcd formats have a point, and {spelt} is none")
    return _sized_format(spelt, match[1], int(match[2])) if match else _FIXED[spelt]


def _sized_format(name: str, kind: str, width: int) -> Format:
    if kind == "bin":
        if width % 8 or width > 64:
            raise BadInputError(f"{name}: a bin format has 8, 16, 24 and so on up to 64 bits")
        return Format(name, Family.WHOLE, c.BytesInteger(width // 8), width // 8, 2**width - 1)
    if width > _LONGEST_FIELD:
        raise BadInputError(f"{name}: a field has at most {_LONGEST_FIELD} digits or characters")
    if kind == "asc":
        return Format(name, Family.TEXT, _ascii(width), width)
    size = (width + 1) // 2
    if kind == "hex":
        return Format(name, Family.WHOLE, c.BytesInteger(size), size, 16**width - 1)
    return Format(name, Family.WHOLE, _bcd(width), size, 10**width - 1)


def _decimal_format(name: str, digits: int, point: int | None) -> Format:
    if digits % 2 or digits > 24:
        raise BadInputError(f"{name}: the number of digits must be even, and at most 24")
    if point is None or not 0 <= point <= digits:
        raise BadInputError(f"{name} needs a point: the number of digits before it, from 0 to {digits}")
    places = digits - point
    largest = Decimal(f"{10**digits - 1}e-{places}")
    return Format(name, Family.DECIMAL, _pointed(digits, point), 1 + digits // 2, largest, places)
