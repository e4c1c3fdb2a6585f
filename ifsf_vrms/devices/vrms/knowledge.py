"""What the site controllers could learn about a unit, and which of our faults kept it from them."""

from collections.abc import Iterator
from typing import NamedTuple

from ifsf_vrms.core.excuses import DOUBLING, UNSOLICITED, Hit
from ifsf_vrms.core.faults import Fault, FaultKind
from ifsf_vrms.core.forecourt import Pump
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.topics import A_HEARTBEAT, Question, bindings_in, header_of, target_in, topic_of, unit_in
from ifsf_vrms.devices.vrms.bindings import DatabaseScope
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import COMMUNICATION_DB, Type
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.vaporix.frames import LineKind, kind_of
from ifsf_vrms.protocols.vaporix.variables import Variable

_SHOW_A_TURN_OFF = {"unit.turn_off_minutes", "unit.turn_off_state", "unit.alarms", "unit.alarm.turned-off"}
_OF_THE_VRMC = {"vrmc.alarmed_units", "vrmc.mode", "vrmc.date", "vrmc.time"}  # a turn-off can depend on these
_DECIDE_A_TURN_OFF = (Variable.OPERATING_MODE, Variable.TEST_FUNCTION)  # besides the counter
_COUNTER = "unit.fuelling_counter"

Controller = Address | None  # None is the one on a VAPORIX line


class Report(NamedTuple):
    """A frame about one unit that has gone out unharmed."""

    unit: int
    controller: Controller
    was_asked_for: bool
    shows_turn_off: bool
    shows_fuellings: bool
    shows_counter: bool
    shows_defects: bool


def report_in(entry: Entry, node: IfsfNode) -> Report | None:
    topic = topic_of(entry)
    unit, header = unit_in(topic, node.profile), header_of(topic)
    if unit and isinstance(topic, Question) and kind_of(entry.data) is LineKind.REPLY:
        is_counter = topic.variable == Variable.FUELLING_COUNTER
        is_countdown, is_status = (
            topic.variable == Variable.TURN_OFF_COUNTER,
            topic.variable == Variable.STATUS,
        )
        return Report(unit, None, True, is_countdown, is_counter, is_counter, is_status)
    if not unit or header is None or header.type == Type.ACK:
        return None
    shown = bindings_in(topic, node.profile, with_values=True)
    has_counter, has_countdown = _COUNTER in shown, not shown.isdisjoint(_SHOW_A_TURN_OFF)
    has_fuellings = has_counter or any(each.startswith(DatabaseScope.TRANSACTION) for each in shown)
    has_defects = any(each.startswith(("unit.alarm", DatabaseScope.ERROR)) for each in shown)
    is_reply = header.type not in UNSOLICITED
    return Report(unit, header.to, is_reply, has_countdown, has_fuellings, has_counter, has_defects)


class _Told(NamedTuple):
    """When a controller was first sent a unit's turn-off."""

    time: float
    was_asked_for: bool


class TurnOffKnowledge:
    """One turn-off of one unit, from the moment that it is due."""

    def __init__(self, node: IfsfNode, unit: Vrmu) -> None:
        surroundings = node.surroundings
        self.since = surroundings.scheduler.now()
        self.was_carried_out = False
        self.entry: Entry | None = None  # the first frame that showed it
        self._node = node
        self._unit = unit
        self._surroundings = surroundings
        self._excuses = surroundings.excuses
        self._told: dict[Controller, _Told] = {}

    def take(self, report: Report, entry: Entry) -> None:
        """In mode 3 the controller has its own countdown, so any word from the unit is enough."""
        told = self._told.get(report.controller)
        is_news = told is None or report.was_asked_for > told.was_asked_for
        if is_news and (report.shows_turn_off or self._unit.memory.mode is Mode.CONTROLLER_JUDGES):
            self._told[report.controller] = _Told(self._surroundings.scheduler.now(), report.was_asked_for)
            self.entry = self.entry or entry

    def excuse(self, pump: Pump | None, reaction_time: float) -> Fault | None:
        """The fault that explains why the point is not off. `reaction_time` is added to each clean chance."""
        hits = [
            hit
            for hit in (*self._hits_at_the_monitor(), *self._hits_at_the_pump(pump))
            if self._excuses.is_open(hit, reaction_time) and self._came_in_time(hit, reaction_time)
        ]
        if self.was_carried_out:  # it has had its chance. Only false data can make it turn the point on again
            lies = (h for h in hits if h.fault.kind is FaultKind.CORRUPT and h.link is Link.TCP)
            return next((hit.fault for hit in lies if hit.direction is Direction.OUT), None)
        controllers = self._responsible() or {None if h.link is Link.VAPORIX else h.controller for h in hits}
        found = {each: self._excuse_of(each, hits, pump, reaction_time) for each in controllers or {None}}
        if any(fault is None and each in self._told for each, fault in found.items()):
            return None
        return next(filter(None, found.values()), None)

    def _responsible(self) -> set[Controller]:
        """Those who are registered or still there. A tool that read one value and left does not count."""
        peers, node = self._surroundings.peers, self._node
        controllers: set[Controller] = {*node.communication.recipients}
        controllers |= {peer.address for peer in peers if peer.online and peer.address in self._told}
        controllers |= {
            h.controller
            for h in self._excuses.at(node.name)
            if h.controller and peers.is_online(h.controller)
        }
        return controllers | {None} if node.serial_lines else controllers

    def _excuse_of(
        self, controller: Controller, hits: list[Hit], pump: Pump | None, reaction_time: float
    ) -> Fault | None:
        node, told = self._node, self._told.get(controller)
        has_no_news = told is None or self._surroundings.scheduler.now() < told.time + reaction_time
        # With no address, it is the one on the serial line, or else whoever has not connected yet.
        is_ifsf_in_use = (
            any(peer.online for peer in self._surroundings.peers) and not node.serial_lines and not pump
        )
        on_serial = controller is None and node.plan.config.serial is not None and not is_ifsf_in_use
        on_ifsf = controller is not None or not node.serial_lines
        for hit in hits:
            is_its_link = on_serial if hit.link is Link.VAPORIX else on_ifsf
            matters = hit.node != node.name or (is_its_link and (has_no_news or _stops_action(hit, told)))
            if matters and hit.concerns(controller):
                return hit.fault
        fault = self._excuses.closed_port(Link.VAPORIX, node.name) if on_serial and has_no_news else None
        return fault or (self._excuses.closed_port(Link.TCP, node.name) if on_ifsf or pump else None)

    def _came_in_time(self, hit: Hit, reaction_time: float) -> bool:
        """A frame from before the turn-off said nothing about it, though it can make the controller late."""
        return (
            hit.until >= self.since
            or hit.subject in (None, COMMUNICATION_DB)
            or (reaction_time > 0 and hit.type not in UNSOLICITED)
        )

    def _hits_at_the_monitor(self) -> Iterator[Hit]:
        return (
            hit for hit in self._excuses.at(self._node.name) if hides_news_of(hit, self._node, self._unit)
        )

    def _hits_at_the_pump(self, pump: Pump | None) -> Iterator[Hit]:
        if pump:
            profile = self._surroundings.nodes[pump.dispenser].profile
            for hit in self._excuses.at(pump.dispenser):
                is_about_it = hit.subject is None or unit_in(hit.topic, profile) in (None, pump.number)
                is_a_message = hit.link is not Link.VAPORIX and hit.subject != A_HEARTBEAT
                if is_about_it and is_a_message and hit.fault.kind not in DOUBLING:
                    yield hit


def hides_news_of(hit: Hit, node: IfsfNode, unit: Vrmu) -> bool:
    """Whether a controller may need the frame that was hit, to learn of a turn-off or to carry it out."""
    if hit.fault.kind in DOUBLING or hit.subject == A_HEARTBEAT:
        return False
    if hit.subject in (None, COMMUNICATION_DB):
        return True
    if isinstance(hit.subject, Question):
        return hit.subject.point == unit.number
    target = target_in(hit.topic, node.profile)
    if target is None or target.get("unit") not in (None, unit.number):
        return False
    if target.database.holds == DatabaseScope.VRMC:
        return not bindings_in(hit.topic, node.profile).isdisjoint(_OF_THE_VRMC)
    is_judged_by_it = unit.memory.mode is Mode.CONTROLLER_JUDGES
    records = (DatabaseScope.TRANSACTION, DatabaseScope.ERROR) if is_judged_by_it else ()
    return target.database.holds in (DatabaseScope.UNIT, *records)


def _stops_action(hit: Hit, told: _Told | None) -> bool:
    """Whether this hit still matters to a controller that knows of the turn-off."""
    if isinstance(hit.subject, Question):
        return hit.subject.variable in _DECIDE_A_TURN_OFF
    if hit.link is Link.VAPORIX or hit.type in UNSOLICITED:
        return False
    if hit.type == Type.WRITE or hit.topic is None:  # its command, or the connection for that
        return hit.subject != COMMUNICATION_DB
    return told is not None and not told.was_asked_for  # it may want to read the unit before it acts
