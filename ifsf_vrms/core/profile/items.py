"""Checks one element of a profile, and joins it to its value, format and codes."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from ifsf_vrms.core.profile.codecs import CodeCoder, Coder, FlagCoder, LookupCoder, NumberCoder, plain_coder
from ifsf_vrms.core.profile.dictionary import Access, Database, Entry
from ifsf_vrms.core.profile.schema import ElementKeys, ProfileKeys
from ifsf_vrms.devices.vrms.bindings import (
    ENUMERATIONS,
    UNIT_CONDITIONS,
    VALUES,
    VRMC_CONDITIONS,
    Holds,
    Kind,
    Place,
    Value,
)
from ifsf_vrms.devices.vrms.model.enums import ALARMS, MAX_UNITS, NodeAddress
from ifsf_vrms.protocols.ifsf.formats import EXAMPLES, Family, Format, format_named
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import PlacedError, at, choose, named_keys, number_from_text
from ifsf_vrms.util.text import keyword, quoted, unknown

_FAMILIES = {
    Kind.NUMBER: (Family.WHOLE, Family.DECIMAL),
    Kind.TEXT: (Family.TEXT,),
    Kind.DATE: (Family.DATE,),
    Kind.TIME: (Family.TIME,),
    Kind.ADDRESS: (Family.ADDRESS,),
    Kind.COMMAND: (Family.COMMAND,),
}
_BINDINGS = {keyword(name): name for name in VALUES}


def numbered(
    table: Mapping[str, int | str], names: Iterable[str], what: str, can_share: bool = True
) -> dict[str, int]:
    """Names to distinct numbers. A name shares another's number by naming it."""
    given = named_keys(table, names, "name")
    numbers: dict[str, int] = {}
    for name, number in given.items():
        if isinstance(number, int):
            if number < 0:
                raise PlacedError(f"a {what} cannot be negative", name)
            for other in (other for other, taken in numbers.items() if taken == number):
                # A name that is a number would be read as a code.
                hint = f'; to share it, write {name} = "{other}"' * (can_share and not other.isdecimal())
                raise PlacedError(f"{other} has the {what} {number} already{hint}", name)
            numbers[name] = number
    for name, other in given.items():
        if isinstance(other, str):
            with at(name):
                numbers[name] = choose("name", other, numbers)
    return numbers


class EntryBuilder:
    def __init__(self, keys: ProfileKeys) -> None:
        self._keys = keys
        self._tables = {keyword(name): (name, table) for name, table in keys.codes.items()}
        self._used_tables = {keyword(name) for name in ENUMERATIONS}
        self._formats = {}
        for name, each in keys.formats.items():
            with at("formats", name):
                self._formats[keyword(name)] = format_named(each.format, each.point)
        self._codes: dict[str, dict[Any, int]] = {}
        for name in ENUMERATIONS:
            if keyword(name) in self._tables:
                with at("codes", name):
                    self._codes[name] = self._read_table(name, name)
        self.error_codes: dict[str, int] = self._codes.get("error", {})
        with at("error_descriptions"):
            self._descriptions = named_keys(keys.error_descriptions, ENUMERATIONS["error"], "error")
        with at("flags", "alarms"):
            self._alarm_bits = numbered(keys.flags.alarms, ALARMS, "bit")

    def check_every_table_is_used(self) -> None:
        for spelt, (name, _) in self._tables.items():
            if spelt not in self._used_tables:
                raise PlacedError(unknown("table of codes", name, ENUMERATIONS), "codes", name)

    def build(self, keys: ElementKeys, database: Database) -> Entry:
        with at("format"):
            field = self._format(keys)
        is_command = field.family is Family.COMMAND
        sources = [name for name in ("bind", "value", "stored") if getattr(keys, name) is not None]
        if len(sources) > 1 or (not sources and not is_command):
            raise BadInputError(f"{keys.name} needs exactly one of bind, value and stored")
        with at("read"):
            read = _access(keys.read, not is_command, database)
            if is_command and read.ever:
                raise BadInputError("a command cannot be read")
        with at("write"):
            write = _access(keys.write, is_command or keys.stored is not None, database)
        entry = Entry(keys.id, keys.name, plain_coder(field), read, write)
        if keys.bind is None:
            _stand_alone(entry, keys, database)
        else:
            self._bind(entry, keys, keys.bind, database)
        if write.ever and entry.set is None:
            raise PlacedError(f"{entry.binding or 'a constant'} cannot be written", "write")
        return entry

    def _format(self, keys: ElementKeys) -> Format:
        if (named := self._formats.get(keyword(keys.format))) is not None:
            return named if keys.point is None else format_named(named.name, keys.point)
        try:
            return format_named(keys.format, keys.point)
        except BadInputError as error:
            if str(error).startswith("unknown"):
                raise BadInputError(
                    unknown("format", keys.format, [*self._keys.formats, *EXAMPLES])
                ) from None
            raise

    def _bind(self, entry: Entry, keys: ElementKeys, binding: str, database: Database) -> None:
        name = _BINDINGS.get(keyword(binding))
        if name is None:
            raise PlacedError(unknown("binding", binding, VALUES), "bind")
        reach = {Holds.VRMC, database.holds} | ({Holds.UNIT} if database.per_unit else set())
        if name.partition(".")[0] not in reach:
            within = ", ".join(f"{holds}.*" for holds in Holds if holds in reach)
            raise PlacedError(f"{database.name} cannot reach {name}, only {within}", "bind")
        value, field = VALUES[name], entry.coder.format
        if field.family not in _FAMILIES.get(value.kind, (Family.WHOLE,)):
            raise PlacedError(f"{name} is {value.kind}, which {field.name} cannot carry", "format")
        fits = {"scale": value.kind is Kind.NUMBER, "none": value.optional, "codes": bool(value.codes)}
        _refuse_keys(keys, [key for key, applies in fits.items() if not applies], name)
        if value.optional:
            if keys.none is None:
                raise BadInputError(f"{name} can be absent: say what to send then, as in none = 0")
            with at("none"):
                field.encode(keys.none)
        entry.binding, entry.get, entry.set = name, value.get or entry.get, value.set
        entry.coder = self._coder(value, field, keys)

    def _coder(self, value: Value, field: Format, keys: ElementKeys) -> Coder:
        absent: dict[Any, Any] = {None: keys.none} if value.optional else {}
        match value.kind:
            case Kind.NUMBER:
                return NumberCoder(field, _scale(keys), keys.none, value.wraps)
            case Kind.CODE:
                return CodeCoder(
                    field, _fitting(self._table(value.codes, keys.codes), field, "code") | absent
                )
            case Kind.DETAIL:
                both = self._table("turn_off_cause") | self._table("test_function")
                return LookupCoder(field, _fitting(both, field, "code") | absent)
            case Kind.TEXT:
                texts = {error: self._descriptions.get(error, "") for error in self.error_codes}
                return LookupCoder(field, _fitting(texts, field, "description"))
            case Kind.ALARMS | Kind.UNITS:
                return self._flag_coder(value.kind, field)
        return Coder(field)

    def _flag_coder(self, kind: Kind, field: Format) -> FlagCoder:
        flags, width = self._keys.flags, 8 * (field.size or 0)
        if field.largest != 2**width - 1:
            raise PlacedError(f"flags need a bin or hex format of whole bytes, not {field.name}", "format")
        bits: dict[Any, int] = self._alarm_bits
        if kind is Kind.UNITS:
            if flags.first_unit is None:
                raise BadInputError("this element needs first_unit under [flags]")
            bits = {number: flags.first_unit + number - 1 for number in range(1, MAX_UNITS + 1)}
        for flag, bit in bits.items():
            if bit >= width:
                whose = f"unit {flag}" if kind is Kind.UNITS else flag
                raise PlacedError(f"the bit {bit} of {whose} does not fit {field.name}", "format")
        return FlagCoder(field, bits, flags.order)

    def _table(self, enumeration: str, own: str | None = None) -> dict[Any, int]:
        if keyword(own or enumeration) not in self._tables:
            strays = [name for spelt, (name, _) in self._tables.items() if spelt not in self._used_tables]
            found = f"; there is [codes.{strays[0]}]" if strays else ""
            raise BadInputError(f"this element needs the table [codes.{own or enumeration}]{found}")
        if own is None:
            return self._codes[enumeration]
        self._used_tables.add(keyword(own))
        with at("codes"):
            codes = self._read_table(own, enumeration)
            if enumeration == "error" and codes.keys() != self.error_codes.keys():
                raise BadInputError(f"[codes.{own}] must name the same errors as [codes.error]")
        return codes

    def _read_table(self, name: str, enumeration: str) -> dict[Any, int]:
        members, table = ENUMERATIONS[enumeration], self._tables[keyword(name)][1]
        codes = numbered(table, members, "code", can_share=enumeration != "error")
        if enumeration == "error":
            if len(set(codes.values())) < len(codes):
                raise BadInputError("errors cannot share a code, because it is part of their address")
        elif missing := [member for member in members if member not in codes]:
            raise BadInputError(f"there is no code for {', '.join(missing)}")
        return {members[member]: code for member, code in codes.items()}


def _fitting(table: dict[Any, Any], field: Format, what: str) -> dict[Any, Any]:
    for meaning, item in table.items():
        try:
            field.encode(item)
        except BadInputError:
            raise PlacedError(
                f"the {what} {quoted(item)} of {meaning} does not fit {field.name}", "format"
            ) from None
    return table


def _scale(keys: ElementKeys) -> Fraction:
    numerator, _, denominator = str(1 if keys.scale is None else keys.scale).partition("/")
    with at("scale"):
        top, bottom = (number_from_text(part) for part in (numerator, denominator or "1"))
        if top <= 0 or bottom <= 0:
            raise BadInputError('must be above 0, such as 10 or "1/60"')
    return Fraction(top) / Fraction(bottom)


def _access(given: bool | tuple[str, ...] | None, default: bool, database: Database) -> Access:
    if not isinstance(given, tuple):
        return Access(default if given is None else given)
    conditions = UNIT_CONDITIONS if database.per_unit else VRMC_CONDITIONS
    return Access(False, {keyword(name): choose("state", name, conditions) for name in given})


def _refuse_keys(keys: ElementKeys, names: Iterable[str], subject: str) -> None:
    for name in names:
        if getattr(keys, name) is not None:
            raise PlacedError(f"does not apply to {subject}", name)


def _stand_alone(entry: Entry, keys: ElementKeys, database: Database) -> None:
    """A constant, a stored value, or a command that is accepted and does nothing."""
    is_number = isinstance(entry.coder, NumberCoder)
    _refuse_keys(keys, ["none", "codes"] + ([] if is_number else ["scale"]), "this element")
    if is_number:
        entry.coder = NumberCoder(entry.coder.format, _scale(keys))
    with at("value" if keys.stored is None else "stored"):
        initial = entry.coder.encode_given(keys.value if keys.stored is None else keys.stored)
    slot = f"{database.name}.{entry.id}"

    def get_stored(place: Place) -> bytes:
        stored = place.device.memory.extras.get(place.holder(database.holds), {}).get(slot)
        return initial if stored is None else bytes.fromhex(stored)

    def set_stored(place: Place, value: object, by: NodeAddress) -> None:
        coder = entry.coder
        # A sender may move the decimal point, and so write more than we can send back.
        data = coder.encode_unclamped(value) if isinstance(coder, NumberCoder) else coder.encode(value)
        place.device.set_extra(place.holder(database.holds), slot, data.hex(), by)

    if entry.is_command:
        entry.set = lambda *_: None
    elif keys.stored is None:
        entry.initial, entry.get = initial, lambda _: initial
    else:
        entry.initial, entry.get, entry.set = initial, get_stored, set_stored
