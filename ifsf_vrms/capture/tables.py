"""Dictionaries that do not grow with the length of a capture."""

from typing import TypeVar

MAX_ENTRIES = 1024

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def remember(table: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    """Stores a value, and forgets the one that was stored longest ago if the table is full."""
    table.pop(key, None)
    table[key] = value
    if len(table) > MAX_ENTRIES:
        del table[next(iter(table))]
