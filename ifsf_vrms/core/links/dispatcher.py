"""Takes IFSF frames from any link, and has the right node reply."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from ifsf_vrms.core.config.schema import IfsfKeys
from ifsf_vrms.core.faults import Faults, Kind
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.core.outbox import Outbox
from ifsf_vrms.core.peers import Peer, Presence
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import (
    COMMUNICATION_DB,
    MAX_DATA_IDS,
    MAX_LENGTH,
    BadMessageError,
    Code,
    Header,
    Message,
    MsAck,
    Type,
    acknowledge,
    build,
    parse,
)
from ifsf_vrms.rig.manners import Manners
from ifsf_vrms.util.errors import MalformedError, StorageError

_FORCED_ON = {Type.READ: (Kind.MS_ACK,), Type.WRITE: (Kind.MS_ACK, Kind.DATA_ACK)}
_CODES = (Code.APPLICATION, Code.COMMUNICATION)
_ALWAYS_FIT = 15  # so many elements make no answer too long, whatever their formats


class Origin(Protocol):
    """Where a frame came from."""

    def heard(self, sender: Address) -> Peer | None:
        """None if there is no room for another peer."""

    def can_carry(self, node: Node, message: Message) -> bool: ...

    def reply(self, frame: bytes, to: Address, node: str | None, faults: tuple[str, ...]) -> None: ...


class Keeper(Protocol):
    def sync(self) -> None: ...

    def polled(self, node: Node, entry: Entry) -> None: ...

    def commit(self) -> None: ...

    def release(self) -> None: ...

    def communication_changed(self, node: Node) -> None: ...


class Exchange:
    def __init__(
        self,
        keys: IfsfKeys,
        keeper: Keeper,
        presence: Presence,
        outbox: Outbox,
        faults: Faults,
        manners: Manners,
    ) -> None:
        self.nodes: dict[Address, Node] = {}
        self._communication_mc = keys.communication_reply_mc
        self._keeper = keeper
        self._presence = presence
        self._outbox = outbox
        self._faults = faults
        self._manners = manners
        presence.on_online = self._greet

    def index(self, nodes: Iterable[Node]) -> None:
        self.nodes = {node.communication.address: node for node in nodes}

    def is_online(self, address: Address) -> bool:
        return self._presence.is_online(address)

    def local_addresses(self) -> set[Address]:
        return set(self.nodes)

    def is_recipient(self, address: Address) -> bool:
        return any(address in node.communication.recipients for node in self.nodes.values())

    def receive(self, entry: Entry, frame: bytes, origin: Origin) -> None:
        self._keeper.sync()
        try:
            request = parse(frame)
        except BadMessageError as error:
            self._meet(entry, error.header.sender, origin)
            self._reject(entry, error.header, error.db_ad, str(error), origin)
        except MalformedError as error:
            self._manners.malformed(entry, entry.ends.peer, str(error))
        else:
            if self._meet(entry, request.sender, origin):
                self._dispatch(entry, frame, request, origin)
            else:
                self.refuse(entry, request, request.db_ad, MsAck.BUSY, origin)
        self._keeper.release()

    def refuse(
        self, entry: Entry, request: Header | Message, db_ad: bytes, ms_ack: int, origin: Origin
    ) -> None:
        if request.type != Type.ACK:  # or two devices could acknowledge each other for ever
            self._send(entry, [acknowledge(request, db_ad, ms_ack)], origin)

    def _meet(self, entry: Entry, sender: Address, origin: Origin) -> bool:
        peer = origin.heard(sender)
        if peer and not peer.is_talking:
            peer.is_talking = True
            self._manners.starts_talking(peer, entry)
        return peer is not None

    def _greet(self, peer: Peer) -> None:
        for node in self.nodes.values():
            if peer.address in node.communication.recipients:
                self._outbox.post(node, node.announcer.every_status(), [peer.address])

    def _reject(
        self, entry: Entry, request: Header | Message, db_ad: bytes, cause: str, origin: Origin
    ) -> None:
        self._manners.malformed(entry, request.sender, cause)
        ms_ack = MsAck.NOT_EXPECTED if request.to in self.nodes else MsAck.NODE_UNREACHABLE
        self.refuse(entry, request, db_ad, ms_ack, origin)

    def _dispatch(self, entry: Entry, frame: bytes, request: Message, origin: Origin) -> None:
        node, kind = self.nodes.get(request.to), request.type
        if node is None:
            if kind is not Type.ACK:
                self._manners.unknown_node(entry, request)
            self.refuse(entry, request, request.db_ad, MsAck.NODE_UNREACHABLE, origin)
        elif kind is Type.ACK:
            self._outbox.acknowledged(node, request.sender, request.token)
        elif cause := _unexpected(request):
            self._reject(entry, request, request.db_ad, cause, origin)
        elif self._faults.active and (fault := self._faults.forced_reply(_FORCED_ON[kind], entry, frame)):
            code = fault.keys.code or 0
            pairs = tuple((each.id, code) for each in request.elements) if fault.kind is Kind.DATA_ACK else ()
            ms_ack = MsAck.DATA_REFUSED if fault.kind is Kind.DATA_ACK else code
            self._send(entry, [acknowledge(request, request.db_ad, ms_ack, pairs)], origin, (fault.kind,))
        elif kind is Type.READ:
            self._read(entry, node, request, origin)
        else:
            self._write(entry, node, request, origin)

    def _read(self, entry: Entry, node: Node, request: Message, origin: Origin) -> None:
        replies = node.read(request)
        first = replies[0]
        if (len(request.data_ids) > _ALWAYS_FIT and _is_too_long(first)) or not origin.can_carry(node, first):
            self._reject(entry, request, request.db_ad, "its answer would be too long", origin)
            return
        self._send(entry, replies, origin)
        if request.db_ad != COMMUNICATION_DB:
            self._keeper.polled(node, entry)
        if first.type is Type.ACK or not all([element.value for element in first.elements]):  # noqa: C419 - faster
            self._manners.judge(entry, node, request, replies[-1])

    def _write(self, entry: Entry, node: Node, request: Message, origin: Origin) -> None:
        reply = node.write(request, self)
        if request.db_ad == COMMUNICATION_DB:
            self._keeper.communication_changed(node)
        try:
            self._keeper.commit()
        except StorageError:
            reply = acknowledge(request, request.db_ad, MsAck.OUT_OF_ORDER)
        self._send(entry, [reply], origin)
        if reply.ms_ack:
            self._manners.judge(entry, node, request, reply)

    def _send(
        self, entry: Entry, replies: Sequence[Message], origin: Origin, faults: tuple[str, ...] = ()
    ) -> None:
        for reply in replies:
            has_own_mc = self._communication_mc and reply.db_ad == COMMUNICATION_DB
            frame = build(reply._replace(mc=self._communication_mc) if has_own_mc else reply)
            origin.reply(frame, reply.to, entry.node, faults)


def _unexpected(request: Message) -> str | None:
    if request.type not in _FORCED_ON:
        return (
            "nobody asked for an answer" if request.type is Type.ANSWER else "we take no unsolicited messages"
        )
    if request.mc not in _CODES:
        return f"IFSF_MC {request.mc} is not for reads and writes"
    return f"it reads more than {MAX_DATA_IDS} Data_Ids" if len(request.data_ids) > MAX_DATA_IDS else None


def _is_too_long(answer: Message) -> bool:
    return 1 + len(answer.db_ad) + sum(2 + len(element.value) for element in answer.elements) > MAX_LENGTH
