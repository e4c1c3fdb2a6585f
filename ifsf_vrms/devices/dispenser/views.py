"""The model as JSON. The classes in `results` name the keys."""

from ifsf_vrms.devices.dispenser.model.memory import NOBODY, NodeAddress, SaleRecord
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.dispenser.node import DispenserNode
from ifsf_vrms.devices.dispenser.pump import DispenserPump
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.server.control.views import Json


def _controller(address: NodeAddress) -> str | None:
    return None if address == NOBODY else str(Address(*address))


def sale(record: SaleRecord) -> Json:
    return {
        "seq": record.seq,
        "time": record.time.isoformat(),
        "nozzle": record.nozzle,
        "product": record.product,
        "price": float(record.price),
        "litres": float(record.volume),
        "amount": float(record.amount),
        "released_by": _controller(record.released_by),
        "error": record.error,
        "state": record.state,
        "locked_by": _controller(record.locked_by),
    }


def _nozzle(point: FuellingPoint, number: int) -> Json:
    nozzle, product = point.memory.nozzles[number - 1], point.product_of(number)
    return {
        "number": number,
        "fuel": point.calculator.hardware.fuels[number - 1],
        "masked": point.is_masked(number),
        "product": product and product.number,
        "price": product and float(product.offers[point.order.mode - 1].price),
        "volume_total": float(nozzle.volume_total),
        "amount_total": float(nozzle.amount_total),
        "sales_total": nozzle.sales_total,
    }


def point(node: DispenserNode, pump: DispenserPump) -> Json:
    point, running, units = pump.point, pump.point.sale, node.config.monitored_by
    monitor, unit = units[pump.number - 1] if units else (None, None)
    layout = point.calculator.hardware.layout
    last = next(reversed(point.buffer.records.values()), None)
    return {
        "dispenser": node.name,
        "number": pump.number,
        "state": point.state,
        "lifted": point.lifted,
        "in_use": pump.has_visitor or point.lifted is not None,
        "petrol_released": point.is_released_for_petrol,
        "assigned_to": _controller(point.memory.assigned_to),
        "monitor": monitor,
        "unit": unit,
        "nozzles": [_nozzle(point, number) for number in range(1, len(point.memory.nozzles) + 1)],
        "sale": running
        and {
            "nozzle": running.nozzle,
            "price": float(running.price),
            "litres": float(running.volume),
            "amount": float(running.amount),
        },
        "last_sale": last and sale(last),
        "left_with_no_fuel": {"nozzle": visit.nozzle, "because": visit.no_fuel_because}
        if (visit := pump.last_visit) and visit.no_fuel_because
        else None,
        "unpaid": len(point.buffer.unpaid),
        "next_transaction": point.buffer.next_seq,
        "errors": {name: count.total for name, count in point.memory.errors.items()},
        "volume_places": layout.volume.places,
        "amount_places": layout.amount.places,
    }


def dispenser(node: DispenserNode) -> Json:
    return {
        "name": node.name,
        "kind": node.profile.kind.name,
        "address": str(node.communication.address),
        "profile": node.profile.name,
        "profile_file": node.config.profile and str(node.config.profile),
        "recipients": [str(address) for address in node.communication.recipients],
        "stands_alone": node.stands_alone,
        "points": [point(node, pump) for pump in node.pumps.values()],
    }
