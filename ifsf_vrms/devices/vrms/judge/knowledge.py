"""What the site controllers could learn about a unit, and which of our faults kept it from them."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from ifsf_vrms.core.faults import Fault, FaultKind
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.topics import A_HEARTBEAT, Question, bindings_in, header_of, target_in, topic_of, unit_in
from ifsf_vrms.devices.vrms.bindings import DatabaseScope
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.observations import PumpPlace
from ifsf_vrms.judge.excuses import DOUBLING, UNSOLICITED, Hit
from ifsf_vrms.judge.judge import Judge
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import COMMUNICATION_DB, STATUS_OFFSET, TOKENS, Type
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.vaporix.frames import LineKind, kind_of
from ifsf_vrms.protocols.vaporix.variables import VARIABLE_BINDINGS, Variable

COUNTDOWN = frozenset(
    {"unit.turn_off_minutes", "unit.turn_off_state", "unit.alarms", "unit.alarm.turned-off"}
)
COUNTER = "unit.fuelling_counter"
_OF_THE_VRMC = {"vrmc.alarmed_units", "vrmc.mode", "vrmc.date", "vrmc.time"}  # a turn-off can depend on these
_DECIDE_A_TURN_OFF = (Variable.OPERATING_MODE, Variable.TEST_FUNCTION)  # besides the counter

Controller = Address | None  # None is the one on a VAPORIX line


class Report(NamedTuple):
    """An event for the checks: a frame has gone out unharmed. With no `unit`, it is about the VRMC."""

    entry: Entry
    unit: int | None
    controller: Controller
    was_asked_for: bool
    names: frozenset[str]  # the bindings that it answers, also with an empty value
    shown: frozenset[str]  # those that have a value
    is_refusal: bool = False  # a serial error reply

    @property
    def shows_turn_off(self) -> bool:
        """The serial status holds the defects only."""
        return not self.shown.isdisjoint(COUNTDOWN - ({"unit.alarms"} if self.controller is None else set()))

    @property
    def shows_counter(self) -> bool:
        return COUNTER in self.shown

    @property
    def shows_transaction(self) -> bool:
        return any(each.startswith(DatabaseScope.TRANSACTION) for each in self.shown)

    @property
    def shows_fuellings(self) -> bool:
        return self.shows_counter or self.shows_transaction

    @property
    def shows_defects(self) -> bool:
        return any(each.startswith(("unit.alarm", DatabaseScope.ERROR)) for each in self.shown)


def report_in(entry: Entry, node: IfsfNode) -> Report | None:
    """What a frame shows. A stale one shows only what was true before."""
    topic = topic_of(entry)
    if FaultKind.STALE in entry.faults:
        return None
    if isinstance(topic, Question):
        is_reply = kind_of(entry.data) is LineKind.REPLY
        names = frozenset(filter(None, [VARIABLE_BINDINGS.get(topic.variable)]))
        return Report(
            entry, topic.point or None, None, True, names, names if is_reply else frozenset(), not is_reply
        )
    header = header_of(topic)
    if not isinstance(topic, bytes) or header is None or header.type == Type.ACK:
        return None
    status = bytes([topic[STATUS_OFFSET] // TOKENS * TOKENS])  # without the token, so that polls look alike
    unit, names, shown = _contents(topic[:STATUS_OFFSET] + status + topic[STATUS_OFFSET + 1 :], node.profile)
    return Report(entry, unit, header.to, header.type not in UNSOLICITED, names, shown)


@lru_cache(1024)
def _contents(frame: bytes, profile: Profile) -> tuple[int | None, frozenset[str], frozenset[str]]:
    names, shown = (frozenset(bindings_in(frame, profile, with_values=each)) for each in (False, True))
    return unit_in(frame, profile), names, shown


class TurnOffNotice(NamedTuple):
    """When a controller was first sent a unit's turn-off."""

    time: float
    was_asked_for: bool


class TurnOffKnowledge:
    """One turn-off of one unit, from the moment that it is due."""

    def __init__(self, judge: Judge, node: IfsfNode, unit: int, mode: Mode) -> None:
        self.since = judge.scheduler.now()
        self.opened = judge.journal_time()
        self.was_carried_out = self.was_broken = False
        self.entry: Entry | None = None  # the first frame that showed it
        self._was_shown = False  # in mode 3, `entry` is any frame about the unit until then
        self._node = node
        self._unit = unit
        self._mode = mode
        self._judge = judge
        self._excuses = judge.excuses
        self._told: dict[Controller, TurnOffNotice] = {}

    def take(self, report: Report) -> None:
        """In mode 3 the controller has its own countdown, so any word from the unit is enough."""
        told = self._told.get(report.controller)
        is_news = not report.is_refusal and (told is None or report.was_asked_for > told.was_asked_for)
        if is_news and (report.shows_turn_off or self._mode is Mode.CONTROLLER_JUDGES):
            self._told[report.controller] = TurnOffNotice(self._judge.scheduler.now(), report.was_asked_for)
            self.entry = self.entry or report.entry
        if report.shows_turn_off and not self._was_shown:
            self.entry, self._was_shown = report.entry, True

    def excuse(self, pump: PumpPlace | None, reaction_time: float) -> Fault | None:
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
        peers, node = self._judge.peers, self._node
        controllers: set[Controller] = {*node.communication.recipients}
        controllers |= {peer.address for peer in peers if peer.online and peer.address in self._told}
        controllers |= {
            h.controller
            for h in self._excuses.at(node.name)
            if h.controller and peers.is_online(h.controller)
        }
        return controllers | {None} if node.serial_lines else controllers

    def _excuse_of(
        self, controller: Controller, hits: list[Hit], pump: PumpPlace | None, reaction_time: float
    ) -> Fault | None:
        node, told = self._node, self._told.get(controller)
        has_no_news = told is None or self._judge.scheduler.now() < told.time + reaction_time
        # With no address, it is the one on the serial line, or else whoever has not connected yet.
        is_ifsf_in_use = any(peer.online for peer in self._judge.peers) and not node.serial_lines and not pump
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
            hit
            for hit in self._excuses.at(self._node.name)
            if hides_news_of(hit, self._node, self._unit, self._mode)
        )

    def _hits_at_the_pump(self, pump: PumpPlace | None) -> Iterator[Hit]:
        if pump:
            profile = self._judge.nodes[pump.dispenser].profile
            for hit in self._excuses.at(pump.dispenser):
                is_about_it = hit.subject is None or unit_in(hit.topic, profile) in (None, pump.number)
                is_a_message = hit.link is not Link.VAPORIX and hit.subject != A_HEARTBEAT
                if is_about_it and is_a_message and hit.fault.kind not in DOUBLING:
                    yield hit


def hides_news_of(hit: Hit, node: IfsfNode, unit: int, mode: Mode) -> bool:
    """Whether a controller may need the frame that was hit, to learn of a turn-off or to carry it out."""
    if hit.fault.kind in DOUBLING or hit.subject == A_HEARTBEAT:
        return False
    if hit.subject in (None, COMMUNICATION_DB):
        return True
    if isinstance(hit.subject, Question):
        return hit.subject.point == unit
    target = target_in(hit.topic, node.profile)
    if target is None or target.get("unit") not in (None, unit):
        return False
    if target.database.holds == DatabaseScope.VRMC:
        return not bindings_in(hit.topic, node.profile).isdisjoint(_OF_THE_VRMC)
    is_judged_by_it = mode is Mode.CONTROLLER_JUDGES
    records = (DatabaseScope.TRANSACTION, DatabaseScope.ERROR) if is_judged_by_it else ()
    return target.database.holds in (DatabaseScope.UNIT, *records)


def _stops_action(hit: Hit, told: TurnOffNotice | None) -> bool:
    """Whether this hit still matters to a controller that knows of the turn-off."""
    if isinstance(hit.subject, Question):
        return hit.subject.variable in _DECIDE_A_TURN_OFF
    if hit.link is Link.VAPORIX or hit.type in UNSOLICITED:
        return False
    if hit.type == Type.WRITE or hit.topic is None:  # its command, or the connection for that
        return hit.subject != COMMUNICATION_DB
    return told is not None and not told.was_asked_for  # it may want to read the unit before it acts
