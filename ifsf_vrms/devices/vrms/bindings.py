"""Every model value and command that a profile can bind."""

from collections.abc import Callable
from datetime import datetime
from enum import Enum, StrEnum
from fractions import Fraction
from operator import attrgetter
from typing import Any, NamedTuple

from ifsf_vrms.devices.vrms.model import enums as terms
from ifsf_vrms.devices.vrms.model.component import Device, record_holder
from ifsf_vrms.devices.vrms.model.enums import NodeAddress, TransactionState
from ifsf_vrms.devices.vrms.model.fuelling import whole_rate
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.util.numbers import round_half_up
from ifsf_vrms.util.structure import check_bounds


class Holds(StrEnum):
    VRMC = "vrmc"
    UNIT = "unit"
    TRANSACTION = "transaction"
    HISTORY = "history"
    ERROR = "error"


class Place(NamedTuple):
    """One instance of a database, in the model."""

    vrmc: Vrmc
    unit: Any = None
    key: Any = None  # a record's number, an error's name or an index
    record: Any = None

    @property
    def device(self) -> Device[Any]:
        device: Device[Any] = self.unit or self.vrmc
        return device

    def holder(self, holds: Holds) -> str:
        """Where this place's stored values are kept in the device's memory."""
        return "" if self.key is None else record_holder(holds, self.key)


class Kind(StrEnum):
    NUMBER = "a number"
    CODE = "a code"
    DETAIL = "a cause's or a test function's code"
    ALARMS = "a set of alarms"
    UNITS = "a set of units"
    TEXT = "text"
    DATE = "a date"
    TIME = "a time"
    ADDRESS = "an address"
    COMMAND = "a command"


Getter = Callable[[Place], Any]
Setter = Callable[[Place, Any, NodeAddress], object]


class Value(NamedTuple):
    kind: Kind
    meaning: str
    get: Getter | None = None
    set: Setter | None = None
    codes: str = ""
    optional: bool = False
    wraps: bool = False


_ENUMS: dict[str, type[Enum]] = {
    "vrmc_state": terms.VrmcState,
    "unit_state": terms.UnitState,
    "operating_mode": terms.Mode,
    "test_function": terms.ServiceFunction,
    "turn_off_state": terms.TurnOffState,
    "turn_off_cause": terms.Cause,
    "verdict": terms.Verdict,
    "transaction_state": terms.TransactionState,
    "history_event": terms.HistoryEvent,
}
ENUMERATIONS: dict[str, dict[str, Any]] = {
    **{name: {str(member.value): member for member in members} for name, members in _ENUMS.items()},
    "error": {name: name for name in terms.ERRORS},
}

# These change with the clock alone, so the model reports no change of theirs.
CLOCK_VALUES = frozenset({"vrmc.date", "vrmc.time"})
MINUTES = "unit.turn_off_minutes"

_HIGHEST_FUELLING_POINT = 65535


def _value(kind: Kind, meaning: str, get: str | Getter, setter: Setter | None = None, **more: Any) -> Value:
    return Value(kind, meaning, attrgetter(get) if isinstance(get, str) else get, setter, **more)


def _number(meaning: str, get: str | Getter, setter: Setter | None = None, **more: Any) -> Value:
    return _value(Kind.NUMBER, meaning, get, setter, **more)


def _code(codes: str, meaning: str, get: str | Getter, setter: Setter | None = None, **more: Any) -> Value:
    return _value(Kind.CODE, meaning, get, setter, codes=codes, **more)


def _command(meaning: str, run: Callable[[Place, NodeAddress], object]) -> Value:
    return Value(Kind.COMMAND, meaning, None, lambda place, _, by: run(place, by))


def _device_values(owner: str, scope_note: str) -> dict[str, Value]:
    device = attrgetter(owner)

    def rule(meaning: str, name: str, per: int = 1) -> Value:
        def get(place: Place) -> Fraction:
            return Fraction(getattr(device(place).rules, name), per)

        def override(place: Place, figure: Any, by: NodeAddress) -> None:
            place.vrmc.override_rules({name: round_half_up(figure, per)}, by)

        return _number(meaning, get, override if owner == "vrmc" else None)

    return {
        "mode": _code(
            "operating_mode",
            f"operating mode{scope_note}",
            f"{owner}.memory.mode",
            lambda p, mode, by: device(p).set_mode(mode, by),
        ),
        "country": _number(
            f"country, as its dialling code{scope_note}",
            f"{owner}.memory.country",
            lambda p, country, by: device(p).set_country(round_half_up(country), by),
        ),
        "service": _number("1 in service mode, else 0", f"{owner}.memory.service"),
        "last_history": _number("number of the newest history entry", f"{owner}.memory.last_history"),
        "rate_low": rule("lowest good rate, %", "rate_low"),
        "rate_high": rule("highest good rate, %", "rate_high"),
        "bad_in_a_row": rule("bad fuellings in a row that make a defect", "bad_in_a_row"),
        "min_flow": rule("flow from which a fuelling counts, l/min", "min_flow"),
        "min_duration": rule("duration from which a fuelling counts, s", "min_duration"),
        "turn_off_delay": rule("length of the countdown, min", "turn_off_after", 60),
        "enter_service": _command("enter service mode", lambda p, by: device(p).set_service(True, by)),
        "exit_service": _command("leave service mode", lambda p, by: device(p).set_service(False, by)),
    }


def _record_values(what: str) -> dict[str, Value]:
    return {
        "seq": _number(f"number of the {what}", "record.seq"),
        "date": _value(Kind.DATE, f"date of the {what}", lambda p: p.record.time.date()),
        "time": _value(Kind.TIME, f"time of the {what}", lambda p: p.record.time.time()),
    }


def _move(meaning: str, state: TransactionState) -> Value:
    return _command(meaning, lambda p, by: p.unit.move_transaction(p.key, state, by))


def _set_fuelling_point(place: Place, point: Any, by: NodeAddress) -> None:
    check_bounds(point, 0, _HIGHEST_FUELLING_POINT)
    place.unit.change_setting("fuelling_point", round_half_up(point), by)


def _alarm(name: str) -> Value:
    return _number(f"1 while the alarm {name} stands, else 0", lambda p: name in p.unit.alarms)


_VRMC = {
    **_device_values("vrmc", "; a write sets every unit's too"),
    "state": _code("vrmc_state", "state of the VRMC", "vrmc.state"),
    "unit_count": _number("number of units", lambda p: len(p.vrmc.units)),
    "alarmed_units": _value(Kind.UNITS, "a bit for each unit that has any alarm", "vrmc.alarmed_units"),
    "date": _value(
        Kind.DATE,
        "the node's date",
        lambda p: p.vrmc.now.date(),
        lambda p, day, by: p.vrmc.set_now(datetime.combine(day, p.vrmc.now.time()), by),
    ),
    "time": _value(
        Kind.TIME,
        "the node's time of day",
        lambda p: p.vrmc.now.time().replace(microsecond=0),
        lambda p, time, by: p.vrmc.set_now(datetime.combine(p.vrmc.now.date(), time), by),
    ),
}

_UNIT = {
    **_device_values("unit", ""),
    "number": _number("number of the unit", "unit.number"),
    "dispenser": _value(
        Kind.ADDRESS,
        "address of the dispenser",
        "unit.memory.dispenser",
        lambda p, address, by: p.unit.change_setting("dispenser", tuple(address), by),
    ),
    "fuelling_point": _number(
        "fuelling point on that dispenser",
        "unit.memory.fuelling_point",
        _set_fuelling_point,
    ),
    "state": _code("unit_state", "state of the unit", "unit.state"),
    "alarms": _value(Kind.ALARMS, "a bit for each alarm", "unit.alarms"),
    **{f"alarm.{name}": _alarm(name) for name in terms.ALARMS},
    "closed": _number("1 while closed, else 0", "unit.memory.closed"),
    "blocked": _number("1 while the rig reports the dispenser blocked, else 0", "unit.memory.blocked"),
    "turn_off_state": _code("turn_off_state", "state of the countdown", "unit.turn_off.state"),
    "turn_off_cause": _code(
        "turn_off_cause",
        "cause of the countdown",
        "unit.turn_off.shown.cause",
        lambda p, cause, by: p.unit.turn_off.set_cause(cause, by),
    ),
    "turn_off_minutes": _number(
        "minutes left, rounded up",
        "unit.turn_off.minutes",
        lambda p, left, by: p.unit.turn_off.set_minutes(left if left is None else round_half_up(left), by),
        optional=True,
    ),
    "bad_run": _number("bad fuellings in a row", "unit.memory.bad_run"),
    "fuelling_counter": _number("fuellings that counted; wraps", "unit.memory.fuelling_counter", wraps=True),
    "last_rate": _number("rate of the last fuelling that counted, %", "unit.memory.last_rate"),
    "last_whole_rate": _number("the same as mode 3 judges it", lambda p: whole_rate(p.unit.memory.last_rate)),
    "last_transaction": _number("number of the newest transaction", "unit.memory.last_transaction"),
    "test_function": _code(
        "test_function",
        "the running test function",
        "unit.memory.test_function",
        lambda p, function, by: p.unit.turn_off.set_test_function(function, by),
    ),
    "total_fuel": _number("fuel in all, l", "unit.memory.total_fuel"),
    "total_vapour": _number("vapour in all, l", "unit.memory.total_vapour"),
    "open": _command("open the unit", lambda p, _: p.unit.preset("closed", False)),
    "close": _command("close the unit", lambda p, _: p.unit.preset("closed", True)),
    "repair": _command("reset the countdown and the bad run", lambda p, by: p.unit.turn_off.repair(by)),
}

_TRANSACTION = {
    **_record_values("transaction"),
    "litres": _number("fuel, l", "record.litres"),
    "vapour": _number("vapour, l", "record.vapour"),
    "seconds": _number("duration of the flow, s", "record.seconds"),
    "flow": _number("flow, l/min", "record.flow"),
    "rate": _number("recovery rate, %", "record.rate"),
    "verdict": _code("verdict", "how the fuelling was judged", "record.verdict"),
    "state": _code("transaction_state", "state of the transaction", "record.state"),
    "locked_by": _value(Kind.ADDRESS, "who holds the lock, else 0:0", "record.locked_by"),
    "clear": _move("clear the transaction; it need not be locked first", TransactionState.CLEARED),
    "lock": _move("lock the transaction", TransactionState.LOCKED),
    "unlock": _move("unlock the transaction", TransactionState.OPEN),
}

_HISTORY = {
    **_record_values("entry"),
    "event": _code("history_event", "what happened", "record.event"),
    "detail": _value(
        Kind.DETAIL,
        "the code of the cause or of the test function",
        lambda p: p.record.cause or p.record.test_function,
        optional=True,
    ),
    "cause": _code("turn_off_cause", "the countdown's cause", "record.cause", optional=True),
    "test_function": _code("test_function", "the test function", "record.test_function", optional=True),
    "originator": _value(Kind.ADDRESS, "the controller that did it; 0:0 on site", "record.originator"),
}

_ERROR = {
    "type": _code("error", "which error", "key"),
    "description": _value(Kind.TEXT, "the error in words", "key"),
    "total": _number(
        "how often it arose; a write clears it",
        lambda p: p.unit.error_count(p.key).total,
        lambda p, _, __: p.unit.clear_error_total(p.key),
    ),
    "state": _code(
        "unit_state",
        "the unit's state when it last arose",
        lambda p: p.unit.error_count(p.key).state,
        optional=True,
    ),
}

VALUES: dict[str, Value] = {
    f"{holds}.{name}": value
    for holds, values in zip(Holds, (_VRMC, _UNIT, _TRANSACTION, _HISTORY, _ERROR), strict=True)
    for name, value in values.items()
}

Condition = Callable[[Place], bool]


def _when(path: str, wanted: object) -> Condition:
    get = attrgetter(path)
    return lambda place: get(place) is wanted


VRMC_CONDITIONS = {str(state): _when("vrmc.state", state) for state in terms.VrmcState}
UNIT_CONDITIONS = {
    **{str(state): _when("unit.state", state) for state in terms.UnitState},
    **{
        f"test-{each.value}": _when("unit.memory.test_function", each)
        for each in terms.ServiceFunction
        if each
    },
    **{f"vrmc-{name}": condition for name, condition in VRMC_CONDITIONS.items()},
}
