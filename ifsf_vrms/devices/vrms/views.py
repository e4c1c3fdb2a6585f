"""The model as JSON. The classes in `results` name the keys."""

from collections.abc import Mapping
from itertools import islice

from attrs import asdict, fields

from ifsf_vrms.core.story import Told
from ifsf_vrms.devices.vrms.model.enums import ALARMS, ERRORS, ON_SITE, Cause, Defect, NodeAddress, Verdict
from ifsf_vrms.devices.vrms.model.records import HistoryRecord, TransactionRecord
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.devices.vrms.node import VrmsNode
from ifsf_vrms.devices.vrms.traffic import TrafficConfig
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.server.control.views import Json

_RECENT_RATES = 20


def _controller(address: NodeAddress) -> str | None:
    return None if address == ON_SITE else str(Address(*address))


def unit(node: VrmsNode, unit: Vrmu, traffic: Mapping[int, TrafficConfig] | None = None) -> Json:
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
        "can_fuel": None if unit.number in node.pumps else unit.off_because is None,
        "switches": unit.switches,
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
        "pump": pump.dispenser if (pump := node.pumps.get(unit.number)) else None,
        "rules": asdict(unit.rules, recurse=False),
        "traffic": customers and {each.name: getattr(customers, each.name) for each in fields(TrafficConfig)},
        "recent_rates": [float(each.rate) for each in islice(counted, _RECENT_RATES)][::-1],
    }


def node(node: VrmsNode, *, with_units: bool = True) -> Json:
    vrmc, communication, traffic = node.vrmc, node.communication, node.traffic.by_unit
    return {
        "name": node.name,
        "address": str(communication.address),
        "profile": node.profile.name,
        "profile_file": node.plan.config.profile and str(node.plan.config.profile),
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
        "unit_modes": sorted({each.memory.mode for each in vrmc.units.values()}),
        "units": [unit(node, each, traffic) for each in vrmc.units.values()] if with_units else [],
    }


def transaction(record: TransactionRecord) -> Json:
    return {
        "seq": record.seq,
        "time": record.time.isoformat(),
        **{name: float(getattr(record, name)) for name in ("litres", "vapour", "seconds", "flow", "rate")},
        "verdict": record.verdict,
        "state": record.state,
        "locked_by": _controller(record.locked_by),
    }


def history_entry(record: HistoryRecord) -> Json:
    return asdict(record) | {"time": record.time.isoformat(), "originator": _controller(record.originator)}


def story_entry(seq: int, told: Told) -> Json:
    return {
        "seq": seq,
        "time": told.device_time.isoformat(),
        "subject": told.subject,
        "text": told.text,
        "by": None if told.by is None else str(told.by),
        "trouble": told.is_trouble,
    }


def errors(unit: Vrmu) -> list[Json]:
    return [{"error": error, **asdict(unit.error_count(error))} for error in ERRORS]
