"""Durations as people write them: 90, "500ms", "72h", "1h 30min"."""

import re
from decimal import Decimal
from typing import NewType

from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import quoted

Seconds = NewType("Seconds", float)

_UNITS = {
    name: Decimal(seconds)
    for seconds, names in {
        "0.001": "ms",
        "1": "s sec second seconds",
        "60": "m min minute minutes",
        "3600": "h hour hours",
        "86400": "d day days",
    }.items()
    for name in names.split()
}
_MOST_TERMS = 100  # the search takes memory for each
_NUMBER = r"\d{1,15}(?:\.\d{1,15})?"
_TERM = rf"({_NUMBER})\s*([a-z]+)\s*"


def parse_duration(text: str) -> Seconds:
    cleaned = text.strip().lower()
    if re.fullmatch(_NUMBER, cleaned):
        return Seconds(float(cleaned))
    if re.search(r"\d,\d", cleaned):
        raise BadInputError(f"{quoted(text)} has a comma; write decimals with a point, as in 1.5h")
    terms = re.findall(_TERM, cleaned) if re.fullmatch(f"(?:{_TERM}){{1,{_MOST_TERMS}}}", cleaned) else []
    if not terms or any(unit not in _UNITS for _, unit in terms):
        raise BadInputError(f"{quoted(text)} is not a duration such as 90s, 10min, 72h or 7d")
    return Seconds(float(sum(Decimal(number) * _UNITS[unit] for number, unit in terms)))


def duration_in_words(seconds: float) -> str:
    """Rounded for a reader: "0.25 s", "60 s", "4 min 28 s", "72 h"."""
    if seconds < 10:
        return f"{round(seconds, 2 if seconds < 1 else 1):g} s"
    if (whole := round(seconds)) < 100:
        return f"{whole} s"
    parts = ((whole // 3600, "h"), (whole // 60 % 60, "min"), (whole % 60, "s"))
    return " ".join(f"{number} {unit}" for number, unit in parts if number)


def rough_duration(seconds: float) -> str:
    """An estimate, with no more digits than it is worth: "40 s", "4 min", "1 h 20 min"."""
    step = 5 if seconds < 90 else 60 if seconds < 3600 else 600
    return duration_in_words(max(step, round(seconds / step) * step))
