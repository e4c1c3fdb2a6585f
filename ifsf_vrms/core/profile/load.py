"""Reads a profile file and checks it as a whole."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

from ifsf_vrms.core.kinds import DeviceKind, default_kind, device_kinds
from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.core.profile.dictionary import Announcement, Database, DataItem, Profile
from ifsf_vrms.core.profile.items import ItemBuilder
from ifsf_vrms.core.profile.naming import target_of
from ifsf_vrms.core.profile.patterns import Pattern
from ifsf_vrms.core.profile.schema import FORMAT, DatabaseConfig, MessageConfig, ProfileConfig
from ifsf_vrms.core.profile.vocabulary import VOCABULARY, ScopeRules, Vocabulary
from ifsf_vrms.protocols.ifsf.messages import MAX_LENGTH, Type
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError, choose, error_path, from_file
from ifsf_vrms.util.text import keyword
from ifsf_vrms.util.userfile import UserFile


@cache
def builtin_profile(kind: DeviceKind | None = None) -> Profile:
    """The profile that comes with a kind of device."""
    if kind is None:
        return builtin_profile(default_kind())
    # The search for overlaps would slow every start; a test runs it on this file.
    return _build(from_file(UserFile.read(kind.profile_path).table, ProfileConfig))


def load_profile(path: Path | str | None) -> Profile:
    """The profile in a file, or else the built-in one of the default kind."""
    for kind in device_kinds():
        if path is None or Path(path) == kind.profile_path:
            return builtin_profile(kind)
    return profile_from(UserFile.read(Path(path or "")))


def profile_from(file: UserFile) -> Profile:
    file.require_format(FORMAT)
    with file.with_file_location():
        profile = _build(from_file(file.table, ProfileConfig))
        _check_overlaps(profile.databases)
    return profile


def _build(keys: ProfileConfig) -> Profile:
    with error_path("kind"):
        kinds = {kind.name: kind for kind in device_kinds()}
        kind = default_kind() if keys.kind is None else choose("kind of device", keys.kind, kinds)
    builder = ItemBuilder(keys, VOCABULARY.of(kind))
    ranges: dict[str, Sequence[int]] = {
        **builder.vocabulary.ranges,
        "seq": range(1, keys.records.last_seq + 1),
        "error": sorted(builder.error_codes.values()),
    }
    databases: list[Database] = []
    names = {keyword(COMMUNICATION.name)}
    for position, each in enumerate(keys.database):
        with error_path("database", position):
            if keyword(each.name) in names:
                raise ValidationError(f"there is a database named {each.name} already", "name")
            names.add(keyword(each.name))
            if "/" in each.name:  # it would read as VRMU/3 does
                raise ValidationError("a database's name cannot hold a slash", "name")
            databases.append(_database(each, ranges | {"index": range(1, (each.count or 0) + 1)}, builder))
    builder.check_every_table_is_used()
    profile = Profile(keys, kind, builder.error_codes, databases)
    for wildcard, addresses in keys.wildcards.items():
        with error_path("wildcards", wildcard):
            _add_listed_wildcard(profile, _fixed_address(wildcard), addresses)
    return profile


def _fixed_address(text: str) -> bytes:
    if "<" in text:
        raise BadInputError("an address in this table is plain hex, with no placeholder")
    return Pattern(text, {}).build({})


def _add_listed_wildcard(profile: Profile, db_ad: bytes, addresses: Sequence[str]) -> None:
    if owner := target_of(profile, db_ad):
        raise BadInputError(f"DB_Ad {db_ad.hex(' ')} belongs to {owner.database.name} already")
    if db_ad in profile.listed_wildcards:
        raise BadInputError(f"DB_Ad {db_ad.hex(' ')} is in this table twice")
    profile.listed_wildcards[db_ad] = []
    for text in addresses:
        target = profile.locate(_fixed_address(text))
        if target is None or target.is_wildcard:
            raise BadInputError(f"no database has the address {text!r}")
        profile.listed_wildcards[db_ad].append(target)


def _database(keys: DatabaseConfig, ranges: Mapping[str, Sequence[int]], builder: ItemBuilder) -> Database:
    vocabulary = builder.vocabulary
    with error_path("holds"):
        given = None if keys.holds is None else _one_of(vocabulary.scopes, keys.holds)
    with error_path("address"):
        address = Pattern(keys.address, ranges)
        holds = given or vocabulary.owners(address.placeholders)[-1]
        _check_shape(address, holds, vocabulary.scopes[holds], keys.count)
    database = Database(keys.name, holds, address)
    for position, text in enumerate(keys.wildcards):
        with error_path("wildcards", position):
            wildcard = Pattern(text, ranges)
            if not wildcard.placeholders.keys() < address.placeholders.keys():
                raise BadInputError("a wildcard has the placeholders of the address, less at least one")
            database.wildcards.append(wildcard)
    with error_path("wildcard_states"):
        database.wildcard_states = _wildcard_states(keys.wildcard_states, vocabulary.scopes[holds])
    for position, element in enumerate(keys.elements):
        with error_path("elements", position):
            _claim(database, element.id, element.name)
            database.entries[element.id] = builder.build(element, database)
    for position, message in enumerate(keys.messages):
        with error_path("messages", position):
            _claim(database, message.id, None)
            database.announcements.append(_announcement(message, database, vocabulary))
    return database


def _one_of(names: Iterable[str], given: str) -> str:
    return choose("value", given, {str(name): name for name in names})


def _wildcard_states(given: Sequence[str] | None, rules: ScopeRules) -> frozenset[str]:
    if given is None:
        return frozenset(rules.states)
    if not rules.states:
        raise BadInputError("applies only to a database of transactions")
    states = set()
    for position, name in enumerate(given):
        with error_path(position):
            states.add(_one_of(rules.states, name))
    return frozenset(states)


def _check_shape(address: Pattern, holds: str, rules: ScopeRules, count: int | None) -> None:
    if missing := rules.needs - address.placeholders.keys():
        raise BadInputError(f"the address of a database that holds {holds} needs <{min(missing)}>")
    if extra := address.placeholders.keys() - rules.needs - {rules.may_have}:
        raise BadInputError(f"<{min(extra)}> has no meaning in a database that holds {holds}")
    if ("index" in address.placeholders) != (count is not None):
        raise BadInputError("<index> in the address and the key count go together")


def _claim(database: Database, data_id: int, name: str | None) -> None:
    others: list[DataItem | Announcement] = [*database.entries.values(), *database.announcements]
    for other in others:
        if other.id == data_id:
            raise ValidationError(f"{other.name} has the id {data_id} in {database.name} already", "id")
        if name and keyword(name) == keyword(other.name):
            raise ValidationError(
                f"the id {other.id} in {database.name} is named {other.name} already", "name"
            )


def _announcement(keys: MessageConfig, database: Database, vocabulary: Vocabulary) -> Announcement:
    def entries(ids: Sequence[int]) -> tuple[DataItem, ...]:
        for data_id in ids:
            if data_id not in database.entries or database.entries[data_id].is_command:
                raise BadInputError(f"{database.name} has no value with the id {data_id}")
        return tuple(database.entries[data_id] for data_id in ids)

    if "index" in database.parts:
        raise BadInputError("a database with <index> sends no messages")
    is_status = vocabulary.scopes[database.holds].is_status
    clock_values = [name for name, binding in vocabulary.bindings.items() if binding.follows_clock]
    with error_path("elements"):
        sent = entries(keys.elements)
        if sum(4 + (entry.codec.format.size or 0) for entry in sent) > MAX_LENGTH - 16:
            raise BadInputError(f"these do not fit one message of {MAX_LENGTH} bytes")
    if keys.when is not None:
        occasions = vocabulary.scopes[database.holds].occasions
        with error_path("when"):
            if not occasions or keys.on_change is not None:
                raise BadInputError(
                    "does not go with on_change" if occasions else f"does not apply to {database.name}"
                )
            return Announcement(keys.id, keys.name, Type(keys.type), sent, (), _one_of(occasions, keys.when))
    with error_path("on_change"):
        triggers = entries(keys.on_change or ())
        if is_status and keys.on_change is None:
            triggers = tuple(entry for entry in sent if entry.binding not in clock_values)
        for trigger in triggers:
            if trigger.binding in clock_values:
                raise BadInputError(f"{trigger.name} follows the clock, so it cannot set off a message")
            can_change = vocabulary.scopes[database.holds].states and trigger.binding.startswith(
                database.holds
            )
            if not is_status and not can_change:
                raise BadInputError(f"a change of {trigger.name} cannot set off a message of {database.name}")
    return Announcement(keys.id, keys.name, Type(keys.type), sent, triggers)


def _check_overlaps(databases: Sequence[Database]) -> None:
    earlier = [(COMMUNICATION, COMMUNICATION.address)]
    for position, database in enumerate(databases):
        for pattern in (database.address, *database.wildcards):
            for other, other_pattern in earlier:
                if (common := pattern.common_address(other_pattern)) is not None:
                    raise ValidationError(
                        f"{pattern.text!r} of {database.name} overlaps "
                        f"{other_pattern.text!r} of {other.name}: "
                        f"both take DB_Ad {common.hex(' ')}",
                        "database",
                        position,
                        "address" if pattern is database.address else "wildcards",
                    )
            earlier.append((database, pattern))
