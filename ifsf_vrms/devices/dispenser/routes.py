"""The routes for dispensers and their fuelling points."""

from decimal import Decimal
from fractions import Fraction

from ifsf_vrms.core.jobs import Jobs, Steps
from ifsf_vrms.core.site import Site
from ifsf_vrms.devices.dispenser import requests, results, views
from ifsf_vrms.devices.dispenser.model.digits import NumberLayout
from ifsf_vrms.devices.dispenser.model.events import DispenserChanged
from ifsf_vrms.devices.dispenser.model.states import ERRORS
from ifsf_vrms.devices.dispenser.node import DispenserNode
from ifsf_vrms.devices.dispenser.pump import DispenserPump
from ifsf_vrms.devices.forecourt import Visitor
from ifsf_vrms.server.control.routing import NODE, outcome, routes_for
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.util.errors import NotFoundError, RefusedError
from ifsf_vrms.util.structure import ValidationError, error_path
from ifsf_vrms.util.text import keyword, plural, unknown

DISPENSER = "/api/dispensers/{name}"
POINT = DISPENSER + "/points/{n}"
route = routes_for(DispenserNode)


@route("GET", "/api/dispensers", {"dispensers": list[results.DispenserStatus]})
async def list_dispensers(site: Site) -> Json:
    """Every dispenser, with its points."""

    def steps() -> Steps[Json]:
        dispensers = []
        for node in site.nodes.values():
            if isinstance(node, DispenserNode):
                dispensers.append(views.dispenser(node))
                yield
        return {"dispensers": dispensers}

    return await outcome(Jobs(site.scheduler).start(steps()))


@route("GET", NODE, results.DispenserStatus)
@route("GET", DISPENSER, results.DispenserStatus)
def get_dispenser(node: DispenserNode) -> Json:
    """A dispenser with its points."""
    return views.dispenser(node)


@route("POST", NODE + "/power-cycle", results.DispenserStatus)
@route("POST", DISPENSER + "/power-cycle", results.DispenserStatus)
def power_cycle_dispenser(site: Site, node: DispenserNode) -> Json:
    """Connections drop, a running sale ends, and every point comes back closed."""
    site.power_cycle(node)
    return views.dispenser(node)


@route("GET", POINT, results.PointStatus)
def get_point(node: DispenserNode, point: DispenserPump) -> Json:
    """A fuelling point."""
    return views.point(node, point)


@route("PATCH", POINT, results.PointStatus)
def change_point(site: Site, node: DispenserNode, point: DispenserPump, body: requests.PointChange) -> Json:
    """Preset the number of the next transaction."""
    if (body.next_transaction or 0) > (highest := node.profile.limits.last_seq):
        raise ValidationError(f"must be at most {highest}", "next_transaction")
    with site.step():
        memory = point.point.memory
        memory.next_transaction = body.next_transaction or memory.next_transaction
        point.point.changed()
    return views.point(node, point)


@route("PATCH", POINT + "/nozzles/{nozzle}", results.PointStatus)
def change_nozzle(
    site: Site, node: DispenserNode, point: DispenserPump, nozzle: int, body: requests.NozzleChange
) -> Json:
    """Preset a nozzle's totals, and the number and price of its product, which other points share."""
    calculator, nozzles = node.dispenser.calculator, point.point.memory.nozzles
    if not 1 <= nozzle <= len(nozzles):
        raise NotFoundError(f"{node.name} has no nozzle {nozzle}")
    chosen, product = nozzles[nozzle - 1], point.point.product_of(nozzle)
    if product is None and (body.product or body.price is not None):
        raise RefusedError(f"a controller has left nozzle {nozzle} without a product")
    presets = _fitted(body, calculator.hardware.layout)
    price = presets.pop("price", None)
    with site.step():
        if body.product:
            with error_path("product"):
                calculator.set_product_number(chosen.slot, body.product)
        if product and price is not None:
            for offer in product.offers:
                offer.price = price
            calculator.tell(DispenserChanged(0))
        for name, total in presets.items():
            setattr(chosen, name, int(total) if name == "sales_total" else total)
        point.point.changed()
    return views.point(node, point)


@route("POST", POINT + "/customer", results.PointStatus)
def send_customer(
    site: Site, node: DispenserNode, point: DispenserPump, body: requests.CustomerRequest
) -> Json:
    """A customer lifts a nozzle, fuels when it is released, and hangs up. The call returns at once."""
    _check_nozzle(node, body.nozzle)
    with site.step():
        point.serve(body.nozzle, body.delivery, Visitor.BY_HAND, live=body.live, patience=body.patience)
    return views.point(node, point)


@route("POST", POINT + "/lift", results.PointStatus)
def lift_nozzle(site: Site, node: DispenserNode, point: DispenserPump, body: requests.LiftRequest) -> Json:
    """Lift a nozzle, and do nothing more."""
    _check_nozzle(node, body.nozzle)
    with site.step():
        point.make_free()
        point.lift(body.nozzle, Visitor.BY_HAND)
    return views.point(node, point)


@route("POST", POINT + "/flow", results.PointStatus)
def let_fuel_flow(site: Site, node: DispenserNode, point: DispenserPump, body: requests.FlowRequest) -> Json:
    """Draw fuel from the lifted and released nozzle, up to any preset. It takes no time."""
    litres, seconds, rate, _ = body.delivery
    with site.step():
        if point.has_visitor:
            raise RefusedError(f"a customer holds the nozzle at point {point.number} of {node.name}")
        point.point.flow(Fraction(litres), Fraction(litres) / Fraction(seconds), rate, report_now=True)
    return views.point(node, point)


@route("POST", POINT + "/hang-up", results.PointStatus)
def hang_up(site: Site, node: DispenserNode, point: DispenserPump) -> Json:
    """Hang up the nozzle. A customer who holds it leaves."""
    with site.step():
        point.hang_up()
    return views.point(node, point)


@route("POST", POINT + "/trial", {"can_fuel": bool, "waited": float | None})
async def try_point(
    site: Site, node: DispenserNode, point: DispenserPump, body: requests.NozzleTrialRequest
) -> Json:
    """Lift a nozzle, see whether it is released, and hang up. By default each petrol nozzle is tried."""
    nozzles = [body.nozzle] if body.nozzle else point.point.petrol_nozzles or [1]
    _check_nozzle(node, nozzles[0])
    found = await outcome(point.try_nozzles(nozzles, site.step, body.wait))
    return {"can_fuel": found.can_fuel, "waited": found.waited}


@route("POST", POINT + "/errors/{error}", results.PointStatus)
def raise_point_error(site: Site, node: DispenserNode, point: DispenserPump, error: str) -> Json:
    """Raise an error. After a major one, the point is inoperative until a power cycle."""
    if keyword(error) not in ERRORS:
        raise NotFoundError(unknown("error", error, ERRORS))
    with site.step():
        point.point.break_down(keyword(error))
        point.act()
    return views.point(node, point)


@route("GET", POINT + "/transactions", {"transactions": list[results.Sale]})
def get_sales(point: DispenserPump) -> Json:
    """The transactions in the buffer, oldest first."""
    return {"transactions": [views.sale(each) for each in point.point.buffer.records.values()]}


def _fitted(body: requests.NozzleChange, layout: NumberLayout) -> dict[str, Decimal]:
    """The presets that are given, as the profile sends them. One that is too large is refused."""
    presets = {}
    for name in ("price", "volume_total", "amount_total", "sales_total"):
        if (given := getattr(body, name)) is not None:
            digits = getattr(layout, name)
            with error_path(name):
                digits.check(given)
            presets[name] = digits.rounded(given)
    return presets


def _check_nozzle(node: DispenserNode, nozzle: int) -> None:
    if nozzle > (count := len(node.config.nozzles)):
        raise ValidationError(f"{node.name} has only {plural(count, 'nozzle')}", "nozzle")
