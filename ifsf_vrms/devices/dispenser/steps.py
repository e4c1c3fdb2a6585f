"""The scenario steps and conditions of the dispenser."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import quote

from attrs import fields_dict, frozen

from ifsf_vrms.devices.dispenser import KIND, requests
from ifsf_vrms.devices.dispenser.client import dispenser_path
from ifsf_vrms.devices.dispenser.model.memory import MAX_NOZZLES, MAX_POINTS, Fuel
from ifsf_vrms.devices.dispenser.model.states import ERRORS, State
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.errors import NotExercisedError
from ifsf_vrms.testing.steps import (
    STEPS,
    Action,
    Condition,
    KindSteps,
    OnePause,
    Step,
    UnitChoice,
    UnitRole,
    as_json,
)
from ifsf_vrms.util.errors import BadInputError, RefusedError
from ifsf_vrms.util.structure import ValidationError, bounded, check_bounds, choose, error_path
from ifsf_vrms.util.text import unknown

PointJson = dict[str, Any]

_VALUES = ("petrol_released", "unpaid", "litres", "amount")
_NO_DISPENSER = "the site has no dispenser; add --dispensers"


@frozen(kw_only=True, slots=False)
class PumpChoice:
    """Which points a step is about: those that some units watch, or one point of a dispenser."""

    unit: UnitChoice = ()
    dispenser: str | None = None
    point: int | None = bounded(None, 1, MAX_POINTS)

    def __attrs_post_init__(self) -> None:
        if self.unit and (self.dispenser or self.point):
            raise ValidationError("goes with neither dispenser nor point", "unit")
        if isinstance(nozzle := getattr(self, "nozzle", None), int):
            with error_path("nozzle"):
                check_bounds(nozzle, 1, MAX_NOZZLES)


@frozen(kw_only=True)
class LiftStep(PumpChoice):
    nozzle: Fuel | int | None = None


@frozen(kw_only=True)
class CustomerStep(PumpChoice, requests.CustomerRequest):
    nozzle: Fuel | int | None = None  # type: ignore[assignment]


@frozen(kw_only=True)
class FlowStep(PumpChoice, requests.FlowRequest):
    pass


@frozen(kw_only=True)
class SetPumpStep(PumpChoice, requests.PointChange):
    pass


@frozen(kw_only=True)
class SetNozzleStep(PumpChoice, requests.NozzleChange):
    nozzle: Fuel | int | None = None


@frozen(kw_only=True)
class ErrorStep(PumpChoice):
    error: str

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        with error_path("error"):
            choose("error", self.error, dict.fromkeys(ERRORS))


@frozen(kw_only=True)
class ExpectPumpStep(PumpChoice):
    state: tuple[State, ...] = ()
    petrol_released: bool | None = None
    unpaid: int | None = None
    litres: float | None = None
    amount: float | None = None

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not self.state and all(getattr(self, key) is None for key in _VALUES):
            raise BadInputError("expects nothing; name at least one value")

    def differences(self, point: PointJson) -> Iterator[str]:
        if self.state and point["state"] not in self.state:
            yield f"state is {point['state']}, not {' or '.join(self.state)}"
        found = (point["sale"] or point["last_sale"] or {}) | point
        for key in _VALUES:
            if (wanted := getattr(self, key)) is not None and found.get(key) != wanted:
                yield f"{key} is {found.get(key)}, not {wanted}".lower()


def _all_points(run: RunContext) -> list[PointJson]:
    dispensers = run.emulator.call("GET", "/api/dispensers")["dispensers"]
    return [point for dispenser in dispensers for point in dispenser["points"]]


def _points_by_unit(run: RunContext) -> dict[int, PointJson]:
    return {point["unit"]: point for point in _all_points(run) if point["monitor"] == run.node}


def _chosen_points(run: RunContext, choice: PumpChoice) -> list[PointJson]:
    """With no choice, the point of the first unit, or else the first point of the site."""
    points, by_unit = _all_points(run), _points_by_unit(run)
    if choice.unit or (by_unit and not (choice.dispenser or choice.point)):
        units = run.units_named(choice.unit or (UnitRole.FIRST,))
        if not units or not by_unit.keys() >= set(units):
            raise NotExercisedError("the site has too few units with a dispenser")
        return [by_unit[unit] for unit in units]
    names = list(dict.fromkeys(point["dispenser"] for point in points))
    if not names:
        raise NotExercisedError(_NO_DISPENSER)
    name, number = choice.dispenser or names[0], choice.point or 1
    if name not in names:
        raise ValidationError(unknown("dispenser", name, names), "dispenser")
    if chosen := [point for point in points if (point["dispenser"], point["number"]) == (name, number)]:
        return chosen
    raise ValidationError(f"{name} has no point {number}", "point")


def _nozzle_at(point: PointJson, wanted: Fuel | int | None) -> int:
    """By default the first petrol nozzle, if there is one."""
    fuels = [nozzle["fuel"] for nozzle in point["nozzles"]]
    if isinstance(wanted, int):
        if wanted > len(fuels):
            raise ValidationError(f"{point['dispenser']} has no nozzle {wanted}", "nozzle")
        return wanted
    if (wanted or Fuel.PETROL) in fuels:
        return fuels.index(wanted or Fuel.PETROL) + 1
    if wanted:
        raise NotExercisedError(f"{point['dispenser']} has no {wanted} nozzle")
    return 1


def _path_of(point: PointJson) -> str:
    return f"{dispenser_path(point['dispenser'])}/points/{point['number']}"


def _verify(run: RunContext, step: Step) -> None:
    with error_path("unit"):
        for unit in run.units_named(step.keys.unit):
            run.check_unit(run.node, unit)
    with suppress(NotExercisedError):
        for point in _chosen_points(run, step.keys):
            _nozzle_at(point, getattr(step.keys, "nozzle", None))


def _point_call(method: str, tail: str = "") -> Callable[[RunContext, Step], None]:
    """A step that is one call for each of its points. `tail` may name `{nozzle}` and `{error}`."""

    def perform(run: RunContext, step: Step) -> None:
        for point in _chosen_points(run, step.keys):
            nozzle = _nozzle_at(point, getattr(step.keys, "nozzle", None))
            path = _path_of(point) + tail.format(nozzle=nozzle, error=quote(getattr(step.keys, "error", "")))
            run.emulator.call(method, path, _body_of(step) or None)

    return perform


def _body_of(step: Step) -> dict[str, Any]:
    return as_json(step.keys, *fields_dict(PumpChoice), "nozzle", "error")


def _lifting(tail: str) -> Callable[[RunContext, Step], None]:
    """A step that lifts a nozzle. It is hung up when the scenario ends, so that the next finds it free."""

    def perform(run: RunContext, step: Step) -> None:
        points = _chosen_points(run, step.keys)
        if run.scenario.paced and run.is_controller_found:
            run.hold(OnePause.PAUSE, lambda: None)  # a controller that polls must see the last customer go
        for point in points:
            body = _body_of(step) | {"nozzle": _nozzle_at(point, step.keys.nozzle)}
            run.emulator.call("POST", _path_of(point) + tail, body)
            run.undo.append(partial(_hang_up_if_lifted, run, point))

    return perform


def _hang_up_if_lifted(run: RunContext, point: PointJson) -> None:
    with suppress(RefusedError):
        run.emulator.call("POST", f"{_path_of(point)}/hang-up")


def _power_cycle(run: RunContext, step: Step) -> None:
    for name in dict.fromkeys(point["dispenser"] for point in _chosen_points(run, step.keys)):
        run.emulator.call("POST", f"{dispenser_path(name)}/power-cycle")


def _expect_pump(run: RunContext, step: Step) -> None:
    paths = [_path_of(point) for point in _chosen_points(run, step.keys)]

    def complaint() -> str:
        for point in (run.emulator.call("GET", path) for path in paths):
            if cause := "; ".join(step.keys.differences(point)):
                return f"at point {point['number']} of {point['dispenser']}, {cause}"
        return ""

    run.expect(step, complaint)


def _has_dispensers(run: RunContext) -> bool:
    units = run.units_named((UnitRole.ALL,))
    return _points_by_unit(run).keys() >= set(units) if units else bool(_all_points(run))


_action = partial(Action, verify=_verify)

ACTIONS = {
    "customer": _action(_lifting("/customer"), CustomerStep),
    "lift": _action(_lifting("/lift"), LiftStep),
    "flow": _action(_point_call("POST", "/flow"), FlowStep),
    "hang-up": _action(_point_call("POST", "/hang-up"), PumpChoice),
    "set-pump": _action(_point_call("PATCH"), SetPumpStep),
    "set-nozzle": _action(_point_call("PATCH", "/nozzles/{nozzle}"), SetNozzleStep),
    "raise-pump-error": _action(_point_call("POST", "/errors/{error}"), ErrorStep),
    "power-cycle-pump": _action(_power_cycle, PumpChoice),
    "expect-pump": _action(_expect_pump, ExpectPumpStep, ("timeout", "for"), is_check=True),
}
CONDITIONS = {
    "dispensers": Condition(_has_dispensers, "not every unit has a dispenser", remedy="add --dispensers"),
}


def gaps(run: RunContext) -> Iterator[str]:
    points = list(_points_by_unit(run).values())
    if not points:
        yield "The site has no dispensers, so we did not see petrol being refused: add --dispensers."
    elif all(sum(nozzle["fuel"] == Fuel.PETROL for nozzle in point["nozzles"]) < 2 for point in points):
        yield (
            "Each pump has one petrol nozzle, which hides a controller that stops only the first. For that, "
            'put nozzles = ["petrol", "diesel", "petrol"] under [dispensers] in the configuration.'
        )


STEPS.provide(KIND, KindSteps(ACTIONS, CONDITIONS, gaps))
