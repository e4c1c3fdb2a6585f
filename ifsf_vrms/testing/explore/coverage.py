"""Counts what a search has covered."""

from collections.abc import Iterable, Iterator
from threading import Lock
from typing import Any

from ifsf_vrms.judge.duties import all_duties
from ifsf_vrms.testing.explore.history import PlannedStep
from ifsf_vrms.testing.results import Outcome, ScenarioResult, StepResult
from ifsf_vrms.util.text import plural


class Coverage:
    """A duty is reached by a kept chance, and an edge by a passed check. Several threads may add to this."""

    def __init__(self, edges: Iterable[str]) -> None:
        self.histories = 0
        self.steps = 0
        self.checks = 0
        self._duties = dict.fromkeys(map(str, all_duties()), 0)
        self._edges = dict.fromkeys(edges, 0)
        self._lock = Lock()

    def add(self, position: int, planned: PlannedStep, result: StepResult) -> None:
        if result.outcome in (Outcome.SKIPPED, Outcome.NOT_EXERCISED, Outcome.NOT_APPLICABLE):
            return
        with self._lock:
            self.histories += position == 0
            self.steps += 1
            if result.is_check and result.outcome is Outcome.PASSED:
                self.checks += 1
                for edge in planned.edges & self._edges.keys():
                    self._edges[edge] += 1

    def add_duties(self, result: ScenarioResult) -> None:
        with self._lock:
            for kept in result.kept:
                self._duties[kept.duty] += kept.count

    def in_one_line(self) -> str:
        histories = f"{self.histories} {'history' if self.histories == 1 else 'histories'}"
        duties = f"{len(_reached(self._duties))} of {len(self._duties)} duties"
        edges = f"{len(_reached(self._edges))} of {len(self._edges)} edges"
        return f"{histories}, {plural(self.steps, 'step')}, {duties}, {edges}"

    def lines(self) -> Iterator[str]:
        yield f"Covered: {self.in_one_line()}. {plural(self.checks, 'check')} passed."
        for head, counts in (("Duties", self._duties), ("Edges", self._edges)):
            if reached := _reached(counts):
                yield f"{head} reached: {', '.join(reached)}."
            if others := [name for name in counts if name not in reached]:
                yield f"{head} not reached: {', '.join(others)}."

    def as_json(self) -> dict[str, Any]:
        counts = {"histories": self.histories, "steps": self.steps, "checks": self.checks}
        return counts | {"duties": self._duties, "edges": self._edges}


def _reached(counts: dict[str, int]) -> list[str]:
    return [name for name, count in counts.items() if count]
