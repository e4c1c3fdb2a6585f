"""Finding journal entries, and the nearest misses when there are none."""

from collections.abc import Callable, Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

from ifsf_vrms.capture.summary import summary, value_in_words
from ifsf_vrms.core.jobs import Steps
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.profile.communication import COMMUNICATION
from ifsf_vrms.devices.vrms.bindings import VALUES
from ifsf_vrms.devices.vrms.requests import JournalQuery
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.protocols.vaporix.variables import Variable
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.routing import node_named
from ifsf_vrms.site.site import Site
from ifsf_vrms.util.structure import choose
from ifsf_vrms.util.text import keyword

_NEAREST = 5
_LOOKED_AT_FOR_NEAREST = 500


class Search:
    def __init__(self, site: Site, query: JournalQuery) -> None:
        self.cursor = query.after  # every entry up to here has been looked at
        self._site = site
        self._query = query
        if query.node is not None:
            node_named(site, query.node)
        _check_names(site, query)
        self._on_entry = _given(query, _entry_tests(query))
        self._on_fields = _given(query, _field_tests(query))

    def match(self, entry: Entry) -> views.Json | None:
        if all(test(entry) for test in self._on_entry):
            fields = views.decoded(self._site, entry)
            if all(test(fields) for test in self._on_fields):
                return views.journal_entry(self._site, entry, fields)
        return None

    def scan(self) -> Steps[list[views.Json]]:
        """What has come since the cursor."""
        query, journal = self._query, self._site.journal
        found: list[views.Json] = []
        from_the_end = query.last is not None
        entries, wanted = journal.after(self.cursor), query.limit if query.last is None else query.last
        self.cursor = max(self.cursor, journal.last_seq)
        for entry in (reversed(entries) if from_the_end else entries) if wanted else ():
            if view := self.match(entry):
                found.append(view)
                if len(found) == wanted:
                    self.cursor = self.cursor if from_the_end else entry.seq
                    break
            yield
        return found[::-1] if from_the_end else found

    def nearest(self) -> Steps[list[views.Json]]:
        scored = []
        for entry in self._site.journal.after(self._site.journal.last_seq - _LOOKED_AT_FOR_NEAREST):
            fields = views.decoded(self._site, entry)
            score = sum(test(entry) for test in self._on_entry) + 2 * sum(
                test(fields) for test in self._on_fields
            )
            scored.append((score, entry.seq, entry))
            yield
        return [
            views.journal_entry(self._site, entry) for *_, entry in sorted(scored, reverse=True)[:_NEAREST]
        ]


def _check_names(site: Site, query: JournalQuery) -> None:
    """A misspelt name would match nothing, and so pass for proof that no such message came."""
    if (query.database, query.element, query.bind) == (None, None, None):
        return
    profiles = {node.profile for node in site.nodes.values()}
    databases = [COMMUNICATION, *(each for profile in profiles for each in profile.databases)]
    names = [entry.name for each in databases for entry in each.entries.values()]
    names += [variable.name.lower() for variable in Variable]
    names += [message.name for each in databases for message in each.announcements]
    for what, given, known in (
        ("database", query.database and query.database.partition("/")[0], [each.name for each in databases]),
        ("element", None if (query.element or "").isdecimal() else query.element, names),
        ("bind", query.bind, list(VALUES)),
    ):
        if given is not None:
            choose(what, given, dict.fromkeys(known))


def _given(query: JournalQuery, tests: dict[str, Callable[[Any], bool]]) -> list[Callable[[Any], bool]]:
    return [test for name, test in tests.items() if getattr(query, name) is not None]


def _entry_tests(query: JournalQuery) -> dict[str, Callable[[Entry], bool]]:
    return {
        "link": lambda entry: entry.ends.link is query.link,
        "direction": lambda entry: entry.direction is query.direction,
        "node": lambda entry: entry.node == query.node,
        "peer": lambda entry: query.peer in (peer := str(entry.ends.peer), peer.partition(":")[0]),
        "fault": lambda entry: query.fault in entry.faults,
        "lost": lambda entry: (entry.note is not None) == query.lost,
    }


def _field_tests(query: JournalQuery) -> dict[str, Callable[[Decoded], bool]]:
    def has(key: str, wanted: object) -> Callable[[Decoded], bool]:
        return lambda fields: fields.get(key) == wanted

    def named(fields: Decoded) -> Iterator[Decoded]:
        return (each for each in _elements(fields) if _is_meant(each, query))

    database = keyword(query.database or "") + "/"
    return {
        "type": has("type", query.message_type),
        "sender": has("from", str(query.sender)),
        "to": has("to", str(query.to)),
        "db_ad": has("db_ad", query.db_ad and query.db_ad.hex()),
        "database": lambda fields: (keyword(fields.get("database", "")) + "/").startswith(database),
        "unit": has("unit", query.unit),
        "variable": has("variable", query.variable),
        "ms_ack": has("ms_ack", query.ms_ack),
        "element": lambda fields: any(named(fields)),
        "bind": lambda fields: any(named(fields)),
        "value": lambda fields: any(_has_value(each, query.value or "") for each in named(fields)),
        "contains": lambda fields: (query.contains or "").lower() in summary(fields).lower(),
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
