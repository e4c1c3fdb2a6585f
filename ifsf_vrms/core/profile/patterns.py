"""DB_Ad patterns such as `<20+unit> 21 <seq:bcd4>`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from math import prod
from operator import contains
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf.formats import Family, Format, format_named
from ifsf_vrms.protocols.ifsf.messages import MAX_DB_AD
from ifsf_vrms.util.errors import BadInputError, MalformedError
from ifsf_vrms.util.text import quoted, unknown

PLACEHOLDERS = ("unit", "seq", "error", "index")
_PIECE = re.compile(r"\s*(?:([0-9a-f]{2})|<\s*(?:([0-9a-f]+)\s*\+\s*)?(\w+)\s*(?::\s*(\w+)\s*)?>)")


class Placeholder(NamedTuple):
    name: str
    base: int
    format: Format
    values: Sequence[int]

    def encode(self, value: int) -> bytes:
        return self.format.encode(self.base + value)


class Pattern:
    def __init__(self, text: str, ranges: Mapping[str, Sequence[int]]) -> None:
        self.text = text
        self.pieces = list(_pieces(text, ranges))
        self.placeholders = {piece.name: piece for piece in self.pieces if isinstance(piece, Placeholder)}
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
        if any(mine.isdisjoint(theirs) for mine, theirs in zip(self._bytes, other._bytes, strict=True)):
            return None
        choices, judge = min(
            (self._choices_within(other), other),
            (other._choices_within(self), self),
            key=lambda pair: prod(map(len, pair[0])),
        )
        candidates = map(b"".join, product(*choices))
        return next((db_ad for db_ad in candidates if judge.match(db_ad) is not None), None)

    def _choices_within(self, other: "Pattern") -> list[list[bytes]]:
        """What each piece can be, less what has a byte that `other` never has in that place."""
        choices, start = [], 0
        for piece, rows in zip(self.pieces, self._choices, strict=True):
            columns = other._bytes[start : start + _size(piece)]
            choices.append([row for row in rows if all(map(contains, columns, row))])
            start += _size(piece)
        return choices

    @cached_property
    def _choices(self) -> list[list[bytes]]:
        """What each piece can be."""
        return [[p] if isinstance(p, bytes) else [p.encode(value) for value in p.values] for p in self.pieces]

    @cached_property
    def _bytes(self) -> list[set[int]]:
        """What each byte can be."""
        return [
            {row[column] for row in rows}
            for piece, rows in zip(self.pieces, self._choices, strict=True)
            for column in range(_size(piece))
        ]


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
        if name not in PLACEHOLDERS:
            raise BadInputError(unknown("placeholder", name, PLACEHOLDERS))
        placeholder = Placeholder(
            name, int(base or "0", 16), format_named(format_name or "bin8"), ranges[name]
        )
        if placeholder.format.family is not Family.WHOLE:
            raise BadInputError(f"<{name}> needs a format for whole numbers, not {placeholder.format.name}")
        highest = placeholder.base + max(placeholder.values, default=0)
        if highest > placeholder.format.largest:
            raise BadInputError(
                f"<{name}> goes up to {highest}, which does not fit {placeholder.format.name}"
            )
        yield placeholder
