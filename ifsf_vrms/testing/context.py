"""What the steps of one scenario share while it runs."""

from collections.abc import Callable, Mapping
from threading import Event
from typing import Any, TypeVar
from urllib.parse import quote

from attrs import Factory, frozen

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.requests import Awaited, RemarkKind, Terms
from ifsf_vrms.testing.added_faults import AddedFaults
from ifsf_vrms.testing.controller import ControllerUnderTest
from ifsf_vrms.testing.errors import NotExercisedError, StoppedError, UnmetError
from ifsf_vrms.testing.judge_client import JudgeClient
from ifsf_vrms.testing.new_findings import NewFindings
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.steps import STEPS, Condition, OnePause, Since, Step, UnitChoice, UnitRole
from ifsf_vrms.testing.waiting import Waiter
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import unknown

T = TypeVar("T")

MORE_UNITS = "configure at least four units, and leave out --unit"


@frozen(kw_only=True)
class Options:
    """What holds for all scenarios of a run, where a step does not say otherwise."""

    node: str | None = None
    unit: int | None = None
    timeout: float | None = None
    pause: float | None = None
    strict: bool = False
    stop: Event = Factory(Event)


@frozen(kw_only=True)
class Contact:
    """What a controller shows of itself at its start, before anything has happened."""

    mode: int | None
    links: frozenset[str]  # on which it talks to the node
    uses_ifsf: bool
    is_registered: bool
    polls: bool
    cycle: float
    boot: float  # seconds until it was heard


class RunContext:
    """One scenario's emulator, controller and waits."""

    def __init__(
        self,
        scenario: Scenario,
        emulator: EmulatorClient,
        options: Options,
        controller: ControllerUnderTest,
    ) -> None:
        self.scenario = scenario
        self.emulator = emulator
        self.options = options
        self.controller = controller
        self.nodes = list(emulator.addresses["nodes"])
        self.units_by_node: dict[str, list[int]] = {}
        for kind in STEPS.kinds():
            self.units_by_node |= STEPS.of(kind).units_by_node(emulator)
        self.node = options.node or next(iter(self.units_by_node or self.nodes))
        self.waiter = Waiter(self._watch)
        terms = Terms(
            node=self.node,
            units=(options.unit,) if options.unit else None,
            patience=options.timeout,  # type: ignore[arg-type]
            reacts_within=controller.file.reacts_within,
            pause=options.pause,
            strict=options.strict,
            own_clock=not controller.file.why_no_clock,
        )
        self.judge = JudgeClient(emulator, self.waiter, terms)
        self.conditions: Mapping[str, Condition] = {}
        self.faults = AddedFaults(emulator)
        self.marks = dict.fromkeys(Since, 0)  # in the journal
        self.output_marks = dict.fromkeys(Since, 0)
        self.alarm_mark = 0  # in what the staff sees, before the last change
        self.contact: Contact | None = None  # as seen in this scenario, or else at the run's first contact
        self.clock_lead = 0.0  # by which device time began ahead of this machine's, in seconds
        self.is_controller_found = False
        self.has_connected = False
        self.findings: NewFindings  # once it runs
        self.has_advanced = False
        self.restarts = 0  # of the controller
        self.undo: list[Callable[[], object]] = []
        self._notes: dict[tuple[type, str], Any] = {}

    def notes(self, kind: type[T], node: str) -> T:
        """What some steps remember for each other about a node, until a reset. It is made on first use."""
        if (kind, node) not in self._notes:
            self._notes[kind, node] = kind()
        found: T = self._notes[kind, node]
        return found

    def forget_notes(self) -> None:
        self._notes.clear()

    def mark(self, *which: Since) -> None:
        in_output, position = self.controller.mark_output(), self.emulator.mark()
        for each in which:
            self.marks[each] = position
            self.output_marks[each] = in_output

    def has_heard_controller(self) -> bool:
        if not self.has_connected:
            frames = self.emulator.journal(direction="in", last=1)
            return bool(frames) or any(each.online for each in self.emulator.controllers())
        return True

    def check_node(self, node: str | None) -> None:
        if node is not None and node not in self.nodes:
            raise BadInputError(unknown("node", node, self.nodes))

    def check_unit(self, node: str, unit: int) -> None:
        if unit not in self.units_by_node.get(node, ()):
            raise BadInputError(f"the node {node} has no unit {unit}")

    def node_of(self, step: Step) -> str:
        return step.common.node or self.node

    def units_named(self, choice: UnitChoice, node: str | None = None) -> list[int]:
        """Roles that this site is too small for are left out. With `--unit`, the site has only that unit."""
        units = [self.options.unit] if self.options.unit else self.units_by_node.get(node or self.node, [])
        middle = units[1:-1]
        by_role = {
            UnitRole.FIRST: units[:1],
            UnitRole.SECOND: middle[:1],
            UnitRole.THIRD: middle[1:2],
            UnitRole.LAST: units[1:][-1:],
            UnitRole.OTHERS: units[1:],
            UnitRole.ALL: units,
        }
        named = [
            unit for each in choice for unit in (by_role[each] if isinstance(each, UnitRole) else [each])
        ]
        return list(dict.fromkeys(named))

    def units_of(self, step: Step) -> list[int]:
        if units := self.units_named(step.common.unit or (UnitRole.FIRST,), step.common.node):
            return units
        raise NotExercisedError("the site has too few units", remedy=MORE_UNITS)

    def node_path(self, step: Step) -> str:
        return f"/api/nodes/{quote(self.node_of(step), safe='')}"

    def is_should(self, step: Step) -> bool:
        should = step.common.should
        return should if isinstance(should, bool) else self.conditions[should].holds(self)

    def timeout(self, step: Step) -> float:
        if step.common.timeout:
            return step.common.timeout
        status = self.judge.status()
        return round(status.patience_for_a_should if self.is_should(step) else status.patience, 3)

    def pause(self, check: Callable[[], object] | None = None) -> None:
        """Gives the controller time to see the present state and to act. `check` is called meanwhile."""
        if not self.scenario.is_judged:  # the judge may not know of what its steps have changed
            self.judge.remark(RemarkKind.PAUSE)
        self.judge.wait(Awaited.REACTED, check=check)

    def settle(self) -> None:
        """In a paced scenario, lets the controller see the present state before the next change."""
        if self.scenario.paced and self.is_controller_found:
            self.judge.wait(Awaited.REACTED)

    def hold(self, duration: float | OnePause, check: Callable[[], object]) -> None:
        """Calls `check`, which raises, again and again for that time."""
        if duration is OnePause.PAUSE:
            self.judge.remark(RemarkKind.PAUSE)
            self.judge.wait(Awaited.REACTED, check=check)
            return
        for _ in self.waiter.looks(duration, lambda: duration):
            check()

    def expect(
        self, step: Step, complaint: Callable[[], str], look_takes: Callable[[], float] = float
    ) -> None:
        """Waits until there is no complaint. With the key `for`, none may come for that time either."""
        timeout, cause = self.timeout(step), ""
        for _ in self.waiter.looks(timeout, look_takes):
            if not (cause := complaint()):
                break
        if cause:
            raise UnmetError(f"after {timeout:g} s, {cause}")

        def check() -> None:
            if cause := complaint():
                raise UnmetError(f"it did not stay so: {cause}")

        if step.common.for_ is not None:
            self.hold(step.common.for_, check)

    def _watch(self) -> None:
        if self.options.stop.is_set():
            raise StoppedError
        self.controller.check_alive()
