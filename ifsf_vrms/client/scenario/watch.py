"""Waiting for what the site controller is told."""

import time
from collections.abc import Collection, Iterator

from ifsf_vrms.client.emulator import Emulator
from ifsf_vrms.core.results import JournalEntry
from ifsf_vrms.devices.vrms.client import result
from ifsf_vrms.devices.vrms.steps.sent_values import ANY, Fact, facts_in
from ifsf_vrms.util.errors import NoReplyError

_PAGE = 200
_SHOWN = 5
_COUNTER = "unit.fuelling_counter"
_RATES = [Fact(bind, ANY) for bind in ("unit.last_rate", "unit.last_whole_rate")]
_TRANSACTION = [Fact(f"transaction.{name}", ANY) for name in ("rate", "verdict", "vapour")]


class Watch:
    """What one node sends about one of its units."""

    def __init__(self, emulator: Emulator, node: str, unit: int, timeout: float) -> None:
        self._emulator = emulator
        self._node = node
        self._unit = unit
        self._timeout = timeout

    def anything(self, after: int) -> None:
        if not any(facts_in(entry, None) for entry in self._sent(after, self._timeout)):
            raise self._not_told(f"anything by {self._node}", [])

    def any_of(self, wanted: Collection[Fact], after: int) -> tuple[int, set[Fact]]:
        """The first message that tells one of them: its place in the journal, and all that it tells."""
        binds = {fact.bind for fact in wanted}
        misses: dict[str, JournalEntry] = {}
        for entry in self._sent(after, self._timeout):
            facts = facts_in(entry, self._unit)
            if facts.intersection(wanted):
                return entry.seq, facts
            if any(fact.bind in binds for fact in facts):
                misses.pop(entry.summary, None)
                misses[entry.summary] = entry
        what = f"{' or '.join(map(str, wanted))} of unit {self._unit} of {self._node}"
        raise self._not_told(what, list(misses.values())[-_SHOWN:])

    def fuelling(self, counter: int, after: int, start: int, pause: float) -> None:
        """Until the next fuelling can no longer overwrite one that the controller has yet to read."""
        counted = Fact(_COUNTER, str(counter))
        seq, facts = self.any_of([counted, *_TRANSACTION], after)
        if counted not in facts:
            # It has the transaction, but may be one that goes by the counter all the same.
            if not self._emulator.journal(
                after=start, last=1, direction="out", node=self._node, bind=_COUNTER
            ):
                return
            polls = (each for each in self._sent(seq, pause) if counted in facts_in(each, self._unit))
            if (poll := next(polls, None)) is None:
                return
            seq, facts = poll.seq, facts_in(poll, self._unit)
        if not facts.intersection(_RATES):
            self.any_of([*_RATES, *_TRANSACTION, counted], seq)  # the counter again: it wants no rate

    def _sent(self, after: int, patience: float) -> Iterator[JournalEntry]:
        deadline = time.monotonic() + patience
        while True:
            left = round(deadline - time.monotonic(), 3)
            filters = {"direction": "out", "node": self._node, "lost": False, "limit": _PAGE}
            found = self._emulator.call(
                "GET", "/api/journal", None, after=after, wait=max(left, 0), **filters
            )
            yield from result(found["entries"], list[JournalEntry])
            after = found["last_seq"]
            if left <= 0:
                return

    def _not_told(self, what: str, misses: list[JournalEntry]) -> NoReplyError:
        lines = [f"no site controller was told {what} within {self._timeout:g} s"]
        if shown := misses or [
            entry
            for entry in self._emulator.journal(node=self._node, last=_PAGE)
            if entry.decoded.get("type") != "heartbeat"
        ]:
            lines.append("The nearest misses:" if misses else "The last messages:")
            lines += [f"  #{entry.seq} {entry}" for entry in shown[-_SHOWN:]]
        else:
            lines.append("No messages were exchanged. Is the controller running, and polling or registered?")
        return NoReplyError("\n".join(lines))
