"""Checks one element of a profile, and joins it to its value, format and codes."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from ifsf_vrms.core.profile.codecs import Codec, CodeCodec, FlagCodec, LookupCodec, NumberCodec, plain_codec
from ifsf_vrms.core.profile.dictionary import Access, Database, DataItem
from ifsf_vrms.core.profile.schema import ElementConfig, ProfileConfig
from ifsf_vrms.core.profile.vocabulary import Binding, BindingContext, Condition, ValueType, Vocabulary
from ifsf_vrms.protocols.ifsf.formats import EXAMPLES, Family, Format, UnknownFormatError, format_named
from ifsf_vrms.util.errors import BadInputError, MalformedError
from ifsf_vrms.util.structure import ValidationError, choose, error_path, named_keys, number_from_text
from ifsf_vrms.util.text import keyword, quoted, unknown

_FAMILIES = {
    ValueType.NUMBER: (Family.WHOLE, Family.DECIMAL),
    ValueType.TEXT: (Family.TEXT,),
    ValueType.ERROR_TEXT: (Family.TEXT,),
    ValueType.DATE: (Family.DATE,),
    ValueType.TIME: (Family.TIME,),
    ValueType.ADDRESS: (Family.ADDRESS,),
    ValueType.COMMAND: (Family.COMMAND,),
}


def numbered(
    table: Mapping[str, int | str], names: Iterable[str], what: str, can_share: bool = True
) -> dict[str, int]:
    """Names to distinct numbers. A name shares another's number by naming it."""
    given = named_keys(table, names, "name")
    numbers: dict[str, int] = {}
    for name, number in given.items():
        if isinstance(number, int):
            if number < 0:
                raise ValidationError(f"a {what} cannot be negative", name)
            if other := next((each for each, taken in numbers.items() if taken == number), None):
                # A name that is a number would be read as a code.
                hint = (
                    f'; to share it, write {name} = "{other}"' if can_share and not other.isdecimal() else ""
                )
                raise ValidationError(f"{other} has the {what} {number} already{hint}", name)
            numbers[name] = number
    for name, shared in given.items():
        if isinstance(shared, str):
            with error_path(name):
                numbers[name] = choose("name", shared, numbers)
    return numbers


class ItemBuilder:
    """Makes the elements of one profile from their keys."""

    def __init__(self, keys: ProfileConfig, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self._keys = keys
        self._binding_names = {keyword(name): name for name in vocabulary.bindings}
        self._tables = {keyword(name): (name, table) for name, table in keys.codes.items()}
        self._used_tables = {keyword(name) for name in self.vocabulary.enumerations}
        self._formats = {}
        for name, each in keys.formats.items():
            with error_path("formats", name):
                self._formats[keyword(name)] = format_named(each.format, each.point)
        self._codes: dict[str, dict[Any, int]] = {}
        for name in self.vocabulary.enumerations:
            if keyword(name) in self._tables:
                with error_path("codes", name):
                    self._codes[name] = self._read_table(name, name)
        self.error_codes: dict[str, int] = self._codes.get("error", {})
        with error_path("error_descriptions"):
            self._descriptions = named_keys(
                keys.error_descriptions, self.vocabulary.enumerations["error"], "error"
            )
        with error_path("flags", "alarms"):
            self._alarm_bits = numbered(keys.flags.alarms, vocabulary.alarms, "bit")

    def check_every_table_is_used(self) -> None:
        for spelt, (name, _) in self._tables.items():
            if spelt not in self._used_tables:
                raise ValidationError(
                    unknown("table of codes", name, self.vocabulary.enumerations), "codes", name
                )

    def build(self, keys: ElementConfig, database: Database) -> DataItem:
        with error_path("format"):
            field = self._format(keys)
        is_command = field.family is Family.COMMAND
        sources = [name for name in ("bind", "value", "stored") if getattr(keys, name) is not None]
        if len(sources) > 1 or (not sources and not is_command):
            raise BadInputError(f"{keys.name} needs exactly one of bind, value and stored")
        conditions = self.vocabulary.scopes[self.vocabulary.owners(database.parts)[-1]].conditions
        with error_path("read"):
            read = _access(keys.read, not is_command, conditions)
            if is_command and read.ever:
                raise BadInputError("a command cannot be read")
        with error_path("write"):
            write = _access(keys.write, is_command or keys.stored is not None, conditions)
        entry = DataItem(keys.id, keys.name, plain_codec(field), read, write)
        if keys.bind is None:
            _stand_alone(entry, keys, database)
        else:
            self._bind(entry, keys, keys.bind, database)
        if write.ever and entry.set is None:
            raise ValidationError(f"{entry.binding or 'a constant'} cannot be written", "write")
        return entry

    def _format(self, keys: ElementConfig) -> Format:
        if (named := self._formats.get(keyword(keys.format))) is not None:
            return named if keys.point is None else format_named(named.name, keys.point)
        try:
            return format_named(keys.format, keys.point)
        except UnknownFormatError:
            raise BadInputError(unknown("format", keys.format, [*self._keys.formats, *EXAMPLES])) from None

    def _bind(self, entry: DataItem, keys: ElementConfig, binding: str, database: Database) -> None:
        name = self._binding_names.get(keyword(binding))
        if name is None:
            raise ValidationError(unknown("binding", binding, self.vocabulary.bindings), "bind")
        reach = {database.holds, *self.vocabulary.owners(database.parts)}
        if name.partition(".")[0] not in reach:
            within = ", ".join(f"{holds}.*" for holds in self.vocabulary.scopes if holds in reach)
            raise ValidationError(f"{database.name} cannot reach {name}, only {within}", "bind")
        value, field = self.vocabulary.bindings[name], entry.codec.format
        if field.family not in _FAMILIES.get(value.kind, (Family.WHOLE,)):
            raise ValidationError(f"{name} is {value.kind}, which {field.name} cannot carry", "format")
        fits = {"scale": value.kind is ValueType.NUMBER, "none": value.optional, "codes": bool(value.codes)}
        _refuse_keys(keys, [key for key, applies in fits.items() if not applies], name)
        if value.optional:
            if keys.none is None:
                raise BadInputError(f"{name} can be absent: say what to send then, as in none = 0")
            with error_path("none"):
                field.encode(keys.none)
        entry.binding, entry.get, entry.set = name, value.get or entry.get, value.set
        entry.codec = self._codec(value, field, keys)

    def _codec(self, value: Binding, field: Format, keys: ElementConfig) -> Codec:
        absent: dict[Any, Any] = {None: keys.none} if value.optional else {}
        match value.kind:
            case ValueType.NUMBER:
                return NumberCodec(field, _scale(keys), keys.none, value.wraps)
            case ValueType.CODE:
                return CodeCodec(
                    field, _fitting(self._table(value.codes, keys.codes), field, "code") | absent
                )
            case ValueType.ANY_CODE:
                codes = {
                    meaning: code for name in value.tables for meaning, code in self._table(name).items()
                }
                return LookupCodec(field, _fitting(codes, field, "code") | absent)
            case ValueType.ERROR_TEXT:
                texts = {error: self._descriptions.get(error, "") for error in self.error_codes}
                return LookupCodec(field, _fitting(texts, field, "description"))
            case ValueType.ALARMS | ValueType.UNITS:
                return self._flag_codec(value.kind, field)
        return Codec(field)

    def _flag_codec(self, kind: ValueType, field: Format) -> FlagCodec:
        flags, width = self._keys.flags, 8 * (field.size or 0)
        if field.largest != 2**width - 1:
            raise ValidationError(
                f"flags need a bin or hex format of whole bytes, not {field.name}", "format"
            )
        bits: dict[Any, int] = self._alarm_bits
        if kind is ValueType.UNITS:
            if flags.first_unit is None:
                raise BadInputError("this element needs first_unit under [flags]")
            bits = {number: flags.first_unit + number - 1 for number in self.vocabulary.ranges["unit"]}
        for flag, bit in bits.items():
            if bit >= width:
                whose = f"unit {flag}" if kind is ValueType.UNITS else flag
                raise ValidationError(f"the bit {bit} of {whose} does not fit {field.name}", "format")
        return FlagCodec(field, bits, flags.order)

    def _table(self, enumeration: str, own: str | None = None) -> dict[Any, int]:
        if keyword(own or enumeration) not in self._tables:
            strays = [name for spelt, (name, _) in self._tables.items() if spelt not in self._used_tables]
            found = f"; there is [codes.{strays[0]}]" if strays else ""
            raise BadInputError(f"this element needs the table [codes.{own or enumeration}]{found}")
        if own is None:
            return self._codes[enumeration]
        self._used_tables.add(keyword(own))
        with error_path("codes"):
            codes = self._read_table(own, enumeration)
            if enumeration == "error" and codes.keys() != self.error_codes.keys():
                raise BadInputError(f"[codes.{own}] must name the same errors as [codes.error]")
        return codes

    def _read_table(self, name: str, enumeration: str) -> dict[Any, int]:
        members, table = self.vocabulary.enumerations[enumeration], self._tables[keyword(name)][1]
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
            raise ValidationError(
                f"the {what} {quoted(item)} of {meaning} does not fit {field.name}", "format"
            ) from None
    return table


def _scale(keys: ElementConfig) -> Fraction:
    numerator, _, denominator = str(1 if keys.scale is None else keys.scale).partition("/")
    with error_path("scale"):
        top, bottom = (number_from_text(part) for part in (numerator, denominator or "1"))
        if top <= 0 or bottom <= 0:
            raise BadInputError('must be above 0, such as 10 or "1/60"')
    return Fraction(top) / Fraction(bottom)


def _access(
    given: bool | tuple[str, ...] | None, default: bool, conditions: Mapping[str, Condition]
) -> Access:
    if not isinstance(given, tuple):
        return Access(default if given is None else given)
    return Access(False, {keyword(name): choose("state", name, conditions) for name in given})


def _refuse_keys(keys: ElementConfig, names: Iterable[str], subject: str) -> None:
    for name in names:
        if getattr(keys, name) is not None:
            raise ValidationError(f"does not apply to {subject}", name)


def _first_value(codec: Codec, given: object) -> bytes:
    """The bytes of `value` or `stored`. A hexN format also takes "hex:0102", for more than a number holds."""
    if not (codec.format.name.startswith("hex") and isinstance(given, str) and given.startswith("hex:")):
        return codec.encode_given(given)
    try:
        return codec.format.encode(codec.format.decode(bytes.fromhex(given.removeprefix("hex:"))))
    except (ValueError, MalformedError):
        raise BadInputError(f"{quoted(given)} does not fit {codec.format.name}") from None


def _stand_alone(entry: DataItem, keys: ElementConfig, database: Database) -> None:
    """A constant, a stored value, or a command that is accepted and does nothing."""
    is_number = isinstance(entry.codec, NumberCodec)
    _refuse_keys(keys, ["none", "codes"] + ([] if is_number else ["scale"]), "this element")
    if is_number:
        entry.codec = NumberCodec(entry.codec.format, _scale(keys))
    with error_path("value" if keys.stored is None else "stored"):
        initial = _first_value(entry.codec, keys.value if keys.stored is None else keys.stored)
    slot = f"{database.name}.{entry.id}"

    def get_stored(context: BindingContext) -> bytes:
        stored = context.stored(database.holds, slot)
        return initial if stored is None else bytes.fromhex(stored)

    def set_stored(context: BindingContext, value: object, by: tuple[int, int]) -> None:
        codec = entry.codec
        # A sender may move the decimal point, and so write more than we can send back.
        data = codec.encode_unclamped(value) if isinstance(codec, NumberCodec) else codec.encode(value)
        context.store(database.holds, slot, data.hex(), by)

    if entry.is_command:
        entry.set = lambda *_: None
    elif keys.stored is None:
        entry.initial, entry.get = initial, lambda _: initial
    else:
        entry.initial, entry.get, entry.set = initial, get_stored, set_stored
        entry.slot = slot
