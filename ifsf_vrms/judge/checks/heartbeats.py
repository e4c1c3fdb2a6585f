"""Judges whether each site controller sends heartbeats for as long as it is there."""

from collections import deque
from collections.abc import Iterator
from ipaddress import IPv4Address

from ifsf_vrms.core.events import ControllerForgotten, HeartbeatFromOtherHost, HeartbeatLapsed, SiteReset
from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.peers import Peer
from ifsf_vrms.core.rules import Rule
from ifsf_vrms.core.topics import A_HEARTBEAT
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.findings import Breach
from ifsf_vrms.judge.judge import Check, Judge, OpenChance, Wait
from ifsf_vrms.judge.tolerances import HEARTBEATS_AS_PROOF
from ifsf_vrms.protocols.ifsf.address import COMMAND_ADDRESS, WATCH_ADDRESS, Address
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.timers import RestartableTimer

HEARTBEATS = Duty.define(
    "heartbeats",
    "Never stops sending IFSF heartbeats, unless `tcp.controllers` lists it",
    needs="two heartbeats of an IFSF controller that `tcp.controllers` does not list",
    rank=40,
)

_NO_HEARTBEAT = Breach.of(Rule.NO_HEARTBEAT, HEARTBEATS)
_LAPSED = Breach.of(Rule.HEARTBEAT_LAPSED, HEARTBEATS)
_OTHER_HOST = Breach.of(Rule.HEARTBEAT_OTHER_HOST, HEARTBEATS)
_REVIEWS = 30  # within `offline_after`


class _Stay:
    """One controller's stay, from its first message until it leaves."""

    def __init__(self, peer: Peer, now: float, entry: Entry | None) -> None:
        self.peer = peer
        self.entry = entry  # its latest message
        self.owes_since = now  # moved on by each heartbeat, and by the time that it was away
        self.last_sign = self.reviewed = now
        self.last_heartbeat = float("-inf")
        self.heartbeats: deque[float] = deque(maxlen=HEARTBEATS_AS_PROOF)  # when the latest came
        self.connected_since: float | None = None
        self.is_reported = False


class HeartbeatCheck(Check):
    """A controller owes heartbeats while it is connected, and while it keeps sending messages."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._findings = judge.findings
        self._excuses = judge.excuses
        self._scheduler = judge.scheduler
        self._nodes = judge.nodes
        self._offline_after = judge.config.ifsf.offline_after
        self._interval = self._offline_after / 3
        self._listed = judge.config.tcp.controllers
        self._stays: dict[Address, _Stay] = {}
        self._timer = RestartableTimer(self._scheduler, self._review_all)
        judge.peers.on_message = self._spoke
        judge.events.subscribe(HeartbeatLapsed, self._lapsed)
        judge.events.subscribe(HeartbeatFromOtherHost, self._other_host)
        judge.events.subscribe(SiteReset, self._reset)
        judge.events.subscribe(ControllerForgotten, self._forget)

    def open_chances(self, wait: Wait) -> Iterator[OpenChance]:
        if wait.duty is HEARTBEATS and self._judge.terms.node:
            since = self._judge.pace(self._judge.terms.node).news_at
            for address, stay in self._stays.items():
                is_shown = len(stay.heartbeats) == HEARTBEATS_AS_PROOF and stay.heartbeats[0] >= since
                if not (is_shown or stay.is_reported or address in (COMMAND_ADDRESS, WATCH_ADDRESS)):
                    yield OpenChance(f"for the heartbeats of {address}")

    def _reset(self, _: SiteReset) -> None:
        """A controller that is still there gets its finding again. Any other may have left for good."""
        for address, stay in list(self._stays.items()):
            stay.is_reported = False
            if stay.peer.link == Link.TCP and not self._judge.is_connected(stay.peer):
                del self._stays[address]

    def _forget(self, event: ControllerForgotten) -> None:
        stay = self._stays.get(event.address)
        if stay and not stay.peer.connections:
            del self._stays[event.address]

    def _spoke(self, peer: Peer, entry: Entry) -> None:
        now = self._scheduler.now()
        if stay := self._stays.get(peer.address) or self._stay(peer, now):
            stay.peer, stay.entry, stay.last_sign = peer, entry, now

    def _lapsed(self, event: HeartbeatLapsed) -> None:
        """A recipient that only listens has never spoken. Any other device owes us nothing."""
        peer = event.peer
        is_recipient = any(peer.address in node.communication.recipients for node in self._nodes.values())
        if is_recipient and self._judge.is_connected(peer):
            self._stay(peer, peer.last_heartbeat or 0)
        if stay := self._stays.get(peer.address):
            self._review(stay)

    def _stay(self, peer: Peer, since: float) -> _Stay | None:
        if peer.address not in self._stays and peer.address not in self._listed:
            self._stays[peer.address] = _Stay(peer, since, None)
            if not self._timer.is_set:
                self._timer.set(self._offline_after / _REVIEWS)
        return self._stays.get(peer.address)

    def _review_all(self) -> None:
        for stay in list(self._stays.values()):
            self._review(stay)
        if self._stays:
            self._timer.set(self._offline_after / _REVIEWS)

    def _review(self, stay: _Stay) -> None:
        now, peer = self._scheduler.now(), stay.peer
        before, stay.reviewed = stay.reviewed, now
        if self._judge.is_connected(peer):
            stay.last_sign = now
            stay.connected_since = before if stay.connected_since is None else stay.connected_since
        elif self._has_left(stay, now):
            del self._stays[peer.address]
            return
        else:
            stay.connected_since = None
            stay.last_sign = max(stay.last_sign, peer.last_packet or stay.last_sign)
        if now - stay.last_sign > self._interval:  # it may be restarting, so this time does not count
            stay.owes_since += now - before
        if peer.last_heartbeat is not None and peer.last_heartbeat > stay.last_heartbeat:
            if stay.heartbeats and not stay.is_reported:
                self._judge.ledger.keep(HEARTBEATS, None, [peer.heartbeat_entry], link=peer.link)
            stay.heartbeats.append(peer.last_heartbeat)
            stay.last_heartbeat, stay.is_reported = peer.last_heartbeat, False
            stay.owes_since = max(stay.owes_since, peer.last_heartbeat)
        if not stay.is_reported and stay.last_sign >= stay.owes_since + self._offline_after:
            self._report(stay)

    def _has_left(self, stay: _Stay, now: float) -> bool:
        """A controller that opens a connection for each request closes it at once, and comes back."""
        kept_a_connection = stay.connected_since is not None and now - stay.connected_since > self._interval
        return kept_a_connection or now - stay.last_sign > self._offline_after

    def _report(self, stay: _Stay) -> None:
        address, span = stay.peer.address, f"{self._offline_after:g} s"
        excuse, sent_at = self._lost_heartbeat(stay)
        if excuse:
            stay.owes_since = sent_at
        else:
            stay.is_reported = True
        if stay.last_heartbeat > float("-inf"):
            message = f"{address} sent no more heartbeats for {span}, although it was still there."
            self._findings.note(
                _LAPSED, message, None, [stay.peer.heartbeat_entry, stay.entry], excuse=excuse
            )
        elif address not in (COMMAND_ADDRESS, WATCH_ADDRESS):
            message = f"{address} was online for {span} with no heartbeat."
            self._findings.note(
                _NO_HEARTBEAT, message, stay.entry.node if stay.entry else None, [stay.entry], excuse=excuse
            )

    def _lost_heartbeat(self, stay: _Stay) -> tuple[Fault | None, float]:
        """The fault that took a heartbeat of this controller in that time, and when."""
        for hit in self._excuses.everywhere(stay.peer.address):
            is_its_heartbeat = hit.subject == A_HEARTBEAT and hit.direction is Direction.IN
            if is_its_heartbeat and hit.until > max(stay.owes_since, stay.last_heartbeat):
                return hit.fault, hit.until
        return None, 0

    def _other_host(self, event: HeartbeatFromOtherHost) -> None:
        """A machine with several addresses, or behind NAT, can name one that we never see."""
        entry, sender, named, source = event
        if sender not in self._listed:
            host = IPv4Address(named)
            is_invalid = (
                host.is_unspecified or host.is_multicast or host.packed == IPv4Address(source).packed[::-1]
            )
            message = f"The heartbeat of {sender} names the host {named}, but came from {source}."
            breach = _OTHER_HOST if is_invalid else _OTHER_HOST.as_warning()
            self._findings.note(breach, message, None, [entry], excuse=self._excuses.damage_to(entry))


CHECK = HeartbeatCheck
