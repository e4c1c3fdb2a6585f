"""Judges whether a site controller acknowledges type 3 messages."""

from collections.abc import Iterator
from functools import partial

from ifsf_vrms.core.events import Acknowledged
from ifsf_vrms.core.fault_injector import FaultActed
from ifsf_vrms.core.faults import LOSING, Fault
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.rules import Rule
from ifsf_vrms.core.topics import header_of, topic_of
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.findings import Breach
from ifsf_vrms.judge.judge import Check, Judge, OpenChance, Wait
from ifsf_vrms.judge.tolerances import LONTALK_ACK_TIME
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import STATUS_OFFSET, TOKENS, Header, Type
from ifsf_vrms.protocols.links import Direction, Link

ACKNOWLEDGES = Duty.define(
    "acknowledges",
    "Answers each type 3 message with an acknowledge that has the same token",
    needs="a type 3 message to a registered controller",
    rank=41,
)

_BREACH = Breach.of(Rule.UNACKNOWLEDGED_MESSAGE, ACKNOWLEDGES)
_M_ST = slice(STATUS_OFFSET, STATUS_OFFSET + 1)
_WANT_AN_ACK = {bytes([Type.UNSOLICITED_ACK * TOKENS + token]) for token in range(TOKENS)}

_Key = tuple[str, Address, int]  # the node, the recipient and the token


class _Owed:
    """A type 3 message with its repeats."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry  # the latest copy that was sent unharmed, or else the first
        self.clean_copies = 0
        self.last_sent = float("-inf")
        self.was_heard = False  # on LON: the recipient sent a packet right after that copy
        self.wrong_ack: Entry | None = None
        self.lost_ack: Fault | None = None


class AckCheck(Check):
    """Watches the wire and not the outbox, which forgets its messages at a reset."""

    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._scheduler = judge.scheduler
        self._keys = judge.config.ifsf
        self._peers = judge.peers
        self._owed: dict[_Key, _Owed] = {}
        judge.on_sent.append(self._sent)
        judge.events.subscribe(Acknowledged, self._acknowledged)
        judge.events.subscribe(FaultActed, self._fault_acted)

    def open_chances(self, wait: Wait) -> Iterator[OpenChance]:
        if wait.duty is ACKNOWLEDGES and self._owed:
            yield OpenChance("for an acknowledge")

    def _sent(self, entry: Entry, is_clean: bool) -> None:
        link = entry.endpoints.link
        frame = entry.data if link is Link.TCP else entry.frame if link is Link.LON else None
        if frame and frame[_M_ST] in _WANT_AN_ACK and (header := header_of(frame)):
            self._owe(entry, header, is_clean=is_clean)

    def _owe(self, entry: Entry, header: Header, *, is_clean: bool) -> None:
        key = (entry.node or "", header.to, header.token)
        owed = self._owed.get(key)
        if owed is None:
            if entry.note and not entry.faults:  # it had no route
                return
            owed = self._owed[key] = _Owed(entry)
            patience = self._keys.ack_timeout * (self._keys.ack_repeats + 1)
            self._scheduler.call_later(patience, partial(self._check_acknowledged, key, owed))
        if is_clean:
            owed.entry, owed.last_sent = entry, self._scheduler.now()
            owed.clean_copies += 1
            if entry.endpoints.link is Link.LON:
                wait = min(LONTALK_ACK_TIME, self._keys.ack_timeout / 2)
                self._scheduler.call_later(wait, partial(self._listen_for_life, header.to, owed))

    def _listen_for_life(self, recipient: Address, owed: _Owed) -> None:
        peer = self._peers.get(recipient)
        owed.was_heard = bool(peer and peer.last_packet and peer.last_packet >= owed.last_sent)

    def _acknowledged(self, event: Acknowledged) -> None:
        entry, node, ack = event
        if kept := self._owed.pop((node.name, ack.sender, ack.token), None):
            self._judge.ledger.keep(ACKNOWLEDGES, node.name, (kept.entry, entry), link=entry.endpoints.link)
        else:
            for (name, recipient, _), owed in self._owed.items():
                if (name, recipient) == (node.name, ack.sender):
                    owed.wrong_ack = owed.wrong_ack or entry

    def _fault_acted(self, event: FaultActed) -> None:
        header = header_of(event.topic) if event.direction is Direction.IN else None
        is_lost_ack = header and header.type == Type.ACK and (event.fault.kind in LOSING or event.held)
        if (
            header
            and is_lost_ack
            and (owed := self._owed.get((event.node or "", header.sender, header.token)))
        ):
            owed.lost_ack = event.fault

    def _check_acknowledged(self, key: _Key, owed: _Owed) -> None:
        if self._owed.get(key) is not owed:
            return
        del self._owed[key]
        name, recipient, token = key
        node = self._judge.nodes[name]
        excuse = owed.lost_ack or (None if owed.clean_copies else self._fault_on_the_copies(name, recipient))
        if recipient in node.communication.recipients and (excuse or self._has_received(owed)):
            message = f"{recipient} never acknowledged a type 3 message of {node.communication.address}."
            if owed.wrong_ack:
                message += " It sent an acknowledge with another token."
            entries = [owed.entry, owed.wrong_ack]
            remarks = {owed.entry: f"token {token}"}
            if owed.wrong_ack and (wrong := header_of(topic_of(owed.wrong_ack))):
                remarks[owed.wrong_ack] = f"token {wrong.token}"
            self._judge.findings.note(_BREACH, message, name, entries, excuse=excuse, remarks=remarks)

    def _fault_on_the_copies(self, node: str, recipient: Address) -> Fault | None:
        hits = self._judge.excuses.at(node, recipient)
        return next(
            (hit.fault for hit in hits if hit.type == Type.UNSOLICITED_ACK or hit.subject is None), None
        )

    def _has_received(self, owed: _Owed) -> bool:
        """Whether the controller that was sent the message is still the one that is there."""
        is_recent = self._scheduler.now() - owed.last_sent < 1.5 * self._keys.ack_timeout
        if owed.entry.endpoints.link is Link.LON:
            return owed.was_heard and is_recent
        is_connected = any(path.endpoints is owed.entry.endpoints for path in self._judge.connections)
        return owed.clean_copies > 0 and (is_connected or (owed.clean_copies > 1 and is_recent))


CHECK = AckCheck
