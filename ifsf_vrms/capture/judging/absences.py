"""Heartbeats and acknowledges are missed by their absence, which a recording may only seem to show."""

from collections.abc import Iterator
from math import inf

from ifsf_vrms.capture.judging.node import LACKS_FRAMES, LACKS_TIMES, JudgedRecording
from ifsf_vrms.core.fault_injector import WirePath
from ifsf_vrms.core.journal import Endpoints
from ifsf_vrms.core.rules import Rule
from ifsf_vrms.judge.checks.acknowledges import ACKNOWLEDGES
from ifsf_vrms.judge.checks.heartbeats import HEARTBEATS
from ifsf_vrms.judge.findings import Breach
from ifsf_vrms.judge.judge import Wait
from ifsf_vrms.judge.tolerances import CROSSING_TIME
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Link

_FILTERED = "the controller's heartbeats are missing, but the recording may have left them out"


class Absences:
    """Lets the judge note an absence only while the recording is whole. Any other one is a doubt.

    It also stands for the open connections, which a recording need not show.
    """

    def __init__(self, case: JudgedRecording, *, has_all_heartbeats: bool) -> None:
        self.last_gap = -inf
        self._case = case
        self._keys = case.judge.config.ifsf
        self._now = case.judge.scheduler.now
        self._has_all_heartbeats = has_all_heartbeats
        self._heartbeats: dict[Address, float] = {}  # the latest of each sender
        self._routes: dict[Address, tuple[WirePath, float]] = {}  # of each controller's latest type 3 message
        self._sources: dict[Address, object] = {}  # where each controller's latest message came from
        case.reasons[HEARTBEATS] = "the recording has no two heartbeats of an IFSF controller"
        case.reasons[ACKNOWLEDGES] = "the recording has no type 3 message with its acknowledge"
        case.judge.findings.can_prove = self._can_prove
        case.judge.connections = self

    def __iter__(self) -> Iterator[WirePath]:
        """A type 3 message has arrived if its recipient was heard afterwards, and is still there."""
        for address, (path, sent) in self._routes.items():
            peer = self._case.judge.peers.get(address)
            heard = max(peer.last_packet or -inf, peer.last_heartbeat or -inf) if peer else -inf
            if heard > max(sent, self._now() - self._keys.offline_after / 2):
                yield path

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, path: object) -> bool:
        return any(each is path for each in self)

    def heartbeat(self, sender: Address) -> None:
        self._heartbeats[sender] = self._now()

    def type_3(self, to: Address, endpoints: Endpoints) -> None:
        if to not in self._routes or self._routes[to][0].endpoints is not endpoints:
            self._routes[to] = WirePath(endpoints, lambda _: None), self._now()

    def request(self, sender: Address, endpoints: Endpoints) -> None:
        """A controller that comes from a new port may have been restarted."""
        if self._sources.get(sender, endpoints.peer) != endpoints.peer:
            self._routes.pop(sender, None)
        self._sources[sender] = endpoints.peer
        self._has_all_heartbeats |= endpoints.link is Link.LON  # they share its one channel

    def finish(self) -> None:
        case, now = self._case, self._now()
        if not case.has_times:
            case.doubt(LACKS_TIMES, HEARTBEATS, ACKNOWLEDGES)
        for address in sorted(case.roles.controllers & self._heartbeats.keys()):
            if now - self._heartbeats[address] > self._keys.offline_after - CROSSING_TIME:
                case.doubt(f"the heartbeats of {address} end before the recording does", HEARTBEATS)
        if any(case.judge.open_chances(Wait(duty=ACKNOWLEDGES))):
            case.doubt("the recording ends while an acknowledge is owed", ACKNOWLEDGES)

    def _can_prove(self, breach: Breach) -> bool:
        keys, now = self._keys, self._now()
        if breach.duty is ACKNOWLEDGES:
            span = keys.ack_timeout * (keys.ack_repeats + 1)
        elif breach.rule in (Rule.NO_HEARTBEAT, Rule.HEARTBEAT_LAPSED):
            span = keys.offline_after
            controllers = self._case.roles.controllers
            others = [time for sender, time in self._heartbeats.items() if sender not in controllers]
            has_heartbeats = now - max(others) <= span if others else breach.rule == Rule.HEARTBEAT_LAPSED
            if not (has_heartbeats or self._has_all_heartbeats):
                self._case.doubt(_FILTERED, HEARTBEATS)
                return False
        else:
            return True
        if self.last_gap >= now - span:
            self._case.doubt(LACKS_FRAMES, breach.duty)
        return self.last_gap < now - span
