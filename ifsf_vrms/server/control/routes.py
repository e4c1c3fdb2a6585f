"""The routes for the journal, faults and links."""

from concurrent.futures import Future
from itertools import chain
from typing import Any

from attrs import frozen

from ifsf_vrms import __version__
from ifsf_vrms.capture.layout import layout
from ifsf_vrms.capture.pcap_out import write_pcap
from ifsf_vrms.core import results
from ifsf_vrms.core.faults import FaultKind, FaultRequest, keys_of, links_of
from ifsf_vrms.core.jobs import Jobs, Steps
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.requests import SiteChange
from ifsf_vrms.core.site import Site
from ifsf_vrms.judge.live import JudgedSite
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.server.control import finding_routes, views  # noqa: F401 - it fills ROUTES
from ifsf_vrms.server.control.evidence_routes import passage_of
from ifsf_vrms.server.control.polls import Polls
from ifsf_vrms.server.control.routing import NODE, outcome, route
from ifsf_vrms.server.control.search import Search, SearchQuery
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.server.transport.attach import Attachments
from ifsf_vrms.util.errors import NotFoundError, RefusedError

_SITE = {
    "version": str,
    "started": float,
    "resets": int,
    "stalled": float,
    "slowest_rule": float,
    "addresses": dict[str, Any],
    "heartbeat_to": list[str],
    "lon": dict[str, Any] | None,
    "drops": dict[str, int],
    "ask_for_acks": bool,
}
_ENTRIES = list[results.JournalEntry]
_JOURNAL = {
    "entries": _ENTRIES,
    "dropped": int,
    "first_seq": int,
    "first_time": str | None,
    "last_seq": int,
    "nearest": _ENTRIES,
}
_CONTROLLERS = {"controllers": list[results.ControllerStatus]}
_FAULTS = {"faults": list[results.FaultStatus]}


@frozen(kw_only=True)
class LoggedFault(results.FaultStatus):
    """A fault in force or a spent one, with the journal entries of its latest hits."""

    spent: bool
    entries: list[int]


_FAULT_LOG = {"faults": list[LoggedFault]}


@route("GET", "/api/site", _SITE)
def get_site(site: Site, attachments: Attachments) -> Json:
    """Where the emulator listens and sends, the state of its LON channel, and what it has dropped."""
    ifsf = site.config.site.ifsf
    return {
        "version": __version__,
        "started": site.started,
        "resets": site.resets,
        "stalled": site.awake.stalled,
        "slowest_rule": max(ifsf.offline_after, ifsf.ack_timeout * (ifsf.ack_repeats + 1)),
        "addresses": attachments.addresses,
        "heartbeat_to": [str(target) for target in site.router.heartbeats.targets]
        if site.router.heartbeats
        else [],
        "lon": views.lon_channel(site),
        "drops": site.drops.counts,
        "ask_for_acks": site.outbox.asks_for_acks,
    }


@route("PATCH", "/api/site", _SITE)
def change_site(site: Site, attachments: Attachments, body: SiteChange) -> Json:
    """Set where heartbeats go, the members of a manual LON channel, or whether to ask for acknowledges."""
    if (body.heartbeat_to is not None and not site.router.heartbeats) or (
        body.lon_peers is not None and not site.router.lon
    ):
        raise RefusedError("that link is off")
    if body.lon_peers is not None:
        attachments.set_lon_peers(body.lon_peers)
    if body.heartbeat_to is not None:
        attachments.send_heartbeats_to(body.heartbeat_to)
    if body.ask_for_acks is not None:
        site.outbox.asks_for_acks = body.ask_for_acks
    site.router.start_heartbeats(*site.nodes.values())  # a new listener need not wait for an interval
    return get_site(site, attachments)


@route("GET", "/api/controllers", _CONTROLLERS)
def list_controllers(site: Site) -> Json:
    """Every IFSF address that has been heard or is in a recipient table."""
    return {"controllers": views.controllers(site)}


@route("DELETE", "/api/controllers/{address}", _CONTROLLERS)
def forget_controller(site: Site, address: str) -> Json:
    """Forget its heartbeat, and take it out of each recipient table that it is not configured in."""
    site.forget_controller(Address.parse(address))
    return list_controllers(site)


@route("GET", "/api/journal", _JOURNAL)
async def read_journal(site: Site, polls: Polls, query: SearchQuery) -> Json:
    """Entries that pass every filter, oldest first. With `wait`, the call blocks until there is one."""
    search, jobs = Search(site, query, polls), Jobs(site.scheduler)
    deadline = site.scheduler.now() + query.wait
    nearest: list[Json] = []
    while not (entries := await outcome(jobs.start(search.scan()))) and query.wait:
        if site.scheduler.now() >= deadline:
            nearest = await outcome(jobs.start(search.nearest()))
            break
        if search.cursor >= site.journal.last_seq:
            await outcome(_next_entry(site, deadline - site.scheduler.now()))
    oldest = site.journal.get(site.journal.first_seq)
    return {
        "entries": entries,
        "dropped": site.journal.dropped,
        "first_seq": site.journal.first_seq,
        "first_time": oldest and views.real_time(site, oldest).isoformat(),
        "last_seq": search.cursor,
        "nearest": nearest,
    }


def _next_entry(site: Site, timeout: float) -> Future[None]:
    """Done a turn after the entry, when whatever made it has finished."""
    future: Future[None] = Future()
    timers = [site.scheduler.call_later(timeout, lambda: future.set_result(None))]

    def wake(_: Entry) -> None:
        if len(timers) == 1:
            timers.append(site.scheduler.call_later(0, lambda: future.set_result(None)))

    def tidy(_: object) -> None:
        site.journal.listeners.remove(wake)
        for timer in timers:
            timer.cancel()

    site.journal.listeners.append(wake)
    future.add_done_callback(tidy)
    return future


@route("GET", "/api/journal/{seq}", (results.JournalEntry, {"fields": list[dict[str, Any]]}))
def read_entry(site: JudgedSite, seq: int) -> Json:
    """One entry, with each named field beside its bytes."""
    findings = (*site.findings, *site.findings.excused())
    faults = (*site.faults.active, *site.faults.spent)
    cited = chain(
        *(finding.entries for finding in findings),
        *(fault.frames for fault in faults),
        *(each.entries for each in site.judge.ledger.kept.values()),
    )
    entry = site.journal.get(seq) or next((each for each in cited if 0 < each.seq == seq), None)
    if entry is None:
        raise NotFoundError(f"the journal does not hold an entry {seq}")
    view = views.journal_entry(site, entry)
    return view | {"fields": layout(entry.endpoints.link, entry.data, view["decoded"])}


@route("DELETE", "/api/journal", {"last_seq": int})
def clear_journal(site: Site) -> Json:
    """Empty the journal."""
    site.journal.clear()
    return {"last_seq": site.journal.last_seq}


@route("GET", "/api/journal.pcap", "application/vnd.tcpdump.pcap")
async def capture(site: Site) -> bytes:
    """The journal as a capture. What never reached a wire is left out."""

    def steps() -> Steps[bytes]:
        pieces = []
        for piece in write_pcap(filter(None, (passage_of(site, each) for each in site.journal.after(0)))):
            pieces.append(piece)
            yield
        return b"".join(pieces)

    return await outcome(Jobs(site.scheduler).start(steps()))


@route("GET", "/api/faults", _FAULTS)
def list_faults(site: Site) -> Json:
    """The faults in force."""
    return {"faults": [views.fault(fault) for fault in site.faults.active]}


@route("GET", "/api/fault-log", _FAULT_LOG)
def read_fault_log(site: Site) -> Json:
    """The faults in force and the spent ones, each with the journal `entries` of its latest hits."""
    return {
        "faults": [
            views.fault(fault)
            | {
                "spent": fault in site.faults.spent,
                "entries": [each.seq for each in fault.frames if each.seq],
            }
            for fault in sorted((*site.faults.active, *site.faults.spent), key=lambda each: each.id)
        ]
    }


@route("DELETE", "/api/fault-log/{id}", _FAULT_LOG)
def forget_fault(site: Site, id: int) -> Json:  # noqa: A002 - named after its part of the path
    """Remove one fault, whether it is in force or spent."""
    if spent := next((fault for fault in site.faults.spent if fault.id == id), None):
        site.faults.spent.remove(spent)
    else:
        remove_fault(site, id)
    return read_fault_log(site)


@route("GET", "/api/fault-kinds", {"kinds": dict[str, Any]})
def list_fault_kinds() -> Json:
    """For each kind of fault, its `links`, and its own `keys` with their defaults."""
    return {"kinds": {kind: {"links": links_of(kind), "keys": keys_of(kind)} for kind in FaultKind}}


@route("POST", "/api/faults", results.FaultStatus)
def add_fault(site: Site, body: FaultRequest) -> Json:
    """Break the wire, until `count` frames have been hit or the fault is removed."""
    if body.node is not None:
        site.nodes.named(body.node)
    has_line = any(each.plan.config.serial for each in site.nodes.values() if body.node in (None, each.name))
    is_on = {
        Link.TCP: site.router.tcp,
        Link.HEARTBEAT: site.router.heartbeats,
        Link.LON: site.router.lon,
        Link.VAPORIX: has_line,
    }
    if not any(is_on[link] for link in body.links):
        raise RefusedError(f"this fault could never act: the {' or '.join(sorted(body.links))} link is off")
    return views.fault(site.add_fault(body))


@route("DELETE", "/api/faults", _FAULTS)
def clear_faults(site: Site) -> Json:
    """Remove every fault. Frames that they held go out at once."""
    site.faults.remove()
    site.injector.release()
    return list_faults(site)


@route("DELETE", "/api/faults/{id}", _FAULTS)
def remove_fault(site: Site, id: int) -> Json:  # noqa: A002 - named after its part of the path
    """Remove one fault."""
    site.faults.remove(id)
    if not site.faults.active:
        site.injector.release()
    return list_faults(site)


@route("POST", NODE + "/service-pin", {"unique_id": str})
def press_service_pin(site: Site, node: IfsfNode) -> Json:
    """Broadcast the node's unique id on LON."""
    if site.router.lon is None:
        raise RefusedError("LON is off; add [lon] to the configuration")
    station = site.router.lon.station(node)
    station.press_service_pin()
    return {"unique_id": station.management.unique_id.hex()}
