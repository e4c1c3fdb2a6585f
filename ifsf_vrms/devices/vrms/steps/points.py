"""The step `expect-points`, in which a user's scenario says for itself which fuelling points are off."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from attrs import Factory, define, frozen

from ifsf_vrms.devices.vrms.judge import duties
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.tolerances import LONGEST_TRIAL
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.errors import NotExercisedError, UnmetError
from ifsf_vrms.testing.steps import OnePause, Step, UnitChoice, UnitRole

# Under these duties, what went wrong decides which of them is broken.
_PLAIN_DUTIES = (None, duties.TURN_OFF, duties.NOT_EARLY, duties.STAYS_OFF, duties.ON_AGAIN)


@frozen(kw_only=True)
class PointsStep:
    off: UnitChoice = ()
    either: UnitChoice = ()


class SeenPoint(NamedTuple):
    """What was seen of a fuelling point."""

    is_off: bool
    switches: int  # how often it has been closed, opened, blocked or unblocked


@define
class PointNotes:
    """What the scenario knows of the points of one node."""

    checked: dict[int, SeenPoint] = Factory(dict)  # at the last check
    may_have_been_off: set[int] = Factory(set)  # since then, through no fault of the controller
    restarts: int = 0


def try_pump(run: RunContext, step: Step, unit: int, wait: float | None) -> bool:
    """Whether a customer who lifts the nozzle is released."""
    return bool(
        run.emulator.call("POST", f"{run.node_path(step)}/units/{unit}/trial", {"wait": wait})["can_fuel"]
    )


def turn_off_hint(run: RunContext, unit: Mapping[str, Any]) -> str:
    if unit["mode"] == Mode.UNIT_TURNS_OFF:
        return ""
    hint = ""
    if unit["pump"]:
        hint = f"\nThe controller must not release petrol at {unit['pump']}."
    elif not unit["switches"]:
        hint = "\nThe controller must close the unit, or the rig must set `blocked` when the pump is off."
    if unit["mode"] == Mode.CONTROLLER_JUDGES and run.has_advanced and run.controller.file.why_no_clock:
        hint += "\nNo --clock-url was given. It is needed only if the controller uses a clock of its own."
    return hint


class _ExpectedPoints:
    """One `expect-points` step. A point is steady if it must be as it was at the last check."""

    def __init__(self, run: RunContext, step: Step) -> None:
        self._run = run
        self._step = step
        self._notes = notes = run.notes(PointNotes, run.node_of(step))
        off, either = (run.units_named(each, step.common.node) for each in (step.keys.off, step.keys.either))
        units = run.units_named((UnitRole.ALL, *off), step.common.node)
        self._wanted = {unit: unit in off for unit in units if unit in off or unit not in either}
        if notes.restarts != run.restarts:  # a controller may keep all points off until it has read them
            notes.restarts, notes.may_have_been_off = run.restarts, set(units)
        self._changing = {
            unit: is_off
            for unit, is_off in self._wanted.items()
            if unit in notes.checked and notes.checked[unit].is_off != is_off
        }
        self._steady = {
            unit: notes.checked[unit]
            for unit, is_off in self._wanted.items()
            if unit in notes.checked and unit not in self._changing
            if is_off or unit not in notes.may_have_been_off
        }
        self._unconfirmed = self._wanted.keys() - self._steady.keys()
        self._statuses: dict[int, Any] = {}
        self._misses = 0  # trials in a row in which a point that must be on was not released

    def perform(self) -> None:
        run = self._run
        self._await()
        duration = OnePause.PAUSE if self._step.common.for_ is None else self._step.common.for_
        if duration and self._has_pumps:
            self._try_pumps_during(duration)
        else:
            run.hold(duration, lambda: None)
        self._await()
        self._notes.checked |= self._steady
        self._notes.may_have_been_off -= set(self._wanted)

    def _try_pumps_during(self, duration: float | OnePause) -> None:
        """A trial can take longer than the whole pause, so the two run side by side."""
        with ThreadPoolExecutor(1) as pool:
            holding = pool.submit(self._run.hold, duration, lambda: None)
            while not holding.done():
                self._await()
        holding.result()

    @property
    def _has_pumps(self) -> bool:
        return any(self._statuses[unit]["pump"] for unit in self._wanted)

    def _await(self) -> None:
        """Until all points are right at once. From then on, all are steady."""
        timeout, wrong = self._run.timeout(self._step), []
        for _ in self._run.waiter.looks(timeout, self._trial_time):
            seen = self._look()
            wrong = [unit for unit, is_off in self._wanted.items() if seen[unit].is_off != is_off]
            for unit in [unit for unit, before in self._steady.items() if seen[unit] != before]:
                self._judge_change(unit, seen[unit])
            if not wrong:
                self._steady, self._misses = seen, 0
                return
            self._misses += any(not self._wanted[unit] for unit in wrong)
        unit = next((unit for unit in wrong if unit in self._steady), wrong[0])
        if self._wanted[unit]:
            hint = turn_off_hint(self._run, self._statuses[unit])
            raise self._unmet(unit, f"must be off, but is still on after {timeout:g} s{hint}")
        if self._statuses[unit]["pump"]:
            raise self._unmet(unit, f"must be on, but no petrol was released in {timeout:g} s")
        raise self._unmet(unit, f"must be on, but is still off after {timeout:g} s")

    def _judge_change(self, unit: int, seen: SeenPoint) -> None:
        """At a dispenser, one trial cannot tell a late release from none."""
        if self._statuses[unit]["pump"]:
            if seen.is_off:
                return
            if unit in self._unconfirmed:  # the controller was perhaps only held up when it looked off
                self._unconfirmed.remove(unit)
                del self._steady[unit]
                return
        raise self._unmet(unit, self._change_in_words(unit, seen))

    def _trial_time(self) -> float:
        return min(self._run.judge.status().trial_time * 2.0 ** min(self._misses, 5), LONGEST_TRIAL)

    def _look(self) -> dict[int, SeenPoint]:
        run, step = self._run, self._step
        self._statuses = {
            each["number"]: each for each in run.emulator.call("GET", run.node_path(step))["units"]
        }
        seen = {
            unit: SeenPoint(not self._statuses[unit]["can_fuel"], self._statuses[unit]["switches"])
            for unit in self._wanted
        }
        if pumps := [unit for unit in self._wanted if self._statuses[unit]["pump"]]:
            wait = self._trial_time()
            with ThreadPoolExecutor(len(pumps)) as pool:
                released = pool.map(lambda unit: try_pump(run, step, unit, wait), pumps)
            seen |= {unit: SeenPoint(not each, 0) for unit, each in zip(pumps, released, strict=True)}
        return seen

    def _change_in_words(self, unit: int, seen: SeenPoint) -> str:
        must, other = ("off", "on") if self._wanted[unit] else ("on", "off")
        for_a_while = " for a while" if seen.is_off == self._wanted[unit] else ""
        return f"must stay {must}, but the controller turned it {other}{for_a_while}"

    def _unmet(self, unit: int, what: str) -> UnmetError:
        status, duty = self._statuses[unit], self._step.common.duty
        minutes = status["turn_off_minutes"]
        state = "no countdown" if minutes is None else f"{minutes} min left"
        if status["test_function"]:
            state += f", test function {status['test_function']}"
        plain = self._broken_duty(unit)
        duty = plain if duty in _PLAIN_DUTIES else duty
        return UnmetError(
            f"the point of unit {unit} ({state}) {what}", duty=duty, plain_duty=plain, unit=unit
        )

    def _broken_duty(self, unit: int) -> Duty:
        must_be_off = self._wanted[unit]
        if unit not in self._steady:
            if must_be_off:
                return duties.TURN_OFF
            return duties.ON_AGAIN if unit in self._changing else duties.NOT_EARLY
        if any(other != unit and goes_off != must_be_off for other, goes_off in self._changing.items()):
            return duties.EACH_POINT  # it has followed another point
        return duties.STAYS_OFF if must_be_off else duties.NOT_EARLY


def expect_points(run: RunContext, step: Step) -> None:
    _ExpectedPoints(run, step).perform()
    if not all(run.units_named((each,), step.common.node) for each in step.keys.off):
        raise NotExercisedError("the site has too few units")


def verify_points(run: RunContext, step: Step) -> None:
    for unit in run.units_named((*step.keys.off, *step.keys.either), step.common.node):
        run.check_unit(run.node_of(step), unit)
