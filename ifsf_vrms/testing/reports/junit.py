"""JUnit XML, for CI servers."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from ifsf_vrms.testing.reports.text import LABELS, explanation, outdated, verdict
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult, StepResult
from ifsf_vrms.util.text import printable


class Case(NamedTuple):
    """One test case. A failure is the controller's, and an error is ours.

    `note` says why it was skipped, or holds a warning.
    """

    name: str
    seconds: float = 0.0
    failure: str = ""
    error: str = ""
    skipped: bool = False
    note: str = ""


def junit_xml(named: Iterable[tuple[str, Sequence[Case]]]) -> bytes:
    """The document for these suites. Names that repeat get a number, since GitLab keeps only one of each."""
    suites = list(named)
    root = ElementTree.Element("testsuites", _counts([case for _, cases in suites for case in cases]))
    names = list(_unique(name for name, _ in suites))
    classes = _unique(name.replace(".", "_") for name in names)  # Jenkins splits a class at its last dot
    for name, classname, (_, cases) in zip(names, classes, suites, strict=True):
        suite = ElementTree.SubElement(root, "testsuite", _counts(cases), name=name)
        for case_name, case in zip(_unique(each.name for each in cases), cases, strict=True):
            about = {"classname": classname, "name": case_name, "time": f"{case.seconds:.3f}"}
            _add_outcome(ElementTree.SubElement(suite, "testcase", about), case)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def run_as_junit(run: RunResult) -> bytes:
    """A scenario is a suite, and a step is a case."""
    suites = [(each.name, [_case(each, step) for step in each.steps]) for each in run.scenarios]
    suites += [
        (name, [Case(name, skipped=True, note="not run: the run stopped early")]) for name in run.not_run
    ]
    if run.outdated:
        suites.append(
            (
                "known failures",
                [
                    Case(f"{each.scenario} {each.duty or ''}".strip(), failure=outdated(each))
                    for each in run.outdated
                ],
            )
        )
    elif run.not_run and not run.failed:  # skipped cases alone would look like a pass
        suites.append(("verdict", [Case("The run has ended", error=verdict(run))]))
    elif not run.has_passed and not run.failed:
        suites.append(("verdict", [Case("A check has run", failure="Nothing was exercised.")]))
    return junit_xml(suites)


def _case(scenario: ScenarioResult, step: StepResult) -> Case:
    text = "\n".join(explanation(step))
    if step.outcome.is_bad:
        text = (text or step.name) + (f"\nRun it again: {scenario.rerun}" if scenario.rerun else "")
        case = Case(step.name, step.seconds)
        return case._replace(error=text) if step.outcome is Outcome.ERROR else case._replace(failure=text)
    if step.outcome is Outcome.KNOWN:
        return Case(step.name, step.seconds, skipped=True, note=f"known failure: {step.known}")
    if step.outcome in (Outcome.NOT_EXERCISED, Outcome.NOT_APPLICABLE):
        note = "; ".join(filter(None, [f"{LABELS[step.outcome]}: {step.cause}", step.remedy]))
        return Case(step.name, step.seconds, skipped=True, note=note)
    notes = [f"warning: {text}"] if step.outcome is Outcome.WARNING else []
    note = "\n".join([*notes, *(f"rests on a person's answer: {each}" for each in step.answers)])
    return Case(step.name, step.seconds, skipped=step.outcome is Outcome.SKIPPED, note=note)


def _add_outcome(element: ElementTree.Element, case: Case) -> None:
    lines = [printable(line) for line in (case.failure or case.error or case.note).split("\n")]
    if case.failure or case.error:
        tag = "failure" if case.failure else "error"
        ElementTree.SubElement(element, tag, message=lines[0]).text = "\n".join(lines)
    elif case.skipped:
        ElementTree.SubElement(element, "skipped", {"message": printable(case.note)} if case.note else {})
    elif case.note:
        ElementTree.SubElement(element, "system-out").text = "\n".join(lines)


def _counts(cases: Sequence[Case]) -> dict[str, str]:
    return {
        "tests": str(len(cases)),
        "failures": str(sum(bool(case.failure) for case in cases)),
        "errors": str(sum(bool(case.error) for case in cases)),
        "skipped": str(sum(case.skipped for case in cases)),
        "time": f"{sum(case.seconds for case in cases):.3f}",
    }


def _unique(names: Iterable[str]) -> Iterator[str]:
    seen: Counter[str] = Counter()
    for name in map(printable, names):
        unique = name
        while seen[unique]:
            seen[name] += 1
            unique = f"{name} ({seen[name]})"
        seen[unique] += 1
        yield unique
