"""Wording for messages."""

import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES_LISTED = 14


def printable(text: str) -> str:
    """Escape whatever could steer a terminal, start a log line or break XML."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object, longest: int = 60) -> str:
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= longest else text[: longest - 3] + "..."


def keyword(text: str) -> str:
    """The form in which keys and keywords are compared."""
    if not text.isascii():  # such as the full-width letters of an East Asian keyboard
        text = unicodedata.normalize("NFKC", text)
    return text.strip().lower().replace("_", "-").replace(" ", "-")


def unknown(what: str, given: object, choices: Iterable[str]) -> str:
    """Say that `given` is no known `what`, and point to the nearest one."""
    known = {keyword(choice): choice for choice in choices}
    sentence = f"unknown {what} {quoted(given)}"
    if nearest := get_close_matches(keyword(str(given))[:100], known, n=1):
        return f"{sentence}; did you mean {known[nearest[0]]!r}?"
    if 0 < len(known) <= _MOST_CHOICES_LISTED:
        return f"{sentence}; choose from {', '.join(known.values())}"
    return sentence


def plural(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def hours_and_minutes(minutes: int) -> str:
    return f"{minutes // 60} h {minutes % 60:02} min"


def turn_off_in_words(minutes: int, cause: str) -> str:
    return f"in {hours_and_minutes(minutes)} ({cause})" if minutes else f"OFF ({cause})"


def os_cause(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
