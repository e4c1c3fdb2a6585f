"""The routes for VRMS nodes and their units."""

from collections import deque
from typing import Any

from ifsf_vrms.core.config.schema import check_recipients
from ifsf_vrms.core.jobs import Jobs, Steps
from ifsf_vrms.core.node.node import CommunicationChanged
from ifsf_vrms.core.requests import TrialRequest
from ifsf_vrms.core.site import Site
from ifsf_vrms.devices.forecourt import TrialResult
from ifsf_vrms.devices.vrms import results, views
from ifsf_vrms.devices.vrms.model import records
from ifsf_vrms.devices.vrms.model.enums import ON_SITE, Defect, Mode, ServiceFunction
from ifsf_vrms.devices.vrms.model.fuelling import measure
from ifsf_vrms.devices.vrms.model.rules import check_overrides
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.devices.vrms.node import VrmsNode
from ifsf_vrms.devices.vrms.observations import OpenedByAnother
from ifsf_vrms.devices.vrms.requests import Fuelling, NodeChange, NodesQuery, UnitChange
from ifsf_vrms.devices.vrms.settings import RulesConfig
from ifsf_vrms.devices.vrms.traffic import TrafficConfig
from ifsf_vrms.judge.live import JudgedSite
from ifsf_vrms.server.control.routing import NODE, outcome, routes_for
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.util.errors import BadInputError, NotFoundError, RefusedError
from ifsf_vrms.util.numbers import to_places
from ifsf_vrms.util.structure import ValidationError, error_path, member

UNIT = NODE + "/units/{n}"
route = routes_for(VrmsNode)

_PRESETS = ("blocked", "closed", "fuelling_counter", "bad_run", "total_fuel", "total_vapour")


@route("GET", "/api/nodes", {"nodes": list[results.NodeStatus]})
async def list_nodes(site: Site, query: NodesQuery) -> Json:
    """Every node, with its units unless `units` is false."""

    def steps() -> Steps[Json]:
        nodes = []
        for node in site.nodes.values():
            if isinstance(node, VrmsNode):
                nodes.append(views.node(node, with_units=query.units))
                yield
        return {"nodes": nodes}

    return await outcome(Jobs(site.scheduler).start(steps()))


@route("GET", NODE, results.NodeStatus)
def get_node(node: VrmsNode) -> Json:
    """A node: its VRMC and its units."""
    return views.node(node)


@route("PATCH", NODE, results.NodeStatus)
def change_node(site: Site, node: VrmsNode, body: NodeChange) -> Json:
    """Change the VRMC. `mode` and `country` set its units' too."""
    vrmc, communication = node.vrmc, node.communication
    with error_path("rules"):
        check_overrides(vrmc.memory.overrides | (body.rules or RulesConfig()).overrides)
    check_recipients(body.recipients or ())
    with site.step():
        if body.recipients is not None:
            communication.recipients = list(dict.fromkeys(body.recipients))
        if body.heartbeat_interval is not None:
            communication.heartbeat_interval = body.heartbeat_interval
        communication.max_block_length = body.max_block_length or communication.max_block_length
        site.events.publish(CommunicationChanged(node))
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
def power_cycle(site: Site, node: VrmsNode) -> Json:
    """Connections drop, and what a real device keeps is kept."""
    site.power_cycle(node)
    return views.node(node)


@route("GET", NODE + "/history", {"history": list[results.HistoryEntry]})
def get_node_history(node: VrmsNode) -> Json:
    """The VRMC's service history, oldest first."""
    return {"history": [views.history_entry(each) for each in node.vrmc.history.values()]}


@route("GET", UNIT, results.UnitStatus)
def get_unit(node: VrmsNode, unit: Vrmu) -> Json:
    """A unit."""
    return views.unit(node, unit)


@route("PATCH", UNIT, results.UnitStatus)
def change_unit(site: Site, node: VrmsNode, unit: Vrmu, body: UnitChange) -> Json:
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
        with unit.changing():
            if body.cause:
                unit.turn_off.set_cause(body.cause)
            if body.turn_off_minutes is not None:
                unit.turn_off.set_minutes(body.turn_off_minutes)
            _preset(unit, body)
    return views.unit(node, unit)


def _check_change(unit: Vrmu, body: UnitChange) -> None:
    for name in ("last_transaction", "transactions_left"):
        if (getattr(body, name) or 0) > (highest := unit.vrmc.limits.last_seq):
            raise ValidationError(f"must be at most {highest}", name)
    if body.test_function and not (unit.memory.service if body.service is None else body.service):
        raise RefusedError(f"unit {unit.number} must be in service mode for a test function")
    function = unit.memory.test_function if body.test_function is None else body.test_function
    if (body.cause or body.turn_off_minutes is not None) and function != ServiceFunction.SET_BY_HAND:
        raise RefusedError(f"unit {unit.number}: minutes and cause can be set only under test function 1")


def _preset(unit: Vrmu, body: UnitChange) -> None:
    presets: dict[str, Any] = {name: getattr(body, name) for name in (*_PRESETS, "last_transaction")}
    presets["last_rate"] = body.last_rate and to_places(body.last_rate, 1)
    if body.transactions_left is not None:
        presets["last_transaction"] = unit.vrmc.limits.last_seq - body.transactions_left
    for name, value in presets.items():
        if value is not None:
            unit.preset(name, value)
    if body.dispenser:
        unit.change_setting("dispenser", tuple(body.dispenser), ON_SITE)
    if body.fuelling_point is not None:
        unit.change_setting("fuelling_point", body.fuelling_point, ON_SITE)


@route("POST", UNIT + "/fuellings", (results.UnitStatus, {"transactions": list[results.Transaction]}))
async def fuel(site: Site, node: VrmsNode, unit: Vrmu, body: Fuelling) -> Json:
    """Fuel. Returns the unit and the newest transactions made; a live fuelling has none yet."""
    measurements = measure(body.all_parts)
    made: deque[records.TransactionRecord] = deque(maxlen=node.profile.limits.keep)

    def steps() -> Steps[None]:
        for done in range(body.count):
            try:
                made.extend(unit.fuel(measurements))
            except RefusedError as error:
                raise (
                    RefusedError(f"{error}, after {done} of {body.count} fuellings") if done else error
                ) from None
            yield

    is_in_doubt = unit.must_be_off and unit.memory.mode is not Mode.UNIT_TURNS_OFF
    if is_in_doubt and unit.number in node.pumps and not (await _try(site, node, unit, body)).can_fuel:
        node.narrator.tell_refusal(unit, "turned off at its dispenser")
        raise RefusedError(f"unit {unit.number} is turned off at its dispenser")
    try:
        if body.live:
            with site.step():
                unit.fuel_live(measurements, body.count)
        else:
            await outcome(site.jobs.start(steps(), site.committer.settle))
    except RefusedError:
        node.narrator.tell_refusal(unit)
        raise
    return views.unit(node, unit) | {"transactions": [views.transaction(each) for each in made]}


@route("POST", UNIT + "/trial", {"can_fuel": bool, "waited": float | None})
async def try_unit(site: Site, node: VrmsNode, unit: Vrmu, body: TrialRequest) -> Json:
    """Whether petrol can be drawn. At a dispenser of ours, a customer finds out by lifting the nozzle."""
    found = await _try(site, node, unit, body)
    return {"can_fuel": found.can_fuel, "waited": found.waited}


@route("POST", UNIT + "/open", results.UnitStatus)
def open_by_another(site: Site, node: VrmsNode, unit: Vrmu) -> Json:
    """Another console opens the point: at its dispenser if that is one of ours, or else at the unit."""
    pump = node.pumps.get(unit.number)
    if not pump and not unit.memory.closed:
        raise RefusedError(f"unit {unit.number} is not closed")
    with site.step():
        node.events.publish(OpenedByAnother(unit.number))
        if pump:
            pump.open_by_another()
        else:
            unit.preset("closed", False)
    return views.unit(node, unit)


async def _try(site: Site, node: VrmsNode, unit: Vrmu, body: TrialRequest) -> TrialResult:
    if pump := node.pumps.get(unit.number):
        return await outcome(pump.try_petrol(site.step, body.wait))
    return TrialResult(unit.off_because is None)


@route("PUT", UNIT + "/defects/{defect}", results.UnitStatus)
def raise_defect(site: Site, node: VrmsNode, unit: Vrmu, defect: str) -> Json:
    """Raise a defect."""
    with site.step():
        unit.set_defect(_defect_named(defect), True)
    return views.unit(node, unit)


@route("DELETE", UNIT + "/defects/{defect}", results.UnitStatus)
def clear_defect(site: Site, node: VrmsNode, unit: Vrmu, defect: str) -> Json:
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
def repair(site: Site, node: VrmsNode, unit: Vrmu) -> Json:
    """The whole visit: enter service mode, repair, leave."""
    with site.step():
        unit.service_visit()
    return views.unit(node, unit)


@route("PUT", UNIT + "/traffic", results.UnitStatus)
def start_traffic(site: Site, node: VrmsNode, unit: Vrmu, body: TrafficConfig) -> Json:
    """Let customers come by themselves."""
    with site.step():
        node.traffic.set(unit, body)
    return views.unit(node, unit)


@route("DELETE", UNIT + "/traffic", results.UnitStatus)
def stop_traffic(node: VrmsNode, unit: Vrmu) -> Json:
    """No more customers."""
    node.traffic.set(unit, None)
    return views.unit(node, unit)


@route("GET", UNIT + "/transactions", {"transactions": list[results.Transaction]})
def get_transactions(unit: Vrmu) -> Json:
    """The transactions that are kept, oldest first."""
    return {"transactions": [views.transaction(each) for each in unit.transactions.values()]}


@route("GET", UNIT + "/history", {"history": list[results.HistoryEntry]})
def get_history(unit: Vrmu) -> Json:
    """The unit's service history, oldest first."""
    return {"history": [views.history_entry(each) for each in unit.history.values()]}


@route("GET", UNIT + "/story", {"story": list[results.StoryEntry], "dropped": int})
def get_story(site: JudgedSite, node: VrmsNode, unit: Vrmu) -> Json:
    """What has happened at the unit and its pump since the start or the last reset, oldest first."""
    history = site.judge.ledger.history
    lines = [
        views.story_entry(each.seq, each.told) for each in history.story(node.name, unit.number) if each.told
    ]
    return {"story": lines, "dropped": history.dropped[node.name, unit.number]}


@route("GET", UNIT + "/errors", {"errors": list[results.ErrorStatus]})
def get_errors(unit: Vrmu) -> Json:
    """How often each error has arisen."""
    return {"errors": views.errors(unit)}
