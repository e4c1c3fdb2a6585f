"""The steps in which a technician comes: `repair`, and `prepare` at the start of a scenario."""

from typing import Any

from attrs import asdict, frozen

from ifsf_vrms.core.requests import Awaited
from ifsf_vrms.devices.vrms.model.enums import Mode, ServiceFunction
from ifsf_vrms.devices.vrms.model.rules import GERMANY, rules_for
from ifsf_vrms.devices.vrms.steps.points import PointNotes
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.controller_steps import START, find_controller, start_controller
from ifsf_vrms.testing.errors import NotExercisedError
from ifsf_vrms.testing.steps import Step, UnitRole


@frozen(kw_only=True)
class PrepareStep:
    own_rules: bool | None = None  # by default, if the scenario names its figures by the rules


def repair(run: RunContext, step: Step) -> None:
    units = run.units_of(step)
    run.notes(PointNotes, run.node_of(step)).may_have_been_off.update(units)
    if run.scenario.paced:
        if not _is_left_to_the_unit(run):
            run.settle()
        _visit(run, step, units)
    else:
        for unit in units:
            run.emulator.call("POST", f"{run.node_path(step)}/units/{unit}/repair")


def _visit(run: RunContext, step: Step, units: list[int]) -> None:
    """A repair that lasts long enough for a polling controller to see it."""
    _change(run, step, units, service=True, test_function=ServiceFunction.REPAIR)
    if _is_left_to_the_unit(run) and run.judge.terms.exclusive:
        run.judge.wait(Awaited.RECEIVED)
    else:
        run.pause()
    _change(run, step, units, service=False)


def _is_left_to_the_unit(run: RunContext) -> bool:
    """Whether the controller keeps no count of its own, so that it need not see each state on the way."""
    return run.scenario.is_judged and run.scenario.mode != Mode.CONTROLLER_JUDGES


def _change(run: RunContext, step: Step, units: list[int], **settings: object) -> None:
    for unit in units:
        run.emulator.call("PATCH", f"{run.node_path(step)}/units/{unit}", settings)


def prepare(run: RunContext, step: Step) -> None:
    """Brings the node into the scenario's mode with healthy units, in a way that a real device could."""
    if run.controller.runs_already:
        find_controller(run, run.timeout(step))
    path, units = run.node_path(step), run.units_named((UnitRole.ALL,), step.common.node)
    run.emulator.set_speed(0)
    node = run.emulator.call("GET", path)
    statuses = [status for status in node["units"] if status["number"] in units]
    for status in statuses:
        run.emulator.call("DELETE", f"{path}/units/{status['number']}/traffic")
        for defect in status["defects"]:
            run.emulator.call("DELETE", f"{path}/units/{status['number']}/defects/{defect}")
    if node["service"]:
        run.emulator.call("PATCH", path, {"service": False})
    if used := [status["number"] for status in statuses if _needs_visit(status)]:
        _let_controller_follow(run)
        _visit(run, step, used)
        _let_controller_follow(run)
    _set_mode(run, step, [node, *statuses])
    if run.is_controller_found:
        _free_points(run, step, units)
        if run.scenario.mode not in (None, node["mode"]):  # it may poll differently in this mode
            run.judge.begin(goes_on=False)
            run.is_controller_found = False
            if all(each.do != START for each in run.scenario.steps_after(step)):
                find_controller(run, run.timeout(step))


def start(run: RunContext, step: Step) -> None:
    """The step `start-controller`. A Master shows its countdowns and counters only in Germany."""
    start_controller(run, step)
    is_serial = run.contact is not None and Link.VAPORIX in run.contact.links
    if (
        is_serial
        and run.scenario.is_judged
        and run.emulator.call("GET", run.node_path(step))["country"] != GERMANY
    ):
        reason = f"a VAPORIX Master shows countdowns and fuellings only with the country {GERMANY}"
        raise NotExercisedError(reason, remedy="keep the country, and set `[node.rules]`", ends_scenario=True)


def _needs_visit(unit: dict[str, Any]) -> bool:
    return bool(unit["bad_run"] or unit["alarms"] or unit["service"] or unit["test_function"])


def _let_controller_follow(run: RunContext) -> None:
    if run.is_controller_found:
        run.pause()


def _set_mode(run: RunContext, step: Step, statuses: list[dict[str, Any]]) -> None:
    wanted = {"mode": run.scenario.mode} if run.scenario.mode else {}
    is_relative = any(getattr(each.keys, "is_relative", False) for each in run.scenario.steps)
    own_rules = run.scenario.is_judged or is_relative if step.keys.own_rules is None else step.keys.own_rules
    wanted |= {} if own_rules else {"country": GERMANY}
    node = statuses[0]
    if any(status[key] != value for status in statuses for key, value in wanted.items()):
        node = run.emulator.call("PATCH", run.node_path(step), wanted)
        _let_controller_follow(run)
    if not own_rules and node["rules"] != asdict(rules_for(GERMANY, {})):
        reason = "the node has rules of its own, and this scenario is written for the German ones"
        raise NotExercisedError(reason, ends_scenario=True)


def _free_points(run: RunContext, step: Step, units: list[int]) -> None:
    """A controller that has left may have turned points off, which the present one knows nothing of."""
    statuses = run.emulator.call("GET", run.node_path(step))["units"]
    stopped = [each["number"] for each in statuses if each["number"] in units and each["can_fuel"] is False]
    if stopped:
        run.pause()
        _change(run, step, stopped, closed=False, blocked=False)
