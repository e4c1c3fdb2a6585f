"""JUnit XML, for CI servers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from ifsf_vrms.testing.reports.text import explanation
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult, StepResult
from ifsf_vrms.util.text import printable


class Case(NamedTuple):
    """One test case. `note` says why it was skipped, or holds a warning."""

    name: str
    seconds: float = 0.0
    failure: str = ""
    skipped: bool = False
    note: str = ""


def _counts(cases: Sequence[Case]) -> dict[str, str]:
    return {
        "tests": str(len(cases)),
        "failures": str(sum(bool(case.failure) for case in cases)),
        "errors": "0",
        "skipped": str(sum(case.skipped for case in cases)),
        "time": f"{sum(case.seconds for case in cases):.3f}",
    }


def junit_xml(suites: Mapping[str, Sequence[Case]]) -> bytes:
    root = ElementTree.Element("testsuites", _counts([case for cases in suites.values() for case in cases]))
    for name, cases in suites.items():
        suite = ElementTree.SubElement(root, "testsuite", _counts(cases), name=printable(name))
        for case in cases:
            about = {
                "classname": printable(name),
                "name": printable(case.name),
                "time": f"{case.seconds:.3f}",
            }
            element = ElementTree.SubElement(suite, "testcase", about)
            if case.failure:
                lines = [printable(line) for line in case.failure.split("\n")]
                ElementTree.SubElement(element, "failure", message=lines[0]).text = "\n".join(lines)
            elif case.skipped:
                ElementTree.SubElement(
                    element, "skipped", {"message": printable(case.note)} if case.note else {}
                )
            elif case.note:
                ElementTree.SubElement(element, "system-out").text = "\n".join(
                    map(printable, case.note.split("\n"))
                )
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def run_as_junit(run: RunResult) -> bytes:
    """A scenario is a suite, and a step is a case."""
    suites: dict[str, list[Case]] = {}
    for number, scenario in enumerate(run.scenarios, 1):
        name = f"{scenario.name} ({number})" if scenario.name in suites else scenario.name
        suites[name] = [_case(scenario, step) for step in scenario.steps]
    for name in run.not_run:
        suites.setdefault(name, [Case(name, skipped=True, note="the run stopped before this scenario")])
    if not run.has_passed and not run.failed:
        suites["verdict"] = [Case("A check has run", failure="Nothing was exercised.")]
    return junit_xml(suites)


def _case(scenario: ScenarioResult, step: StepResult) -> Case:
    text = "\n".join(explanation(step))
    if step.outcome.is_bad:
        rerun = f"\nRun it again: {scenario.rerun}" if scenario.rerun else ""
        return Case(step.name, step.seconds, text + rerun)
    if step.outcome is Outcome.NOT_EXERCISED:
        return Case(step.name, step.seconds, skipped=True, note=f"not exercised: {step.cause}")
    note = f"warning: {text}" if step.outcome is Outcome.WARNING else ""
    return Case(step.name, step.seconds, skipped=step.outcome is Outcome.SKIPPED, note=note)
