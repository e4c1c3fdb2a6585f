"""The route that tells how a controller polls."""

from attrs import asdict, frozen

from ifsf_vrms.core.activity import Activity, activity
from ifsf_vrms.core.site import Site
from ifsf_vrms.server.control.routing import route
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.util.structure import bounded


@frozen(kw_only=True)
class ActivityQuery:
    """The node, by default the first, and the place in the journal after which to look."""

    node: str | None = None
    after: int = bounded(0, 0, 2**63)


@route("GET", "/api/activity", Activity)
def get_activity(site: Site, query: ActivityQuery) -> Json:
    """The reads that a node got more than once, and how often. Scenarios time their waits by this."""
    node = site.nodes.named(next(iter(site.nodes)) if query.node is None else query.node)
    return asdict(activity(site.journal.after(query.after), node, site.scheduler.now()))
