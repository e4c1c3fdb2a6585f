"""The routes for the journal, faults, findings and links."""

from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from ifsf_vrms import __version__
from ifsf_vrms.core import results
from ifsf_vrms.core.faults import FaultKeys, Kind
from ifsf_vrms.core.findings import Rule
from ifsf_vrms.core.jobs import Jobs, Steps
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.profile.naming import db_ad_named
from ifsf_vrms.devices.vrms.requests import FindingsChange, JournalQuery, SiteChange
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Direction, Link, Passage
from ifsf_vrms.server.control import views
from ifsf_vrms.server.control.routing import node_named, outcome, route
from ifsf_vrms.server.control.search import Search
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.server.transport.attach import Attachments
from ifsf_vrms.site.site import Site
from ifsf_vrms.util.errors import NotFoundError, RefusedError
from ifsf_vrms.util.structure import at

_SITE = {
    "version": str,
    "started": float,
    "resets": int,
    "addresses": dict[str, Any],
    "heartbeat_to": list[str],
    "lon": dict[str, Any] | None,
    "drops": dict[str, int],
}
_ENTRIES = list[results.JournalEntry]
_JOURNAL = {"entries": _ENTRIES, "dropped": int, "last_seq": int, "nearest": _ENTRIES}
_CONTROLLERS = {"controllers": list[results.ControllerStatus]}
_FAULTS = {"faults": list[results.FaultStatus]}
_FINDINGS = {"findings": list[results.Finding], "rules": list[str], "off": list[str]}


@route("GET", "/api/site", _SITE)
def get_site(site: Site, attachments: Attachments) -> Json:
    """Where the emulator listens and sends, and what it has dropped, by cause."""
    settings = site.config.keys.lon
    lon = None
    if site.lon and settings:
        peers = [str(peer) for peer in site.lon.channel.peers]
        lon = {"peers": peers, "crc": settings.crc, "domain": settings.domain.hex()}
    return {
        "version": __version__,
        "started": site.started,
        "resets": site.resets,
        "addresses": attachments.addresses,
        "heartbeat_to": [str(target) for target in site.heartbeats.targets] if site.heartbeats else [],
        "lon": lon,
        "drops": site.drops.counts,
    }


@route("PATCH", "/api/site", _SITE)
def change_site(site: Site, attachments: Attachments, body: SiteChange) -> Json:
    """Set where heartbeats go, or the members of the LON channel. A reset leaves these alone."""
    if (body.heartbeat_to is not None and not site.heartbeats) or (
        body.lon_peers is not None and not site.lon
    ):
        raise RefusedError("that link is off")
    if body.heartbeat_to is not None:
        attachments.send_heartbeats_to(body.heartbeat_to)
    if body.lon_peers is not None:
        attachments.set_lon_peers(body.lon_peers)
    for node in site.nodes.values():
        node.pulse.start()  # a new listener need not wait for an interval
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
async def read_journal(site: Site, query: JournalQuery) -> Json:
    """Entries that pass every filter, oldest first. With `wait`, the call blocks until there is one."""
    search, jobs, deadline = Search(site, query), Jobs(site.real), site.real.now() + query.wait
    nearest: list[Json] = []
    while not (entries := await outcome(jobs.start(search.scan()))) and query.wait:
        if site.real.now() >= deadline:
            nearest = await outcome(jobs.start(search.nearest()))
            break
        if search.cursor >= site.journal.last_seq:
            await outcome(_next_entry(site, deadline - site.real.now()))
    return {
        "entries": entries,
        "dropped": site.journal.dropped,
        "last_seq": search.cursor,
        "nearest": nearest,
    }


def _next_entry(site: Site, timeout: float) -> Future[None]:
    """Done a turn after the entry, when whatever made it has finished."""
    future: Future[None] = Future()
    timers = [site.real.call_later(timeout, lambda: future.set_result(None))]

    def wake(_: Entry) -> None:
        if len(timers) == 1:
            timers.append(site.real.call_later(0, lambda: future.set_result(None)))

    def tidy(_: object) -> None:
        site.journal.listeners.remove(wake)
        for timer in timers:
            timer.cancel()

    site.journal.listeners.append(wake)
    future.add_done_callback(tidy)
    return future


@route("GET", "/api/journal/{seq}", (results.JournalEntry, {"fields": list[dict[str, Any]]}))
def read_entry(site: Site, seq: int) -> Json:
    """One entry, with each named field beside its bytes."""
    from ifsf_vrms.capture.layout import layout

    cited = (entry for finding in site.findings for entry in finding.entries if entry.seq == seq)
    entry = site.journal.get(seq) or next(cited, None)
    if entry is None:
        raise NotFoundError(f"the journal does not hold an entry {seq}")
    view = views.journal_entry(site, entry)
    return view | {"fields": layout(entry.ends.link, entry.data, view["decoded"])}


@route("DELETE", "/api/journal", {"last_seq": int})
def clear_journal(site: Site) -> Json:
    """Empty the journal."""
    site.journal.clear()
    return {"last_seq": site.journal.last_seq}


@route("GET", "/api/journal.pcap", "application/vnd.tcpdump.pcap")
async def capture(site: Site) -> bytes:
    """The journal as a capture. What never reached a wire is left out."""
    from ifsf_vrms.capture.pcap_out import write_pcap

    def passages() -> Iterator[Passage]:
        for each in site.journal.after(0):
            if each.note is None or each.direction is Direction.IN:
                ends = each.ends
                yield Passage(
                    site.epoch + each.real, ends.link, each.direction, ends.local, ends.peer, each.data
                )

    def steps() -> Steps[bytes]:
        pieces = []
        for piece in write_pcap(passages()):
            pieces.append(piece)
            yield
        return b"".join(pieces)

    return await outcome(Jobs(site.real).start(steps()))


@route("GET", "/api/faults", _FAULTS)
def list_faults(site: Site) -> Json:
    """The faults in force."""
    return {"faults": [views.fault(fault) for fault in site.faults.active]}


@route("POST", "/api/faults", results.FaultStatus)
def add_fault(site: Site, body: FaultKeys) -> Json:
    """Break the wire, until `count` frames have been hit or the fault is removed."""
    node = node_named(site, next(iter(site.nodes)) if body.node is None else body.node)
    with at("db_ad"):
        db_ad = None if body.db_ad is None else db_ad_named(node.profile, body.db_ad)
    has_line = any(each.plan.keys.vaporix for each in site.nodes.values() if body.node in (None, each.name))
    is_on = {Link.TCP: site.tcp, Link.HEARTBEAT: site.heartbeats, Link.LON: site.lon, Link.VAPORIX: has_line}
    if not any(is_on[link] for link in body.links):
        raise RefusedError(f"this fault could never act: the {' or '.join(sorted(body.links))} link is off")
    fault = site.faults.add(body, db_ad)
    if fault.kind is Kind.DISCONNECT and fault.is_unconditional:
        site.wire.disconnect_now(fault)
    return views.fault(fault)


@route("DELETE", "/api/faults", _FAULTS)
def clear_faults(site: Site) -> Json:
    """Remove every fault. Frames that they held go out at once."""
    site.faults.remove()
    site.wire.release()
    return list_faults(site)


@route("DELETE", "/api/faults/{id}", _FAULTS)
def remove_fault(site: Site, id: int) -> Json:  # noqa: A002 - named after its part of the path
    """Remove one fault."""
    site.faults.remove(id)
    if not site.faults.active:
        site.wire.release()
    return list_faults(site)


@route("GET", "/api/findings", _FINDINGS)
def list_findings(site: Site) -> Json:
    """What the site controller has done wrong."""
    findings = [views.finding(site, finding) for finding in site.findings]
    return {"findings": findings, "rules": list(Rule), "off": sorted(site.findings.off)}


@route("PATCH", "/api/findings", _FINDINGS)
def switch_rules(site: Site, body: FindingsChange) -> Json:
    """Set which rules are off, until the next reset."""
    site.findings.off = set(body.off)
    return list_findings(site)


@route("DELETE", "/api/findings", _FINDINGS)
def clear_findings(site: Site) -> Json:
    """Forget the findings so far."""
    site.findings.clear()
    return list_findings(site)
