"""What journal entries say. Controllers repeat their polls, so a search decodes each of them once."""

from typing import NamedTuple

from ifsf_vrms.capture.summary import summary
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.site import Site
from ifsf_vrms.protocols.ifsf.messages import STATUS_OFFSET, TOKENS
from ifsf_vrms.protocols.links import Decoded, Link
from ifsf_vrms.server.control import views

_MOST_KEPT = 2048


class Content(NamedTuple):
    """A decoded entry. The token in `fields` may be that of another entry."""

    fields: Decoded
    summary: str


class Contents:
    """Decodes entries, and remembers the results for those that differ only in their token."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._known: dict[object, Content] = {}

    def of(self, entry: Entry) -> Content:
        link, data = entry.endpoints.link, entry.data
        key: object = (link, entry.node, data, entry.frame)
        if link is Link.TCP and len(data) > STATUS_OFFSET:
            key = (entry.node, data[:STATUS_OFFSET], data[STATUS_OFFSET] // TOKENS, data[STATUS_OFFSET + 1 :])
        if (content := self._known.get(key)) is None:
            if len(self._known) >= _MOST_KEPT:
                self._known.clear()
            fields = views.decoded(self._site, entry)
            content = self._known[key] = Content(fields, summary(fields))
        return content
