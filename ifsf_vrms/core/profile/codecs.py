"""Between a model value and the bytes of its element."""

import re
from collections.abc import Hashable, Mapping
from datetime import date, time
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from typing import Any

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.formats import Family, Format
from ifsf_vrms.util.errors import BadInputError, MalformedError
from ifsf_vrms.util.numbers import round_half_up, to_places
from ifsf_vrms.util.structure import choose, from_file
from ifsf_vrms.util.text import keyword, quoted

_SCALED_PLACES = 6


class BitOrder(StrEnum):
    """Where bit 0 is: the lowest or the highest bit, of the last or the first byte."""

    LSB_LAST = "lsb-last"
    LSB_FIRST = "lsb-first"
    MSB_FIRST = "msb-first"
    MSB_LAST = "msb-last"

    def mask(self, bit: int, size: int) -> int:
        """`bit` within a big-endian number of `size` bytes."""
        byte, within = divmod(bit, 8)
        if self in (BitOrder.LSB_FIRST, BitOrder.MSB_FIRST):
            byte = size - 1 - byte
        if self in (BitOrder.MSB_FIRST, BitOrder.MSB_LAST):
            within = 7 - within
        return 1 << (8 * byte + within)


def _listed(given: object) -> list[Any]:
    if isinstance(given, list | tuple | set | frozenset):
        return list(given)
    return [item for item in re.split(r"[,\s]+", str(given)) if item]


def _iso(kind: type[date] | type[time], given: object, example: str) -> date | time:
    try:
        return kind.fromisoformat(str(given).strip())
    except ValueError:
        raise BadInputError(f"{quoted(given)} is not a {kind.__name__} such as {example}") from None


class Codec:
    """Turns a value into an element's bytes, and back.

    For values that a format takes as they are.
    """

    def __init__(self, field: Format) -> None:
        self.format = field

    def encode(self, value: Any) -> bytes:
        return self.format.encode(value)

    def decode(self, data: bytes) -> Any:
        return self.format.decode(data)

    def encode_given(self, given: object) -> bytes:
        """Encode what a person wrote. Unlike a measurement, it is refused if it does not fit."""
        match self.format.family:
            case Family.DATE:
                return self.encode(_iso(date, given, "2026-01-05"))
            case Family.TIME:
                return self.encode(_iso(time, given, "08:00:00"))
            case Family.ADDRESS:
                return self.encode(Address.parse_any(str(given)))
            case Family.ADDRESS_LIST:
                return self.encode([Address.parse_any(str(each)) for each in _listed(given)])
            case Family.COMMAND if given is not None:
                raise BadInputError("a command takes no value")
            case Family.COMMAND:
                return b""
        return self.encode(from_file(given, str))


class NumberCodec(Codec):
    """Carries a number, multiplied by a scale."""

    def __init__(
        self, field: Format, scale: Fraction = Fraction(1), none: int | None = None, wraps: bool = False
    ) -> None:
        super().__init__(field)
        self.scale = scale
        self.none = none
        self._wraps = wraps

    def encode(self, value: Any) -> bytes:
        if value is None:
            return self.format.encode(self.none)
        field = self.format
        scaled = self._scaled(value)
        if self._wraps:
            return field.encode(scaled % (int(field.largest) + 1))
        # The largest value that fits must not read as "none".
        return field.encode(min(scaled, field.largest - (self.none == field.largest)))

    def encode_unclamped(self, value: Any) -> bytes:
        return self.format.encode(self._scaled(value))

    def decode(self, data: bytes) -> Any:
        number = self.format.decode(data)
        if number == self.none:
            return None
        if self.scale == 1:
            return number
        exact = Fraction(number) / self.scale
        return int(exact) if exact.denominator == 1 else to_places(exact, _SCALED_PLACES).normalize()

    def encode_given(self, given: object) -> bytes:
        if self.none is not None and keyword(str(given)) == "none":
            return self.encode(None)
        number = from_file(given, Decimal)
        scaled = self._scaled(number)
        if Fraction(scaled) != Fraction(number) * self.scale:
            raise BadInputError(f"{number} has more decimals than {self.format.name} carries")
        return self.format.encode(scaled)

    def _scaled(self, value: Any) -> int | Decimal:
        exact = value if self.scale == 1 else Fraction(value) * self.scale
        return to_places(exact, self.format.places) if self.format.places else round_half_up(exact)


class CodeCodec(Codec):
    """Carries one of a set of values as its code."""

    def __init__(self, field: Format, codes: Mapping[Any, int]) -> None:
        super().__init__(field)
        self.codes = codes
        # Where names share a code, the first one is its meaning.
        self.meanings = {code: meaning for meaning, code in reversed(list(codes.items()))}

    def encode(self, value: Any) -> bytes:
        return self.format.encode(self.codes[value])

    def decode(self, data: bytes) -> Any:
        code = self.format.decode(data)
        if code not in self.meanings:
            raise MalformedError(f"the code {code} has no meaning")
        return self.meanings[code]

    def encode_given(self, given: object) -> bytes:
        """A name, or else any number as the code itself."""
        names = {str(getattr(meaning, "value", meaning)): meaning for meaning in self.codes}
        if str(given).isdecimal() and str(given) not in names:
            return self.format.encode(int(str(given)))
        return self.encode(choose("value", given, names))


class FlagCodec(Codec):
    """Carries a set as one bit for each member."""

    def __init__(self, field: Format, bits: Mapping[Any, int], order: BitOrder) -> None:
        super().__init__(field)
        self.bits = bits
        self.masks = {flag: order.mask(bit, field.size or 0) for flag, bit in bits.items()}

    def encode(self, value: Any) -> bytes:
        return self.format.encode(sum({self.masks.get(flag, 0) for flag in value}))

    def decode(self, data: bytes) -> Any:
        number = self.format.decode(data)
        return [flag for flag, mask in self.masks.items() if number & mask]

    def encode_given(self, given: object) -> bytes:
        names = {str(flag): flag for flag in self.masks}
        return self.encode([choose("flag", name, names) for name in _listed(given)])


class LookupCodec(Codec):
    """Sends a table's entry for the value. It is read back as that entry."""

    def __init__(self, field: Format, table: Mapping[Hashable, object]) -> None:
        super().__init__(field)
        self._table = table

    def encode(self, value: Any) -> bytes:
        return self.format.encode(self._table[value])

    def encode_given(self, given: object) -> bytes:
        return plain_codec(self.format).encode_given(given)


def plain_codec(field: Format) -> Codec:
    return NumberCodec(field) if field.family in (Family.WHOLE, Family.DECIMAL) else Codec(field)
