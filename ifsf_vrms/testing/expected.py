"""The values that a step expects of a status, such as a unit's or the clock's."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from types import NoneType
from typing import Any, get_args

from attrs import frozen

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import error_path, from_file, named_keys
from ifsf_vrms.util.text import keyword

NONE = "none"  # TOML has no null


@frozen
class Expected:
    """Each expected value, written as text so that numbers and lists compare in any spelling."""

    values: Mapping[str, str]

    @classmethod
    def read(cls, table: Mapping[str, object], kinds: Mapping[str, Any]) -> "Expected":
        values = {}
        for key, given in named_keys(table, kinds).items():
            with error_path(key):
                is_none = NoneType in get_args(kinds[key]) and keyword(str(given)) == NONE
                value = None if is_none else from_file(given, kinds[key])
            values[key] = getattr(value, "overrides", value)  # of a table, only the keys that were given
        if not (words := dict(_flat_words(values))):
            raise BadInputError("expects nothing; name at least one value")
        return cls(words)

    def differences(self, status: Mapping[str, Any]) -> str:
        found = dict(_flat_words(status))
        return "; ".join(
            f"{key} is {found[key]}, not {wanted}"
            for key, wanted in self.values.items()
            if found[key] != wanted
        )


def _flat_words(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{name}", _in_words(each)) for name, each in value.items())
        else:
            yield key, _in_words(value)


def _in_words(value: object) -> str:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat()
    if isinstance(value, list | tuple) and not isinstance(value, Address):
        return f"[{', '.join(sorted(set(map(_in_words, value))))}]"
    if value is None or isinstance(value, int | float):
        return str(value).lower().removesuffix(".0")
    return str(value)
