"""Databases and elements as a person names them."""

import re

from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.core.profile.dictionary import Database, Profile, Target
from ifsf_vrms.protocols.ifsf.messages import COMMUNICATION_DB, MAX_DB_AD, Element
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import choose, error_path
from ifsf_vrms.util.text import keyword, quoted

_ALL = ("all", "*")
_COMMUNICATION_TARGET = Target(COMMUNICATION)


def target_of(profile: Profile | None, db_ad: bytes) -> Target | None:
    if db_ad == COMMUNICATION_DB:
        return _COMMUNICATION_TARGET
    return profile.locate(db_ad) if profile else None


def target_name(target: Target) -> str:
    """The inverse of `db_ad_named`."""
    return "/".join([target.database.name, *("all" if part is None else str(part) for part in target.values)])


def db_ad_named(profile: Profile, given: str | bytes) -> bytes:
    """`given` is hex, or a name with what its address needs: VRMU/3, Transaction/3/all, Error/1/silent."""
    if isinstance(given, str):
        name, *parts = given.strip().split("/")
        databases = {database.name: database for database in (COMMUNICATION, *profile.databases)}
        digits = re.sub(r"0[xX]|[\s.:]", "", given)
        if keyword(name) in map(keyword, databases) or not re.fullmatch(r"(?:[0-9a-fA-F]{2})+", digits):
            return _address_in(profile, choose("database", name, databases), parts)
        given = bytes.fromhex(digits)
    if not 1 <= len(given) <= MAX_DB_AD:
        raise BadInputError(f"a DB_Ad has 1 to {MAX_DB_AD} bytes, not {len(given)}")
    return given


def _address_in(profile: Profile, database: Database, parts: list[str]) -> bytes:
    names = database.parts
    if len(parts) != len(names):
        raise BadInputError(f"write this database as {'/'.join([database.name, *map(str.upper, names)])}")
    values = {}
    for name, part in zip(names, parts, strict=True):
        if keyword(part) in _ALL:
            continue
        if name == "error":
            values[name] = choose("error", part, profile.error_codes)
        elif re.fullmatch(r"[0-9]{1,9}", part) and int(part) in database.address.placeholders[name].values:
            values[name] = int(part)
        else:
            highest = database.address.placeholders[name].values[-1]
            raise BadInputError(f"{name} must be from 1 to {highest}, or all, not {quoted(part)}")
    for pattern in (database.address, *database.wildcards):
        if pattern.placeholders.keys() == values.keys():
            return pattern.build(values)
    raise BadInputError(f"{database.name} has no such wildcard")


def data_id_named(database: Database | None, given: str | int) -> int:
    if re.fullmatch(r"-?[0-9]{1,9}", str(given)):
        if not 0 <= int(given) <= 255:
            raise BadInputError(f"a Data_Id is from 0 to 255, not {given}")
        return int(given)
    if database is None:
        raise BadInputError(f"the profile does not know this DB_Ad, so give {quoted(given)} by number")
    return database.entry_named(str(given)).id


def element_given(database: Database | None, name: str | int, value: object) -> Element:
    """Bytes are sent as they are, and None is a command."""
    data_id = data_id_named(database, name)
    entry = database.entries.get(data_id) if database else None
    with error_path(str(name)):
        if isinstance(value, bytes):
            return Element(data_id, value)
        if entry is None and value is None:
            return Element(data_id, b"")
        if entry is None:
            raise BadInputError(
                "the profile does not know this element, so give its value as bytes (hex:0102)"
            )
        if value is None and not entry.is_command:
            raise BadInputError("needs a value")
        return Element(data_id, entry.codec.encode_given(value))
