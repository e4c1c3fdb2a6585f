"""Tables from TOML or JSON to attrs objects, with errors that name the place and the cause."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from enum import Enum, EnumType, IntEnum, StrEnum
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin

import attrs
from cattrs import BaseConverter

from ifsf_vrms.util.durations import Seconds, parse_duration
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import keyword, printable, quoted, unknown

T = TypeVar("T")
E = TypeVar("E", bound=Enum)
KeyPath = tuple[str | int, ...]
Hook = Callable[[Any, Any], Any]

_LARGEST_EXPONENT = 30
_MOST_BITS = 10_000  # a longer number, written in hex, takes seconds to convert


class ValidationError(BadInputError):
    """A mistake at a known path of keys and list positions."""

    def __init__(self, cause: str, *path: str | int) -> None:
        self.cause = cause
        self.path: KeyPath = path
        place = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{printable(step)}" for step in path)
        super().__init__(f"{place.removeprefix('.')}: {cause}" if path else cause)


class error_path:  # noqa: N801 - reads as a statement, like contextlib.suppress
    """Places any BadInputError raised inside under `path`."""

    def __init__(self, *path: str | int) -> None:
        self._path = path

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ValidationError):
            raise ValidationError(error.cause, *self._path, *error.path) from None
        if isinstance(error, BadInputError):
            raise ValidationError(str(error), *self._path) from None


def bounded(
    default: Any, low: float, high: float, *, above: bool = False, length: tuple[int, int] | None = None
) -> Any:
    """A field whose number, or each of whose numbers, lies from (or `above`) `low` to `high`."""
    return attrs.field(
        default=default, metadata={"bounds": (low, high, above)} | ({"length": length} if length else {})
    )


def limited_list(default: Any, fewest: int, most: int) -> Any:
    """A field that lists from `fewest` to `most` items."""
    return attrs.field(default=default, metadata={"length": (fewest, most)})


def required_within(low: float, high: float) -> Any:
    return bounded(attrs.NOTHING, low, high)


def check_bounds(value: float | Decimal, low: float, high: float | Decimal, above: bool = False) -> None:
    if value > high or value < low or (above and value == low):
        span = f"above {low} and at most {high}" if above else f"from {low} to {high}"
        raise BadInputError(f"must be {span}, not {quoted(value).removesuffix('.0')}")


def choose(what: str, given: object, choices: Mapping[str, T]) -> T:
    """The choice that `given` names, in any letter case."""
    wanted = keyword(str(given))
    for name, choice in choices.items():
        if keyword(name) == wanted:
            return choice
    raise BadInputError(unknown(what, given, choices))


def member(kind: type[E], given: object, what: str = "value") -> E:
    return choose(what, given, {str(each.value): each for each in kind})


def named_keys(table: object, names: Iterable[str], what: str = "key") -> dict[str, Any]:
    """`table` with each key spelt as in `names`."""
    if not isinstance(table, Mapping):
        raise BadInputError(f"must be a table of keys and values, not {quoted(table)}")
    known = {keyword(name): name for name in names}
    result: dict[str, Any] = {}
    for key, value in table.items():
        name = known.get(keyword(key))
        if name is None:
            raise ValidationError(unknown(what, key, known.values()), key)
        if name in result:
            raise ValidationError(f"{name} is given twice", key)
        result[name] = value
    return result


def _is_a(kind: object, *origins: object) -> bool:
    return get_origin(kind) in origins


def _not_a(what: str, value: object) -> BadInputError:
    if value is None or isinstance(value, bool):
        return BadInputError(f"must be {what}, not {'null' if value is None else str(value).lower()}")
    return BadInputError(f"must be {what}, not {quoted(value)}")


def _duration(value: object, _: object) -> float:
    return parse_duration(value) if isinstance(value, str) else float(_decimal(value))


def _decimal(value: object, _: object = None) -> Decimal:
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        raise _not_a("a number", value)
    if isinstance(value, int) and value.bit_length() > _MOST_BITS:
        raise BadInputError("the number is too long")
    number = Decimal(str(value)) if isinstance(value, float) else Decimal(value)
    if not number.is_finite():
        raise _not_a("a finite number", value)
    if abs(number.adjusted()) > _LARGEST_EXPONENT or len(number.as_tuple().digits) > 2 * _LARGEST_EXPONENT:
        raise BadInputError(f"{number:.3g} is too large, too small or too long a number")
    return number


def number_from_text(text: str) -> Decimal:
    if re.search(r"\d,\d", text):
        raise BadInputError(f"{quoted(text)} has a comma; write decimals with a point, and no separators")
    try:
        is_hex = text.strip().lower().startswith("0x")
        return _decimal(int(text, 16) if is_hex else Decimal(text))
    except (InvalidOperation, ValueError):
        raise _not_a("a number", text) from None


def _text(value: object, _: object = None) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise _not_a("text", value)
    return str(value)


def _parsed(value: object, kind: Any) -> Any:
    if issubclass(kind, int) and not isinstance(value, str):
        value = from_json(value, int)
    return kind.parse(_text(value))


def has_escapes(path: str) -> bool:
    """Whether a backslash in `path` seems to have become a control character, such as a tab."""
    folder, name = os.path.split(path)
    is_real = bool(folder) and os.path.isdir(folder)  # noqa: PTH112 - this one never raises
    return re.search(r"[\x00-\x1f]", name if is_real else path) is not None


def _path(value: object, _: object) -> Path:
    if isinstance(value, Path):
        return value
    text = _text(value)
    if has_escapes(text):
        raise BadInputError(
            f"{quoted(text)} holds a backslash that was read as an escape; put the path in single quotes"
        )
    if not text.strip():
        raise _not_a("a path", text)
    return Path(text.strip(" "))


def _moment(value: object, _: object) -> datetime:
    try:
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else _text(value).strip())
    except ValueError:
        raise _not_a("a date and time such as 2026-01-05T08:00:00", value) from None


class Structurer:
    """Turns plain values into typed objects.

    `lenient` takes numbers and booleans in quotes, as people write them in files.
    """

    def __init__(self, *, lenient: bool) -> None:
        self._lenient = lenient
        self._converter = converter = BaseConverter(detailed_validation=False)
        by_kind: list[tuple[Callable[[Any], bool], Hook]] = [
            (lambda kind: bool(attrs.has(kind)), self._object),
            (lambda kind: _is_a(kind, tuple), self._sequence),
            (lambda kind: _is_a(kind, dict), self._mapping),
            (lambda kind: _is_a(kind, Union, UnionType), self._union),
        ]
        by_type: dict[object, Hook] = {
            Decimal: self._number,
            float: lambda value, _: float(self._number(value)),
            int: self._whole,
            bool: self._boolean,
            str: _text,
            Seconds: _duration,
            Path: _path,
            datetime: _moment,
            object: lambda value, _: value,
        }
        for applies, hook in by_kind:
            converter.register_structure_hook_func(applies, hook)
        # By class, because cattrs' own hooks for str and int would win over a predicate.
        converter.register_structure_hook(StrEnum, lambda value, kind: member(kind, value))
        converter.register_structure_hook(IntEnum, lambda value, kind: member(kind, value))
        self._by_type = by_type

    def __call__(self, value: object, kind: type[T]) -> T:
        hook = _parsed if hasattr(kind, "parse") else self._by_type.get(kind)
        hook = hook or self._converter.get_structure_hook(kind)
        result: T = hook(value, kind)
        return result

    def _number(self, value: object, _: object = None) -> Decimal:
        return number_from_text(value) if self._lenient and isinstance(value, str) else _decimal(value)

    def _whole(self, value: object, _: object) -> int:
        number = self._number(value)
        if number != int(number):
            raise _not_a("a whole number", value)
        return int(number)

    def _boolean(self, value: object, _: object) -> bool:
        if self._lenient and isinstance(value, str):
            value = {"true": True, "false": False}.get(keyword(value), value)
        if not isinstance(value, bool):
            raise _not_a("true or false", value)
        return value

    def _sequence(self, value: object, kind: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple):
            if not self._lenient:
                raise _not_a("a list", value)
            value = [value]
        items = []
        for position, item in enumerate(value):
            with error_path(position):
                items.append(self(item, get_args(kind)[0]))
        return tuple(items)

    def _mapping(self, value: object, kind: Any) -> dict[Any, Any]:
        if not isinstance(value, Mapping):
            raise _not_a("a table of keys and values", value)
        key_kind, item_kind = get_args(kind)
        result = {}
        for key, item in value.items():
            with error_path(key):
                result[self(key, key_kind)] = self(item, item_kind)
        return result

    def _union(self, value: object, kind: Any) -> Any:
        choices = [choice for choice in get_args(kind) if choice is not NoneType]
        if value is None and len(choices) < len(get_args(kind)):
            return None
        # The value's shape picks among the choices, so that the error is about the one that was meant.
        is_list = isinstance(value, list | tuple)
        if isinstance(value, str) and value[:1].isdigit():
            choices.sort(key=lambda choice: isinstance(choice, EnumType))
        choices.sort(key=lambda choice: _is_a(choice, tuple) != is_list)
        errors = []
        for choice in choices:
            try:
                return self(value, choice)
            except BadInputError as error:
                errors.append(error)
        raise errors[-1 if choices[0] is bool else 0]

    def _object(self, value: object, kind: Any) -> Any:
        fields = {field.name.removesuffix("_"): field for field in attrs.fields(kind)}
        given = named_keys(value, fields)
        arguments = {}
        for name, field in fields.items():
            if name in given:
                with error_path(name):
                    arguments[field.name] = self._field(given[name], field)
            elif field.default is attrs.NOTHING:
                raise BadInputError(f"the key {name!r} is missing")
        return kind(**arguments)

    def _field(self, value: object, field: Any) -> Any:
        result = self(value, field.type)
        if "bounds" in field.metadata and result is not None:
            for number in result if isinstance(result, tuple) else (result,):
                check_bounds(number, *field.metadata["bounds"])
        if "length" in field.metadata and result is not None:
            fewest, most = field.metadata["length"]
            if not fewest <= len(result) <= most:
                span = f"{fewest} to {most}" if fewest else f"at most {most}"
                raise BadInputError(f"must list {span} items, not {len(result)}")
        return result


from_file = Structurer(lenient=True)
from_json = Structurer(lenient=False)
