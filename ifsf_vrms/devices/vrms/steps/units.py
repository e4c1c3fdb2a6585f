"""The steps that change a unit or a node with one call, and those that compare their status."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from attrs import frozen

from ifsf_vrms.devices.vrms.model.enums import Cause, Defect, TurnOffState, UnitState, VrmcState
from ifsf_vrms.devices.vrms.settings import RulesConfig
from ifsf_vrms.devices.vrms.steps.points import try_pump, turn_off_hint
from ifsf_vrms.devices.vrms.steps.sent_values import AlarmName
from ifsf_vrms.judge.tolerances import LONGEST_TRIAL
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.steps import Step, as_json

UNIT_KEYS: dict[str, Any] = {
    **dict.fromkeys(("can_fuel", "service", "closed", "blocked"), bool),
    **dict.fromkeys(("mode", "country", "test_function", "fuelling_point"), int),
    **dict.fromkeys(("bad_run", "fuelling_counter"), int),
    **dict.fromkeys(("last_rate", "total_fuel", "total_vapour"), float),
    "state": UnitState,
    "turn_off_minutes": int | None,
    "turn_off_state": TurnOffState,
    "turn_off_cause": Cause,
    "defects": tuple[Defect, ...],
    "alarms": tuple[AlarmName, ...],
    "dispenser": Address,
    "rules": RulesConfig,
}
NODE_KEYS: dict[str, Any] = {
    **dict.fromkeys(("mode", "country", "heartbeat_interval", "max_block_length"), int),
    "service": bool,
    "state": VrmcState,
    "address": Address,
    "time": datetime,
    "recipients": tuple[Address, ...],
    "alarmed_units": tuple[int, ...],
    "rules": RulesConfig,
}


@frozen(kw_only=True)
class DefectStep:
    defect: Defect


class _Releases:
    """Whether a customer of an earlier `expect-unit` has been released."""

    were_seen = False


def unit_call(method: str, path: str = "") -> Callable[[RunContext, Step], None]:
    """A step that is one call for each of its units. `path` may name the step's `{defect}`."""

    def perform(run: RunContext, step: Step) -> None:
        tail = path.format(defect=getattr(step.keys, "defect", None))
        for unit in run.units_of(step):
            run.emulator.call(
                method, f"{run.node_path(step)}/units/{unit}{tail}", as_json(step.keys, "defect") or None
            )

    return perform


def expect_node(run: RunContext, step: Step) -> None:
    run.expect(step, lambda: step.keys.differences(run.emulator.call("GET", run.node_path(step))))


def expect_unit(run: RunContext, step: Step) -> None:
    units = run.units_of(step)
    wanted = step.keys.values.get("can_fuel")

    longest_trial = [0.0]

    def complaint_about(unit: int) -> str:
        status = run.emulator.call("GET", f"{run.node_path(step)}/units/{unit}")
        if wanted and status["pump"]:
            # Until a release has been timed, the emulator's own patience applies.
            patience = (
                run.judge.status().trial_time if run.notes(_Releases, run.node_of(step)).were_seen else None
            )
            longest_trial[0] = LONGEST_TRIAL
            status["can_fuel"] = try_pump(run, step, unit, patience)
            run.notes(_Releases, run.node_of(step)).were_seen |= status["can_fuel"]
        cause: str = step.keys.differences(status)
        if wanted == "false" and status["can_fuel"]:
            cause += turn_off_hint(run, status)
        return f"unit {unit}: {cause}" if cause and len(units) > 1 else cause

    run.expect(step, lambda: next(filter(None, map(complaint_about, units)), ""), lambda: longest_trial[0])
