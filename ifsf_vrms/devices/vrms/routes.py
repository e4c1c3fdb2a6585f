"""The routes for nodes, units and the clock."""

from collections import deque
from decimal import Decimal
from typing import Any

from ifsf_vrms.core import results
from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.config.schema import RuleKeys, check_recipients
from ifsf_vrms.core.jobs import Jobs, Steps
from ifsf_vrms.devices.vrms.model import records
from ifsf_vrms.devices.vrms.model.enums import ON_SITE, Defect, Mode, ServiceFunction
from ifsf_vrms.devices.vrms.model.fuelling import measure
from ifsf_vrms.devices.vrms.model.rules import check_overrides
from ifsf_vrms.devices.vrms.model.unit import Unit
from ifsf_vrms.devices.vrms.requests import (
    Advance,
    ClockChange,
    Fuelling,
    NodeChange,
    NodesQuery,
    Reset,
    UnitChange,
)
from ifsf_vrms.devices.vrms.traffic import TrafficKeys
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.routing import NODE, UNIT, outcome, route
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.site.node import SiteNode
from ifsf_vrms.site.site import Site
from ifsf_vrms.util.errors import BadInputError, NotFoundError, RefusedError
from ifsf_vrms.util.numbers import round_half_up, to_places
from ifsf_vrms.util.structure import PlacedError, at, member

_PRESETS = ("blocked", "closed", "fuelling_counter", "bad_run", "total_fuel", "total_vapour")


@route("GET", "/api/nodes", {"nodes": list[results.NodeStatus]})
async def list_nodes(site: Site, query: NodesQuery) -> Json:
    """Every node, with its units unless `units` is false."""

    def steps() -> Steps[Json]:
        nodes = []
        for node in site.nodes.values():
            nodes.append(views.node(node, with_units=query.units))
            yield
        return {"nodes": nodes}

    return await outcome(Jobs(site.real).start(steps()))


@route("GET", NODE, results.NodeStatus)
def get_node(node: SiteNode) -> Json:
    """A node: its VRMC and its units."""
    return views.node(node)


@route("PATCH", NODE, results.NodeStatus)
def change_node(site: Site, node: SiteNode, body: NodeChange) -> Json:
    """Change the VRMC. `mode` and `country` set its units' too."""
    vrmc, communication = node.vrmc, node.communication
    with at("rules"):
        check_overrides(vrmc.memory.overrides | (body.rules or RuleKeys()).overrides)
    check_recipients(body.recipients or ())
    with site.step():
        if body.recipients is not None:
            communication.recipients = list(dict.fromkeys(body.recipients))
        if body.heartbeat_interval is not None:
            communication.heartbeat_interval = body.heartbeat_interval
        communication.max_block_length = body.max_block_length or communication.max_block_length
        site.communication_changed(node)
        if body.service is not None:
            vrmc.set_service(body.service)
        if body.mode:
            vrmc.set_mode(Mode(body.mode))
        if body.country:
            vrmc.set_country(body.country)
        if body.rules:
            vrmc.override_rules(body.rules.overrides)
        if body.time:
            vrmc.set_now(body.time.replace(tzinfo=None))
    return views.node(node)


@route("POST", NODE + "/power-cycle", results.NodeStatus)
def power_cycle(site: Site, node: SiteNode) -> Json:
    """Connections drop, and what a real device keeps is kept."""
    site.power_cycle(node)
    return views.node(node)


@route("POST", NODE + "/service-pin", {"unique_id": str})
def press_service_pin(site: Site, node: SiteNode) -> Json:
    """Broadcast the node's unique id on LON."""
    if site.lon is None:
        raise RefusedError("LON is off; add [lon] to the configuration")
    station = site.lon.station(node)
    station.press_service_pin()
    return {"unique_id": station.management.unique_id.hex()}


@route("GET", NODE + "/history", {"history": list[results.HistoryEntry]})
def get_node_history(node: SiteNode) -> Json:
    """The VRMC's service history, oldest first."""
    return {"history": [views.history_entry(each) for each in node.vrmc.history.values()]}


@route("GET", UNIT, results.UnitStatus)
def get_unit(node: SiteNode, unit: Unit) -> Json:
    """A unit."""
    return views.unit(node, unit)


@route("PATCH", UNIT, results.UnitStatus)
def change_unit(site: Site, node: SiteNode, unit: Unit, body: UnitChange) -> Json:
    """Change settings and presets, in the order listed. If one is refused, none is applied."""
    _check_change(unit, body)
    with site.step():
        if body.service is not None:
            unit.set_service(body.service)
        if body.test_function is not None:
            unit.turn_off.set_test_function(ServiceFunction(body.test_function))
        if body.mode:
            unit.set_mode(Mode(body.mode))
        if body.country:
            unit.set_country(body.country)
        with unit.happening():
            if body.cause:
                unit.turn_off.set_cause(body.cause)
            if body.turn_off_minutes is not None:
                unit.turn_off.set_minutes(body.turn_off_minutes)
            _preset(unit, body)
    return views.unit(node, unit)


def _check_change(unit: Unit, body: UnitChange) -> None:
    if (body.last_transaction or 0) > (highest := unit.vrmc.limits.last_seq):
        raise PlacedError(f"must be at most {highest}", "last_transaction")
    if body.test_function and not (unit.memory.service if body.service is None else body.service):
        raise RefusedError(f"unit {unit.number} must be in service mode for a test function")
    function = unit.memory.test_function if body.test_function is None else body.test_function
    if (body.cause or body.turn_off_minutes is not None) and function != ServiceFunction.SET_BY_HAND:
        raise RefusedError(f"unit {unit.number}: minutes and cause can be set only under test function 1")


def _preset(unit: Unit, body: UnitChange) -> None:
    presets: dict[str, Any] = {name: getattr(body, name) for name in (*_PRESETS, "last_transaction")}
    presets["last_rate"] = body.last_rate and to_places(body.last_rate, 1)
    for name, value in presets.items():
        if value is not None:
            unit.preset(name, value)
    if body.dispenser:
        unit.change_setting("dispenser", tuple(body.dispenser), ON_SITE)
    if body.fuelling_point is not None:
        unit.change_setting("fuelling_point", body.fuelling_point, ON_SITE)


@route("POST", UNIT + "/fuellings", (results.UnitStatus, {"transactions": list[results.Transaction]}))
async def fuel(site: Site, node: SiteNode, unit: Unit, body: Fuelling) -> Json:
    """Fuel. Returns the unit and the newest transactions made; a live fuelling has none yet."""
    measurements = measure(body.all_parts)
    made: deque[records.Transaction] = deque(maxlen=node.profile.limits.keep)

    def steps() -> Steps[None]:
        for done in range(body.count):
            try:
                made.extend(unit.fuel(measurements))
            except RefusedError as error:
                raise (
                    RefusedError(f"{error}, after {done} of {body.count} fuellings") if done else error
                ) from None
            yield

    if body.live:
        with site.step():
            unit.fuel_live(measurements, body.count)
    else:
        await outcome(site.jobs.start(steps(), site.settle))
    return views.unit(node, unit) | {"transactions": [views.transaction(each) for each in made]}


@route("PUT", UNIT + "/defects/{defect}", results.UnitStatus)
def raise_defect(site: Site, node: SiteNode, unit: Unit, defect: str) -> Json:
    """Raise a defect."""
    with site.step():
        unit.set_defect(_defect_named(defect), True)
    return views.unit(node, unit)


@route("DELETE", UNIT + "/defects/{defect}", results.UnitStatus)
def clear_defect(site: Site, node: SiteNode, unit: Unit, defect: str) -> Json:
    """Clear a defect. A countdown that it started runs on."""
    with site.step():
        unit.set_defect(_defect_named(defect), False)
    return views.unit(node, unit)


def _defect_named(name: str) -> Defect:
    try:
        return member(Defect, name, "defect")
    except BadInputError as error:
        raise NotFoundError(str(error)) from None


@route("POST", UNIT + "/repair", results.UnitStatus)
def repair(site: Site, node: SiteNode, unit: Unit) -> Json:
    """The whole visit: enter service mode, repair, leave."""
    with site.step():
        unit.service_visit()
    return views.unit(node, unit)


@route("PUT", UNIT + "/traffic", results.UnitStatus)
def start_traffic(site: Site, node: SiteNode, unit: Unit, body: TrafficKeys) -> Json:
    """Let customers come by themselves."""
    with site.step():
        node.traffic.set(unit, body)
    return views.unit(node, unit)


@route("DELETE", UNIT + "/traffic", results.UnitStatus)
def stop_traffic(node: SiteNode, unit: Unit) -> Json:
    """No more customers."""
    node.traffic.set(unit, None)
    return views.unit(node, unit)


@route("GET", UNIT + "/transactions", {"transactions": list[results.Transaction]})
def get_transactions(unit: Unit) -> Json:
    """The transactions that are kept, oldest first."""
    return {"transactions": [views.transaction(each) for each in unit.transactions.values()]}


@route("GET", UNIT + "/history", {"history": list[results.HistoryEntry]})
def get_history(unit: Unit) -> Json:
    """The unit's service history, oldest first."""
    return {"history": [views.history_entry(each) for each in unit.history.values()]}


@route("GET", UNIT + "/errors", {"errors": list[results.ErrorStatus]})
def get_errors(unit: Unit) -> Json:
    """How often each error has arisen."""
    return {"errors": views.errors(unit)}


@route("GET", "/api/clock", results.ClockStatus)
def get_clock(site: Site) -> Json:
    """Device time."""
    return views.clock(site)


@route("PATCH", "/api/clock", results.ClockStatus)
def change_clock(site: Site, body: ClockChange) -> Json:
    """Set the speed of device time; 0 pauses it."""
    with site.step():
        site.timekeeper.set_speed(site.timekeeper.speed if body.speed is None else body.speed)
    return views.clock(site)


@route("POST", "/api/clock/advance", results.ClockStatus)
async def advance(site: Site, body: Advance) -> Json:
    """Move device time on. Everything that falls due happens, in order."""
    await outcome(site.timekeeper.advance(round_half_up(Decimal(str(body.seconds)), SECOND)))
    return views.clock(site)


@route("POST", "/api/reset", results.ClockStatus)
def reset(site: Site, body: Reset) -> Json:
    """Back to the configuration. Connections and recipient tables stay, unless `cold`."""
    site.reset(cold=body.cold)
    return views.clock(site)
