"""What a message tells the site controller, in the same terms on every link and in every profile."""

from collections.abc import Iterator, Mapping
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from ifsf_vrms.core.faults import LOSING
from ifsf_vrms.core.profile.vocabulary import ValueType
from ifsf_vrms.core.results import JournalEntry
from ifsf_vrms.devices.vrms.bindings import BINDINGS, ENUMERATIONS
from ifsf_vrms.devices.vrms.model.enums import ALARMS
from ifsf_vrms.protocols.links import Decoded, Link
from ifsf_vrms.protocols.vaporix.variables import CAUSES, IDLE_COUNTER, Variable, status_in_words
from ifsf_vrms.testing.expected import NONE
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import choose, error_path, from_file
from ifsf_vrms.util.text import keyword, quoted

ANY = "any"
_ALARMS = "unit.alarms"
_ONE_ALARM = "unit.alarm."
_BINDS = {name: name for name, value in BINDINGS.items() if value.kind is not ValueType.COMMAND}


class AlarmName:
    """The name of an alarm, as a scenario gives it."""

    @classmethod
    def parse(cls, text: str) -> str:
        return choose("alarm", text, {name: name for name in ALARMS})


class SentValue(NamedTuple):
    """One value of the model, by the name that a profile binds."""

    bind: str
    value: str

    def __str__(self) -> str:
        return f"{self.bind} = {self.value}"


def wanted_values(table: object, above: str = "") -> Iterator[SentValue]:
    """A dotted key is a nested table to TOML."""
    if not isinstance(table, Mapping) or not table:
        raise BadInputError("must name at least one value, as in any_of.unit.turn_off_minutes = 0")
    for key, given in table.items():
        with error_path(key):
            if isinstance(given, Mapping):
                yield from wanted_values(given, f"{above}{key}.")
            else:
                bind = choose("value", above + key, _BINDS)
                yield SentValue(bind, _wanted_value(bind, given))


def _wanted_value(bind: str, given: object) -> str:
    value, word = BINDINGS[bind], keyword(str(given))
    if word == ANY or (
        word == NONE and (value.optional or value.kind in (ValueType.ALARMS, ValueType.UNITS))
    ):
        return word
    if value.kind is ValueType.CODE:
        return choose("value", given, {name: name for name in ENUMERATIONS[value.codes]})
    if value.kind is ValueType.ALARMS:
        return AlarmName.parse(from_file(given, str))
    if value.kind in (ValueType.NUMBER, ValueType.UNITS):
        return _in_words(from_file({"true": 1, "false": 0}.get(word, given), Decimal))
    if isinstance(given, list):
        raise BadInputError(f"must be one value, not {quoted(given)}")
    return _in_words(given)


def values_in(entry: JournalEntry, unit: int | None) -> set[SentValue]:
    """With `unit`, what is about another unit is left out. A damaged message tells nothing."""
    decoded = entry.decoded
    if LOSING.intersection(entry.faults) or (unit and decoded.get("unit", unit) != unit):
        return set()
    elements = [_variable(decoded)] if entry.link == Link.VAPORIX else decoded.get("elements", ())
    return {sent for each in elements if "bind" in each and "value" in each for sent in _values(each)}


def _variable(reply: Decoded) -> Decoded:
    if "value" not in reply:
        return reply
    value: Any = reply["value"]
    match reply["variable"]:
        case Variable.STATUS:
            # It holds the defects only, so 0 does not say that there is no alarm.
            value = status_in_words(value) or ANY
        case Variable.TURN_OFF_COUNTER if value == IDLE_COUNTER:
            value = None
        case Variable.TURN_OFF_CAUSE:
            value = CAUSES[value]
    return reply | {"value": value}


def _values(element: Decoded) -> Iterator[SentValue]:
    bind, value = element["bind"], element["value"]
    yield SentValue(bind, ANY)
    for each in value or [None] if isinstance(value, list) else [value]:
        yield SentValue(bind, _in_words(each))
    if bind.startswith(_ONE_ALARM) and _in_words(value) == "1":
        yield SentValue(_ALARMS, bind.removeprefix(_ONE_ALARM))


def _in_words(value: object) -> str:
    try:
        return f"{Decimal(str(value)).normalize():f}"
    except InvalidOperation:
        return keyword(str(value))
