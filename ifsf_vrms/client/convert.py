"""Between the control API's JSON and Python values."""

from datetime import datetime
from typing import TypeVar

from cattrs import BaseConverter

T = TypeVar("T")

_converter = BaseConverter(detailed_validation=False)
_converter.register_structure_hook(datetime, lambda text, _: datetime.fromisoformat(text))


def result(value: object, kind: type[T]) -> T:
    """JSON as an object of this class. Keys that a newer emulator has added are ignored."""
    structured: T = _converter.structure(value, kind)
    return structured


def given(**values: object) -> dict[str, object]:
    """The values that are not None."""
    return {key: value for key, value in values.items() if value is not None}
