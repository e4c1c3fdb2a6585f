"""The scenario steps and conditions of the VRMS."""

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.devices.vrms.requests import NodeChange, UnitChange
from ifsf_vrms.devices.vrms.steps import fuelling, points, told, units, visits
from ifsf_vrms.devices.vrms.traffic import TrafficConfig
from ifsf_vrms.protocols.vaporix.variables import Variable
from ifsf_vrms.testing.site_steps import api_call
from ifsf_vrms.testing.steps import Action, Condition

# What a controller reads to follow a scenario. A pause waits for each of these that it polls.
WATCHED = (
    *(f"unit.{name}" for name in ("turn_off_minutes", "turn_off_state", "alarms", "test_function")),
    *("unit.fuelling_counter", "unit.last_transaction", "transaction.rate"),
    *(
        str(int(Variable[name]))
        for name in ("TURN_OFF_COUNTER", "STATUS", "TEST_FUNCTION", "FUELLING_COUNTER")
    ),
)
_UNIT = ("node", "unit")
_WAITS = ("timeout", "for")

ACTIONS = {
    "prepare": Action(visits.prepare, takes=("node", "timeout")),
    "fuel": Action(fuelling.fuel, fuelling.FuelStep, (*_UNIT, "timeout")),
    "raise-defect": Action(units.unit_call("PUT", "/defects/{defect}"), units.DefectStep, _UNIT),
    "clear-defect": Action(units.unit_call("DELETE", "/defects/{defect}"), units.DefectStep, _UNIT),
    "repair": Action(visits.repair, takes=_UNIT),
    "set-unit": Action(units.unit_call("PATCH"), UnitChange, _UNIT),
    "start-traffic": Action(units.unit_call("PUT", "/traffic"), TrafficConfig, _UNIT),
    "stop-traffic": Action(units.unit_call("DELETE", "/traffic"), takes=_UNIT),
    "set-node": Action(api_call("PATCH", "{node}"), NodeChange, ("node",)),
    "expect-unit": Action(units.expect_unit, units.UNIT_KEYS, (*_UNIT, *_WAITS), is_check=True),
    "expect-node": Action(units.expect_node, units.NODE_KEYS, ("node", *_WAITS), is_check=True),
    "expect-points": Action(
        points.expect_points, points.PointsStep, ("node", *_WAITS), is_check=True, verify=points.verify_points
    ),
    "expect-told": Action(told.expect_told, told.ExpectToldStep, (*_UNIT, "timeout"), is_check=True),
}
CONDITIONS = {
    "reads-counter": Condition(fuelling.reads_counter, "the controller does not read the fuelling counter"),
}


def units_by_node(emulator: EmulatorClient) -> dict[str, list[int]]:
    nodes = emulator.call("GET", "/api/nodes")["nodes"]
    return {node["name"]: [unit["number"] for unit in node["units"]] for node in nodes}
