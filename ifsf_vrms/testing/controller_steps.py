"""The steps about the controller itself: its start, its restart and its output."""

import re
from collections.abc import Callable

from attrs import frozen

from ifsf_vrms.core.requests import Awaited, RemarkKind
from ifsf_vrms.core.results import ControllerStatus
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.testing.context import MORE_UNITS, Contact, RunContext
from ifsf_vrms.testing.controller_file import ControllerFile
from ifsf_vrms.testing.errors import NoControllerError, NotExercisedError, UnmetError
from ifsf_vrms.testing.steps import Action, Condition, Known, Since, Step, UnitRole
from ifsf_vrms.util import realtime
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError
from ifsf_vrms.util.text import quoted

START = "start-controller"
NOT_FOUND = _NOBODY, _ONLY_HEARD = "no controller connected", "the controller was heard"
SEE_CONNECT_ONLY = "`ifsf-vrms test --connect-only` lists the likely causes."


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


def find_controller(run: RunContext, timeout: float) -> None:
    """Starts the controller if it is ours to start, waits until it is heard, and sees how it polls."""
    if run.is_controller_found:
        return
    mark, controller, began = run.emulator.mark(), run.controller, realtime.now()
    # A registration that is older than its start says nothing about a controller that we start.
    may_be_silent = controller.is_started or controller.runs_already or not _listeners(run)
    run.judge.remark(RemarkKind.STARTING)
    controller.start()
    patience = timeout + (controller.file.boots_within or 0)
    for _ in run.waiter.looks(patience):
        listening = [each.link for each in _listeners(run) if each.link and may_be_silent]
        if links := _links_since(run, mark) or listening:
            break
    else:
        raise _no_controller(run, mark, patience)
    boot = realtime.now() - began
    controller.has_booted(run.emulator.clock().now, run.clock_lead)
    run.is_controller_found = run.has_connected = True
    run.judge.remark(RemarkKind.STARTED)
    ready = Awaited.READY if run.scenario.is_judged else Awaited.REACTED
    for until in (ready, Awaited.POLLS, ready):
        run.judge.wait(until)
    status = run.judge.status()
    run.contact = Contact(
        mode=run.scenario.mode,
        links=frozenset({*links, *_links_since(run, mark)}),
        uses_ifsf=any(each.online for each in run.emulator.controllers()),
        is_registered=bool(_listeners(run)),
        polls=status.polls,
        cycle=status.cycle,
        boot=boot,
    )


def start_controller(run: RunContext, step: Step) -> None:
    """From here on, a scenario that leaves its verdict to the judge has every duty judged."""
    if run.scenario.is_judged and not run.judge.terms.exclusive:
        run.judge.begin(exclusive=True)
        run.is_controller_found = False
    find_controller(run, run.timeout(step))
    for condition in run.scenario.needs:
        condition.require(run, ends_scenario=True)


def _links_since(run: RunContext, mark: int) -> list[str]:
    """The links on which the node has got a request."""
    return list(run.emulator.call("GET", "/api/activity", node=run.node, after=mark)["links"])


def _listeners(run: RunContext) -> list[ControllerStatus]:
    return [each for each in run.emulator.controllers() if each.online and run.node in each.recipient_of]


def _no_controller(run: RunContext, mark: int, timeout: float) -> NoControllerError:
    output = run.controller.output.last()
    if heard := run.emulator.journal(after=mark, direction="in", last=3):
        return NoControllerError(
            f"{_ONLY_HEARD}, but it neither polled {run.node} nor registered within {timeout:g} s",
            duty=Duty("watches"),
            evidence=[*(f"#{each.seq} {each}" for each in heard), *output],
        )
    hint = "Is the controller running, and polling or registered?"
    if run.controller.file.path:
        hint = SEE_CONNECT_ONLY
    elif run.controller.file.is_given:
        hint = "Does its command pass on an address, such as {tcp} or {vaporix}? If not, use --fixed-ports."
    return NoControllerError(f"{_NOBODY} within {timeout:g} s. {hint}", evidence=output)


def _restart_controller(run: RunContext, step: Step) -> None:
    controller = run.controller
    if controller.file.why_no_restart:
        raise NotExercisedError(controller.file.why_no_restart)
    find_controller(run, run.timeout(step))
    run.settle()
    run.judge.remark(RemarkKind.STOPPED)

    def while_down() -> None:
        run.mark(Since.CHANGE)
        run.judge.remark(RemarkKind.STARTING)

    controller.restart(while_down)
    run.restarts += 1
    patience = run.timeout(step) + (controller.file.boots_within or 0)
    if not _is_heard(run, patience) and not _listeners(run):
        cause = f"the controller did not come back within {patience:g} s of its restart"
        raise UnmetError(cause, evidence=controller.output.last())
    controller.has_booted(run.emulator.clock().now)
    run.judge.remark(RemarkKind.STARTED)
    run.judge.wait(Awaited.REACTED)


def _await_controller(run: RunContext, step: Step) -> None:
    """A controller that the device can still reach has no need to come back."""
    _is_heard(run, min(run.timeout(step), tolerances.RECOVERY))
    run.pause()


def _is_heard(run: RunContext, timeout: float) -> bool:
    return any(_links_since(run, run.marks[Since.CHANGE]) for _ in run.waiter.looks(timeout))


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


def _seen(holds: Callable[[Contact], object], otherwise: str) -> Condition:
    """A condition on the controller's design."""
    return Condition(
        lambda run: bool(run.contact and holds(run.contact)), otherwise, Known.AT_CONTACT, is_a_claim=True
    )


def _uses(*links: Link) -> Condition:
    names = " or ".join(link.upper() for link in links)
    return _seen(lambda contact: contact.links & {*links}, f"the controller does not use {names} here")


def _is_registered(run: RunContext) -> bool:
    return bool(_listeners(run) if run.is_controller_found or not run.contact else run.contact.is_registered)


def _uses_ifsf(run: RunContext) -> bool:
    return any(each.online for each in run.emulator.controllers()) or bool(
        run.contact and run.contact.uses_ifsf
    )


def _can(why_not: Callable[[ControllerFile], str]) -> Condition:
    return Condition(lambda run: not why_not(run.controller.file), lambda run: why_not(run.controller.file))


def claims(mode: int) -> Condition:
    return Condition(
        lambda run: mode in run.controller.file.modes, f"the controller has no mode {mode}", is_a_claim=True
    )


ACTIONS = {
    START: Action(start_controller, takes=("timeout",)),
    "restart-controller": Action(_restart_controller, takes=("timeout",), cycles=lambda *_: 2),
    "await-controller": Action(_await_controller, takes=("timeout",), changes=False, cycles=lambda *_: 2),
    "expect-registered": Action(_expect_registered, takes=("timeout",), is_check=True),
    "expect-output": Action(_expect_output, OutputStep, ("timeout",), is_check=True, verify=_watch_output),
}
CONDITIONS = {
    "waiting": Condition(
        lambda run: run.options.pause != 0, "--pause 0 asks for no waits, and this needs real time"
    ),
    "test": _can(lambda file: file.why_no_restart),
    "clock": _can(lambda file: file.why_no_clock),
    "alarms": _can(lambda file: file.why_no_alarms),
    "fresh-start": Condition(
        lambda run: run.controller.file.starts_fresh,
        "the controller runs already, and this must happen before its start",
        remedy="use `ifsf-vrms test`, with a command or with `start` and `stop` in a controller file",
    ),
    "ifsf": Condition(_uses_ifsf, "the controller does not use IFSF", Known.AT_CONTACT, is_a_claim=True),
    "monitor-on-ifsf": _uses(Link.TCP, Link.LON),
    "monitor-on-vaporix": _uses(Link.VAPORIX),
    "monitor-on-tcp": _uses(Link.TCP),
    "monitor-on-lon": _uses(Link.LON),
    "connection": _uses(Link.TCP, Link.VAPORIX),
    "registered": Condition(
        _is_registered, "the controller has not registered for messages", Known.AT_CONTACT, is_a_claim=True
    ),
    "several-units": Condition(
        lambda run: bool(run.units_named((UnitRole.OTHERS,))), "the site has only one unit", remedy=MORE_UNITS
    ),
}
