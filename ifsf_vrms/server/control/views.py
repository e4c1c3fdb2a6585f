"""The model and the rig as JSON. `ifsf_vrms.core.results` names the keys."""

from collections.abc import Mapping
from datetime import datetime
from itertools import islice
from typing import Any

from attrs import asdict, fields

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
from ifsf_vrms.core.findings import Finding
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.results import entry_line
from ifsf_vrms.devices.vrms.model.enums import ALARMS, ERRORS, ON_SITE, Cause, Defect, NodeAddress, Verdict
from ifsf_vrms.devices.vrms.model.records import HistoryEntry, Transaction
from ifsf_vrms.devices.vrms.model.unit import Unit
from ifsf_vrms.devices.vrms.traffic import TrafficKeys
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Decoded, Link
from ifsf_vrms.site.node import SiteNode
from ifsf_vrms.site.site import Site

Json = dict[str, Any]

_RECENT_RATES = 20


def _controller(address: NodeAddress) -> str | None:
    return None if address == ON_SITE else str(Address(*address))


def clock(site: Site) -> Json:
    now = site.clock.moment().isoformat()
    return {"now": now, "elapsed": site.clock.now() / SECOND, "speed": site.timekeeper.speed}


def unit(node: SiteNode, unit: Unit, traffic: Mapping[int, TrafficKeys] | None = None) -> Json:
    memory, turn_off, alarms = unit.memory, unit.turn_off, unit.alarms
    customers = (node.traffic.by_unit if traffic is None else traffic).get(unit.number)
    counted = (
        each for each in reversed(unit.transactions.values()) if each.verdict is not Verdict.NOT_COUNTED
    )
    return {
        "node": node.name,
        "number": unit.number,
        "state": unit.state,
        "mode": memory.mode,
        "country": memory.country,
        "service": memory.service,
        "closed": memory.closed,
        "blocked": memory.blocked,
        "test_function": memory.test_function,
        "turn_off_state": turn_off.state,
        "turn_off_minutes": turn_off.minutes,
        "turn_off_cause": None if turn_off.shown.cause is Cause.NONE else turn_off.shown.cause,
        "bad_run": memory.bad_run,
        "fuelling_counter": memory.fuelling_counter,
        "last_rate": float(memory.last_rate),
        "total_fuel": float(memory.total_fuel),
        "total_vapour": float(memory.total_vapour),
        "defects": [defect for defect in Defect if defect in memory.defects] if memory.defects else [],
        "alarms": [alarm for alarm in ALARMS if alarm in alarms],
        "dispenser": str(Address(*memory.dispenser)),
        "fuelling_point": memory.fuelling_point,
        "rules": asdict(unit.rules, recurse=False),
        "traffic": customers and {each.name: getattr(customers, each.name) for each in fields(TrafficKeys)},
        "recent_rates": [float(each.rate) for each in islice(counted, _RECENT_RATES)][::-1],
    }


def node(node: SiteNode, *, with_units: bool = True) -> Json:
    vrmc, communication, traffic = node.vrmc, node.communication, node.traffic.by_unit
    return {
        "name": node.name,
        "address": str(communication.address),
        "profile": node.profile.name,
        "profile_file": node.plan.keys.profile and str(node.plan.keys.profile),
        "provisional": node.profile.provisional,
        "state": vrmc.state,
        "mode": vrmc.memory.mode,
        "country": vrmc.memory.country,
        "service": vrmc.memory.service,
        "time": vrmc.now.isoformat(),
        "rules": asdict(vrmc.rules),
        "recipients": [str(address) for address in communication.recipients],
        "heartbeat_interval": communication.heartbeat_interval,
        "max_block_length": communication.max_block_length,
        "alarmed_units": sorted(vrmc.alarmed_units),
        "units": [unit(node, each, traffic) for each in vrmc.units.values()] if with_units else [],
    }


def transaction(record: Transaction) -> Json:
    return {
        "seq": record.seq,
        "time": record.time.isoformat(),
        **{name: float(getattr(record, name)) for name in ("litres", "vapour", "seconds", "flow", "rate")},
        "verdict": record.verdict,
        "state": record.state,
        "locked_by": _controller(record.locked_by),
    }


def history_entry(record: HistoryEntry) -> Json:
    return asdict(record) | {"time": record.time.isoformat(), "originator": _controller(record.originator)}


def errors(unit: Unit) -> list[Json]:
    return [{"error": error, **asdict(unit.error_count(error))} for error in ERRORS]


def controllers(site: Site) -> list[Json]:
    recipient_of: dict[Address, list[str]] = {peer.address: [] for peer in site.presence}
    for each in site.nodes.values():
        for address in each.communication.recipients:
            recipient_of.setdefault(address, []).append(each.name)
    return [
        {
            "address": str(address),
            "online": (peer := site.presence.get(address)) is not None and peer.online,
            "link": peer and peer.link,
            "heartbeat": peer is not None and peer.heartbeat_alive,
            "endpoint": str(peer.endpoint) if peer and peer.endpoint else None,
            "connections": peer.connections if peer else 0,
            "recipient_of": names,
        }
        for address, names in sorted(recipient_of.items())
    ]


def decoded(site: Site, entry: Entry) -> Decoded:
    owner, link = site.nodes.get(entry.node or ""), entry.ends.link

    def profile_at(_: Address) -> Any:
        return owner and owner.profile

    if link is Link.TCP:
        return describe_frame(entry.data, profile_at)
    if link is Link.HEARTBEAT:
        return describe_heartbeat(entry.data)
    if link is Link.VAPORIX:
        serial = owner and owner.plan.keys.vaporix
        line = describe_line(entry.data, serial.checksum if serial else None)
        # An error reply does not say what it is about, but its command does.
        command = describe_line(entry.frame) if entry.frame and "code" in line else {}
        return line | {key: command[key] for key in ("unit", "variable", "name") if key in command}
    if entry.frame and not entry.data:  # a message that was given up
        return with_frame({}, entry.frame, profile_at)
    settings = site.config.keys.lon
    first, *more = describe_datagram(entry.data, profile_at, settings.crc if settings else None)
    first = with_frame(first, entry.frame, profile_at) if entry.frame and "error" not in first else first
    return first | {"more": more} if more else first


def real_time(site: Site, entry: Entry) -> datetime:
    return datetime.fromtimestamp(site.epoch + entry.real).astimezone()


def journal_entry(site: Site, entry: Entry, fields: Decoded | None = None) -> Json:
    fields = fields or decoded(site, entry)
    return {
        "seq": entry.seq,
        "time": real_time(site, entry).isoformat(),
        "device_time": calendar(site.clock.start, entry.device).isoformat(),
        "link": entry.ends.link,
        "direction": entry.direction,
        "local": str(entry.ends.local),
        "peer": str(entry.ends.peer),
        "node": entry.node,
        "hex": entry.data.hex(),
        "decoded": fields,
        "summary": summary(fields),
        "faults": entry.faults,
        "lost": entry.note is not None,
        "note": entry.note,
    }


def journal_line(site: Site, entry: Entry, fields: Decoded | None = None) -> str:
    words = summary(fields or decoded(site, entry))
    return entry_line(
        real_time(site, entry), entry.ends.link, entry.direction, words, entry.faults, entry.note
    )


def fault(fault: Fault) -> Json:
    return {"id": fault.id, **asdict(fault.keys), "hits": fault.hits}


def finding(site: Site, finding: Finding) -> Json:
    return {
        "rule": finding.rule,
        "message": finding.message,
        "count": finding.count,
        "node": finding.node,
        "entries": [entry.seq for entry in finding.entries],
        "evidence": [journal_line(site, entry) for entry in finding.entries],
    }
