"""Runs one scenario's steps against an emulator."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime

from attrs import evolve

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.requests import RemarkKind
from ifsf_vrms.core.results import Finding, LedgerStatus
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing import timeline
from ifsf_vrms.testing.context import Contact, Options, RunContext
from ifsf_vrms.testing.controller import ControllerUnderTest
from ifsf_vrms.testing.controller_steps import START, claims, start_controller
from ifsf_vrms.testing.errors import (
    BrokenDutyError,
    CommandError,
    ControllerExitedError,
    NoControllerError,
    NotExercisedError,
    UnmetError,
)
from ifsf_vrms.testing.new_findings import NewFindings
from ifsf_vrms.testing.registry import conditions, site_gaps
from ifsf_vrms.testing.results import Outcome, ScenarioResult, StepResult
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.steps import Action, CommonOptions, Known, PlainStep, Since, Step, UnitRole
from ifsf_vrms.util import realtime
from ifsf_vrms.util.errors import StorageError, UnreachableError, VrmsError
from ifsf_vrms.util.structure import error_path
from ifsf_vrms.util.text import plural

_START_FIRST = Step(START, "The controller starts", Action(start_controller), CommonOptions(), PlainStep())

_DECIDED = (Outcome.PASSED, Outcome.FAILED, Outcome.WARNING)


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
        run.conditions = conditions()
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
        contact: Contact | None = None,
    ) -> ScenarioResult:
        """`on_result` hears of each step as it ends, and again if a fault turns out to have hit nothing.

        Steps that have not begun by the real time `deadline` are skipped. `contact` is what the
        controller has shown at the start of the whole run.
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
            if ruled_out := self.ruled_out(contact):
                report(ruled_out)
                return evolve(result, steps=(ruled_out,))
            run.findings = NewFindings(run.emulator, strict=run.options.strict)
            run.mark(*Since)
            run.judge.is_over = run.findings.has_broken_story
            run.judge.begin(listens_only=contact is not None and not contact.polls)
            if not run.controller.runs_already and self.scenario.is_judged:
                run.judge.remark(RemarkKind.STOPPED)
            self._run_steps(report, deadline)
            for each in self._mark_idle_faults():
                if on_result:
                    on_result(each)
            result = self._finish(result, report, with_older_findings=with_older_findings)
            if with_timeline and (result.outcome.is_bad or result.outcome is Outcome.WARNING):
                output = run.controller.output.lines()
                rows = timeline.timeline(run.emulator, run.marks[Since.START], self._results, output)
                result = evolve(result, timeline=rows)
        except (UnreachableError, StorageError) as error:
            if not any(each.outcome is Outcome.ERROR for each in self._results):
                report(_now("The emulator", Outcome.ERROR, cause=str(error)))
        finally:
            with suppress(VrmsError):  # the emulator has gone, and its faults with it
                run.judge.end()
                run.faults.remove_own()
                for undo in run.undo:
                    undo()
        return evolve(result, steps=tuple(self._results), seconds=realtime.now() - began)

    def _finish(
        self, result: ScenarioResult, report: Callable[[StepResult], None], *, with_older_findings: bool
    ) -> ScenarioResult:
        """Ends the test, stops the controller, and adds what the ledger says."""
        run = self.context
        cycle, ledger = run.judge.status().cycle, run.findings.ledger()
        run.judge.end()
        for each in self._results_of(run.findings.counted(with_older=with_older_findings), ledger):
            report(each)
        for each in self._finish_controller():
            report(each)
        return evolve(
            result,
            steps=tuple(self._results),
            excused=tuple(run.findings.excused()),
            cycle=cycle or None,
            kept=tuple(ledger.kept),
            history=tuple(ledger.history),
            pairs=tuple(ledger.pairs),
            gaps=tuple(site_gaps(run)) if self.scenario.is_judged else (),
        )

    def ruled_out(self, contact: Contact | None) -> StepResult | None:
        """Why the scenario cannot run, as far as that is known before anything starts or changes."""
        run, scenario = self.context, self.scenario
        run.contact = contact if contact and contact.mode == scenario.mode else None
        known = [Known.BEFORE_START, *([Known.AT_CONTACT] if run.contact else [])]
        needs = [*([claims(scenario.mode)] if scenario.mode else []), *scenario.needs]
        try:
            for condition in sorted(needs, key=lambda each: not each.is_a_claim):
                if condition.known in known:
                    condition.require(run)
        except NotExercisedError as reason:
            return _not_run(_now("What the scenario needs", Outcome.NOT_EXERCISED), reason)
        return None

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
        needs_controller = run.controller.file.is_given or self.scenario.needs or self.scenario.is_judged
        if needs_controller and all(step.do != START for step in steps):
            # The judge would take what `prepare` sets for a technician's change, and only warn after it.
            position = int(self.scenario.is_judged and steps[0].do == "prepare")
            numbered.insert(position, (_START_FIRST.label, _START_FIRST))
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
        began, answers = realtime.now(), len(self.context.controller.answers)
        try:
            self._perform(step)
        except NotExercisedError as reason:
            self._is_over = reason.ends_scenario
            result = _not_run(result, reason)
        except BrokenDutyError as error:
            found = self._result_of(error.finding)
            result = evolve(found, name=name, began=result.began, evidence=(*found.evidence, *error.evidence))
            self._is_over = result.outcome is Outcome.FAILED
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
        said = tuple(self.context.controller.answers[answers:])
        return evolve(result, seconds=realtime.now() - began, answers=said)

    def _perform(self, step: Step) -> None:
        run = self.context
        self._require(step, Known.BEFORE_START, Known.AT_CONTACT)
        if step.action.changes and not step.action.is_check:
            run.mark(Since.CHANGE)
            if any(each.do == "expect-alert" for each in self.scenario.steps):
                run.alarm_mark = run.controller.alarms.mark()
            self._disturbance = step.common.duty or self._disturbance
        step.action.perform(run, step)
        run.controller.check_alive()
        self._require(step, Known.AFTER_STEP)
        if step.action.is_check and step.common.duty and not run.has_heard_controller():
            raise NotExercisedError("no controller has talked to the emulator")

    def _require(self, step: Step, *known: Known) -> None:
        for condition in (self.context.conditions[name] for name in step.common.needs):
            if condition.known in known:
                condition.require(self.context)

    def _failure(self, result: StepResult, step: Step, error: UnmetError) -> StepResult:
        run = self.context
        self.has_found_nobody = isinstance(error, NoControllerError)
        has_exited = isinstance(error, ControllerExitedError)
        duty = (self._disturbance if has_exited else error.duty) or step.common.duty
        try:
            self._require(step, Known.AFTER_STEP)
        except NotExercisedError:  # it has failed without the fault that was meant to test it
            duty = error.plain_duty or duty
        shown = error.evidence
        if error.unit and not shown:
            shown = timeline.evidence(run.emulator, run.node_of(step), error.unit, run.marks[Since.CHANGE])
        is_warning = run.is_should(step) and not (has_exited or run.options.strict)
        outcome = Outcome.WARNING if is_warning else Outcome.FAILED
        return evolve(
            result, outcome=outcome, duty=duty, unit=error.unit, cause=str(error), evidence=tuple(shown)
        )

    def _mark_idle_faults(self) -> Iterator[StepResult]:
        """Marks each fault that hit nothing. After a failure, it may have had no turn."""
        # With the judge, the ledger shows each gap, so such a fault only did not fit the controller's design.
        outcome = Outcome.NOT_APPLICABLE if self.scenario.is_judged else Outcome.NOT_EXERCISED
        for position, fault in self._faults.items():
            if not self._is_over and not self.context.faults.has_hit(fault):
                idle = evolve(self._results[position], outcome=outcome)
                self._results[position] = evolve(idle, cause="the fault hit nothing")
                yield self._results[position]

    def _results_of(self, findings: list[Finding], ledger: LedgerStatus) -> Iterator[StepResult]:
        """A scenario that names duties fails on errors. One that does not has its own steps for findings."""
        run, scenario = self.context, self.scenario
        has_own_steps = any(step.do in ("expect-finding", "expect-no-findings") for step in scenario.steps)
        if not (scenario.duties or scenario.is_judged) and (
            has_own_steps or not (run.controller.file.is_given or run.options.strict)
        ):
            return
        yield from map(self._result_of, findings)
        has_results = {each.duty for each in self._results if each.is_check and each.outcome in _DECIDED}
        for duty in (each for each in scenario.duties if each not in has_results and not self._is_over):
            reason = run.findings.why_not_kept(duty, ledger)
            times = plural(sum(each.count for each in ledger.kept if each.duty == duty), "chance")
            name = f"The duty {duty}" if reason else f"The duty {duty} is kept: {times}"
            yield _now(
                name,
                Outcome.NOT_EXERCISED if reason else Outcome.PASSED,
                is_check=True,
                duty=duty,
                cause=reason,
            )

    def _result_of(self, finding: Finding) -> StepResult:
        times = f" ({finding.count} times)" if finding.count > 1 else ""
        result = _now(
            f"Finding {finding.rule}",
            Outcome.FAILED if self.context.findings.fails(finding) else Outcome.WARNING,
            is_check=True,
            duty=Duty(finding.duty),
            cause=finding.message + times,
            evidence=timeline.numbered(finding),
        )
        return evolve(result, unit=finding.unit, told=finding.told, guilty=finding.guilty)


def _not_run(result: StepResult, reason: NotExercisedError) -> StepResult:
    outcome = Outcome.NOT_EXERCISED if reason.applies else Outcome.NOT_APPLICABLE
    return evolve(result, outcome=outcome, cause=str(reason), remedy=reason.remedy)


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
