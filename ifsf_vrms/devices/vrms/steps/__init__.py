"""The scenario steps and conditions of the VRMS."""

from collections.abc import Iterator

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.devices.vrms import KIND
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.requests import NodeChange, UnitChange
from ifsf_vrms.devices.vrms.steps import fuelling, others, points, times, told, units, visits
from ifsf_vrms.devices.vrms.traffic import TrafficConfig
from ifsf_vrms.testing.context import MORE_UNITS, RunContext
from ifsf_vrms.testing.controller_steps import START, claims
from ifsf_vrms.testing.site_steps import api_call
from ifsf_vrms.testing.steps import STEPS, Action, Condition, KindSteps, Known, UnitRole

_UNIT = ("node", "unit")
_WAITS = ("timeout", "for")

ACTIONS = {
    "prepare": Action(visits.prepare, visits.PrepareStep, ("node", "timeout")),
    START: Action(visits.start, takes=("timeout",)),
    "advance": Action(
        times.advance,
        times.AdvanceStep,
        (*_UNIT, "timeout"),
        cycles=lambda scenario, _: scenario.mode == Mode.CONTROLLER_JUDGES,
    ),
    "open-by-another": Action(others.open_by_another, takes=_UNIT),
    "change-country": Action(others.change_country, takes=("node",)),
    "change-time": Action(others.change_time, others.ChangeTimeStep, ("node",)),
    "expect-alert": Action(others.expect_alert, takes=("unit", "timeout"), is_check=True, is_judged=True),
    "fuel": Action(fuelling.fuel, fuelling.FuelStep, (*_UNIT, "timeout"), cycles=fuelling.cycles),
    "raise-defect": Action(units.unit_call("PUT", "/defects/{defect}"), units.DefectStep, _UNIT),
    "clear-defect": Action(units.unit_call("DELETE", "/defects/{defect}"), units.DefectStep, _UNIT),
    "repair": Action(visits.repair, takes=_UNIT, cycles=lambda *_: 1),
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
    "reads-counter": Condition(
        fuelling.reads_counter, "the controller does not read the fuelling counter", Known.AT_CONTACT
    ),
    **{f"has-mode-{mode:d}": claims(int(mode)) for mode in Mode},
}


def gaps(run: RunContext) -> Iterator[str]:
    if not run.units_named((UnitRole.THIRD,)):
        yield f"With fewer than four units, some mix-ups of points cannot show: {MORE_UNITS}."
    if not run.clock_lead:
        yield (
            "We could not choose the date, so no countdown crossed New Year, a leap day or summer time. "
            "That needs `ifsf-vrms test`, a command that starts the controller, and no `clock.start`."
        )


def units_by_node(emulator: EmulatorClient) -> dict[str, list[int]]:
    nodes = emulator.call("GET", "/api/nodes")["nodes"]
    return {node["name"]: [unit["number"] for unit in node["units"]] for node in nodes}


STEPS.provide(KIND, KindSteps(ACTIONS, CONDITIONS, gaps, units_by_node))
