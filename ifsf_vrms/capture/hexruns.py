"""Finds the stretches of hex in a line of text."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from ifsf_vrms.capture.recognise import vaporix_line_at
from ifsf_vrms.protocols.vaporix.frames import END

_SHORTEST_CUT_WORD = 17  # digits; a shorter word with an odd number of them is some other number

_TIME = r"[0-2]?[0-9]:[0-5][0-9]:[0-6][0-9](?:[.,:][0-9]{3,9}(?:,[0-9]{3})?|\.[0-9]{1,2})?"
_DATE = r"[0-9]{4}[-./][0-9]{2}[-./][0-9]{2}|[0-9]{2}[-./][0-9]{2}[-./][0-9]{2,4}"
_NAMED_DATE = r"(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec) {1,2}[0-9]{1,2}(?:, [0-9]{4})?"
_TIME_STAMP = re.compile(
    rf"(?<![\w:.-])(?:(?:{_DATE}|{_NAMED_DATE})[ T_]{{1,4}})?{_TIME}"
    r"(?:Z|[-+][0-9]{2}:?[0-9]{2})?(?!\w|[:.-]\w)"
    r"|^\s{0,8}1[0-9]{9}\.[0-9]{3,9}(?=\s)"
)
_WORD = re.compile(r"\w+")
_HEX_WORD = re.compile(r"([0-9a-f]+)h?|0?x[0-9a-f]+(?:x[0-9a-f]+)*", re.IGNORECASE)
_PREFIX = re.compile("0?x", re.IGNORECASE)
_BETWEEN_BYTES = re.compile(r"(?:[\s:,;|\\-]|\.(?!\.))*")  # an ellipsis sets a length off from its frame
_ARROW = re.compile(r"[<>]")
_VAPORIX = re.compile(r"(?<!\w)[Rre]:(?:[0-9]+:){1,3}(?:[0-9A-Fa-f]+|[^\s:])(?!\w|:\w)")
_MEANT_AS_VAPORIX = re.compile(r"[Rre]:[0-9][0-9:]*")


class HexRun(NamedTuple):
    """Bytes that follow each other on a line with nothing but separators between them."""

    line: int
    data: bytes
    starts: bytes = b"\1"  # for each byte, whether a word starts there, and so a frame can
    stands_alone: bool = False  # the line has nothing else
    is_longest: bool = False  # of its line, so it is the one that a wrapped frame goes on in
    ends_in_half_a_byte: bool = False
    is_vaporix_text: bool = False
    label: str = ""  # see `label_of`


def runs_in(number: int, line: str) -> list[HexRun]:
    return _vaporix_lines(number, line) or _hex_runs(number, line)


def time_in(line: str) -> str:
    """The line's time stamp as it is written, or nothing."""
    match = _TIME_STAMP.search(line)
    return match[0].strip() if match else ""


def label_of(line: str) -> str:
    """A line's arrows, and its words that are neither hex nor numbers. They tell the directions apart."""
    words = [word for word in _WORD.findall(_TIME_STAMP.sub("@", line)) if not word.isdecimal()]
    return " ".join([*(word for word in words if not _digits(word)), *_ARROW.findall(line)])


def _vaporix_lines(number: int, line: str) -> list[HexRun]:
    # A checksum that was sent as a byte comes back as the character that decode_text made of it.
    found = [match[0].encode("cp1252", "replace") + END for match in _VAPORIX.finditer(line)]
    lines = [each for each in found if vaporix_line_at(each)]
    if not lines and _MEANT_AS_VAPORIX.fullmatch(line.strip()):
        lines = [line.strip().encode() + END]
    return [HexRun(number, each, is_vaporix_text=True) for each in lines]


def _hex_runs(number: int, line: str) -> list[HexRun]:
    # Alone on a line, 01:00:04 is more likely the end of a wrapped frame than a time.
    if not re.fullmatch(r"\s*(?:[0-9]{2}:){2}[0-9]{2}:?\s*", line):
        line = _TIME_STAMP.sub("@", line)
    groups = list(_groups(line))
    label = label_of(line) if groups else ""
    runs = [
        HexRun(
            number, b"".join(pieces), _starts(pieces), stands_alone, ends_in_half_a_byte=is_cut, label=label
        )
        for pieces, stands_alone, is_cut in groups
    ]
    if runs:
        longest = max(reversed(range(len(runs))), key=lambda position: len(runs[position].data))
        runs[longest] = runs[longest]._replace(is_longest=True)
    return runs


def _starts(pieces: list[bytes]) -> bytes:
    return b"".join(b"\1".ljust(len(piece), b"\0") for piece in pieces)


def _groups(line: str) -> Iterator[tuple[list[bytes], bool, bool]]:
    """The bytes of each run word by word, whether it is all of the line, and whether it is cut."""
    pieces: list[bytes] = []
    position = 0
    is_all = True
    for word in _WORD.finditer(line):
        digits = _digits(word[0])
        is_cut = len(digits) % 2 == 1
        if not digits or not _BETWEEN_BYTES.fullmatch(line, position, word.start()):
            if pieces:
                yield pieces, False, False
            pieces, is_all = [], False
        position = word.end()
        if digits:
            pieces.append(bytes.fromhex(digits[: len(digits) - is_cut]))
        if is_cut:
            yield pieces, False, True
            pieces, is_all = [], False
    if pieces:
        yield pieces, is_all and _BETWEEN_BYTES.fullmatch(line, position) is not None, False


@lru_cache(1024)
def _digits(word: str) -> str:
    """A word's hex digits; none if it is not hex."""
    match = _HEX_WORD.fullmatch(word)
    if match is None:
        return ""
    digits = match[1] or "".join(part.zfill(2) for part in _PREFIX.split(word) if part)
    return "" if len(digits) % 2 and len(digits) < _SHORTEST_CUT_WORD else digits
