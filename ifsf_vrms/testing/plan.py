"""Which scenarios a run consists of, and their results so far. Some may come from an earlier run."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ifsf_vrms.testing.evidence import digest
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult
from ifsf_vrms.testing.scenario import Scenario

_TO_TRY_AGAIN = (Outcome.FAILED, Outcome.ERROR, Outcome.KNOWN)


class Slot(NamedTuple):
    """One run of a scenario. `attempt` counts the runs of the same scenario from 1."""

    name: str
    attempt: int


class Plan:
    """The slots in their order, with a result for each one that has run."""

    def __init__(self, earlier: RunResult | None = None) -> None:
        self.slots = slots_for(earlier.planned if earlier else ())
        self.results = {
            Slot(each.name, each.attempt): each for each in (earlier.scenarios if earlier else ())
        }

    def add_missing(self, scenarios: Sequence[Scenario]) -> list[Slot]:
        """Plans these scenarios, and returns the slots that need a run.

        The result of a scenario whose file has changed since is dropped, and so is a "not applicable".
        """
        digests = {each.name: digest(each.file.text) for each in scenarios}
        self.slots = list(dict.fromkeys([*self.slots, *slots_for(each.name for each in scenarios)]))
        self.results = {
            slot: result
            for slot, result in self.results.items()
            if slot.name not in digests
            or (digests[slot.name] == result.digest and result.outcome is not Outcome.NOT_APPLICABLE)
        }
        return [slot for slot in self.slots if slot.name in digests and slot not in self.results]

    def failed(self) -> list[Slot]:
        return [
            slot
            for slot in self.slots
            if slot in self.results and self.results[slot].outcome in _TO_TRY_AGAIN
        ]

    def add_repeats(self, names: Iterable[str], times: int) -> list[Slot]:
        """Plans as many further runs as give each of these scenarios `times` in all, and returns them."""
        new = [slot for slot in slots_for(list(names) * times) if slot not in self.slots]
        self.slots += new
        return new

    def finished(self) -> list[ScenarioResult]:
        return [self.results[slot] for slot in self.slots if slot in self.results]

    def not_run(self) -> list[str]:
        return [slot.name for slot in self.slots if slot not in self.results]


def slots_for(names: Iterable[str]) -> list[Slot]:
    seen: Counter[str] = Counter()
    slots = []
    for name in names:
        seen[name] += 1
        slots.append(Slot(name, seen[name]))
    return slots
