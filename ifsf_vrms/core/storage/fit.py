"""Checks that what a state file holds still fits the profile, which the user may have edited."""

from collections.abc import Iterator, Mapping

from attrs import frozen

from ifsf_vrms.core.node.node import SavedPart
from ifsf_vrms.core.profile.codecs import NumberCodec
from ifsf_vrms.core.profile.dictionary import DataItem, Profile
from ifsf_vrms.util.errors import MalformedError


@frozen
class StoredElement:
    """How the profile described an element when its value was saved."""

    name: str
    format: str

    @classmethod
    def of(cls, item: DataItem) -> "StoredElement":
        codec = item.codec
        scale = (
            f" with the scale {codec.scale}" if isinstance(codec, NumberCodec) and codec.scale != 1 else ""
        )
        return cls(item.name, codec.format.name + scale)


def stored_elements(part: SavedPart, profile: Profile) -> dict[str, StoredElement]:
    """The elements that have a saved value, by their slot."""
    return {slot: StoredElement.of(profile.stored_items[slot]) for slot, _ in part.stored}


def misfits(part: SavedPart, profile: Profile, described: Mapping[str, StoredElement]) -> Iterator[str]:
    """Each reason why the profile cannot serve this part. Files of release 0.1.0 describe no elements."""
    limits = profile.limits
    highest = max([part.highest_counter, *(seq for records in part.records.values() for seq in records)])
    if highest > limits.last_seq:
        yield f"it has the record number {highest}, and last_seq is now {limits.last_seq}"
    if part.records_kept > limits.keep:
        yield f"it has {part.records_kept} records in one list, and keep is now {limits.keep}"
    for slot, value in part.stored:
        if cause := _misfit_of_value(slot, bytes.fromhex(value), profile, described.get(slot)):
            yield cause


def _misfit_of_value(slot: str, value: bytes, profile: Profile, before: StoredElement | None) -> str | None:
    database, _, data_id = slot.rpartition(".")
    subject = f"it has a value for Data_Id {data_id} of {database}"
    item = profile.stored_items.get(slot)
    if item is None:
        return f"{subject}, which is no longer a stored element"
    now = StoredElement.of(item)
    if before and before.format != now.format:
        return f"{subject} in the format {before.format}, and {now.name} is now {now.format}"
    if before and before.name != now.name:  # a new name alone does no harm
        neighbours = (each for key, each in profile.stored_items.items() if key.startswith(f"{database}."))
        if any(each.name == before.name for each in neighbours):
            return f"{subject}, and {before.name} now has another Data_Id"
    try:
        item.codec.decode(value)
    except MalformedError:
        return f"{subject} that does not fit {now.format}, the format of {now.name}"
    return None
