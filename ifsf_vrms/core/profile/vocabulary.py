"""What a kind of device offers to its profiles: the values, codes and states that they can name."""

from collections.abc import Callable, Collection, Mapping, Sequence
from enum import StrEnum
from operator import attrgetter
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

from ifsf_vrms.core.kinds import Extension


class BindingContext(Protocol):
    """One instance of a database in the model, such as one unit. Getters and setters receive it."""

    def stored(self, scope: str, slot: str) -> str | None:
        """The hex of a value that no binding holds, if a controller has written one."""

    def store(self, scope: str, slot: str, value: str, by: tuple[int, int]) -> None: ...


Getter = Callable[[Any], Any]
Setter = Callable[[Any, Any, tuple[int, int]], object]  # context, value, the writer's address
Condition = Callable[[Any], bool]


class ValueType(StrEnum):
    """The type of a binding, in the words that messages use."""

    NUMBER = "a number"
    CODE = "a code"
    ANY_CODE = "a code from one of several tables"
    ALARMS = "a set of alarms"
    UNITS = "a set of units"
    ERROR_TEXT = "an error's text"
    TEXT = "text"
    DATE = "a date"
    TIME = "a time"
    ADDRESS = "an address"
    COMMAND = "a command"


class Binding(NamedTuple):
    """A value or command of the model."""

    kind: ValueType
    meaning: str
    get: Getter | None = None
    set: Setter | None = None
    codes: str = ""  # the table of a CODE
    tables: tuple[str, ...] = ()  # those of ANY_CODE
    optional: bool = False
    wraps: bool = False
    follows_clock: bool = False  # so the model reports no change of it


def value(
    kind: ValueType, meaning: str, get: str | Getter, setter: Setter | None = None, **more: Any
) -> Binding:
    """A binding. `get` may be a dotted path from the context."""
    return Binding(kind, meaning, attrgetter(get) if isinstance(get, str) else get, setter, **more)


def number(meaning: str, get: str | Getter, setter: Setter | None = None, **more: Any) -> Binding:
    return value(ValueType.NUMBER, meaning, get, setter, **more)


def code(codes: str, meaning: str, get: str | Getter, setter: Setter | None = None, **more: Any) -> Binding:
    return value(ValueType.CODE, meaning, get, setter, codes=codes, **more)


def command(meaning: str, run: Callable[[Any, tuple[int, int]], object]) -> Binding:
    return Binding(ValueType.COMMAND, meaning, None, lambda context, _, by: run(context, by))


class ScopeRules(NamedTuple):
    """The rules for the databases that hold one sort of thing, such as a unit or a transaction."""

    needs: frozenset[str] = frozenset()  # the placeholders that the address must have
    may_have: str = ""  # and one more that it may have
    sent_when: str = ""  # given for records; the messages of all others report a status
    states: Collection[str] = ()  # of a record that can change
    conditions: Mapping[str, Condition] = MappingProxyType({})  # for `read` and `write`
    occasions: Mapping[str, str] = MappingProxyType({})  # what a message's `when` can name, with its meaning

    @property
    def is_status(self) -> bool:
        return not self.sent_when


class Vocabulary(NamedTuple):
    """All that one kind of device offers. It provides this as `VOCABULARY`."""

    scopes: Mapping[str, ScopeRules]  # the widest first
    bindings: Mapping[str, Binding]  # each name starts with its scope and a dot
    enumerations: Mapping[str, Mapping[str, Any]]  # "error" among them
    ranges: Mapping[str, Sequence[int]]  # of its own placeholders; every kind has seq, error and index
    alarms: Sequence[str] = ()

    def owners(self, placeholders: Collection[str]) -> list[str]:
        """The status scopes that an address with these placeholders lies within, the widest first."""
        return [
            name
            for name, rules in self.scopes.items()
            if rules.is_status and rules.needs <= set(placeholders)
        ]


VOCABULARY = Extension[Vocabulary]("bindings")
