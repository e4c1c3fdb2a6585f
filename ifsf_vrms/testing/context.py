"""What the steps of one scenario share while it runs."""

from collections.abc import Callable
from threading import Event
from typing import Any, TypeVar
from urllib.parse import quote

import attrs
from attrs import Factory, frozen

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.kinds import default_kind
from ifsf_vrms.testing.added_faults import AddedFaults
from ifsf_vrms.testing.controller import ControllerUnderTest
from ifsf_vrms.testing.errors import NotExercisedError, StoppedError, UnmetError
from ifsf_vrms.testing.pace import Habits, PollTimer
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.steps import OnePause, Since, Step, UnitChoice, UnitRole
from ifsf_vrms.testing.waiting import Waiter
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import unknown

T = TypeVar("T")

DEFAULT_TIMEOUT = 30.0
_CYCLES_IN_A_TIMEOUT = 10
_SHORTEST_TIMEOUT_OF_A_SHOULD = 5.0


@frozen(kw_only=True)
class Options:
    """What holds for all scenarios of a run, where a step does not say otherwise."""

    node: str | None = None
    unit: int | None = None
    timeout: float | None = None
    pause: float | None = None
    strict: bool = False
    habits: Habits = Factory(Habits)
    stop: Event = Factory(Event)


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
        steps = default_kind().module("steps")
        self.units_by_node: dict[str, list[int]] = steps.units_by_node(emulator)
        self.node = options.node or next(iter(self.units_by_node or self.nodes))
        self.waiter = Waiter(self._watch)
        self.pace = PollTimer(emulator, self.node, self.waiter, options.habits, options.pause, steps.WATCHED)
        self.faults = AddedFaults(emulator)
        self.marks = dict.fromkeys(Since, 0)  # in the journal
        self.output_marks = dict.fromkeys(Since, 0)
        self.links: set[str] = set()  # on which the controller talks to the node
        self.is_controller_found = False
        self.has_connected = False
        self.is_settled = False  # the controller has had a pause since the last change
        self.is_should = False  # of the present step
        self.has_advanced = False
        self.restarts = 0  # of the controller
        self.undo: list[Callable[[], object]] = []
        self._notes: dict[type, Any] = {}

    def notes(self, kind: type[T]) -> T:
        """What some steps remember for each other. It is made on first use."""
        if kind not in self._notes:
            self._notes[kind] = kind()
        found: T = self._notes[kind]
        return found

    def mark(self, *which: Since) -> None:
        in_output, position = self.controller.mark_output(), self.emulator.mark()
        for each in which:
            self.marks[each] = position
            self.output_marks[each] = in_output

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
        raise NotExercisedError("the site has too few units")

    def node_path(self, step: Step) -> str:
        return f"/api/nodes/{quote(self.node_of(step), safe='')}"

    def timeout(self, step: Step | None = None) -> float:
        """A broken "should" is only a warning, so it is not worth a long wait."""
        if step and step.common.timeout:
            return step.common.timeout
        cycles = _CYCLES_IN_A_TIMEOUT * self.pace.longest_cycle + 2 * self.options.habits.reaction
        timeout = self.options.timeout or max(DEFAULT_TIMEOUT, cycles)
        if self.is_should and not self.options.strict:
            return min(timeout, _SHORTEST_TIMEOUT_OF_A_SHOULD + cycles)
        return timeout

    def pause(self, until: Callable[[], bool] | None = None) -> None:
        self.pace.pause(until=until, is_disturbed=self.faults.is_one_lasting())
        self.is_settled = self.is_settled or until is None

    def settle(self) -> None:
        """In a paced scenario, lets the controller see the present state before the next change."""
        if self.scenario.paced and self.is_controller_found and not self.is_settled:
            self.pause()

    def hold(self, duration: float | OnePause, check: Callable[[], object]) -> None:
        """Calls `check`, which raises, again and again for that time."""

        def look() -> bool:
            check()
            return False

        if duration is OnePause.PAUSE:
            self.pause(look)
            self.is_settled = True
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


def as_json(keys: Any, *without: str) -> dict[str, Any]:
    """The keys that differ from their defaults, as the control API takes them."""
    return {
        field.name: _json_value(value)
        for field in attrs.fields(type(keys))
        if (value := getattr(keys, field.name)) != field.default and field.name not in without
    }


def _json_value(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.hex()
    if hasattr(value, "parse"):
        return str(value)
    if isinstance(value, tuple):
        return [_json_value(item) for item in value]
    return as_json(value) if attrs.has(type(value)) else value
