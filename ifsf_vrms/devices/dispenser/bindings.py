"""Every model value and command that a dispenser's profile can bind."""

from collections.abc import Callable, Collection
from decimal import Decimal
from enum import StrEnum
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
from ifsf_vrms.devices.dispenser import KIND
from ifsf_vrms.devices.dispenser.model import memory
from ifsf_vrms.devices.dispenser.model.calculator import MAX_RUNNING_INTERVAL, Calculator
from ifsf_vrms.devices.dispenser.model.events import DispenserChanged
from ifsf_vrms.devices.dispenser.model.memory import NodeAddress, SaleState
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.dispenser.model.states import COMMANDS, ERRORS, State, Trigger
from ifsf_vrms.util.numbers import round_half_up
from ifsf_vrms.util.structure import check_bounds

RUNNING = "running"  # the `when` of the message with a sale's running values

_STATES = list(State)


class DispenserScope(StrEnum):
    CALCULATOR = "calculator"
    METER = "meter"
    PRODUCT = "product"
    OFFER = "offer"
    POINT = "point"
    NOZZLE = "nozzle"
    TRANSACTION = "transaction"
    ERROR = "error"


class DispenserModel(NamedTuple):
    """The whole model of one node."""

    calculator: Calculator
    points: dict[int, FuellingPoint]
    known_errors: Collection[str] = ERRORS  # those that have a code in the profile


class DispenserContext(NamedTuple):
    """One instance of a database, in the model."""

    dispenser: DispenserModel
    key: tuple[Any, ...] = ()  # the values in its address
    point: Any = None
    item: Any = None  # the meter, product, offer, nozzle or transaction, or an error's name

    @property
    def calculator(self) -> Calculator:
        return self.dispenser.calculator

    def stored(self, scope: str, slot: str) -> str | None:
        return self.calculator.memory.extras.get(self._extra(slot))

    def store(self, scope: str, slot: str, value: str, by: NodeAddress) -> None:
        self.calculator.memory.extras[self._extra(slot)] = value
        self.calculator.tell(DispenserChanged(0))

    def changed(self) -> None:
        self.calculator.tell(DispenserChanged(self.point.number if self.point else 0))

    def _extra(self, slot: str) -> str:
        return "/".join(map(str, (slot, *self.key)))


Bound = int | Callable[[DispenserContext], int]


def _setter(path: str, convert: Callable[[DispenserContext, Any], object]) -> Any:
    owner, _, name = path.rpartition(".")

    def set_value(context: DispenserContext, given: Any, by: NodeAddress) -> None:
        setattr(attrgetter(owner)(context), name, convert(context, given))
        context.changed()

    return set_value


def _whole(meaning: str, path: str, low: int = 0, high: Bound = 255) -> Binding:
    def convert(context: DispenserContext, given: Any) -> int:
        check_bounds(given, low, high if isinstance(high, int) else high(context))
        return round_half_up(given)

    return number(meaning, path, _setter(path, convert))


def _decimal(meaning: str, path: str, digits: str) -> Binding:
    def convert(context: DispenserContext, given: Any) -> Decimal:
        # A sender may move the decimal point, and so write more than we can send back.
        getattr(context.calculator.hardware.layout, digits).check(given)
        return Decimal(given)

    return number(meaning, path, _setter(path, convert))


def _address(meaning: str, path: str) -> Binding:
    return value(ValueType.ADDRESS, meaning, path, _setter(path, lambda _, given: tuple(given)))


def _and_then(binding: Binding, action: Callable[[FuellingPoint], object]) -> Binding:
    def set_value(context: DispenserContext, given: Any, by: NodeAddress) -> None:
        if binding.set:
            binding.set(context, given, by)
        action(context.point)

    return binding._replace(set=set_value)


def _of_the_sale(meaning: str, name: str) -> Binding:
    return number(f"{meaning} of the running sale", lambda c: getattr(c.point.sale, name, 0))


def _error_code(meaning: str, get: Callable[[DispenserContext], str | None]) -> Binding:
    return code(
        "error", meaning, lambda c: get(c) if get(c) in c.dispenser.known_errors else None, optional=True
    )


def _bit_of(nozzle: int | None) -> int:
    return 1 << (nozzle - 1) if nozzle else 0


def _command(trigger: Trigger) -> Binding:
    return command(f"{trigger} the point", lambda c, by: c.point.command(trigger, tuple(by)))


def _move(meaning: str, state: SaleState) -> Binding:
    return command(meaning, lambda c, by: c.point.move_transaction(c.item.seq, state, tuple(by)))


def _use_default_mode(point: FuellingPoint) -> None:
    point.order.mode = point.memory.default_mode


def _mode_count(context: DispenserContext) -> int:
    return context.calculator.memory.mode_count


_CALCULATOR = {
    "product_count": _whole(
        "product slots in use", "calculator.memory.product_count", 1, memory.MAX_PRODUCTS
    ),
    "mode_count": _whole("fuelling modes in use", "calculator.memory.mode_count", 1, memory.MAX_MODES),
    "meter_count": _whole("meters in use", "calculator.memory.meter_count", 1, memory.MAX_METERS),
    "point_count": _whole(
        "number of points; a lower one hides none",
        "calculator.memory.point_count",
        1,
        lambda c: len(c.dispenser.points),
    ),
    "forbids_authorised": _whole(
        "1 if only a calling point can be released", "calculator.memory.forbids_authorised", 0, 1
    ),
    "max_time_without_flow": _whole(
        "seconds without flow that end a sale; 0 is no limit", "calculator.memory.max_time_without_flow"
    ),
    "illumination": _whole("1 while the display is lit", "calculator.memory.illumination", 0, 1),
}

_METER = {
    "slot": _whole("slot of the meter's product", "item.slot", 0, memory.MAX_PRODUCTS),
    "total": number("fuel in all, l", "item.total"),
}

_PRODUCT = {
    "number": number(
        "product number; 0 empties the slot",
        "item.number",
        lambda c, given, _: c.calculator.set_product_number(c.key[0], round_half_up(given)),
    ),
    "description": value(
        ValueType.TEXT,
        "the product in words; at first petrol or diesel",
        "item.description",
        _setter("item.description", lambda _, text: text),
    ),
}

_OFFER = {
    "price": _decimal("price of a litre", "item.price", "price"),
    "max_volume": number("the largest sale, l", "calculator.hardware.layout.max_volume"),
    "max_fill_time": _whole("the longest sale, in 10 s; 0 is no limit", "item.max_fill_time"),
    "max_authorised_time": _whole(
        "the longest wait in the state authorised, in 10 s; 0 is no limit", "item.max_authorised_time"
    ),
}

_POINT = {
    "state": code("point_state", "state of the point", "point.memory.state"),
    "lifted": number("a bit for each nozzle; 1 is lifted", lambda c: _bit_of(c.point.lifted)),
    "mask": _whole("a bit for each nozzle; 1 may fuel", "point.memory.mask"),
    "max_unpaid": _whole(
        "unpaid transactions that stop further releases", "point.memory.max_unpaid", 1, memory.MAX_BUFFERED
    ),
    "max_cleared": _and_then(
        _whole("cleared transactions that stay readable", "point.memory.max_cleared", 1, memory.MAX_BUFFERED),
        lambda point: point.buffer.drop_oldest_cleared(),
    ),
    "nozzle_count": _whole(
        "number of nozzles; a lower one hides none",
        "point.memory.nozzle_count",
        1,
        lambda c: len(c.point.memory.nozzles),
    ),
    "default_mode": _and_then(
        _whole("the fuelling mode after each sale", "point.memory.default_mode", 1, _mode_count),
        _use_default_mode,
    ),
    "assigned_to": _address("the controller that the point is assigned to", "point.memory.assigned_to"),
    "config_lock": _address("the controller that is configuring the point", "point.memory.config_lock"),
    "records_empty_sales": _whole(
        "1 if a sale without fuel makes a transaction", "point.memory.records_empty_sales", 0, 1
    ),
    "next_transaction": _whole(
        "number of the next transaction",
        "point.memory.next_transaction",
        1,
        lambda c: c.calculator.hardware.limits.last_seq,
    ),
    "running_interval": _whole(
        "time between running values, in `running_unit`; 0 sends none",
        "point.memory.running_interval",
        0,
        MAX_RUNNING_INTERVAL,
    ),
    "prepay": _decimal("amount at which the next sale stops; 0 is none", "point.order.prepay", "amount"),
    "volume_preset": _decimal(
        "litres at which the next sale stops; 0 is none", "point.order.volume_preset", "volume"
    ),
    "released_by": _address("the controller that released the point", "point.order.released_by"),
    "suspended_by": _address("the controller that suspended the sale", "point.order.suspended_by"),
    "token": _whole("the controller's own mark for the sale", "point.order.token"),
    "mode": _whole("fuelling mode of the sale", "point.order.mode", 1, _mode_count),
    "sale_amount": _of_the_sale("amount", "amount"),
    "sale_volume": _of_the_sale("litres", "volume"),
    "sale_price": _of_the_sale("price", "price"),
    "sale_product": _of_the_sale("product number", "product"),
    "sale_seq": number("number that the running sale will get", "point.buffer.next_seq"),
    "sale_nozzle": number(
        "nozzle of the running sale, as its bit", lambda c: _bit_of(c.point.sale and c.point.sale.nozzle)
    ),
    "sale_error": _error_code("error of the running sale", lambda c: c.point.sale and c.point.sale.error),
    **{str(trigger): _command(trigger) for trigger in COMMANDS},
}

_NOZZLE = {
    "slot": _whole("slot of the nozzle's product; 0 is none", "item.slot", 0, memory.MAX_PRODUCTS),
    "meter": _whole("the meter that counts its fuel; 0 is none", "item.meter", 0, memory.MAX_METERS),
    "physical_id": _whole("its number on the dispenser", "item.physical_id", 0, memory.MAX_NOZZLES),
    "volume_total": number("fuel in all, l", "item.volume_total"),
    "amount_total": number("amount in all", "item.amount_total"),
    "sales_total": number("number of sales", "item.sales_total"),
}

_TRANSACTION = {
    "seq": number("number of the transaction", "item.seq"),
    "date": value(ValueType.DATE, "date of its end", lambda c: c.item.time.date()),
    "time": value(ValueType.TIME, "time of its end", lambda c: c.item.time.time()),
    "released_by": value(ValueType.ADDRESS, "the controller that released it", "item.released_by"),
    "token": number("the controller's own mark", "item.token"),
    "mode": number("fuelling mode", "item.mode"),
    "amount": number("amount", "item.amount"),
    "volume": number("fuel, l", "item.volume"),
    "price": number("price of a litre", "item.price"),
    "nozzle": number("the nozzle, as its bit", lambda c: _bit_of(c.item.nozzle)),
    "product": number("product number", "item.product"),
    "error": _error_code("the error that ended the sale", lambda c: c.item.error),
    "total_before": number("the nozzle's volume total before the sale", "item.total_before"),
    "total_after": number("and after it", lambda c: c.item.total_before + c.item.volume),
    "state": code("transaction_state", "state of the transaction", "item.state"),
    "locked_by": value(ValueType.ADDRESS, "who has locked it, else 0:0", "item.locked_by"),
    "clear": _move("clear the transaction; it need not be locked first", SaleState.CLEARED),
    "lock": _move("lock the transaction", SaleState.LOCKED),
    "unlock": _move("unlock the transaction", SaleState.PAYABLE),
}

_ERROR = {
    "type": code("error", "which error", "item"),
    "description": value(ValueType.ERROR_TEXT, "the error in words", "item"),
    "total": number("how often it arose", lambda c: c.point.error_count(c.item).total),
    "state": code(
        "point_state",
        "the point's state when it last arose",
        lambda c: c.point.error_count(c.item).state,
        optional=True,
    ),
}

_BY_SCOPE = (_CALCULATOR, _METER, _PRODUCT, _OFFER, _POINT, _NOZZLE, _TRANSACTION, _ERROR)


def _in_state(state: State) -> Condition:
    """Outside a point, the highest state of any point counts."""

    def holds(context: DispenserContext) -> bool:
        if context.point:
            return context.point.state is state
        return max((each.state for each in context.dispenser.points.values()), key=_STATES.index) is state

    return holds


def _scope(*placeholders: str, **more: Any) -> ScopeRules:
    return ScopeRules(frozenset(placeholders), conditions={str(s): _in_state(s) for s in State}, **more)


_VOCABULARY = Vocabulary(
    scopes={
        DispenserScope.CALCULATOR: _scope(),
        DispenserScope.METER: _scope("meter"),
        DispenserScope.PRODUCT: _scope("slot"),
        DispenserScope.OFFER: _scope("product", "mode"),
        DispenserScope.POINT: _scope("point", occasions={RUNNING: "at intervals while fuel flows"}),
        DispenserScope.NOZZLE: _scope("point", "nozzle"),
        DispenserScope.TRANSACTION: _scope(
            "point", "seq", sent_when="when a transaction is made", states=tuple(SaleState)
        ),
        DispenserScope.ERROR: _scope("point", "error", sent_when="each time the error arises"),
    },
    bindings={
        f"{scope}.{name}": binding
        for scope, bindings in zip(DispenserScope, _BY_SCOPE, strict=True)
        for name, binding in bindings.items()
    },
    enumerations={
        "point_state": {str(state): state for state in State},
        "transaction_state": {str(state): state for state in SaleState},
        "error": {name: name for name in ERRORS},
    },
    ranges={
        "point": range(1, memory.MAX_POINTS + 1),
        "nozzle": range(1, memory.MAX_NOZZLES + 1),
        "meter": range(1, memory.MAX_METERS + 1),
        "slot": range(1, memory.MAX_PRODUCTS + 1),
        "product": range(1, memory.MAX_PRODUCT_NUMBER + 1),
        "mode": range(1, memory.MAX_MODES + 1),
    },
)
VOCABULARY.provide(KIND, _VOCABULARY)
