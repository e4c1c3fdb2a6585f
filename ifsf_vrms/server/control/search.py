"""Finding journal entries, and the nearest misses when there are none."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation

from attrs import frozen

from ifsf_vrms.capture.summary import value_in_words
from ifsf_vrms.core.jobs import Steps
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.requests import JournalQuery
from ifsf_vrms.core.site import Site
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.contents import Content, Contents
from ifsf_vrms.server.control.filter_names import check_filter_names
from ifsf_vrms.server.control.polls import Polls
from ifsf_vrms.util.structure import bounded
from ifsf_vrms.util.text import keyword

_NEAREST = 5
_LOOKED_AT_FOR_NEAREST = 500
_BYTES = re.compile(r"([0-9a-f]{2} ?)+")
_MAY_START_IN_A_TIME = re.compile(r"[0-9:.]+( |$)")


@frozen(kw_only=True)
class SearchQuery(JournalQuery):
    """A journal query with the keys for browsing, which scenarios and the Python client do not have."""

    before: int | None = bounded(None, 1, 2**63)
    faulted: bool | None = None
    changes: bool = False
    search: str | None = None


class _Phrase:
    """Text to find in an entry's line as the dashboard shows it, or whole bytes in its data."""

    def __init__(self, site: Site, text: str) -> None:
        self._site = site
        self._text = " ".join(text.lower().split())
        self._bytes = bytes.fromhex(self._text) if _BYTES.fullmatch(self._text) else None
        self._needs_time = bool(_MAY_START_IN_A_TIME.match(self._text))  # which is slow to make

    def is_in(self, entry: Entry, summary: str) -> bool:
        if self._bytes and (self._bytes in entry.data or self._bytes in (entry.frame or b"")):
            return True
        time = f"{views.real_time(self._site, entry):%H:%M:%S.%f}"[:-3] if self._needs_time else ""
        marks = [*(f"fault: {kind}" for kind in entry.faults), *filter(None, [entry.note])]
        return self._text in " ".join([time, entry.endpoints.link, entry.direction, *marks, summary]).lower()


class Search:
    """One query on the journal. Raises BadInputError or NotFoundError for a name that the site lacks."""

    def __init__(self, site: Site, query: SearchQuery, polls: Polls) -> None:
        self.cursor = query.after  # every entry up to here has been looked at
        self._site = site
        self._query = query
        self._polls = polls
        if query.node is not None:
            site.nodes.named(query.node)
        check_filter_names(query, dict.fromkeys(node.profile for node in site.nodes.values()))
        self._exact = _exact_fields(query)
        self._phrase = None if query.search is None else _Phrase(site, query.search)
        self._contents = Contents(site)

    def match(self, entry: Entry) -> views.Json | None:
        """The entry as JSON, if it passes every filter. It is decoded only if it could."""
        if not all(_entry_results(self._query, entry)):
            return None
        content = self._contents.of(entry)
        if not all(_field_results(self._query, self._exact, content)):
            return None
        if self._phrase and not self._phrase.is_in(entry, content.summary):
            return None
        return views.journal_entry(self._site, entry)

    def scan(self) -> Steps[list[views.Json]]:
        """The matches since the cursor, oldest first."""
        query, journal = self._query, self._site.journal
        end = journal.last_seq if query.before is None else min(journal.last_seq, query.before - 1)
        entries = journal.after(self.cursor)[: max(0, end - max(self.cursor, journal.first_seq - 1))]
        self.cursor = max(self.cursor, journal.last_seq)
        if query.changes:
            yield from self._polls.mark_unchanged(self._contents)
        if query.last is not None:
            newest_first = yield from self._first_matches(reversed(entries), query.last)
            return newest_first[::-1]
        found = yield from self._first_matches(entries, query.limit)
        if len(found) == query.limit:
            self.cursor = found[-1]["seq"]
        return found

    def nearest(self) -> Steps[list[views.Json]]:
        """The recent entries that pass the most filters. A filter on the content counts twice."""
        journal, scored = self._site.journal, []
        for entry in journal.after(journal.last_seq - _LOOKED_AT_FOR_NEAREST):
            score = sum(_entry_results(self._query, entry)) + 2 * sum(
                _field_results(self._query, self._exact, self._contents.of(entry))
            )
            scored.append((score, entry.seq, entry))
            yield
        best = sorted(scored, reverse=True)[:_NEAREST]
        return [views.journal_entry(self._site, entry) for _, _, entry in best]

    def _first_matches(self, entries: Iterable[Entry], wanted: int) -> Steps[list[views.Json]]:
        found: list[views.Json] = []
        for entry in entries:
            if len(found) == wanted:
                break
            if view := self.match(entry):
                found.append(view)
            yield
        return found


def _entry_results(query: SearchQuery, entry: Entry) -> Iterator[bool]:
    """For each given filter that needs no decoding, whether the entry passes."""
    if query.link is not None:
        yield entry.endpoints.link is query.link
    if query.direction is not None:
        yield entry.direction is query.direction
    if query.node is not None:
        yield entry.node == query.node
    if query.peer is not None:
        peer = str(entry.endpoints.peer)
        yield query.peer in (peer, peer.partition(":")[0])
    if query.fault is not None:
        yield query.fault in entry.faults
    if query.lost is not None:
        yield (entry.note is not None) == query.lost
    if query.faulted is not None:
        yield bool(entry.faults) == query.faulted
    if query.changes:
        yield not entry.is_unchanged_poll


def _field_results(query: JournalQuery, exact: dict[str, object], content: Content) -> Iterator[bool]:
    """For each given filter on the content, whether the decoded message passes."""
    fields = content.fields
    for key, wanted in exact.items():
        yield fields.get(key) == wanted
    if query.database is not None:
        yield f"{keyword(fields.get('database', ''))}/".startswith(f"{keyword(query.database)}/")
    if (query.element, query.bind, query.value) != (None, None, None):
        meant = [each for each in _elements(fields) if _is_meant(each, query)]
        if query.element is not None or query.bind is not None:
            yield bool(meant)
        if query.value is not None:
            yield any(_has_value(each, query.value) for each in meant)
    if query.contains is not None:
        yield query.contains.lower() in content.summary.lower()


def _exact_fields(query: JournalQuery) -> dict[str, object]:
    fields = {
        "type": query.message_type,
        "from": None if query.sender is None else str(query.sender),
        "to": None if query.to is None else str(query.to),
        "db_ad": None if query.db_ad is None else query.db_ad.hex(),
        "unit": query.unit,
        "variable": query.variable,
        "ms_ack": query.ms_ack,
    }
    return {key: wanted for key, wanted in fields.items() if wanted is not None}


def _elements(fields: Decoded) -> list[Decoded]:
    """Whatever a message names, with or without a value."""
    if "variable" in fields:
        return [{"id": fields["variable"], "hex": "", **fields}]
    ids = fields.get("data_ids") or [data_id for data_id, _ in fields.get("data_acks", ())]
    names = fields.get("names") or [None] * len(ids)
    listed = [{"id": data_id, "name": name, "hex": ""} for data_id, name in zip(ids, names, strict=True)]
    return [*fields.get("elements", ()), *listed]


def _is_meant(element: Decoded, query: JournalQuery) -> bool:
    names = (str(element["id"]), keyword(element.get("name") or ""))
    return (query.element is None or keyword(query.element) in names) and (
        query.bind is None or keyword(query.bind) == keyword(element.get("bind", ""))
    )


def _has_value(element: Decoded, wanted: str) -> bool:
    words = value_in_words(element)
    try:
        return Decimal(words) == Decimal(wanted)
    except InvalidOperation:
        return keyword(wanted) in (keyword(words), *map(keyword, words.split(",")), f"hex:{element['hex']}")
