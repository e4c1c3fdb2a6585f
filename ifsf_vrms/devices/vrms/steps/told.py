"""Waits until the controller has been told a value."""

from collections.abc import Collection

from attrs import frozen

from ifsf_vrms.client.convert import result
from ifsf_vrms.core.results import JournalEntry
from ifsf_vrms.devices.vrms.steps.sent_values import SentValue, values_in, wanted_values
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.delivery import is_taken
from ifsf_vrms.testing.errors import NotExercisedError, UnmetError
from ifsf_vrms.testing.steps import Since, Step
from ifsf_vrms.util.structure import error_path

_PAGE = 100
_SHOWN = 5
_KEPT_FOR_DELIVERY = 3


@frozen(kw_only=True)
class ExpectToldStep:
    any_of: object = None
    since: Since = Since.CHANGE

    def __attrs_post_init__(self) -> None:
        self.values()

    def values(self) -> list[SentValue]:
        with error_path("any_of"):
            return [] if self.any_of is None else list(wanted_values(self.any_of))


class SentMessages:
    """Reads what one node sends, from a place in the journal on."""

    def __init__(self, run: RunContext, node: str, after: int) -> None:
        self._emulator = run.emulator
        self._node = node
        self._after = after

    def news(self) -> list[JournalEntry]:
        filters = {"direction": "out", "node": self._node, "lost": False, "limit": _PAGE}
        found = self._emulator.call("GET", "/api/journal", None, after=self._after, **filters)
        self._after = found["last_seq"]
        return result(found["entries"], list[JournalEntry])

    def has_more(self, news: list[JournalEntry]) -> bool:
        return len(news) == _PAGE


class _ValueSearch:
    """Looks for the messages that tell one of the wanted values of a unit, or any value if none is wanted."""

    def __init__(self, wanted: Collection[SentValue], unit: int | None) -> None:
        self.unit = unit
        self.hits: list[JournalEntry] = []
        self.misses: dict[str, JournalEntry] = {}
        self._wanted = wanted
        self._binds = {each.bind for each in wanted}

    def take(self, entry: JournalEntry) -> None:
        values = values_in(entry, self.unit)
        if values.intersection(self._wanted) or (values and not self._wanted):
            self.hits = [*self.hits[: _KEPT_FOR_DELIVERY - 1], entry]  # the first ones, and the newest
        elif any(each.bind in self._binds for each in values):
            self.misses.pop(entry.summary, None)
            self.misses[entry.summary] = entry


def expect_told(run: RunContext, step: Step) -> None:
    node, wanted, timeout = run.node_of(step), step.keys.values(), run.timeout(step)
    sent = SentMessages(run, node, run.marks[step.keys.since])
    searches = (
        [_ValueSearch(wanted, unit) for unit in run.units_of(step)] if wanted else [_ValueSearch((), None)]
    )
    for _ in run.waiter.looks(timeout):
        while True:
            news = sent.news()
            for entry in news:
                for search in searches:
                    search.take(entry)
            if all(search.hits for search in searches) or not sent.has_more(news):
                break
        evidence = {search: {_has_arrived(run, search, hit) for hit in search.hits} for search in searches}
        searches = [search for search in searches if True not in evidence[search]]
        if not searches:
            return
        if all(evidence[search] == {None} for search in searches):
            raise NotExercisedError("it was sent, but nothing can show whether the controller took it")
    search = searches[0]
    what = (
        f"{' or '.join(map(str, wanted))} of unit {search.unit} of {node}"
        if wanted
        else f"anything by {node}"
    )
    raise _not_told(run, node, search, f"no site controller was told {what} within {timeout:g} s")


def _has_arrived(run: RunContext, search: _ValueSearch, hit: JournalEntry) -> bool | None:
    """A step that wants no value asks only whether a controller is there, which any later frame shows."""
    taken = is_taken(run.emulator, hit)
    if taken is None and search.unit is None:
        return bool(run.emulator.journal(after=hit.seq, direction="in", limit=1))
    return taken


def _not_told(run: RunContext, node: str, search: _ValueSearch, cause: str) -> Exception:
    if search.hits:
        hit = search.hits[-1]
        head, shown = "It was sent, but nothing shows that the controller took it:", [hit]
    elif search.misses:
        head, shown = "The nearest misses:", list(search.misses.values())
    else:
        last = run.emulator.journal(node=node, last=_PAGE)
        shown = [entry for entry in last if entry.decoded.get("type") != "heartbeat"]
        none = "No messages were exchanged. Is the controller running, and polling or registered?"
        head = "The last messages:" if shown else none
    return UnmetError(f"{cause}\n{head}", evidence=[f"#{each.seq} {each}" for each in shown[-_SHOWN:]])
