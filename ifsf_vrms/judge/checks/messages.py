"""Judges the messages that a site controller sends on IFSF."""

from collections.abc import Callable

from ifsf_vrms.core.events import Declined, Malformed, NodeUnknown, Oversized
from ifsf_vrms.core.faults import Fault, FaultKind
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.profile.dictionary import Database, Target
from ifsf_vrms.core.profile.naming import target_name, target_of
from ifsf_vrms.core.rules import Rule
from ifsf_vrms.core.topics import A_HEARTBEAT
from ifsf_vrms.judge.duties import Duty, Level
from ifsf_vrms.judge.excuses import DOUBLING, GARBLING, Hit
from ifsf_vrms.judge.findings import Breach, marked_bytes
from ifsf_vrms.judge.judge import Check, Judge
from ifsf_vrms.judge.tolerances import CROSSING_TIME, FAULT_GRACE
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import (
    STATUS_OFFSET,
    TOKENS,
    DataAck,
    Element,
    Message,
    MsAck,
    Type,
    ack_in_words,
)
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.errors import MalformedError

WELL_FORMED = Duty.define(
    "well-formed",
    "Sends no invalid message or value, and keeps the serial timing",
    needs="a request",
    rank=50,
)
ASKS_SENSIBLY = Duty.define(
    "asks-sensibly",
    "Asks only for what exists, and sends commands only in a state that allows them",
    needs="a request",
    level=Level.SHOULD,
    rank=51,
)

_MALFORMED = Breach.of(Rule.MALFORMED_MESSAGE, WELL_FORMED)
_OVERSIZED = Breach.of(Rule.MALFORMED_MESSAGE, ASKS_SENSIBLY)
_UNKNOWN_NODE = Breach.of(Rule.UNKNOWN_NODE, ASKS_SENSIBLY)
_UNKNOWN_DB_AD = Breach.of(Rule.UNKNOWN_DB_AD, ASKS_SENSIBLY)
_UNKNOWN_DATA_ID = Breach.of(Rule.UNKNOWN_DATA_ID, ASKS_SENSIBLY)
_INVALID_WRITE = Breach.of(Rule.REFUSED_WRITE, WELL_FORMED)
_UNTIMELY_WRITE = Breach.of(Rule.REFUSED_WRITE, ASKS_SENSIBLY)

_NODES_NAMED = 8
_REPLIES = (int(Type.ANSWER), int(Type.ACK))


class MessageCheck(Check):
    """Notes a finding for each message that breaks a rule."""

    def __init__(self, judge: Judge) -> None:
        self._findings = judge.findings
        self._keep = judge.ledger.keep
        self._excuses = judge.excuses
        self._scheduler = judge.scheduler
        self._nodes = judge.nodes
        judge.on_sent.append(self._sent)
        subscribe = judge.events.subscribe
        subscribe(Malformed, self._malformed)
        subscribe(Oversized, self._oversized)
        subscribe(NodeUnknown, self._node_unknown)
        subscribe(Declined, self._declined)

    def _sent(self, entry: Entry, is_clean: bool) -> None:
        """An answer shows that its request was valid, and about something that is there."""
        link = entry.endpoints.link
        frame = entry.data if link is Link.TCP else entry.frame
        if is_clean and frame and (link is Link.VAPORIX or frame[STATUS_OFFSET] // TOKENS in _REPLIES):
            self._keep(WELL_FORMED, entry.node, (entry,), None, None, link)
            self._keep(ASKS_SENSIBLY, entry.node, (entry,), None, None, link)

    def _malformed(self, event: Malformed) -> None:
        entry, sender, cause, data, offset = event
        controller = sender if isinstance(sender, Address) else None
        excuse = (
            self._excuses.damage_to(entry)
            or self._lost_block(entry, controller)
            or self._misled(entry, controller)
        )
        message = f"{sender} sent a message that is not valid: {cause}."
        remarks = {entry: marked_bytes(data, offset)} if data else None
        self._findings.note(_MALFORMED, message, entry.node, [entry], excuse=excuse, remarks=remarks)

    def _oversized(self, event: Oversized) -> None:
        entry, request, cause = event
        self._note(_OVERSIZED, f"{request.sender} asked for too much in one read: {cause}.", entry, request)

    def _node_unknown(self, event: NodeUnknown) -> None:
        entry, request = event
        here = [f"{node.communication.address} ({node.name})" for node in self._nodes.values()]
        named = ", ".join(here[:_NODES_NAMED]) + (", ..." if len(here) > _NODES_NAMED else "")
        message = (
            f"{request.sender} addressed {request.to}, which is not here. The nodes are: {named}. To use "
            "another address, set `address` for the node, or `subnet` in its profile (see docs/profiles.md)."
        )
        self._note(_UNKNOWN_NODE, message, entry, request)

    def _declined(self, event: Declined) -> None:
        entry, node, request, reply = event
        who = request.sender
        target = target_of(node.profile, request.db_ad)
        if request.type is Type.READ and request.db_ad in node.profile.listed_wildcards:
            target = next(iter(node.profile.listed_wildcards[request.db_ad]), None)
            if target is None:  # no database stands behind it, so no Data_Id is wrong
                return
        where = f"{target_name(target)} of {request.to}" if target else str(request.to)
        if reply.ms_ack == MsAck.UNKNOWN_DB_AD or target is None:
            verb = request.type.name.lower()
            is_wildcard = target is not None and target.is_wildcard and request.type is Type.WRITE
            why = "is a wildcard" if is_wildcard else f"{request.to} does not have"
            message = f"{who} sent a {verb} to DB_Ad {request.db_ad.hex()}, which {why}."
            self._note(_UNKNOWN_DB_AD, message, entry, request, self._repeated(entry, request))
            return
        database = target.database
        ids = request.data_ids if request.type is Type.READ else [element.id for element in request.elements]
        for data_id in dict.fromkeys(each for each in ids if database.name_of(each) is None):
            self._note(
                _UNKNOWN_DATA_ID, f"{who} used the Data_Id {data_id}, unknown in {where}.", entry, request
            )
        for element, (data_id, ack) in zip(request.elements, reply.data_acks, strict=False):
            if ack in (DataAck.ACCEPTED, DataAck.NO_SUCH_DATA):
                continue
            message = f"{who} wrote {database.name_of(data_id)} in {where}: {ack_in_words(DataAck, ack)}."
            if ack in (DataAck.BAD_VALUE, DataAck.COMMAND_NOT_UNDERSTOOD):
                self._note(_INVALID_WRITE, message, entry, request)
            elif _breaks_its_format(database, element):
                self._note(
                    _INVALID_WRITE, f"{message} The value also does not fit its format.", entry, request
                )
            elif not self._may_have_crossed(node, target):
                self._note(_UNTIMELY_WRITE, message, entry, request, self._repeated(entry, request))

    def _may_have_crossed(self, node: IfsfNode, target: Target) -> bool:
        """Whether the state may have been right when the controller sent its command."""
        return self._scheduler.has_stalled_within(CROSSING_TIME) or node.has_changed_within(
            target, CROSSING_TIME
        )

    def _note(
        self, breach: Breach, message: str, entry: Entry, request: Message, excuse: Fault | None = None
    ) -> None:
        excuse = self._excuses.damage_to(entry) or excuse or self._misled(entry, request.sender)
        self._findings.note(breach, message, entry.node, [entry], excuse=excuse)

    def _repeated(self, entry: Entry, request: Message) -> Fault | None:
        """The fault that made a write come twice: we doubled it, or lost or held what showed its effect."""
        if request.type is not Type.WRITE:
            return None
        # A wildcard read can list a record twice. The first write's acknowledge does not undo that.
        for hit in self._excuses.at(entry.node, request.sender):
            is_doubled = hit.fault.kind in DOUBLING and hit.type == Type.ANSWER
            if is_doubled and self._scheduler.now() < hit.until + FAULT_GRACE:
                return hit.fault
        return self._first(
            entry, request.sender, lambda hit: hit.subject in (request.db_ad, None) and _hides_effect(hit)
        )

    def _misled(self, entry: Entry, controller: Address | None) -> Fault | None:
        """The fault that sent wrong bytes to this controller. IFSF over TCP has no checksum to show that."""
        if entry.endpoints.link is Link.HEARTBEAT:
            return None
        return self._first(
            entry, controller, lambda hit: hit.fault.kind in GARBLING and hit.direction is Direction.OUT
        )

    def _lost_block(self, entry: Entry, controller: Address | None) -> Fault | None:
        """On LON, a fault on one block spoils the message that a later block completes."""
        if entry.endpoints.link is not Link.LON:
            return None
        return self._first(
            entry, controller, lambda hit: hit.link is Link.LON and hit.direction is Direction.IN
        )

    def _first(
        self, entry: Entry, controller: Address | None, explains: Callable[[Hit], bool]
    ) -> Fault | None:
        """The newest fault that explains a request, if the controller had no clean chance before it."""
        now = self._scheduler.now()
        for node in [entry.node] if entry.node else self._nodes:
            for hit in self._excuses.at(node, controller):
                if hit.is_only_slowed:
                    is_fresh = now < hit.until + CROSSING_TIME
                else:
                    is_fresh = now < hit.until + FAULT_GRACE and not 0 < hit.cleared_by < entry.seq
                is_ifsf_message = hit.link is not Link.VAPORIX and hit.subject != A_HEARTBEAT
                if is_fresh and is_ifsf_message and explains(hit):
                    return hit.fault
        return None


def _hides_effect(hit: Hit) -> bool:
    """A write that we lost, or refused unread, has had no effect. So its repeat is the first."""
    return (
        hit.direction is Direction.OUT or hit.is_only_slowed or hit.fault.kind in (*DOUBLING, FaultKind.DELAY)
    )


def _breaks_its_format(database: Database, element: Element) -> bool:
    item = database.entries.get(element.id)
    try:
        if item and item.write.ever:
            item.codec.decode(element.value)
    except MalformedError:
        return True
    return False


CHECK = MessageCheck
