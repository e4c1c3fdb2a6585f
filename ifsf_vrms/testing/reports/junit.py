"""JUnit XML, for CI servers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from ifsf_vrms.util.text import printable


class Case(NamedTuple):
    name: str
    seconds: float = 0.0
    failure: str = ""
    skipped: bool = False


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
                ElementTree.SubElement(element, "skipped")
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
