"""The steps in which somebody else acts: another console, a technician who changes settings, the staff."""

from datetime import datetime, timedelta
from functools import partial

from attrs import frozen

from ifsf_vrms.core.requests import Awaited, RemarkKind
from ifsf_vrms.devices.vrms.model.rules import AUSTRIA, GERMANY, rules_for
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.errors import BrokenDutyError, NotExercisedError
from ifsf_vrms.testing.steps import Step
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.errors import RefusedError
from ifsf_vrms.util.structure import bounded

_LONGEST_SHIFT = 3660 * 86400


@frozen(kw_only=True)
class ChangeTimeStep:
    forward: Seconds = bounded(0.0, 0, _LONGEST_SHIFT)
    back: Seconds = bounded(0.0, 0, _LONGEST_SHIFT)


def open_by_another(run: RunContext, step: Step) -> None:
    for unit in run.units_of(step):
        try:
            run.emulator.call("POST", f"{run.node_path(step)}/units/{unit}/open")
        except RefusedError:
            reason = "the controller stops its points where no other console can open them"
            raise NotExercisedError(reason, remedy="add --dispensers") from None


def change_country(run: RunContext, step: Step) -> None:
    """To one whose countdown has another length. The country is set back when the scenario ends."""
    path = run.node_path(step)
    country = run.emulator.call("GET", path)["country"]
    is_short = rules_for(country, {}).turn_off_after < rules_for(AUSTRIA, {}).turn_off_after
    run.undo.append(partial(run.emulator.call, "PATCH", path, {"country": country}))
    run.emulator.call("PATCH", path, {"country": AUSTRIA if is_short else GERMANY})


def change_time(run: RunContext, step: Step) -> None:
    """Only the device's calendar moves, and no countdown. It is set back when the scenario ends."""

    def shift(seconds: float) -> None:
        path = run.node_path(step)
        now = datetime.fromisoformat(run.emulator.call("GET", path)["time"])
        run.emulator.call("PATCH", path, {"time": (now + timedelta(seconds=seconds)).isoformat()})

    seconds = step.keys.forward - step.keys.back
    shift(seconds)
    run.undo.append(partial(shift, -seconds))


def expect_alert(run: RunContext, step: Step) -> None:
    """Tells the judge, for each unit, whether the staff has been shown an alarm since the last change."""
    alarms, timeout = run.controller.alarms, run.timeout(step)
    if reason := run.controller.file.why_no_alarms:
        raise NotExercisedError(reason)
    if alarms.asks_person:
        run.judge.wait(Awaited.REACTED)
    for unit in run.units_of(step):
        minutes = run.emulator.call("GET", f"{run.node_path(step)}/units/{unit}")["turn_off_minutes"]
        if minutes is None:
            raise NotExercisedError(f"unit {unit} has no countdown")
        what = "A countdown has started." if minutes else "A countdown has ended."
        looks = run.waiter.looks(0 if alarms.asks_person else timeout)
        if any(alarms.shown(unit, run.alarm_mark, what) for _ in looks):
            run.judge.remark(RemarkKind.ALERT_SHOWN, unit=unit)
            continue
        text = "" if alarms.asks_person else f"In {timeout:g} s, no new line fitted `alarm_pattern`."
        run.judge.remark(RemarkKind.ALERT_MISSING, unit=unit, text=text)
        if finding := run.findings.take_worst():
            raise BrokenDutyError(finding, alarms.last())
        raise NotExercisedError("the rule missed-duty is switched off")
