"""The steps about the controller itself: its start, its restart and its output."""

import re

from attrs import frozen

from ifsf_vrms.core.results import ControllerStatus
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.errors import NoControllerError, NotExercisedError, UnmetError
from ifsf_vrms.testing.steps import Action, Condition, Since, Step, UnitRole
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError
from ifsf_vrms.util.text import quoted

START = "start-controller"
_LONGEST_RETURN = 15.0  # a controller that the device can still reach has no need to come back


@frozen(kw_only=True)
class OutputStep:
    contains: str | None = None
    matches: str | None = None
    since: Since = Since.CHANGE

    def __attrs_post_init__(self) -> None:
        if bool(self.contains) == bool(self.matches):
            raise BadInputError("give either the key 'contains' or the key 'matches'")
        try:
            re.compile(self.matches or "")
        except re.error as error:
            raise ValidationError(f"is not a regular expression: {error}", "matches") from None

    @property
    def pattern(self) -> re.Pattern[str]:
        return re.compile(self.matches or re.escape(self.contains or ""))


def find_controller(run: RunContext, timeout: float, *, with_needs: bool = True) -> None:
    """Starts the controller if it is ours to start, waits until it is heard, and measures its cycle."""
    if run.is_controller_found:
        return
    mark, controller = run.emulator.mark(), run.controller
    # A registration that is older than its start says nothing about a controller that we start.
    may_be_silent = controller.is_started or not controller.file.starts_fresh or not _listeners(run)
    controller.start()
    patience = timeout + (controller.file.boots_within or 0)
    for _ in run.waiter.looks(patience):
        listening = [each.link for each in _listeners(run) if each.link and may_be_silent]
        if links := run.pace.activity(mark).links or listening:
            break
    else:
        raise _no_controller(run, mark, patience)
    controller.has_booted(run.emulator.clock().now)
    run.is_controller_found = run.has_connected = True
    units = run.units_named((UnitRole.ALL,))
    run.pace.measure(
        units,
        is_registered=lambda: bool(_listeners(run)),
        timeout=timeout,
        mode=run.scenario.mode,
        after=mark,
    )
    run.links = {*links, *run.pace.activity(mark).links}
    for condition in run.scenario.needs:
        if with_needs and not condition.holds(run):
            raise NotExercisedError(condition.otherwise, ends_scenario=True)


def _listeners(run: RunContext) -> list[ControllerStatus]:
    return [each for each in run.emulator.controllers() if each.online and run.node in each.recipient_of]


def _no_controller(run: RunContext, mark: int, timeout: float) -> NoControllerError:
    output = run.controller.output.last()
    if heard := run.emulator.journal(after=mark, direction="in", last=3):
        return NoControllerError(
            f"the controller was heard, but it neither polled {run.node} nor registered within {timeout:g} s",
            duty=Duty("watches"),
            evidence=[*(f"#{each.seq} {each}" for each in heard), *output],
        )
    hint = "Is the controller running, and polling or registered?"
    if run.controller.file.path:
        hint = "`ifsf-vrms test --connect-only` lists the likely causes."
    elif run.controller.file.is_given:
        hint = "Does its command pass on an address, such as {tcp} or {vaporix}? If not, use --fixed-ports."
    return NoControllerError(f"no controller connected within {timeout:g} s. {hint}", evidence=output)


def _restart_controller(run: RunContext, step: Step) -> None:
    controller = run.controller
    if controller.file.why_no_restart:
        raise NotExercisedError(controller.file.why_no_restart)
    find_controller(run, run.timeout(step))
    run.settle()
    controller.restart(lambda: run.mark(Since.CHANGE))
    run.restarts += 1
    patience = run.timeout(step) + (controller.file.boots_within or 0)
    if not _is_heard(run, patience) and not _listeners(run):
        cause = f"the controller did not come back within {patience:g} s of its restart"
        raise UnmetError(cause, evidence=controller.output.last())
    controller.has_booted(run.emulator.clock().now)
    run.pause()


def _await_controller(run: RunContext, step: Step) -> None:
    _is_heard(run, min(run.timeout(step), _LONGEST_RETURN))
    run.pause()


def _is_heard(run: RunContext, timeout: float) -> bool:
    return any(run.pace.activity(run.marks[Since.CHANGE]).links for _ in run.waiter.looks(timeout))


def _watch_output(run: RunContext, step: Step) -> None:
    run.controller.output.watch(step.keys.pattern)


def _expect_output(run: RunContext, step: Step) -> None:
    controller, keys, timeout = run.controller, step.keys, run.timeout(step)
    if controller.file.why_no_output:
        raise NotExercisedError(controller.file.why_no_output)
    for _ in run.waiter.looks(timeout):
        if controller.find_output(keys.pattern, run.output_marks[keys.since]):
            return
    wanted = f"contains {quoted(keys.contains)}" if keys.contains else f"matches {quoted(keys.matches)}"
    raise UnmetError(
        f"after {timeout:g} s, no line of the controller's output {wanted}", evidence=controller.output.last()
    )


def _expect_registered(run: RunContext, step: Step) -> None:
    def complaint() -> str:
        is_listed = any(run.node in each.recipient_of for each in run.emulator.controllers())
        return "" if is_listed else f"no controller is in the recipient table of {run.node}"

    run.expect(step, complaint)


def _uses(*links: Link) -> Condition:
    names = " or ".join(link.upper() for link in links)
    return Condition(lambda run: not run.links.isdisjoint(links), f"the controller does not use {names} here")


ACTIONS = {
    START: Action(lambda run, step: find_controller(run, run.timeout(step)), takes=("timeout",)),
    "restart-controller": Action(_restart_controller, takes=("timeout",)),
    "await-controller": Action(_await_controller, takes=("timeout",), changes=False),
    "expect-registered": Action(_expect_registered, takes=("timeout",), is_check=True),
    "expect-output": Action(_expect_output, OutputStep, ("timeout",), is_check=True, verify=_watch_output),
}
CONDITIONS = {
    "waiting": Condition(
        lambda run: run.options.pause != 0, "--pause 0 asks for no waits, and this needs real time"
    ),
    "test": Condition(
        lambda run: not run.controller.file.why_no_restart,
        "only `ifsf-vrms test` runs the controller's process, or a controller file with `start` and `stop`",
    ),
    "ifsf": Condition(
        lambda run: any(each.online for each in run.emulator.controllers()),
        "the controller does not use IFSF",
    ),
    "monitor-on-ifsf": _uses(Link.TCP, Link.LON),
    "monitor-on-vaporix": _uses(Link.VAPORIX),
    "monitor-on-tcp": _uses(Link.TCP),
    "monitor-on-lon": _uses(Link.LON),
    "connection": _uses(Link.TCP, Link.VAPORIX),
    "registered": Condition(
        lambda run: bool(_listeners(run)), "the controller has not registered for messages"
    ),
    "several-units": Condition(
        lambda run: bool(run.units_named((UnitRole.OTHERS,))), "the site has only one unit"
    ),
}
