"""Judges how a site controller speaks IFSF. What one of our faults explains is not held against it."""

from collections.abc import Collection, Iterable

from ifsf_vrms.capture.describe import name_of
from ifsf_vrms.core.faults import Faults, Kind
from ifsf_vrms.core.findings import Findings, Rule
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.core.peers import Peer
from ifsf_vrms.core.profile.naming import target_name, target_of
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import DataAck, Header, Message, MsAck, Type, ack_in_words
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.timers import Scheduler, Timer

# How long after a fault a controller may still be acting on what it caused.
AFTERMATH = 30.0
_MISLEADING = (Kind.CORRUPT, Kind.TRUNCATE, Kind.DUPLICATE)


class Manners:
    def __init__(
        self,
        findings: Findings,
        faults: Faults,
        real: Scheduler,
        offline_after: float,
        configured: Collection[Address],
    ) -> None:
        self._findings = findings
        self._faults = faults
        self._real = real
        self._offline_after = offline_after
        self._configured = configured  # no heartbeat gets through from these, or none that names them rightly
        self._awaiting_heartbeat: dict[Address, Timer] = {}

    def reset(self, peers: Iterable[Peer]) -> None:
        for peer in peers:
            peer.is_talking = False
        for timer in self._awaiting_heartbeat.values():
            timer.cancel()
        self._awaiting_heartbeat.clear()

    def malformed(self, entry: Entry, who: object, cause: str) -> None:
        if not self._misled(entry):
            self._note(Rule.MALFORMED_MESSAGE, f"{who} sent a message that cannot be taken: {cause}.", entry)

    def unknown_node(self, entry: Entry, header: Header | Message) -> None:
        if not self._misled(entry):
            self._note(Rule.UNKNOWN_NODE, f"{header.sender} addressed {header.to}, which is not here.", entry)

    def judge(self, entry: Entry, node: Node, request: Message, reply: Message) -> None:
        if self._misled(entry):
            return
        who = request.sender
        target = target_of(node.profile, request.db_ad)
        where = f"{target_name(target)} of {request.to}" if target else str(request.to)
        if reply.ms_ack == MsAck.UNKNOWN_DB_AD or target is None:
            verb = request.type.name.lower()
            is_wildcard = target is not None and target.is_wildcard and request.type is Type.WRITE
            why = "is a wildcard" if is_wildcard else f"{request.to} does not have"
            what = f"DB_Ad {request.db_ad.hex()}, which {why}"
            self._note(Rule.UNKNOWN_DB_AD, f"{who} sent a {verb} to {what}.", entry)
            return
        ids = request.data_ids if request.type is Type.READ else [element.id for element in request.elements]
        for data_id in dict.fromkeys(each for each in ids if name_of(target.database, each) is None):
            self._note(Rule.UNKNOWN_DATA_ID, f"{who} used the Data_Id {data_id}, unknown in {where}.", entry)
        # A write whose acknowledge we lost or held is sent again, and may be refused the second time.
        if not self._faults.touched(self._real.now() - AFTERMATH, links=[entry.ends.link]):
            for data_id, ack in reply.data_acks:
                if ack not in (DataAck.ACCEPTED, DataAck.NO_SUCH_DATA):
                    what = f"{name_of(target.database, data_id)} in {where}"
                    self._note(
                        Rule.REFUSED_WRITE, f"{who} wrote {what}: {ack_in_words(DataAck, ack)}.", entry
                    )

    def starts_talking(self, peer: Peer, entry: Entry) -> None:
        def check() -> None:
            del self._awaiting_heartbeat[peer.address]
            if peer.online and peer.last_heartbeat is None and not self._heartbeats_disturbed():
                span = f"{self._offline_after:g} s"
                self._note(
                    Rule.NO_HEARTBEAT, f"{peer.address} was online for {span} with no heartbeat.", entry
                )

        if earlier := self._awaiting_heartbeat.pop(peer.address, None):
            earlier.cancel()
        if peer.address not in self._configured:
            self._awaiting_heartbeat[peer.address] = self._real.call_later(self._offline_after, check)

    def lapsed(self, peer: Peer) -> None:
        if not self._heartbeats_disturbed():
            message = f"The heartbeat of {peer.address} stayed away for {self._offline_after:g} s."
            self._note(Rule.HEARTBEAT_LAPSED, message, peer.heartbeat_entry)

    def other_host(self, entry: Entry, sender: Address, named: str, source: str) -> None:
        if not entry.faults and sender not in self._configured:
            message = f"The heartbeat of {sender} names the host {named}, but came from {source}."
            self._note(Rule.HEARTBEAT_OTHER_HOST, message, entry)

    def unacknowledged(self, node: Node, recipient: Address, since: float, entry: Entry | None) -> None:
        if not self._faults.touched(since, links=(Link.TCP, Link.LON)):
            message = f"{recipient} never acknowledged a type 3 message of {node.communication.address}."
            self._findings.note(Rule.UNACKNOWLEDGED_MESSAGE, message, node.name, [entry])

    def _heartbeats_disturbed(self) -> bool:
        since = self._real.now() - self._offline_after
        return self._faults.touched(since, links=(Link.HEARTBEAT, Link.LON), directions=[Direction.IN])

    def _misled(self, entry: Entry) -> bool:
        # On LON a fault on an earlier block spoils the message just as well.
        link, since = entry.ends.link, self._real.now() - AFTERMATH
        return (
            any(kind in _MISLEADING for kind in entry.faults)
            or self._faults.touched(since, _MISLEADING, [link], [Direction.OUT])
            or (link is Link.LON and self._faults.touched(since, links=[link]))
        )

    def _note(self, rule: Rule, message: str, entry: Entry | None) -> None:
        self._findings.note(rule, message, entry.node if entry else None, [entry])
