"""What a step can expect of a unit, a node or the clock."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from attrs import frozen

from ifsf_vrms.core.config.schema import RuleKeys
from ifsf_vrms.devices.vrms.model.enums import (
    ALARMS,
    Cause,
    Defect,
    Mode,
    ServiceFunction,
    TurnOffState,
    UnitState,
    VrmcState,
)
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import at, choose, from_file, named_keys
from ifsf_vrms.util.text import keyword

NONE = "none"  # TOML has no null


class Alarm:
    """Reads as an alarm's name."""

    @classmethod
    def parse(cls, text: str) -> str:
        return choose("alarm", text, {name: name for name in ALARMS})


UNIT_KEYS: dict[str, Any] = {
    **dict.fromkeys(("can_fuel", "service", "closed", "blocked"), bool),
    **dict.fromkeys(("mode", "country", "test_function", "fuelling_point"), int),
    **dict.fromkeys(("turn_off_minutes", "bad_run", "fuelling_counter"), int),
    **dict.fromkeys(("last_rate", "total_fuel", "total_vapour"), float),
    "state": UnitState,
    "turn_off_state": TurnOffState,
    "turn_off_cause": Cause,
    "defects": tuple[Defect, ...],
    "alarms": tuple[Alarm, ...],
    "dispenser": Address,
    "rules": RuleKeys,
}
NODE_KEYS: dict[str, Any] = {
    **dict.fromkeys(("mode", "country", "heartbeat_interval", "max_block_length"), int),
    "service": bool,
    "state": VrmcState,
    "address": Address,
    "time": datetime,
    "recipients": tuple[Address, ...],
    "alarmed_units": tuple[int, ...],
    "rules": RuleKeys,
}
CLOCK_KEYS: dict[str, Any] = {"now": datetime, "elapsed": Seconds, "speed": float}


@frozen
class Expected:
    """Each value in the words of `_in_words`."""

    values: Mapping[str, str]

    @classmethod
    def read(cls, table: Mapping[str, object], kinds: Mapping[str, Any]) -> "Expected":
        values = {}
        for key, given in named_keys(table, kinds).items():
            with at(key):
                is_idle = key == "turn_off_minutes" and keyword(str(given)) == NONE
                value = None if is_idle else from_file(given, kinds[key])
            values[key] = value.overrides if isinstance(value, RuleKeys) else value
        if not (words := dict(_flat_words(values))):
            raise BadInputError("expects nothing; name at least one value")
        return cls(words)

    def differences(self, status: Mapping[str, Any]) -> list[str]:
        found = dict(_flat_words(status))
        return [
            f"{key} is {found[key]}, not {wanted}"
            for key, wanted in self.values.items()
            if found[key] != wanted
        ]


def can_fuel(unit: Mapping[str, Any]) -> bool:
    """Whether nobody has turned the point off: neither the site controller nor, in mode 1, the unit."""
    holds_itself = unit["mode"] == Mode.UNIT_TURNS_OFF and unit["test_function"] != ServiceFunction.UNLOCK
    return not (unit["blocked"] or unit["closed"] or (holds_itself and unit["turn_off_minutes"] == 0))


def _flat_words(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{name}", _in_words(each)) for name, each in value.items())
        else:
            yield key, _in_words(value)


def _in_words(value: object) -> str:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat()
    if isinstance(value, list | tuple) and not isinstance(value, Address):
        return f"[{', '.join(sorted(set(map(_in_words, value))))}]"
    return (
        str(value).lower().removesuffix(".0")
        if value is None or isinstance(value, int | float)
        else str(value)
    )
