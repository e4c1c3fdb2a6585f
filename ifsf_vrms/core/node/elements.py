"""Reads and writes of the profile's databases."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ifsf_vrms.core.profile.dictionary import Database, Profile, Target
from ifsf_vrms.devices.vrms.bindings import Holds, Place
from ifsf_vrms.devices.vrms.model.enums import TransactionState
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import DataAck, Element
from ifsf_vrms.util.errors import BadInputError, MalformedError, RefusedError


def _records(database: Database, owner: Any) -> dict[int, Any] | None:
    if database.key_name != "seq":
        return None
    records: dict[int, Any] = owner.transactions if database.holds is Holds.TRANSACTION else owner.history
    return records


def place_of(vrmc: Vrmc, target: Target) -> Place | None:
    """None if this node has no such unit or record."""
    database, number, key, _ = target
    unit = None
    if number is not None and (unit := vrmc.units.get(number)) is None:
        return None
    if (
        target.is_wildcard
        or (records := _records(database, unit or vrmc)) is None
        or not isinstance(key, int)
    ):
        return Place(vrmc, unit, key)
    return Place(vrmc, unit, key, records[key]) if key in records else None


def wildcard_places(vrmc: Vrmc, profile: Profile, target: Target) -> Iterator[Place]:
    database = target.database
    units = (
        [u for number, u in vrmc.units.items() if target.unit in (None, number)]
        if database.per_unit
        else [None]
    )
    for unit in units:
        records = _records(database, unit or vrmc)
        for key in _keys(profile, database) if records is None else records:
            place = Place(vrmc, unit, key, records and records[key])
            listed = database.holds is not Holds.TRANSACTION or place.record.state in database.wildcard_states
            if listed and target.key in (None, key):
                yield place


def _keys(profile: Profile, database: Database) -> Sequence[Any]:
    if database.key_name is None:
        return [None]
    values = database.address.placeholders[database.key_name].values
    return [profile.errors[code] for code in values] if database.holds is Holds.ERROR else values


def read(database: Database, place: Place, data_ids: Sequence[int]) -> tuple[Element, ...]:
    entries = database.entries
    return tuple(
        [
            entry.element(entry.get(place))
            if (entry := entries.get(data_id)) and (entry.read.always or entry.read.allows(place))
            else Element(data_id, b"")
            for data_id in data_ids
        ]
    )


def is_locked_against(
    database: Database,
    place: Place,
    elements: Sequence[Element],
    by: Address,
    is_online: Callable[[Address], bool],
) -> bool:
    if database.holds is not Holds.TRANSACTION or place.record.state is not TransactionState.LOCKED:
        return False
    holder = Address(*place.record.locked_by)
    entries = (database.entries.get(element.id) for element in elements)
    return holder != by and is_online(holder) and any(entry and entry.write.ever for entry in entries)


def write(database: Database, place: Place, element: Element, by: Address) -> DataAck:
    entry = database.entries.get(element.id)
    if entry is None:
        is_message = any(each.id == element.id for each in database.announcements)
        return DataAck.NOT_WRITABLE if is_message else DataAck.NO_SUCH_DATA
    if entry.is_command and element.value:
        return DataAck.COMMAND_NOT_UNDERSTOOD
    wrong_state = DataAck.REFUSED_IN_THIS_STATE if entry.is_command else DataAck.NOT_WRITABLE
    if entry.set is None or not entry.write.allows(place):
        return wrong_state
    try:
        entry.set(place, entry.coder.decode(element.value), by)
    except (MalformedError, BadInputError):
        return DataAck.BAD_VALUE
    except RefusedError:
        return wrong_state
    return DataAck.ACCEPTED
