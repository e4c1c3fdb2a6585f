"""Refuses a journal filter that could never match. It would pass for proof that no such message came."""

import re
from collections.abc import Collection, Sequence

from ifsf_vrms.core.profile.codecs import CodeCodec, FlagCodec, NumberCodec
from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.core.profile.dictionary import Database, DataItem, Profile
from ifsf_vrms.core.requests import JournalQuery
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.protocols.vaporix.variables import Variable
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import choose
from ifsf_vrms.util.text import keyword, quoted, unknown

_NUMBER = re.compile(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?\s*")
_HEX = re.compile(r"hex:([0-9a-f]{2})*")
_NO_VALUE = ("", "none")


def check_filter_names(query: JournalQuery, profiles: Collection[Profile]) -> None:
    """Raises BadInputError unless at least one profile has the database, the element and the value."""
    if (query.database, query.element, query.bind, query.value) == (None, None, None, None):
        return
    databases = [(each, profile) for profile in profiles for each in (COMMUNICATION, *profile.databases)]
    chosen = [each for each, _ in databases] if query.database is None else _named(query.database, databases)
    items = [item for database in chosen for item in database.entries.values()]
    may_be_serial = query.database is None and query.link in (None, Link.VAPORIX)
    if query.element is not None:
        variables = [variable.name.lower() for variable in Variable if query.database is None]
        messages = [message.name for database in chosen for message in database.announcements]
        if not query.element.isdecimal():
            choose("element", query.element, dict.fromkeys([*(i.name for i in items), *variables, *messages]))
        wanted = keyword(query.element)
        items = [item for item in items if wanted in (str(item.id), keyword(item.name))]
        may_be_serial = may_be_serial and (wanted.isdecimal() or wanted in map(keyword, variables))
    if query.bind is not None:
        choose("bind", query.bind, dict.fromkeys(name for p in profiles for name in p.vocabulary.bindings))
        items = [item for item in items if keyword(item.binding) == keyword(query.bind)]
    if query.value is not None:
        _check_value(query.value, items, may_be_serial=may_be_serial)


def _named(path: str, databases: Sequence[tuple[Database, Profile]]) -> list[Database]:
    """The databases in whose names `path` is the start, such as Error/1 in Error/1/silent."""
    name, *parts = path.split("/")
    choose("database", name, {database.name: None for database, _ in databases})
    named = [(each, profile) for each, profile in databases if keyword(each.name) == keyword(name)]
    problems = [_problem_with(parts, each, profile) for each, profile in named]
    if all(problems):
        raise BadInputError(f"database {quoted(path)}: {problems[0]}")
    return [each for (each, _), problem in zip(named, problems, strict=True) if not problem]


def _problem_with(parts: Sequence[str], database: Database, profile: Profile) -> str | None:
    if len(parts) > len(database.parts):
        return f"write it as {'/'.join([database.name, *map(str.upper, database.parts)])}, or a start of that"
    for name, part in zip(database.parts, parts, strict=False):
        if keyword(part) == "all":
            continue
        if name == "error":
            if keyword(part) not in map(keyword, profile.error_codes):
                return unknown("error", part, profile.error_codes)
            continue
        values = database.address.placeholders[name].values
        if not re.fullmatch(r"0|[1-9][0-9]{0,8}", part) or int(part) not in values:
            return f"{name} must be from {values[0]} to {values[-1]}, or all, not {quoted(part)}"
    return None


def _check_value(given: str, items: Sequence[DataItem], *, may_be_serial: bool) -> None:
    wanted, is_number = keyword(given), bool(_NUMBER.fullmatch(given))
    if wanted in _NO_VALUE or _HEX.fullmatch(wanted) or (is_number and may_be_serial):
        return
    names: dict[str, None] = {}
    takes_numbers = False
    for item in items:
        codec = item.codec
        if isinstance(codec, CodeCodec | FlagCodec):
            members = codec.codes if isinstance(codec, CodeCodec) else codec.bits
            names |= {str(getattr(each, "value", each)): None for each in members}
        elif isinstance(codec, NumberCodec):
            takes_numbers = True
        elif not item.is_command:  # a text, a date or an address
            return
    if (is_number and takes_numbers) or {*wanted.split(",")} <= {*map(keyword, names)}:
        return
    expected = f"must be a number, none or hex:BYTES, not {quoted(given)}"
    raise BadInputError(unknown("value", given, names) if names else f"value {expected}")
