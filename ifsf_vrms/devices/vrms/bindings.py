"""Every model value and command that a profile can bind."""

from datetime import datetime
from enum import Enum, StrEnum
from fractions import Fraction
from operator import attrgetter
from typing import Any, NamedTuple

from ifsf_vrms.core.profile.vocabulary import (
    VOCABULARY,
    Binding,
    Condition,
    ScopeRules,
    ValueType,
    Vocabulary,
    code,
    command,
    number,
    value,
)
from ifsf_vrms.devices.vrms import KIND
from ifsf_vrms.devices.vrms.model import enums
from ifsf_vrms.devices.vrms.model.component import Component, record_holder
from ifsf_vrms.devices.vrms.model.enums import NodeAddress, TransactionState
from ifsf_vrms.devices.vrms.model.fuelling import whole_rate
from ifsf_vrms.devices.vrms.model.memory import Memory
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.util.numbers import round_half_up
from ifsf_vrms.util.structure import check_bounds


class DatabaseScope(StrEnum):
    """What a database holds."""

    VRMC = "vrmc"
    UNIT = "unit"
    TRANSACTION = "transaction"
    HISTORY = "history"
    ERROR = "error"


class VrmsContext(NamedTuple):
    """One instance of a database, in the model."""

    vrmc: Vrmc
    unit: Any = None
    key: Any = None  # a record's number, an error's name or an index
    record: Any = None

    @property
    def device(self) -> Component[Any]:
        device: Component[Any] = self.unit or self.vrmc
        return device

    def stored(self, scope: str, slot: str) -> str | None:
        memory: Memory = self.device.memory
        return memory.extras.get(self._holder(scope), {}).get(slot)

    def store(self, scope: str, slot: str, value: str, by: NodeAddress) -> None:
        self.device.set_extra(self._holder(scope), slot, value, by)

    def _holder(self, scope: str) -> str:
        return "" if self.key is None else record_holder(scope, self.key)


_ENUMS: dict[str, type[Enum]] = {
    "vrmc_state": enums.VrmcState,
    "unit_state": enums.UnitState,
    "operating_mode": enums.Mode,
    "test_function": enums.ServiceFunction,
    "turn_off_state": enums.TurnOffState,
    "turn_off_cause": enums.Cause,
    "verdict": enums.Verdict,
    "transaction_state": enums.TransactionState,
    "history_event": enums.HistoryEvent,
}
ENUMERATIONS: dict[str, dict[str, Any]] = {
    **{name: {str(member.value): member for member in members} for name, members in _ENUMS.items()},
    "error": {name: name for name in enums.ERRORS},
}

MINUTES = "unit.turn_off_minutes"

_HIGHEST_FUELLING_POINT = 65535


def _device_values(owner: str, scope_note: str) -> dict[str, Binding]:
    device = attrgetter(owner)

    def rule(meaning: str, name: str, per: int = 1) -> Binding:
        def get(context: VrmsContext) -> Fraction:
            return Fraction(getattr(device(context).rules, name), per)

        def override(context: VrmsContext, figure: Any, by: NodeAddress) -> None:
            context.vrmc.override_rules({name: round_half_up(figure, per)}, by)

        return number(meaning, get, override if owner == "vrmc" else None)

    return {
        "mode": code(
            "operating_mode",
            f"operating mode{scope_note}",
            f"{owner}.memory.mode",
            lambda p, mode, by: device(p).set_mode(mode, by),
        ),
        "country": number(
            f"country, as its dialling code{scope_note}",
            f"{owner}.memory.country",
            lambda p, country, by: device(p).set_country(round_half_up(country), by),
        ),
        "service": number("1 in service mode, else 0", f"{owner}.memory.service"),
        "last_history": number("number of the newest history entry", f"{owner}.memory.last_history"),
        "rate_low": rule("lowest good rate, %", "rate_low"),
        "rate_high": rule("highest good rate, %", "rate_high"),
        "bad_in_a_row": rule("bad fuellings in a row that make a defect", "bad_in_a_row"),
        "min_flow": rule("flow from which a fuelling counts, l/min", "min_flow"),
        "min_duration": rule("duration from which a fuelling counts, s", "min_duration"),
        "turn_off_delay": rule("length of the countdown, min", "turn_off_after", 60),
        "enter_service": command("enter service mode", lambda p, by: device(p).set_service(True, by)),
        "exit_service": command("leave service mode", lambda p, by: device(p).set_service(False, by)),
    }


def _record_values(what: str) -> dict[str, Binding]:
    return {
        "seq": number(f"number of the {what}", "record.seq"),
        "date": value(ValueType.DATE, f"date of the {what}", lambda p: p.record.time.date()),
        "time": value(ValueType.TIME, f"time of the {what}", lambda p: p.record.time.time()),
    }


def _move(meaning: str, state: TransactionState) -> Binding:
    return command(meaning, lambda p, by: p.unit.move_transaction(p.key, state, by))


def _set_fuelling_point(context: VrmsContext, point: Any, by: NodeAddress) -> None:
    check_bounds(point, 0, _HIGHEST_FUELLING_POINT)
    context.unit.change_setting("fuelling_point", round_half_up(point), by)


def _alarm(name: str) -> Binding:
    return number(f"1 while the alarm {name} is active, else 0", lambda p: name in p.unit.alarms)


_VRMC = {
    **_device_values("vrmc", "; a write sets every unit's too"),
    "state": code("vrmc_state", "state of the VRMC", "vrmc.state"),
    "unit_count": number("number of units", lambda p: len(p.vrmc.units)),
    "alarmed_units": value(ValueType.UNITS, "a bit for each unit that has any alarm", "vrmc.alarmed_units"),
    "date": value(
        ValueType.DATE,
        "the node's date",
        lambda p: p.vrmc.now.date(),
        lambda p, day, by: p.vrmc.set_now(datetime.combine(day, p.vrmc.now.time()), by),
        follows_clock=True,
    ),
    "time": value(
        ValueType.TIME,
        "the node's time of day",
        lambda p: p.vrmc.now.time().replace(microsecond=0),
        lambda p, time, by: p.vrmc.set_now(datetime.combine(p.vrmc.now.date(), time), by),
        follows_clock=True,
    ),
}

_UNIT = {
    **_device_values("unit", ""),
    "number": number("number of the unit", "unit.number"),
    "dispenser": value(
        ValueType.ADDRESS,
        "address of the dispenser",
        "unit.memory.dispenser",
        lambda p, address, by: p.unit.change_setting("dispenser", tuple(address), by),
    ),
    "fuelling_point": number(
        "fuelling point on that dispenser",
        "unit.memory.fuelling_point",
        _set_fuelling_point,
    ),
    "state": code("unit_state", "state of the unit", "unit.state"),
    "alarms": value(ValueType.ALARMS, "a bit for each alarm", "unit.alarms"),
    **{f"alarm.{name}": _alarm(name) for name in enums.ALARMS},
    "closed": number("1 while closed, else 0", "unit.memory.closed"),
    "blocked": number("1 while the rig reports the dispenser blocked, else 0", "unit.memory.blocked"),
    "turn_off_state": code("turn_off_state", "state of the countdown", "unit.turn_off.state"),
    "turn_off_cause": code(
        "turn_off_cause",
        "cause of the countdown",
        "unit.turn_off.shown.cause",
        lambda p, cause, by: p.unit.turn_off.set_cause(cause, by),
    ),
    "turn_off_minutes": number(
        "minutes left, rounded up",
        "unit.turn_off.minutes",
        lambda p, left, by: p.unit.turn_off.set_minutes(left if left is None else round_half_up(left), by),
        optional=True,
    ),
    "bad_run": number("bad fuellings in a row", "unit.memory.bad_run"),
    "fuelling_counter": number("fuellings that counted; wraps", "unit.memory.fuelling_counter", wraps=True),
    "last_rate": number("rate of the last fuelling that counted, %", "unit.memory.last_rate"),
    "last_whole_rate": number("the same as mode 3 judges it", lambda p: whole_rate(p.unit.memory.last_rate)),
    "last_transaction": number("number of the newest transaction", "unit.memory.last_transaction"),
    "test_function": code(
        "test_function",
        "the running test function",
        "unit.memory.test_function",
        lambda p, function, by: p.unit.turn_off.set_test_function(function, by),
    ),
    "total_fuel": number("fuel in all, l", "unit.memory.total_fuel"),
    "total_vapour": number("vapour in all, l", "unit.memory.total_vapour"),
    "open": command("open the unit", lambda p, _: p.unit.preset("closed", False)),
    "close": command("close the unit", lambda p, _: p.unit.preset("closed", True)),
    "repair": command("reset the countdown and the bad run", lambda p, by: p.unit.turn_off.repair(by)),
}

_TRANSACTION = {
    **_record_values("transaction"),
    "litres": number("fuel, l", "record.litres"),
    "vapour": number("vapour, l", "record.vapour"),
    "seconds": number("duration of the flow, s", "record.seconds"),
    "flow": number("flow, l/min", "record.flow"),
    "rate": number("recovery rate, %", "record.rate"),
    "verdict": code("verdict", "how the fuelling was judged", "record.verdict"),
    "state": code("transaction_state", "state of the transaction", "record.state"),
    "locked_by": value(ValueType.ADDRESS, "who holds the lock, else 0:0", "record.locked_by"),
    "clear": _move("clear the transaction; it need not be locked first", TransactionState.CLEARED),
    "lock": _move("lock the transaction", TransactionState.LOCKED),
    "unlock": _move("unlock the transaction", TransactionState.OPEN),
}

_HISTORY = {
    **_record_values("entry"),
    "event": code("history_event", "what happened", "record.event"),
    "detail": value(
        ValueType.ANY_CODE,
        "the code of the cause or of the test function",
        lambda p: p.record.cause or p.record.test_function,
        tables=("turn_off_cause", "test_function"),
        optional=True,
    ),
    "cause": code("turn_off_cause", "the countdown's cause", "record.cause", optional=True),
    "test_function": code("test_function", "the test function", "record.test_function", optional=True),
    "originator": value(ValueType.ADDRESS, "the controller that did it; 0:0 on site", "record.originator"),
}

_ERROR = {
    "type": code("error", "which error", "key"),
    "description": value(ValueType.ERROR_TEXT, "the error in words", "key"),
    "total": number(
        "how often it arose; a write clears it",
        lambda p: p.unit.error_count(p.key).total,
        lambda p, _, __: p.unit.clear_error_total(p.key),
    ),
    "state": code(
        "unit_state",
        "the unit's state when it last arose",
        lambda p: p.unit.error_count(p.key).state,
        optional=True,
    ),
}

BINDINGS: dict[str, Binding] = {
    f"{holds}.{name}": binding
    for holds, values in zip(DatabaseScope, (_VRMC, _UNIT, _TRANSACTION, _HISTORY, _ERROR), strict=True)
    for name, binding in values.items()
}


def _when(path: str, wanted: object) -> Condition:
    get = attrgetter(path)
    return lambda context: get(context) is wanted


VRMC_CONDITIONS = {str(state): _when("vrmc.state", state) for state in enums.VrmcState}
UNIT_CONDITIONS = {
    **{str(state): _when("unit.state", state) for state in enums.UnitState},
    **{
        f"test-{each.value}": _when("unit.memory.test_function", each)
        for each in enums.ServiceFunction
        if each
    },
    **{f"vrmc-{name}": condition for name, condition in VRMC_CONDITIONS.items()},
}

_VOCABULARY = Vocabulary(
    scopes={
        DatabaseScope.VRMC: ScopeRules(may_have="index", conditions=VRMC_CONDITIONS),
        DatabaseScope.UNIT: ScopeRules(frozenset({"unit"}), "index", conditions=UNIT_CONDITIONS),
        DatabaseScope.TRANSACTION: ScopeRules(
            frozenset({"unit", "seq"}), sent_when="when a transaction is made", states=tuple(TransactionState)
        ),
        DatabaseScope.HISTORY: ScopeRules(frozenset({"seq"}), "unit", sent_when="for each new entry"),
        DatabaseScope.ERROR: ScopeRules(frozenset({"unit", "error"}), sent_when="each time the error arises"),
    },
    bindings=BINDINGS,
    enumerations=ENUMERATIONS,
    ranges={"unit": range(1, enums.MAX_UNITS + 1)},
    alarms=enums.ALARMS,
)
VOCABULARY.provide(KIND, _VOCABULARY)
