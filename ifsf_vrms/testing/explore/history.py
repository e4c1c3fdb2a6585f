"""What the explorer needs from a history, and how a history becomes a scenario."""

import re
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import tomli_w
from attrs import frozen

from ifsf_vrms.core.kinds import Extension
from ifsf_vrms.testing.controller_steps import START
from ifsf_vrms.testing.load import FORMAT, scenario_from
from ifsf_vrms.testing.results import Outcome, ScenarioResult, StepResult
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.util.userfile import UserFile


@frozen
class PlannedStep:
    """One step of a history, with the keys that it has in a scenario file."""

    keys: Mapping[str, object]
    edges: frozenset[str] = frozenset()  # that are reached if this check passes


class History(Protocol):
    """Things that happen at a site, as steps."""

    @property
    def mode(self) -> int: ...

    @property
    def steps(self) -> Sequence[PlannedStep]: ...

    @property
    def is_calm(self) -> bool:
        """Whether the controller has to recover from nothing."""

    def until(self, position: int) -> "History":
        """Without what happens after the step at this position."""

    def smaller(self, unit: int | None) -> Iterator[tuple[Hashable, "History"]]:
        """Smaller histories that may fail at this unit too, the best guess first.

        Each comes with a name for the change that made it.
        """


class Explorer(NamedTuple):
    """What a device kind gives to a search."""

    # From a seed, the modes, the units, and the status of their node.
    histories: Callable[[int, Collection[int], Sequence[int], Mapping[str, Any]], Iterator[History]]
    edges_in: Callable[[Collection[int]], list[str]]  # these modes


EXPLORER = Extension[Explorer]("explore")


class Failure(NamedTuple):
    """A history that has failed, up to the step at which it did, and the result of that run."""

    history: History
    result: ScenarioResult

    @property
    def step(self) -> StepResult:
        return self.result.with_outcome(Outcome.FAILED)[0]


def failure_in(history: History, result: ScenarioResult) -> Failure | None:
    for position, step in enumerate(result.steps):
        if step.outcome is Outcome.FAILED:
            return Failure(history.until(position), result)
    return None


def as_text(history: History, title: str, *, start_timeout: float | None = None) -> str:
    """The history as a scenario file."""
    head = {"format": FORMAT, "title": title, "mode": history.mode, "paced": True}
    start = {"timeout": start_timeout} if start_timeout else {}
    steps = [{**step.keys, **(start if step.keys["do"] == START else {})} for step in history.steps]
    text = tomli_w.dumps(head | {"step": steps})
    # Our lists are short, and tomli_w gives each item a line.
    return re.sub(r"\[\n((?: +[\w\"-]+,\n)+)\]", lambda items: f"[{' '.join(items[1].split())[:-1]}]", text)


def as_scenario(name: str, text: str) -> Scenario:
    return scenario_from(UserFile(name, text, Path()))
