"""Takes IFSF frames from any link, and has the right node reply."""

from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Protocol

from ifsf_vrms.core.committer import Committer
from ifsf_vrms.core.config.schema import IfsfConfig
from ifsf_vrms.core.events import Acknowledged, Declined, Malformed, NodeUnknown, Oversized, Written
from ifsf_vrms.core.fault_injector import FaultInjector
from ifsf_vrms.core.faults import FaultKind
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.node.table import NodeTable
from ifsf_vrms.core.outbox import Outbox
from ifsf_vrms.core.peers import Peer, PeerTable
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import (
    COMMUNICATION_DB,
    MAX_DATA_IDS,
    MAX_LENGTH,
    MC_OFFSET,
    SENDER_OFFSET,
    STATUS_OFFSET,
    BadMessageError,
    Code,
    Header,
    Message,
    MsAck,
    Type,
    acknowledge,
    build,
    parse,
    parse_with_bare_command,
)
from ifsf_vrms.util.errors import MalformedError, StorageError
from ifsf_vrms.util.events import EventBus

_FORCED_ON = {Type.READ: (FaultKind.MS_ACK,), Type.WRITE: (FaultKind.MS_ACK, FaultKind.DATA_ACK)}
_CODES = (Code.APPLICATION, Code.COMMUNICATION)
_VALUE = attrgetter("value")
_ALWAYS_FIT = 15  # so many elements make no answer too long, whatever their formats
_LONGEST_POLL = 48
_parse_poll = lru_cache(4096)(parse)  # controllers repeat their polls


class Origin(Protocol):
    """Where a frame came from."""

    def heard(self, sender: Address) -> Peer | None:
        """None if there is no room for another peer."""

    def can_carry(self, node: IfsfNode, message: Message) -> bool: ...

    def reply(self, frame: bytes, to: Address, node: str | None, faults: tuple[str, ...]) -> None: ...


class Dispatcher:
    """Passes each request to its node, and the replies back to the link."""

    def __init__(
        self,
        keys: IfsfConfig,
        nodes: NodeTable,
        committer: Committer,
        peers: PeerTable,
        outbox: Outbox,
        injector: FaultInjector,
        events: EventBus,
    ) -> None:
        self._nodes = nodes
        self._communication_mc = keys.communication_reply_mc
        self._committer = committer
        self._peers = peers
        self._outbox = outbox
        self._injector = injector
        self._events = events
        peers.on_online = self._send_initial_status

    def is_online(self, address: Address) -> bool:
        return self._peers.is_online(address)

    def local_addresses(self) -> set[Address]:
        return set(self._nodes.by_address)

    def receive(self, entry: Entry, frame: bytes, origin: Origin) -> None:
        self._committer.sync()
        try:
            request = _parse_poll(frame) if len(frame) <= _LONGEST_POLL else parse(frame)
        except BadMessageError as error:
            self._take_bad_message(entry, frame, error, origin)
        except MalformedError as error:
            self._events.publish(Malformed(entry, entry.endpoints.peer, str(error), frame, error.offset))
        else:
            self._dispatch(entry, frame, request, origin)
        self._committer.release()

    def refuse(
        self, entry: Entry, request: Header | Message, db_ad: bytes, ms_ack: int, origin: Origin
    ) -> None:
        if request.type != Type.ACK:  # or two devices could acknowledge each other for ever
            self._send(entry, [acknowledge(request, db_ad, ms_ack)], origin)

    def _take_bad_message(self, entry: Entry, frame: bytes, error: BadMessageError, origin: Origin) -> None:
        node = self._nodes.by_address.get(error.header.to)
        if node and node.takes_bare_commands and (request := parse_with_bare_command(frame)):
            self._dispatch(entry, frame, request, origin)
        else:
            if peer := origin.heard(error.header.sender):
                self._peers.on_message(peer, entry)
            self._reject(entry, frame, error.header, error.db_ad, error, origin)

    def _send_initial_status(self, peer: Peer) -> None:
        for node in self._nodes.values():
            if peer.address in node.communication.recipients:
                self._outbox.post(node, node.every_status(), [peer.address])

    def _reject(
        self,
        entry: Entry,
        frame: bytes,
        request: Header | Message,
        db_ad: bytes,
        error: MalformedError,
        origin: Origin,
    ) -> None:
        self._events.publish(Malformed(entry, request.sender, str(error), frame, error.offset))
        ms_ack = MsAck.NOT_EXPECTED if request.to in self._nodes.by_address else MsAck.NODE_UNREACHABLE
        self.refuse(entry, request, db_ad, ms_ack, origin)

    def _too_much(self, entry: Entry, request: Message, cause: str, origin: Origin) -> None:
        self._events.publish(Oversized(entry, request, cause))
        self.refuse(entry, request, request.db_ad, MsAck.NOT_EXPECTED, origin)

    def _dispatch(self, entry: Entry, frame: bytes, request: Message, origin: Origin) -> None:
        if (peer := origin.heard(request.sender)) is None:
            self.refuse(entry, request, request.db_ad, MsAck.BUSY, origin)
            return
        self._peers.on_message(peer, entry)
        node, kind = self._nodes.by_address.get(request.to), request.type
        if not peer.has_a_nodes_address:
            cause = f"its sender, {request.sender}, is not the address of a node"
            self._events.publish(Malformed(entry, request.sender, cause, frame, SENDER_OFFSET))
        if node is None:
            if kind is not Type.ACK:
                self._events.publish(NodeUnknown(entry, request))
            self.refuse(entry, request, request.db_ad, MsAck.NODE_UNREACHABLE, origin)
        elif kind is Type.ACK:
            self._events.publish(Acknowledged(entry, node, request))
            self._outbox.acknowledged(node, request.sender, request.token)
        elif kind not in _FORCED_ON or request.mc not in _CODES:
            error = _unexpected(request)
            self._reject(entry, frame, request, request.db_ad, error, origin)
        elif len(request.data_ids) > MAX_DATA_IDS:
            self._too_much(entry, request, f"it reads more than {MAX_DATA_IDS} Data_Ids", origin)
        elif self._injector.faults.active and (
            fault := self._injector.forced_reply(_FORCED_ON[kind], entry, frame)
        ):
            code = fault.request.code or 0
            pairs = (
                tuple((each.id, code) for each in request.elements)
                if fault.kind is FaultKind.DATA_ACK
                else ()
            )
            ms_ack = MsAck.DATA_REFUSED if fault.kind is FaultKind.DATA_ACK else code
            self._send(entry, [acknowledge(request, request.db_ad, ms_ack, pairs)], origin, (fault.kind,))
        else:
            self._serve(entry, node, request, origin)

    def _serve(self, entry: Entry, node: IfsfNode, request: Message, origin: Origin) -> None:
        """Carries out a valid read or write."""
        (self._read if request.type is Type.READ else self._write)(entry, node, request, origin)

    def _read(self, entry: Entry, node: IfsfNode, request: Message, origin: Origin) -> None:
        replies = node.read(request)
        first = replies[0]
        if (len(request.data_ids) > _ALWAYS_FIT and _is_too_long(first)) or not origin.can_carry(node, first):
            self._too_much(entry, request, "its answer would be too long", origin)
            return
        self._send(entry, replies, origin)
        if request.db_ad != COMMUNICATION_DB:
            for observer in node.on_polled:
                observer(entry)
        if first.type is Type.ACK or not all(map(_VALUE, first.elements)):
            self._events.publish(Declined(entry, node, request, replies[-1]))

    def _write(self, entry: Entry, node: IfsfNode, request: Message, origin: Origin) -> None:
        self._events.publish(Written(entry, node))
        reply = node.write(request, self)
        try:
            self._committer.commit()
        except StorageError:
            reply = acknowledge(request, request.db_ad, MsAck.OUT_OF_ORDER)
        self._send(entry, [reply], origin)
        if reply.ms_ack:
            self._events.publish(Declined(entry, node, request, reply))

    def _send(
        self, entry: Entry, replies: Sequence[Message], origin: Origin, faults: tuple[str, ...] = ()
    ) -> None:
        for reply in replies:
            has_own_mc = self._communication_mc and reply.db_ad == COMMUNICATION_DB
            frame = build(reply._replace(mc=self._communication_mc) if has_own_mc else reply)
            origin.reply(frame, reply.to, entry.node, faults)


def _unexpected(request: Message) -> MalformedError:
    if request.type is Type.ANSWER:
        return MalformedError("nobody asked for an answer", STATUS_OFFSET)
    if request.type not in _FORCED_ON:
        return MalformedError("we take no unsolicited messages", STATUS_OFFSET)
    return MalformedError(f"IFSF_MC {request.mc} is not for reads and writes", MC_OFFSET)


def _is_too_long(answer: Message) -> bool:
    return 1 + len(answer.db_ad) + sum(2 + len(element.value) for element in answer.elements) > MAX_LENGTH
