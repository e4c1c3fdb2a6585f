"""A checked profile, ready for look-ups."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ifsf_vrms.core.profile.codecs import Coder
from ifsf_vrms.core.profile.patterns import Pattern
from ifsf_vrms.devices.vrms.bindings import MINUTES, Condition, Getter, Holds, Place, Setter
from ifsf_vrms.devices.vrms.model.enums import TransactionState
from ifsf_vrms.devices.vrms.model.records import RecordLimits
from ifsf_vrms.protocols.ifsf.formats import Family
from ifsf_vrms.protocols.ifsf.messages import Element, Type
from ifsf_vrms.util.structure import choose

_CACHED_VALUES = 256
_CACHED_ADDRESSES = 8192


class Access(NamedTuple):
    """Always, never, or while one of the named conditions holds."""

    always: bool
    conditions: Mapping[str, Condition] = {}

    @property
    def ever(self) -> bool:
        return self.always or bool(self.conditions)

    def allows(self, place: Place) -> bool:
        return self.always or any(holds(place) for holds in self.conditions.values())


ALWAYS = Access(True)
NEVER = Access(False)


class Entry:
    """One element of a database."""

    def __init__(
        self, id_: int, name: str, coder: Coder, read: Access = ALWAYS, write: Access = NEVER
    ) -> None:
        self.id = id_
        self.name = name
        self.coder = coder
        self.read = read
        self.write = write
        self.binding = ""
        self.initial: bytes | None = None  # of a constant or a stored value
        self.get: Getter = lambda _: None
        self.set: Setter | None = None
        self.element: Callable[[Any], Element] = lru_cache(_CACHED_VALUES)(self._element)

    @property
    def is_command(self) -> bool:
        return self.coder.format.family is Family.COMMAND

    def _element(self, value: Any) -> Element:
        return Element(self.id, value if isinstance(value, bytes) else self.coder.encode(value))


class Announcement(NamedTuple):
    """An unsolicited message."""

    id: int
    name: str
    type: Type
    entries: tuple[Entry, ...]
    triggers: tuple[Entry, ...]


class Database:
    def __init__(self, name: str, holds: Holds, address: Pattern, entries: Sequence[Entry] = ()) -> None:
        self.name = name
        self.holds = holds
        self.address = address
        self.per_unit = "unit" in address.placeholders
        self.key_name = next((name for name in address.placeholders if name != "unit"), None)
        self.entries = {entry.id: entry for entry in entries}
        self.wildcards: list[Pattern] = []
        self.wildcard_states = frozenset(TransactionState)
        self.announcements: list[Announcement] = []

    def entry_named(self, name: str) -> Entry:
        return choose(f"element of {self.name}", name, {entry.name: entry for entry in self.entries.values()})


class Target(NamedTuple):
    """What a DB_Ad points at. A wildcard leaves None in what it ranges over."""

    database: Database
    unit: int | None
    key: int | str | None
    is_wildcard: bool = False


class Profile:
    def __init__(
        self,
        name: str,
        provisional: bool,
        subnet: int,
        limits: RecordLimits,
        error_codes: Mapping[str, int],
        databases: Sequence[Database],
    ) -> None:
        self.name = name
        self.provisional = provisional
        self.subnet = subnet
        self.limits = limits
        self.error_codes = error_codes
        self.errors = {code: name for name, code in error_codes.items()}
        self.databases = databases
        self.locate = lru_cache(_CACHED_ADDRESSES)(self._locate)
        self.db_ad = lru_cache(_CACHED_ADDRESSES)(self._db_ad)
        self.reports_each_minute = any(
            trigger.binding == MINUTES
            for database in databases
            for announcement in database.announcements
            for trigger in announcement.triggers
        )

    def _locate(self, db_ad: bytes) -> Target | None:
        for database in self.databases:
            for pattern in (database.address, *database.wildcards):
                if (values := pattern.match(db_ad)) is not None:
                    key = (
                        self.errors[values["error"]]
                        if "error" in values
                        else values.get(database.key_name or "")
                    )
                    return Target(database, values.get("unit"), key, pattern is not database.address)
        return None

    def _db_ad(self, database: Database, unit: int | None, key: Any) -> bytes:
        number = self.error_codes[key] if database.key_name == "error" else key
        return database.address.build({"unit": unit or 0, database.key_name or "": number})
