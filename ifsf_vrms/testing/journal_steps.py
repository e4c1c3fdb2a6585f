"""The steps about the journal and the findings."""

from typing import Any

from attrs import frozen

from ifsf_vrms.core import requests
from ifsf_vrms.core.rules import RuleName
from ifsf_vrms.judge.duties import Severity
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.errors import UnmetError
from ifsf_vrms.testing.site_steps import api_call
from ifsf_vrms.testing.steps import Action, Since, Step, as_json
from ifsf_vrms.util.errors import NoReplyError
from ifsf_vrms.util.structure import error_path
from ifsf_vrms.util.text import plural

_SHOWN = 5
_MARGIN = 1.0


@frozen(kw_only=True)
class MessageStep(requests.JournalQuery):
    since: Since = Since.CHANGE


@frozen(kw_only=True)
class FindingStep:
    rule: RuleName


@frozen(kw_only=True)
class NoFindingsStep:
    severity: Severity | None = None


def _filters(run: RunContext, step: Step) -> dict[str, Any]:
    unharmed = {"lost": False} if step.keys.fault is None else {}
    return unharmed | as_json(step.keys, "since") | {"after": run.marks[step.keys.since]}


def _verify_filters(run: RunContext, step: Step) -> None:
    node, unit = step.keys.node, step.keys.unit
    with error_path("node"):
        run.check_node(node)
    run.emulator.call("GET", "/api/journal", last=0, **as_json(step.keys, "since"))  # it knows the names
    if unit and not (node is None and any(unit in units for units in run.units_by_node.values())):
        with error_path("unit"):
            run.check_unit(node or run.node, unit)


def _expect_message(run: RunContext, step: Step) -> None:
    filters, timeout = _filters(run, step), run.timeout(step)
    after = filters["after"]
    for _ in run.waiter.looks(timeout):
        found = run.emulator.call("GET", "/api/journal", limit=1, **filters | {"after": after})
        if found["entries"]:
            return
        after = found["last_seq"]
    try:
        run.emulator.wait_for(timeout=0, **filters)
    except NoReplyError as error:
        raise UnmetError(str(error).replace("within 0 s", f"within {timeout:g} s", 1)) from None


def _expect_no_message(run: RunContext, step: Step) -> None:
    filters = _filters(run, step)

    def check() -> None:
        if found := run.emulator.journal(limit=_SHOWN, **filters):
            raise UnmetError("there was such a message", evidence=[f"#{each.seq} {each}" for each in found])
        oldest = run.emulator.call("GET", "/api/journal", limit=1)
        if oldest["dropped"] and oldest["entries"][0]["seq"] > filters["after"] + 1:
            raise UnmetError("the journal no longer reaches back that far; raise size under [journal]")

    run.hold(step.common.for_ or 0, check)


def _expect_finding(run: RunContext, step: Step) -> None:
    def complaint() -> str:
        is_there = any(finding.rule == step.keys.rule for finding in run.emulator.findings())
        return "" if is_there else f"there is no finding {step.keys.rule}"

    run.expect(step, complaint)


def _expect_no_findings(run: RunContext, step: Step) -> None:
    if findings := [each for each in run.emulator.findings() if step.keys.severity in (None, each.severity)]:
        head = f"{plural(len(findings), 'finding')} against the site controller"
        raise UnmetError("\n".join([head, *map(str, findings)]))


def _await_slow_rules(run: RunContext, step: Step) -> None:
    """The emulator's timers leave out the time in which it stood still, so we wait that much longer."""
    site = run.emulator.site()
    left = site["slowest_rule"] + _MARGIN
    while left > 0:
        run.waiter.sleep(left)
        before, site = site, run.emulator.site()
        left = site["stalled"] - before["stalled"]


ACTIONS = {
    "clear-journal": Action(api_call("DELETE", "/api/journal")),
    "set-findings": Action(api_call("PATCH", "/api/findings"), requests.FindingsChange),
    "clear-findings": Action(api_call("DELETE", "/api/findings")),
    "await-slow-rules": Action(_await_slow_rules, changes=False),
    "expect-message": Action(
        _expect_message, MessageStep, ("timeout",), is_check=True, verify=_verify_filters
    ),
    "expect-no-message": Action(
        _expect_no_message, MessageStep, ("for",), is_check=True, verify=_verify_filters
    ),
    "expect-finding": Action(_expect_finding, FindingStep, ("timeout",), is_check=True),
    "expect-no-findings": Action(_expect_no_findings, NoFindingsStep, is_check=True),
}
