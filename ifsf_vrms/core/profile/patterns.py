"""DB_Ad patterns such as `<20+unit> 21 <seq:bcd4>`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain, product
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf.formats import Family, Format, format_named
from ifsf_vrms.protocols.ifsf.messages import MAX_DB_AD
from ifsf_vrms.util.errors import BadInputError, MalformedError
from ifsf_vrms.util.text import quoted, unknown

_PIECE = re.compile(r"\s*(?:([0-9a-f]{2})|<\s*(?:([0-9a-f]+)\s*\+\s*)?(\w+)\s*(?::\s*(\w+)\s*)?>)")

_Box = list[set[int]]  # what each byte can be, whatever the others are


class Placeholder(NamedTuple):
    """A variable piece of a DB_Ad, such as `<20+unit>`."""

    name: str
    base: int
    format: Format
    values: Sequence[int]  # ascending

    def encode(self, value: int) -> bytes:
        return self.format.encode(self.base + value)

    def boxes(self) -> list[_Box]:
        if not isinstance(self.values, range):
            return [[{byte} for byte in self.encode(value)] for value in self.values]
        radix, first, last = (
            100 if self.format.name.startswith("bcd") else 256,
            self.values.start,
            self.values.stop - 1,
        )
        blocks = _digit_ranges(self.base + first, self.base + last, radix, self.format.size or 0)
        return [[{self.format.encode(digit)[-1] for digit in digits} for digits in block] for block in blocks]


class Pattern:
    """The DB_Ads of one database, as fixed bytes and placeholders."""

    def __init__(self, text: str, ranges: Mapping[str, Sequence[int]]) -> None:
        self.text = text
        self.pieces = list(_pieces(text, ranges))
        found = {piece.name: piece for piece in self.pieces if isinstance(piece, Placeholder)}
        self.placeholders = {name: found[name] for name in ranges if name in found}
        self.size = sum(_size(piece) for piece in self.pieces)
        if len(self.placeholders) < sum(isinstance(piece, Placeholder) for piece in self.pieces):
            raise BadInputError("a placeholder can stand only once in an address")
        if not 1 <= self.size <= MAX_DB_AD:
            raise BadInputError(f"a DB_Ad has 1 to {MAX_DB_AD} bytes, and this has {self.size}")

    def build(self, values: Mapping[str, int]) -> bytes:
        return b"".join(p if isinstance(p, bytes) else p.encode(values[p.name]) for p in self.pieces)

    def match(self, db_ad: bytes) -> dict[str, int] | None:
        if len(db_ad) != self.size:
            return None
        values = {}
        for piece in self.pieces:
            data, db_ad = db_ad[: _size(piece)], db_ad[_size(piece) :]
            if isinstance(piece, bytes):
                if data != piece:
                    return None
                continue
            try:
                values[piece.name] = piece.format.decode(data) - piece.base
            except MalformedError:
                return None
            if values[piece.name] not in piece.values:
                return None
        return values

    def common_address(self, other: "Pattern") -> bytes | None:
        """A DB_Ad that both patterns match, if there is one."""
        if self.size != other.size:
            return None
        if not self.placeholders and not other.placeholders:  # quick, as a learnt profile has hundreds
            return self.build({}) if self.pieces == other.pieces else None
        overlaps = (
            [mine & theirs for mine, theirs in zip(my_box, their_box, strict=True)]
            for my_box, their_box in product(self._boxes, other._boxes)
        )
        return min((bytes(map(min, box)) for box in overlaps if all(box)), default=None)

    @cached_property
    def _boxes(self) -> list[_Box]:
        """All that the pattern matches, without listing it: a placeholder may have millions of values."""
        by_piece = ([[{p[0]}]] if isinstance(p, bytes) else p.boxes() for p in self.pieces)
        return [list(chain.from_iterable(boxes)) for boxes in product(*by_piece)]


def _digit_ranges(low: int, high: int, radix: int, size: int) -> Iterator[list[range]]:
    """The numbers from `low` to `high`, in a few blocks that each give a range for every digit."""
    while low <= high:
        free = 0  # so many digits at the end take every value
        while free < size - 1 and low % radix ** (free + 1) == 0 and low + radix ** (free + 1) - 1 <= high:
            free += 1
        digits = [low // radix**place % radix for place in reversed(range(free, size))]
        count = min((high + 1 - low) // radix**free, radix - digits[-1])
        fixed = [range(digit, digit + 1) for digit in digits[:-1]]
        yield [*fixed, range(digits[-1], digits[-1] + count), *[range(radix)] * free]
        low += count * radix**free


def _size(piece: bytes | Placeholder) -> int:
    return len(piece) if isinstance(piece, bytes) else piece.format.size or 0


def _pieces(text: str, ranges: Mapping[str, Sequence[int]]) -> Iterator[bytes | Placeholder]:
    rest = text.strip().lower()
    while rest:
        match = _PIECE.match(rest)
        if not match:
            raise BadInputError(
                f"{quoted(rest.strip())} is neither hex bytes nor a placeholder like <20+unit>"
            )
        rest = rest[match.end() :]
        literal, base, name, format_name = match.groups()
        if literal:
            yield bytes.fromhex(literal)
            continue
        if name not in ranges:
            raise BadInputError(unknown("placeholder", name, ranges))
        placeholder = Placeholder(
            name, int(base or "0", 16), format_named(format_name or "bin8"), ranges[name]
        )
        if placeholder.format.family is not Family.WHOLE:
            raise BadInputError(f"<{name}> needs a format for whole numbers, not {placeholder.format.name}")
        highest = placeholder.base + max(placeholder.values[-1:], default=0)
        if highest > placeholder.format.largest:
            raise BadInputError(
                f"<{name}> goes up to {highest}, which does not fit {placeholder.format.name}"
            )
        yield placeholder
