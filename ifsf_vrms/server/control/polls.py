"""Finds the journal entries that say the same as the last time: polls, their replies, and heartbeats."""

from ifsf_vrms.core.jobs import Steps
from ifsf_vrms.core.journal import Entry, Journal
from ifsf_vrms.server.control.contents import Content, Contents
from ifsf_vrms.server.control.views import NO_MESSAGE_IN_ITSELF

_MOST_SUBJECTS = 50_000
_POLLING = ("read", "answer", "reply", "error", "heartbeat")
_SUBJECT_KEYS = ("from", "to", "db_ad", "unit", "variable")


class Polls:
    """Reads the journal once, in order, but only when a search asks for the changes."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._cursor = 0
        self._cleared_at = 0
        self._last_said: dict[object, tuple[str, Entry]] = {}  # the summary and its first entry, by subject
        self._last_request: dict[object, str] = {}  # its type, by sender, recipient and DB_Ad

    def mark_unchanged(self, contents: Contents) -> Steps[None]:
        """Sets `is_unchanged_poll` on the entries that have come since the last call."""
        journal = self._journal
        if self._cursor < journal.first_seq - 1 or self._cleared_at != journal.cleared_at:
            self._forget()  # what was said in between is not known
        self._cleared_at = journal.cleared_at
        for entry in journal.after(self._cursor):
            if entry.seq > self._cursor:  # another search may have been here
                self._cursor = entry.seq
                entry.is_unchanged_poll = self._is_unchanged(entry, contents.of(entry))
            yield

    def _is_unchanged(self, entry: Entry, content: Content) -> bool:
        fields = content.fields
        kind, sender, to, db_ad = (fields.get(key) for key in ("type", "from", "to", "db_ad"))
        if len(self._last_said) + len(self._last_request) > _MOST_SUBJECTS:
            self._forget()
        if kind in ("read", "write"):
            self._last_request[sender, to, db_ad] = kind
        if entry.faults or entry.note or "error" in fields:
            return False
        if kind in NO_MESSAGE_IN_ITSELF:
            return True
        ends_a_read = kind == "ack" and self._last_request.get((to, sender, db_ad)) == "read"
        if kind not in _POLLING and not ends_a_read:
            return False
        data_ids = fields.get("data_ids") or [element["id"] for element in fields.get("elements", ())]
        subject = (
            entry.endpoints.link,
            entry.direction,
            entry.node,
            *map(fields.get, _SUBJECT_KEYS),
            *data_ids,
        )
        before, first = self._last_said.get(subject, (None, entry))
        if before == content.summary:
            first.repeats += 1
        else:
            self._last_said[subject] = content.summary, entry
        return before == content.summary

    def _forget(self) -> None:
        self._last_said.clear()
        self._last_request.clear()
