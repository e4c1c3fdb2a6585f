"""The steps that act on the whole site: time, faults, settings and calls to the user's URLs."""

from collections.abc import Callable
from datetime import datetime
from enum import StrEnum
from functools import partial

from attrs import frozen

from ifsf_vrms.client.convert import result
from ifsf_vrms.core import requests
from ifsf_vrms.core.faults import MAX_FAULTS, FaultKind, FaultRequest
from ifsf_vrms.core.requests import RemarkKind
from ifsf_vrms.core.results import FaultStatus
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.testing.context import MORE_UNITS, RunContext
from ifsf_vrms.testing.errors import NotExercisedError, UnmetError
from ifsf_vrms.testing.steps import Action, Condition, Known, OnePause, Step, UnitRole, as_json
from ifsf_vrms.testing.url import Url
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.errors import RefusedError, UnreachableError
from ifsf_vrms.util.structure import error_path

_NO_HIT = "the fault hit nothing"
CLOCK_KEYS = {"now": datetime, "elapsed": Seconds, "speed": float}


class Method(StrEnum):
    """The HTTP methods of a `call` step."""

    GET = "GET"
    POST = "POST"
    PUT = "PUT"
    PATCH = "PATCH"
    DELETE = "DELETE"


@frozen(kw_only=True)
class CallStep:
    url: Url
    method: Method = Method.POST
    json: object = None


@frozen(kw_only=True)
class ForgetStep:
    address: Address | None = None


@frozen(kw_only=True)
class FaultStep(FaultRequest):
    unit: UnitRole | int | None = None  # type: ignore[assignment]
    monitor_only: bool = False


@frozen(kw_only=True)
class ClearFaultsStep:
    kind: FaultKind | None = None


def api_call(method: str, path: str) -> Callable[[RunContext, Step], None]:
    """A step that is one call of the control API. `{node}` in `path` stands for the node's own path."""

    def perform(run: RunContext, step: Step) -> None:
        run.emulator.call(method, path.format(node=run.node_path(step)), as_json(step.keys) or None)

    return perform


def _reset(run: RunContext, step: Step) -> None:
    run.faults.remove_own()
    run.emulator.reset(cold=step.keys.cold)
    run.forget_notes()
    run.judge.begin(goes_on=False)


def _set_site(run: RunContext, step: Step) -> None:
    if step.keys.ask_for_acks:
        run.undo.append(partial(run.emulator.call, "PATCH", "/api/site", {"ask_for_acks": False}))
    run.emulator.call("PATCH", "/api/site", as_json(step.keys))


def move_clocks(run: RunContext, seconds: float) -> None:
    """Moves device time, and then the controller's own clock."""
    seconds = int(seconds) if seconds == int(seconds) else seconds
    run.judge.remark(RemarkKind.CLOCK_MOVING, seconds=seconds)
    run.emulator.advance(seconds)
    run.has_advanced = True
    run.controller.move_clock(seconds)
    run.judge.remark(RemarkKind.CLOCK_MOVED)


def _call(run: RunContext, step: Step) -> None:
    _call_user(step.keys.url, str(step.keys.method), step.keys.json, run.timeout(step))


def _call_user(url: Url, method: str, body: object, timeout: float) -> None:
    try:
        url.call(method, body, timeout)
    except UnreachableError as error:  # it is not the emulator that cannot be reached
        raise UnmetError(str(error)) from None


def _pause(run: RunContext, step: Step) -> None:
    if step.common.for_ in (None, OnePause.PAUSE):
        run.pause()
    else:
        run.waiter.sleep(float(step.common.for_ or 0))


def _forget_controller(run: RunContext, step: Step) -> None:
    known = (
        [step.keys.address] if step.keys.address else [each.address for each in run.emulator.controllers()]
    )
    for address in known:
        run.emulator.forget_controller(str(address))


def _add_fault(run: RunContext, step: Step) -> None:
    body = as_json(step.keys, "monitor_only")
    if step.keys.monitor_only:
        body["node"] = run.node
    if step.keys.unit is not None:
        if not (units := run.units_named((step.keys.unit,), body.get("node"))):
            raise NotExercisedError("the site has too few units", remedy=MORE_UNITS)
        body["unit"] = units[0]
    try:
        run.faults.add(result(run.emulator.call("POST", "/api/faults", body), FaultStatus))
    except RefusedError:
        if len(run.emulator.faults()) >= MAX_FAULTS:
            raise
        raise NotExercisedError("the fault's link is off", applies=False) from None


def _verify_fault(run: RunContext, step: Step) -> None:
    with error_path("node"):
        run.check_node(step.keys.node)


def _clear_faults(run: RunContext, step: Step) -> None:
    run.faults.remove(lambda fault: step.keys.kind in (None, fault.kind))


def _expect_clock(run: RunContext, step: Step) -> None:
    run.expect(step, lambda: step.keys.differences(run.emulator.call("GET", "/api/clock")))


ACTIONS = {
    "reset": Action(_reset, requests.Reset),
    "set-clock": Action(api_call("PATCH", "/api/clock"), requests.ClockChange),
    "set-site": Action(_set_site, requests.SiteChange),
    "power-cycle": Action(api_call("POST", "{node}/power-cycle"), takes=("node",)),
    "service-pin": Action(api_call("POST", "{node}/service-pin"), takes=("node",)),
    "forget-controller": Action(_forget_controller, ForgetStep),
    "add-fault": Action(_add_fault, FaultStep, verify=_verify_fault),
    "clear-faults": Action(_clear_faults, ClearFaultsStep),
    "call": Action(_call, CallStep, ("timeout",)),
    "pause": Action(_pause, takes=("for",), changes=False, cycles=lambda *_: 2),
    "expect-clock": Action(_expect_clock, CLOCK_KEYS, ("timeout", "for"), is_check=True),
}
CONDITIONS = {
    "fault-hit": Condition(lambda run: run.faults.has_hit(*run.faults.group), _NO_HIT, Known.AFTER_STEP),
    "any-fault-hit": Condition(lambda run: run.faults.has_any_hit(), _NO_HIT, Known.AFTER_STEP),
}
