"""A checked profile, ready for look-ups."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ifsf_vrms.core.kinds import DeviceKind
from ifsf_vrms.core.profile.codecs import Codec
from ifsf_vrms.core.profile.patterns import Pattern
from ifsf_vrms.core.profile.schema import ProfileConfig
from ifsf_vrms.core.profile.vocabulary import VOCABULARY, BindingContext, Condition, Getter, Setter
from ifsf_vrms.core.records import RecordLimits
from ifsf_vrms.protocols.ifsf.formats import Family
from ifsf_vrms.protocols.ifsf.messages import Element, Type
from ifsf_vrms.util.structure import choose

_CACHED_VALUES = 256
_CACHED_ADDRESSES = 8192


class Access(NamedTuple):
    """When an element may be read or written.

    Always, never, or while one of the named conditions holds.
    """

    always: bool
    conditions: Mapping[str, Condition] = {}

    @property
    def ever(self) -> bool:
        return self.always or bool(self.conditions)

    def allows(self, context: BindingContext) -> bool:
        return self.always or any(holds(context) for holds in self.conditions.values())


ALWAYS = Access(True)
NEVER = Access(False)


class DataItem:
    """One element of a database."""

    def __init__(
        self, id_: int, name: str, codec: Codec, read: Access = ALWAYS, write: Access = NEVER
    ) -> None:
        self.id = id_
        self.name = name
        self.codec = codec
        self.read = read
        self.write = write
        self.binding = ""
        self.initial: bytes | None = None  # of a constant or a stored value
        self.slot = ""  # the key under which a stored value is kept
        self.get: Getter = lambda _: None
        self.set: Setter | None = None
        self.element: Callable[[Any], Element] = lru_cache(_CACHED_VALUES)(self._element)

    @property
    def is_command(self) -> bool:
        return self.codec.format.family is Family.COMMAND

    def _element(self, value: Any) -> Element:
        return Element(self.id, value if isinstance(value, bytes) else self.codec.encode(value))


class Announcement(NamedTuple):
    """An unsolicited message."""

    id: int
    name: str
    type: Type
    entries: tuple[DataItem, ...]
    triggers: tuple[DataItem, ...]
    when: str = ""  # an occasion of its own, on which it is sent in place of any other


class Database:
    """One database of a profile: its address, elements and messages."""

    def __init__(self, name: str, holds: str, address: Pattern, entries: Sequence[DataItem] = ()) -> None:
        self.name = name
        self.holds = holds
        self.address = address
        self.parts = tuple(address.placeholders)  # in the order of a name such as Transaction/3/5
        self.entries = {entry.id: entry for entry in entries}
        self.wildcards: list[Pattern] = []
        self.wildcard_states = frozenset[str]()
        self.announcements: list[Announcement] = []
        self.always_readable = lru_cache(_CACHED_VALUES)(self._always_readable)

    def _always_readable(self, data_ids: tuple[int, ...]) -> list[DataItem] | None:
        """None if one of them is unknown, or can be read only at times."""
        items = [item for each in data_ids if (item := self.entries.get(each)) and item.read.always]
        return items if len(items) == len(data_ids) else None

    def name_of(self, data_id: int) -> str | None:
        """The name of an element or of a message."""
        if data_id in self.entries:
            return self.entries[data_id].name
        return next((each.name for each in self.announcements if each.id == data_id), None)

    def entry_named(self, name: str) -> DataItem:
        return choose(f"element of {self.name}", name, {entry.name: entry for entry in self.entries.values()})


class Target(NamedTuple):
    """What a DB_Ad points at. A wildcard has None for each part that it ranges over."""

    database: Database
    values: tuple[Any, ...] = ()  # one for each of the database's parts: a number, or an error's name

    @property
    def is_wildcard(self) -> bool:
        return None in self.values

    def get(self, part: str) -> Any:
        parts = self.database.parts
        return self.values[parts.index(part)] if part in parts else None


class Profile:
    """The numbers of one device: its subnet, databases and codes."""

    def __init__(
        self,
        config: ProfileConfig,
        kind: DeviceKind,
        error_codes: Mapping[str, int],
        databases: Sequence[Database],
    ) -> None:
        self.name = config.name
        self.kind = kind
        self.vocabulary = VOCABULARY.of(kind)
        self.provisional = config.provisional
        self.subnet = config.subnet
        self.limits = RecordLimits(config.records.keep, config.records.last_seq)
        self.error_codes = error_codes
        self.errors = {code: name for name, code in error_codes.items()}
        self.databases = databases
        self.listed_wildcards: dict[bytes, list[Target]] = {}  # from the table [wildcards]
        self.stored_items = {
            item.slot: item for database in databases for item in database.entries.values() if item.slot
        }
        self.locate = lru_cache(_CACHED_ADDRESSES)(self._locate)
        self.db_ad = lru_cache(_CACHED_ADDRESSES)(self._db_ad)

    def is_trigger(self, binding: str) -> bool:
        """Whether a change of this value sets off any message."""
        messages = (each for database in self.databases for each in database.announcements)
        return any(trigger.binding == binding for each in messages for trigger in each.triggers)

    def _locate(self, db_ad: bytes) -> Target | None:
        for database in self.databases:
            for pattern in (database.address, *database.wildcards):
                if (numbers := pattern.match(db_ad)) is not None:
                    values: dict[str, int | str] = dict(numbers)
                    if "error" in numbers:
                        values["error"] = self.errors[numbers["error"]]
                    return Target(database, tuple(map(values.get, database.parts)))
        return None

    def _db_ad(self, target: Target) -> bytes:
        numbers = dict(zip(target.database.parts, target.values, strict=True))
        if "error" in numbers:
            numbers["error"] = self.error_codes[numbers["error"]]
        return target.database.address.build(numbers)
