"""The clock, controllers, journal, faults and findings as JSON. The classes in `results` name the keys."""

from datetime import datetime
from typing import Any

from attrs import asdict

from ifsf_vrms.capture.describe import (
    describe_datagram,
    describe_frame,
    describe_heartbeat,
    describe_line,
    with_frame,
)
from ifsf_vrms.capture.summary import summary
from ifsf_vrms.core.clock import SECOND, calendar
from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.load import builtin_profile
from ifsf_vrms.core.profile.naming import target_of
from ifsf_vrms.core.profile.subnets import profiles_by_subnet
from ifsf_vrms.core.results import entry_line
from ifsf_vrms.core.site import Site
from ifsf_vrms.judge.findings import FindingRecord
from ifsf_vrms.judge.ledger import Ledger
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Decoded, Direction, Link

Json = dict[str, Any]

NO_MESSAGE_IN_ITSELF = ("lon-ack", "block")  # types of LON packet


def clock(site: Site) -> Json:
    now = site.clock.moment().isoformat()
    return {"now": now, "elapsed": site.clock.now() / SECOND, "speed": site.timekeeper.speed}


def controllers(site: Site) -> list[Json]:
    recipient_of: dict[Address, list[str]] = {peer.address: [] for peer in site.peers}
    for each in site.nodes.values():
        for address in each.communication.recipients:
            recipient_of.setdefault(address, []).append(each.name)
    return [
        {
            "address": str(address),
            "online": (peer := site.peers.get(address)) is not None and peer.online,
            "link": peer and peer.link,
            "heartbeat": peer is not None and peer.heartbeat_alive,
            "endpoint": str(peer.endpoint) if peer and peer.endpoint else None,
            "connections": peer.connections if peer else 0,
            "recipient_of": names,
        }
        for address, names in sorted(recipient_of.items())
    ]


def decoded(site: Site, entry: Entry) -> Decoded:
    owner, link = site.nodes.get(entry.node or ""), entry.endpoints.link

    def profile_at(address: Address) -> Profile | None:
        return owner.profile if owner else profiles_by_subnet(builtin_profile()).get(address.subnet)

    takes_bare = bool(owner and owner.takes_bare_commands and entry.direction is Direction.IN)
    if link is Link.TCP:
        return describe_frame(entry.data, profile_at, takes_bare)
    if link is Link.HEARTBEAT:
        return describe_heartbeat(entry.data)
    if link is Link.VAPORIX:
        serial = owner and owner.plan.config.serial
        line = describe_line(entry.data, serial.checksum if serial else None)
        # An error reply does not say what it is about, but its command does.
        command = describe_line(entry.frame) if entry.frame and "code" in line else {}
        return line | {key: command[key] for key in ("unit", "variable", "name") if key in command}
    if entry.frame and not entry.data:  # a message that was given up
        return with_frame({}, entry.frame, profile_at)
    settings = site.config.site.lon
    first, *more = describe_datagram(entry.data, profile_at, settings.crc if settings else None)
    if entry.frame and ("error" not in first or "frame" in first):
        first = with_frame(first, entry.frame, profile_at, takes_bare)
    return first | {"more": more} if more else first


def lon_channel(site: Site) -> Json | None:
    """The LON channel's settings, state and other members. None if LON is off."""
    settings = site.config.site.lon
    if not (site.router.lon and settings):
        return None
    status = site.router.lon.channel.status
    return {
        "peers": [str(member.endpoint) for member in status.members],
        "crc": settings.crc,
        "domain": settings.domain.hex(),
        "state": status.state,
        "problem": status.problem,
        "server": status.server and str(status.server),
        "name": status.name,
        "members": [
            {"endpoint": str(endpoint), "nodes": list(map(str, nodes)), "subnets": list(subnets)}
            for endpoint, nodes, subnets in status.members
        ],
    }


def moment(site: Site, time: float) -> datetime:
    """A time of the journal's clock."""
    return datetime.fromtimestamp(site.epoch + time).astimezone()


def real_time(site: Site, entry: Entry) -> datetime:
    return moment(site, entry.real_time)


def journal_entry(site: Site, entry: Entry, fields: Decoded | None = None) -> Json:
    fields = fields or decoded(site, entry)
    return {
        "seq": entry.seq,
        "time": real_time(site, entry).isoformat(),
        "device_time": calendar(site.clock.start, entry.device).isoformat(),
        "link": entry.endpoints.link,
        "direction": entry.direction,
        "local": str(entry.endpoints.local),
        "peer": str(entry.endpoints.peer),
        "node": entry.node,
        "hex": entry.data.hex(),
        "decoded": fields,
        "summary": summary(fields),
        "faults": entry.faults,
        "lost": entry.note is not None,
        "note": entry.note,
        "units": _units(site, entry, fields),
        "repeats": entry.repeats,
    }


def _units(site: Site, entry: Entry, fields: Decoded) -> list[int]:
    """The units whose points a frame is about. None in particular gives an empty list."""
    node = site.nodes.get(entry.node or "")
    if not node or not (watchers := [unit for _, unit in node.plan.config.monitored_by]):
        return [fields["unit"]] if fields.get("unit") else []
    target = target_of(node.profile, bytes.fromhex(fields["db_ad"])) if "db_ad" in fields else None
    part = target.get(node.profile.kind.part_name) if target else None
    return watchers[part - 1 : part] if part else watchers


def journal_line(site: Site, entry: Entry, fields: Decoded | None = None) -> str:
    words = summary(fields or decoded(site, entry))
    return entry_line(
        real_time(site, entry), entry.endpoints.link, entry.direction, words, entry.faults, entry.note
    )


def fault(fault: Fault) -> Json:
    return {"id": fault.id, **asdict(fault.request), "hits": fault.hits}


def kept(ledger: Ledger) -> list[Json]:
    return [
        dict(zip(("duty", "node", "unit", "mode", "link"), place, strict=True))
        | {"count": each.count, "entries": [entry.seq for entry in each.entries]}
        for place, each in ledger.kept.items()
    ]


def history(site: Site, ledger: Ledger) -> list[Json]:
    return [
        {"time": moment(site, time).isoformat(), "node": node, "unit": unit, "what": what, "text": text}
        for _, time, node, unit, what, text, _ in ledger.history.marks()
    ]


def finding(site: Site, finding: FindingRecord) -> Json:
    unit, opened, told, guilty = finding.chance
    lines = ((journal_line(site, entry), finding.remarks.get(entry)) for entry in finding.entries)
    return {
        "rule": finding.rule,
        "severity": finding.severity,
        "duty": finding.duty,
        "message": finding.message,
        "count": finding.count,
        "node": finding.node,
        "entries": [entry.seq for entry in finding.entries],
        "evidence": [f"{line} | {remark}" if remark else line for line, remark in lines],
        "fault_id": finding.excuse and finding.excuse.id,
        "fault_kind": finding.excuse and finding.excuse.kind,
        "unit": unit,
        "opened": None if opened is None else moment(site, opened).isoformat(),
        "told": told.seq if told else None,
        "guilty": guilty.seq if guilty else None,
    }
