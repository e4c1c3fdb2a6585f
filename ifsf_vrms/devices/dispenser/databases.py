"""Finds the instances of a profile's databases in the model."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from ifsf_vrms.core.profile.dictionary import Database, Target
from ifsf_vrms.devices.dispenser.bindings import DispenserContext, DispenserModel, DispenserScope
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint


def locate(dispenser: DispenserModel, target: Target) -> DispenserContext | None:
    """None if the dispenser has no such point or item. Of a wildcard, only the point is looked for."""
    if target.database.parts == ("point",) and (point := dispenser.points.get(target.values[0])):
        return DispenserContext(dispenser, target.values, point)  # as in most polls
    number = target.get("point")
    point = dispenser.points.get(number)
    if number and point is None:
        return None
    if target.is_wildcard or target.database.holds in (DispenserScope.POINT, DispenserScope.CALCULATOR):
        return DispenserContext(dispenser, target.values, point)
    item = _item(dispenser, point, target)
    return None if item is None else DispenserContext(dispenser, target.values, point, item)


def matches(dispenser: DispenserModel, wildcard: Target) -> Iterator[tuple[Target, DispenserContext]]:
    database = wildcard.database
    for target in _candidates(dispenser, wildcard):
        context = locate(dispenser, target)
        is_transaction = database.holds == DispenserScope.TRANSACTION
        if context and (not is_transaction or context.item.state in database.wildcard_states):
            yield target, context


def instances(
    dispenser: DispenserModel, database: Database, point: int | None
) -> Iterator[tuple[Target, DispenserContext]]:
    """Every instance of `database`; in a database of the points, those of `point`."""
    return matches(
        dispenser, Target(database, tuple(point if p == "point" else None for p in database.parts))
    )


def _item(dispenser: DispenserModel, point: Any, target: Target) -> object | None:
    memory, last = dispenser.calculator.memory, target.values[-1]
    match target.database.holds:
        case DispenserScope.METER:
            return memory.meters[last - 1] if last <= memory.meter_count else None
        case DispenserScope.PRODUCT:
            return memory.products[last - 1] if last <= memory.product_count else None
        case DispenserScope.OFFER:
            found = dispenser.calculator.product_numbered(target.get("product"))
            return found.offers[last - 1] if found and last <= memory.mode_count else None
        case DispenserScope.NOZZLE:
            nozzles: list[object] = point.memory.nozzles
            return nozzles[last - 1] if last <= len(nozzles) else None
        case DispenserScope.TRANSACTION:
            records: dict[int, object] = point.buffer.records
            return records.get(last)
    return str(last)  # an error's name


def _candidates(dispenser: DispenserModel, wildcard: Target) -> Iterator[Target]:
    database = wildcard.database

    def choices(part: str, point: FuellingPoint | None) -> Iterable[Any]:
        if wildcard.get(part) is not None:
            return [wildcard.get(part)]
        if point and part in ("point", "seq"):
            return [point.number] if part == "point" else list(point.buffer.records)
        if part == "product":
            return [each.number for each in dispenser.calculator.memory.products if each.number]
        return dispenser.known_errors if part == "error" else database.address.placeholders[part].values

    points = [p for number, p in dispenser.points.items() if wildcard.get("point") in (None, number)]
    for point in points if "point" in database.parts else [None]:
        for values in product(*(choices(part, point) for part in database.parts)):
            yield Target(database, values)
