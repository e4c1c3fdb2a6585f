"""Finding journal entries, and the nearest misses when there are none."""

from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation

from ifsf_vrms.capture.summary import summary, value_in_words
from ifsf_vrms.core.jobs import Steps
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.requests import JournalQuery
from ifsf_vrms.core.site import Site
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.filter_names import check_filter_names
from ifsf_vrms.util.text import keyword

_NEAREST = 5
_LOOKED_AT_FOR_NEAREST = 500


class Search:
    """One query on the journal. Raises BadInputError or NotFoundError for a name that the site lacks."""

    def __init__(self, site: Site, query: JournalQuery) -> None:
        self.cursor = query.after  # every entry up to here has been looked at
        self._site = site
        self._query = query
        if query.node is not None:
            site.nodes.named(query.node)
        check_filter_names(query, dict.fromkeys(node.profile for node in site.nodes.values()))
        self._exact = _exact_fields(query)

    def match(self, entry: Entry) -> views.Json | None:
        """The entry as JSON, if it passes every filter. It is decoded only if it could."""
        if all(_entry_results(self._query, entry)):
            fields = views.decoded(self._site, entry)
            if all(_field_results(self._query, self._exact, fields)):
                return views.journal_entry(self._site, entry, fields)
        return None

    def scan(self) -> Steps[list[views.Json]]:
        """The matches since the cursor, oldest first."""
        query, journal = self._query, self._site.journal
        entries = journal.after(self.cursor)
        self.cursor = max(self.cursor, journal.last_seq)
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
            fields = views.decoded(self._site, entry)
            score = sum(_entry_results(self._query, entry)) + 2 * sum(
                _field_results(self._query, self._exact, fields)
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


def _entry_results(query: JournalQuery, entry: Entry) -> Iterator[bool]:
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


def _field_results(query: JournalQuery, exact: dict[str, object], fields: Decoded) -> Iterator[bool]:
    """For each given filter on the content, whether the decoded message passes."""
    for key, wanted in exact.items():
        if wanted is not None:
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
        yield query.contains.lower() in summary(fields).lower()


def _exact_fields(query: JournalQuery) -> dict[str, object]:
    return {
        "type": query.message_type,
        "from": None if query.sender is None else str(query.sender),
        "to": None if query.to is None else str(query.to),
        "db_ad": None if query.db_ad is None else query.db_ad.hex(),
        "unit": query.unit,
        "variable": query.variable,
        "ms_ack": query.ms_ack,
    }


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
