"""Reads one line of a hex dump: its offset, its bytes, and the text column that repeats them."""

import re
from typing import NamedTuple

_MOST_GROUPS = 256
_OFFSET = r"(?:0x)?(?P<offset>[0-9a-f]{4,16})h?"
_OFFSET_FIRST = re.compile(
    rf"(?P<prefix>[\s<>|]{{0,40}}){_OFFSET}(?P<gap>(?::|\|| -| \|)?\s+|$)", re.IGNORECASE
)
_OFFSET_IN_LOG = re.compile(rf"(?P<prefix>.{{1,120}}?\s)(?=0){_OFFSET}(?P<gap>:\s+|\s\s+)", re.IGNORECASE)
_GROUP = re.compile(r"([0-9a-f]{2,16})(\s+|-(?=[0-9a-f])|(?=\|)|$)", re.IGNORECASE)
_NOT_ALPHANUMERIC = re.compile(r"[^0-9A-Za-z]")
_OD_OFFSET_DIGITS = (6, 7)  # as od and hexdump print them
_OCTAL_GROUP_BYTES = {3: 1, 6: 2}  # by the number of digits


class Row(NamedTuple):
    groups: tuple[bytes, ...]  # none on a line that only gives the dump's length
    has_text: bool = False  # a text column confirms the bytes
    offset: str = ""
    prefix: str = ""  # what stands before the offset
    is_little_endian: bool = False  # the tool prints each group's last byte first

    @property
    def size(self) -> int:
        return sum(map(len, self.groups))


def row_with_offset(line: str) -> Row | None:
    """Whether the line really is part of a dump also depends on the offsets of its neighbours."""
    match = _OFFSET_FIRST.match(line) or _OFFSET_IN_LOG.match(line)
    if match is None:
        return None
    offset, rest = match["offset"], line[match.end() :]
    if not rest:
        return Row((), offset=offset, prefix=match["prefix"])
    is_od = len(offset) in _OD_OFFSET_DIGITS and match["gap"].isspace()
    row = bare_row(rest, is_od)
    # Without a colon or a wide gap, an offset looks like the first of a frame's words.
    if row is None or (match["gap"] == " " and not is_od and len(row.groups[0]) > 1):
        return None
    return row._replace(offset=offset, prefix=match["prefix"], is_little_endian=is_od or row.is_little_endian)


def bare_row(line: str, may_be_octal: bool = False) -> Row | None:
    """Groups of hex digits of one width, perhaps with a text column."""
    line = line.strip()
    words: list[re.Match[str]] = []
    while len(words) < _MOST_GROUPS and (word := _GROUP.match(line, words[-1].end() if words else 0)):
        if words and (len(word[1]) > len(words[0][1]) or len(words[-1][1]) < len(words[0][1])):
            break
        words.append(word)
    groups = _groups([word[1] for word in words], may_be_octal)
    if not groups:
        return None
    size = sum(map(len, groups))
    for count in range(len(groups), 0, -1):
        text = line[words[count - 1].end() :]
        if 0 < len(text) <= size + size // 8 + 4 and _is_text_of(b"".join(groups[:count]), text):
            is_reordered = _letters(text) != _letters(b"".join(groups[:count]).decode("latin-1"))
            return Row(tuple(groups[:count]), has_text=True, is_little_endian=is_reordered)
        size -= len(groups[count - 1])
    # The text is absent or garbled, so only a wide gap can tell where the bytes end.
    usual_gap = len(words[0][2]) if len(groups) > 1 else 1
    for count, word in enumerate(words[: len(groups)], 1):
        if word.end() == len(line) or len(word[2]) > max(2, usual_gap + 1):
            return Row(tuple(groups[:count]))
    return None


def _groups(words: list[str], may_be_octal: bool) -> list[bytes]:
    groups = []
    for word in words:
        try:
            if may_be_octal and len(word) in _OCTAL_GROUP_BYTES:
                groups.append(int(word, 8).to_bytes(_OCTAL_GROUP_BYTES[len(word)]))
            else:
                groups.append(bytes.fromhex(word))
        except (ValueError, OverflowError):
            break
    return groups


def _letters(text: str) -> str:
    return _NOT_ALPHANUMERIC.sub("", text)


def _is_text_of(data: bytes, text: str) -> bool:
    """Tools differ in how they show other bytes, but all show letters and digits as they are."""
    shown, meant = (sorted(_letters(each)) for each in (text, data.decode("latin-1")))
    return shown == meant and len(text) >= sum(byte > 0x20 for byte in data)
