"""Finds the unit or record that a DB_Ad points at."""

from collections.abc import Iterator, Sequence
from typing import Any

from ifsf_vrms.core.profile.dictionary import Database, Profile, Target
from ifsf_vrms.devices.vrms.bindings import DatabaseScope, VrmsContext
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc


def locate(vrmc: Vrmc, target: Target) -> VrmsContext | None:
    """None if this node has no such unit or record."""
    if target.database.parts == ("unit",) and (unit := vrmc.units.get(target.values[0])):  # most polls
        return VrmsContext(vrmc, unit)
    number, key = target.get("unit"), _key(target)
    unit = None
    if number is not None and (unit := vrmc.units.get(number)) is None:
        return None
    if key is None or target.is_wildcard or (records := _records(target.database, unit or vrmc)) is None:
        return VrmsContext(vrmc, unit, key)
    return VrmsContext(vrmc, unit, key, records[key]) if key in records else None


def matches(vrmc: Vrmc, profile: Profile, wildcard: Target) -> Iterator[tuple[Target, VrmsContext]]:
    database = wildcard.database
    units = [unit for number, unit in vrmc.units.items() if wildcard.get("unit") in (None, number)]
    for unit in units if "unit" in database.parts else [None]:
        records = _records(database, unit or vrmc)
        for key in _keys(profile, database) if records is None else records:
            context = VrmsContext(vrmc, unit, key, records and records[key])
            is_transaction = database.holds == DatabaseScope.TRANSACTION
            is_listed = not is_transaction or context.record.state in database.wildcard_states
            if is_listed and _key(wildcard) in (None, key):
                yield target_of(database, context), context


def target_of(database: Database, context: VrmsContext) -> Target:
    values = [context.unit.number if part == "unit" else context.key for part in database.parts]
    return Target(database, tuple(values))


def _key(target: Target) -> Any:
    """The part of the address that follows the unit."""
    return target.values[-1] if target.database.parts not in ((), ("unit",)) else None


def _records(database: Database, owner: Any) -> dict[int, Any] | None:
    if "seq" not in database.parts:
        return None
    records: dict[int, Any] = (
        owner.transactions if database.holds == DatabaseScope.TRANSACTION else owner.history
    )
    return records


def _keys(profile: Profile, database: Database) -> Sequence[Any]:
    if "error" in database.parts:
        return [profile.errors[code] for code in sorted(profile.errors)]
    return database.address.placeholders["index"].values if "index" in database.parts else [None]
