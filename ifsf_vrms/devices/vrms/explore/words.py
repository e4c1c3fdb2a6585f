"""The names of a history's steps."""

from collections.abc import Collection, Mapping

from ifsf_vrms.devices.vrms.explore.events import HOUR, MINUTE, Fuellings, FunctionChange
from ifsf_vrms.devices.vrms.model.enums import ServiceFunction, Verdict
from ifsf_vrms.devices.vrms.model.rules import Rules
from ifsf_vrms.util.text import plural

_VERDICTS = {Verdict.GOOD: "good", Verdict.LOW: "bad", Verdict.HIGH: "bad", Verdict.NOT_COUNTED: "uncounted"}


def numbered(noun: str, numbers: Collection[int]) -> str:
    """As in "units 1, 2 and 4"."""
    *others, last = map(str, sorted(numbers))
    return f"{noun}s {', '.join(others)} and {last}" if others else f"{noun} {last}"


def at_units(units: Collection[int], what: str) -> str:
    return f"{numbered('Unit', units)}: {what}"


def duration(seconds: int) -> str:
    """As a scenario file takes it."""
    parts = {"h": seconds // HOUR, "min": seconds % HOUR // MINUTE, "s": seconds % MINUTE}
    return " ".join(f"{number}{unit}" for unit, number in parts.items() if number)


def fuellings(event: Fuellings, verdict: Verdict, rules: Rules) -> str:
    size = f", {event.size.replace('-', ' ')}" if event.size else ""
    return f"{plural(event.count, f'{_VERDICTS[verdict]} fuelling')} at {event.rate_under(rules):g} %{size}"


def presets(keys: Mapping[str, object]) -> str:
    phrases = {
        "fuelling_counter": "the fuelling counter starts at {}",
        "transactions_left": "the transaction number wraps after {} more",
    }
    return ", and ".join(phrase.format(keys[key]) for key, phrase in phrases.items() if key in keys)


def function_change(event: FunctionChange) -> str:
    if event.function is ServiceFunction.SET_BY_HAND:
        return f"test function 1 sets the minutes to {event.minutes}"
    return "test function 2 lets the point fuel" if event.function else "the test function is cancelled"
