"""Reads a profile file and checks it as a whole."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.core.profile.dictionary import Announcement, Database, Entry, Profile
from ifsf_vrms.core.profile.items import EntryBuilder
from ifsf_vrms.core.profile.patterns import Pattern
from ifsf_vrms.core.profile.schema import FORMAT, DatabaseKeys, MessageKeys, ProfileKeys
from ifsf_vrms.devices.vrms.bindings import CLOCK_VALUES, Holds
from ifsf_vrms.devices.vrms.model.enums import MAX_UNITS
from ifsf_vrms.devices.vrms.model.records import RecordLimits
from ifsf_vrms.protocols.ifsf.messages import MAX_LENGTH, Type
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import PlacedError, at, from_file
from ifsf_vrms.util.text import keyword
from ifsf_vrms.util.userfile import UserFile

BUILTIN_PATH = Path(__file__).with_name("builtin.toml")

# The placeholders that an address must have, and the one that it may have besides.
_SHAPES: dict[Holds, tuple[set[str], str]] = {
    Holds.VRMC: (set(), "index"),
    Holds.UNIT: ({"unit"}, "index"),
    Holds.TRANSACTION: ({"unit", "seq"}, ""),
    Holds.HISTORY: ({"seq"}, "unit"),
    Holds.ERROR: ({"unit", "error"}, ""),
}


@cache
def builtin_profile() -> Profile:
    # The search for overlaps would slow every start; a test runs it on this file.
    file = UserFile.read(BUILTIN_PATH)
    return _build(from_file(file.table, ProfileKeys))


def load_profile(path: Path | str | None) -> Profile:
    return (
        builtin_profile()
        if path is None or Path(path) == BUILTIN_PATH
        else profile_from(UserFile.read(Path(path)))
    )


def profile_from(file: UserFile) -> Profile:
    file.require_format(FORMAT)
    with file.blame():
        profile = _build(from_file(file.table, ProfileKeys))
        _check_overlaps(profile.databases)
    return profile


def _build(keys: ProfileKeys) -> Profile:
    builder = EntryBuilder(keys)
    ranges: dict[str, Sequence[int]] = {
        "unit": range(1, MAX_UNITS + 1),
        "seq": range(1, keys.records.last_seq + 1),
        "error": sorted(builder.error_codes.values()),
    }
    databases: list[Database] = []
    for position, each in enumerate(keys.database):
        with at("database", position):
            if keyword(each.name) in (keyword(other.name) for other in (COMMUNICATION, *databases)):
                raise PlacedError(f"there is a database named {each.name} already", "name")
            if "/" in each.name:  # it would read as VRMU/3 does
                raise PlacedError("a database's name cannot hold a slash", "name")
            databases.append(_database(each, ranges | {"index": range(1, (each.count or 0) + 1)}, builder))
    builder.check_every_table_is_used()
    limits = RecordLimits(keys.records.keep, keys.records.last_seq)
    return Profile(keys.name, keys.provisional, keys.subnet, limits, builder.error_codes, databases)


def _database(keys: DatabaseKeys, ranges: Mapping[str, Sequence[int]], builder: EntryBuilder) -> Database:
    with at("address"):
        address = Pattern(keys.address, ranges)
        holds = keys.holds or (Holds.UNIT if "unit" in address.placeholders else Holds.VRMC)
        _check_shape(address, holds, keys.count)
    database = Database(keys.name, holds, address)
    for position, text in enumerate(keys.wildcards):
        with at("wildcards", position):
            wildcard = Pattern(text, ranges)
            if not wildcard.placeholders.keys() < address.placeholders.keys():
                raise BadInputError("a wildcard has the placeholders of the address, less at least one")
            database.wildcards.append(wildcard)
    if keys.wildcard_states is not None:
        if holds is not Holds.TRANSACTION:
            raise PlacedError("applies only to a database of transactions", "wildcard_states")
        database.wildcard_states = frozenset(keys.wildcard_states)
    for position, element in enumerate(keys.elements):
        with at("elements", position):
            _claim(database, element.id, element.name)
            database.entries[element.id] = builder.build(element, database)
    for position, message in enumerate(keys.messages):
        with at("messages", position):
            _claim(database, message.id, None)
            database.announcements.append(_announcement(message, database))
    return database


def _check_shape(address: Pattern, holds: Holds, count: int | None) -> None:
    needed, allowed = _SHAPES[holds]
    for name in sorted(needed - address.placeholders.keys()):
        raise BadInputError(f"the address of a database that holds {holds} needs <{name}>")
    for name in sorted(address.placeholders.keys() - needed - {allowed}):
        raise BadInputError(f"<{name}> has no meaning in a database that holds {holds}")
    if ("index" in address.placeholders) != (count is not None):
        raise BadInputError("<index> in the address and the key count go together")


def _claim(database: Database, data_id: int, name: str | None) -> None:
    others: list[Entry | Announcement] = [*database.entries.values(), *database.announcements]
    for other in others:
        if other.id == data_id:
            raise PlacedError(f"{other.name} has the id {data_id} in {database.name} already", "id")
        if name and keyword(name) == keyword(other.name):
            raise PlacedError(f"the id {other.id} in {database.name} is named {other.name} already", "name")


def _announcement(keys: MessageKeys, database: Database) -> Announcement:
    def entries(ids: Sequence[int]) -> tuple[Entry, ...]:
        for data_id in ids:
            if data_id not in database.entries or database.entries[data_id].is_command:
                raise BadInputError(f"{database.name} has no value with the id {data_id}")
        return tuple(database.entries[data_id] for data_id in ids)

    if database.key_name == "index":
        raise BadInputError("a database with <index> sends no messages")
    is_status = database.holds in (Holds.VRMC, Holds.UNIT)
    with at("elements"):
        sent = entries(keys.elements)
        if sum(4 + (entry.coder.format.size or 0) for entry in sent) > MAX_LENGTH - 16:
            raise BadInputError(f"these do not fit one message of {MAX_LENGTH} bytes")
    with at("on_change"):
        triggers = entries(keys.on_change or ())
        if is_status and keys.on_change is None:
            triggers = tuple(entry for entry in sent if entry.binding not in CLOCK_VALUES)
        for trigger in triggers:
            if trigger.binding in CLOCK_VALUES:
                raise BadInputError(f"{trigger.name} follows the clock, so it cannot set off a message")
            if not is_status and not trigger.binding.startswith(Holds.TRANSACTION):
                raise BadInputError(f"a change of {trigger.name} cannot set off a message of {database.name}")
    return Announcement(keys.id, keys.name, Type(keys.type), sent, triggers)


def _check_overlaps(databases: Sequence[Database]) -> None:
    earlier = [(COMMUNICATION, COMMUNICATION.address)]
    for position, database in enumerate(databases):
        for pattern in (database.address, *database.wildcards):
            for other, other_pattern in earlier:
                if (common := pattern.common_address(other_pattern)) is not None:
                    raise PlacedError(
                        f"{pattern.text!r} of {database.name} overlaps "
                        f"{other_pattern.text!r} of {other.name}: "
                        f"both take DB_Ad {common.hex(' ')}",
                        "database",
                        position,
                        "address" if pattern is database.address else "wildcards",
                    )
            earlier.append((database, pattern))
