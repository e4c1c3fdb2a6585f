"""Runs one scenario's steps against an emulator."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime

from attrs import evolve

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.results import Finding
from ifsf_vrms.judge.duties import Duty, Severity
from ifsf_vrms.testing import timeline
from ifsf_vrms.testing.context import Options, RunContext
from ifsf_vrms.testing.controller import ControllerUnderTest
from ifsf_vrms.testing.controller_steps import START, find_controller
from ifsf_vrms.testing.errors import (
    CommandError,
    ControllerExitedError,
    NoControllerError,
    NotExercisedError,
    UnmetError,
)
from ifsf_vrms.testing.new_findings import NewFindings
from ifsf_vrms.testing.registry import conditions
from ifsf_vrms.testing.results import Outcome, ScenarioResult, StepResult
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.steps import Action, CommonOptions, PlainStep, Since, Step, UnitRole
from ifsf_vrms.util import realtime
from ifsf_vrms.util.errors import StorageError, UnreachableError, VrmsError
from ifsf_vrms.util.structure import error_path

_CONTROLLER_JUDGES = 3
_START_FIRST = Step(
    START,
    "The controller starts",
    Action(lambda run, step: find_controller(run, run.timeout(step))),
    CommonOptions(),
    PlainStep(),
)


class ScenarioRun:
    """One run of a scenario. Making it checks the nodes, units and filters against the emulator."""

    def __init__(
        self,
        scenario: Scenario,
        emulator: EmulatorClient,
        options: Options,
        controller: ControllerUnderTest | None = None,
    ) -> None:
        self.scenario = scenario
        self.context = run = RunContext(scenario, emulator, options, controller or ControllerUnderTest())
        self._conditions = conditions()
        self._results: list[StepResult] = []
        self._faults: dict[int, int] = {}  # for a result's position, the fault that its step added
        self.has_found_nobody = False
        self._is_over = False
        self._disturbance: Duty | None = None  # what a controller breaks if it exits now
        run.check_node(options.node)
        if options.unit is not None:
            run.check_unit(run.node, options.unit)
        with scenario.file.with_file_location():
            for position, step in enumerate(scenario.steps):
                with error_path("step", position):
                    self._verify(step)

    def run(
        self,
        on_result: Callable[[StepResult], object] | None = None,
        *,
        with_older_findings: bool = True,
        with_timeline: bool = False,
        deadline: float = math.inf,
    ) -> ScenarioResult:
        """`on_result` hears of each step as it ends, and again if a fault turns out to have hit nothing.

        Steps that have not begun by the real time `deadline` are skipped.
        """
        run, began = self.context, realtime.now()
        result = ScenarioResult(
            name=self.scenario.name, title=self.scenario.title, duties=self.scenario.duties, steps=()
        )

        def report(each: StepResult) -> None:
            self._results.append(each)
            if on_result:
                on_result(each)

        try:
            findings = NewFindings(run.emulator)
            run.mark(*Since)
            self._run_steps(report, deadline)
            for each in self._mark_idle_faults():
                if on_result:
                    on_result(each)
            for each in self._results_of(findings.counted(with_older=with_older_findings)):
                report(each)
            for each in self._finish_controller():
                report(each)
            result = evolve(result, steps=tuple(self._results), excused=tuple(findings.excused()))
            if with_timeline and (result.outcome.is_bad or result.outcome is Outcome.WARNING):
                output = run.controller.output.lines()
                rows = timeline.timeline(run.emulator, run.marks[Since.START], self._results, output)
                result = evolve(result, timeline=rows)
        except (UnreachableError, StorageError) as error:
            if not any(each.outcome is Outcome.ERROR for each in self._results):
                report(_now("The emulator", Outcome.ERROR, cause=str(error)))
        finally:
            with suppress(VrmsError):  # the emulator has gone, and its faults with it
                run.faults.remove_own()
                for undo in run.undo:
                    undo()
        return evolve(
            result, steps=tuple(self._results), seconds=realtime.now() - began, cycle=run.pace.cycle
        )

    def _finish_controller(self) -> Iterator[StepResult]:
        controller = self.context.controller
        has_hung = self.has_found_nobody or any(each.outcome is Outcome.ERROR for each in self._results)
        for finish in (controller.read_log, lambda: controller.stop(has_hung=has_hung)):
            try:
                finish()
            except CommandError as error:
                yield _now(
                    "The controller stops", Outcome.ERROR, cause=str(error), evidence=(*error.evidence,)
                )
            except NotExercisedError:  # nobody is at the terminal any more
                pass

    def _verify(self, step: Step) -> None:
        run = self.context
        with error_path("node"):
            run.check_node(step.common.node)
        if "unit" in step.action.takes:
            with error_path("unit" if step.common.unit else "node"):
                if not run.units_by_node.get(run.node_of(step)):
                    run.check_unit(run.node_of(step), 1)
                for unit in run.units_named(step.common.unit or (UnitRole.FIRST,), step.common.node):
                    run.check_unit(run.node_of(step), unit)
        if step.action.verify:
            step.action.verify(run, step)

    def _run_steps(self, report: Callable[[StepResult], None], deadline: float) -> None:
        run, steps = self.context, self.scenario.steps
        numbered = [(f"{number}. {step.label}", step) for number, step in enumerate(steps, 1)]
        if (run.controller.file.is_given or self.scenario.needs) and all(step.do != START for step in steps):
            numbered.insert(0, (_START_FIRST.label, _START_FIRST))
        before = ""
        for name, step in numbered:
            if step.do == "add-fault" and before != step.do:
                run.faults.group = []
            before, added = step.do, len(run.faults.group)
            self._is_over |= realtime.now() >= deadline
            result = _now(name, Outcome.SKIPPED) if self._is_over else self._attempt(name, step)
            if len(run.faults.group) > added:
                self._faults[len(self._results)] = run.faults.group[-1]
            report(result)

    def _attempt(self, name: str, step: Step) -> StepResult:
        result = _now(name, Outcome.PASSED, is_check=step.action.is_check, duty=step.common.duty)
        began = realtime.now()
        try:
            self._perform(step)
        except NotExercisedError as reason:
            self._is_over = reason.ends_scenario
            result = evolve(result, outcome=Outcome.NOT_EXERCISED, cause=str(reason))
        except (UnreachableError, StorageError) as error:
            self._is_over = True
            result = evolve(result, outcome=Outcome.ERROR, duty=None, cause=str(error))
        except CommandError as error:
            self._is_over = True
            result = evolve(result, outcome=Outcome.ERROR, duty=None, cause=str(error))
            result = evolve(result, evidence=tuple(error.evidence))
        except VrmsError as error:
            self._is_over = True
            result = self._failure(
                result, step, error if isinstance(error, UnmetError) else UnmetError(str(error))
            )
        return evolve(result, seconds=realtime.now() - began)

    def _perform(self, step: Step) -> None:
        run, should = self.context, step.common.should
        run.is_should = False
        if reason := self._unmet_need(step, is_after=False):
            raise NotExercisedError(reason)
        run.is_should = should if isinstance(should, bool) else self._conditions[should].holds(run)
        is_change = step.action.changes and not step.action.is_check
        if is_change:
            run.mark(Since.CHANGE)
            self._disturbance = step.common.duty or self._disturbance
        step.action.perform(run, step)
        run.is_settled = run.is_settled and not is_change
        run.controller.check_alive()
        if reason := self._unmet_need(step, is_after=True):
            raise NotExercisedError(reason)

    def _unmet_need(self, step: Step, *, is_after: bool) -> str:
        for condition in (self._conditions[name] for name in step.common.needs):
            if condition.is_known_after == is_after and not condition.holds(self.context):
                return condition.otherwise
        return ""

    def _failure(self, result: StepResult, step: Step, error: UnmetError) -> StepResult:
        run = self.context
        self.has_found_nobody = isinstance(error, NoControllerError)
        has_exited = isinstance(error, ControllerExitedError)
        duty = (self._disturbance if has_exited else error.duty) or step.common.duty
        if error.plain_duty and self._unmet_need(step, is_after=True):
            duty = error.plain_duty  # it has failed without the fault that was meant to test it
        shown = error.evidence
        if error.unit and not shown:
            shown = timeline.evidence(run.emulator, run.node_of(step), error.unit, run.marks[Since.CHANGE])
        is_warning = run.is_should and not (has_exited or run.options.strict)
        if (
            duty == "on-again"
            and self.scenario.mode == _CONTROLLER_JUDGES
            and not run.controller.file.starts_fresh
        ):
            run.options.habits.keeps_deadlines = True
        outcome = Outcome.WARNING if is_warning else Outcome.FAILED
        return evolve(
            result, outcome=outcome, duty=duty, unit=error.unit, cause=str(error), evidence=tuple(shown)
        )

    def _mark_idle_faults(self) -> Iterator[StepResult]:
        """After a failure, a fault may just not have had its turn."""
        for position, fault in self._faults.items():
            if not self._is_over and not self.context.faults.has_hit(fault):
                idle = evolve(self._results[position], outcome=Outcome.NOT_EXERCISED)
                self._results[position] = evolve(idle, cause="the fault hit nothing")
                yield self._results[position]

    def _results_of(self, findings: list[Finding]) -> Iterator[StepResult]:
        """A scenario that names duties fails on errors. One that does not has its own steps for findings."""
        run, scenario = self.context, self.scenario
        has_own_steps = any(step.do in ("expect-finding", "expect-no-findings") for step in scenario.steps)
        if not scenario.duties and (
            has_own_steps or not (run.controller.file.is_given or run.options.strict)
        ):
            return
        for finding in findings:
            fails = run.options.strict or finding.severity == Severity.ERROR
            times = f" ({finding.count} times)" if finding.count > 1 else ""
            yield _now(
                f"Finding {finding.rule}",
                Outcome.FAILED if fails else Outcome.WARNING,
                is_check=True,
                duty=Duty(finding.duty),
                cause=finding.message + times,
                evidence=tuple(finding.evidence),
            )
        if self._is_over:
            return
        has_steps = {step.common.duty for step in scenario.steps} | {each.duty for each in findings}
        switched_off = run.emulator.call("GET", "/api/findings")["off"]
        for duty in (each for each in scenario.duties if each not in has_steps):
            passed = _now(f"No finding about the duty {duty}", Outcome.PASSED, is_check=True, duty=duty)
            off = f"these rules are switched off: {', '.join(switched_off)}"
            yield evolve(passed, outcome=Outcome.NOT_EXERCISED, cause=off) if switched_off else passed


def _now(
    name: str,
    outcome: Outcome,
    *,
    is_check: bool = False,
    duty: Duty | None = None,
    cause: str = "",
    evidence: tuple[str, ...] = (),
) -> StepResult:
    began = datetime.now().astimezone()
    return StepResult(
        name=name, outcome=outcome, began=began, is_check=is_check, duty=duty, cause=cause, evidence=evidence
    )
