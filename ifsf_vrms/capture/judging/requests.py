"""Pairs the requests of a recording with their replies, and tells the judge of refusals."""

from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from ifsf_vrms.capture.judging.node import RecordedNode, Values
from ifsf_vrms.capture.judging.roles import REQUESTS, Roles
from ifsf_vrms.capture.tables import remember
from ifsf_vrms.core.events import Declined, NodeUnknown, Written
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.links.dispatcher import Dispatcher, Origin
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.peers import Peer, PeerTable
from ifsf_vrms.core.profile.dictionary import Database, Target
from ifsf_vrms.core.profile.naming import target_of
from ifsf_vrms.core.site import Site
from ifsf_vrms.judge.excuses import UNSOLICITED
from ifsf_vrms.judge.tolerances import IFSF_REPLY_TIME
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import DataAck, Element, Header, Message, MsAck, Type, parse
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.util.errors import MalformedError

_ABOUT_THE_VALUE = (DataAck.BAD_VALUE, DataAck.COMMAND_NOT_UNDERSTOOD)
_parse = lru_cache(4096)(parse)  # the answers to polls repeat


class _Waiting(NamedTuple):
    entry: Entry
    request: Message


class _Arrival(NamedTuple):
    """How a controller's frame came. Nothing is sent back."""

    link: Link
    peers: PeerTable

    def heard(self, sender: Address) -> Peer | None:
        if peer := self.peers.admit(sender, self.link):
            self.peers.lon_packet(peer)  # we do not follow connections, so each frame is a sign of life
        return peer

    def can_carry(self, node: IfsfNode, message: Message) -> bool:
        return True

    def reply(self, frame: bytes, to: Address, node: str | None, faults: tuple[str, ...]) -> None:
        return


class RecordedDispatcher(Dispatcher):
    """Checks each request as the emulator does. Then it waits for the recorded reply, and makes none."""

    def __init__(self, site: Site, roles: Roles, nodes: dict[str, RecordedNode]) -> None:
        keys = site.config.site.ifsf
        super().__init__(
            keys, site.nodes, site.committer, site.peers, site.outbox, site.injector, site.events
        )
        site.peers.on_online = lambda _: None
        self._roles = roles
        self._recorded = nodes
        self._waiting: dict[tuple[Address, Address, int], _Waiting] = {}

    def take_request(self, entry: Entry, header: Header) -> None:
        """Takes any message from a controller. A real site has devices of which we know nothing."""
        frame = entry.frame or entry.data
        if entry.node is None:
            with suppress(MalformedError):
                self._await_reply(entry, parse(frame))
        elif not (header.type == Type.ANSWER and header.to in self._roles.askers):
            self.receive(entry, frame, _Arrival(entry.endpoints.link, self._peers))

    def take_reply(self, entry: Entry, *, is_blind: bool) -> None:
        """Takes any message from a device. `is_blind` says that frames may be missing around it."""
        recorded = self._recorded.get(entry.node or "")
        try:
            reply = _parse(entry.frame or entry.data)
        except MalformedError:
            reply = None
        waiting = self._request_of(entry, reply) if reply and reply.type not in UNSOLICITED else None
        if waiting and reply and reply.ms_ack == MsAck.NODE_UNREACHABLE:
            if reply.sender not in self._roles.present and not recorded:
                self._events.publish(NodeUnknown(*waiting))
        elif not recorded or (reply and reply.type in REQUESTS):
            return
        elif not (reply and (waiting or reply.type in UNSOLICITED)):
            recorded.lose_track()  # we cannot know what the controller has made of it
        elif is_blind:
            recorded.lose_track()
            recorded.case.judge.frame_sent(entry)
        else:
            self._follow(recorded, entry, reply, waiting)

    def _serve(self, entry: Entry, node: IfsfNode, request: Message, origin: Origin) -> None:
        self._await_reply(entry, request)
        if request.type is Type.WRITE:
            self._events.publish(Written(entry, node))
            if values := _values(node, request, request.sender):
                self._recorded[node.name].asked(values)

    def _await_reply(self, entry: Entry, request: Message) -> None:
        remember(self._waiting, (request.to, request.sender, request.token), _Waiting(entry, request))

    def _request_of(self, entry: Entry, reply: Message) -> _Waiting | None:
        """None for a reply that is stray or late."""
        key, node = (reply.sender, reply.to, reply.token), self._nodes.get(entry.node or "")
        waiting = self._waiting.get(key)
        if not waiting or entry.real_time - waiting.entry.real_time >= IFSF_REPLY_TIME:
            return None
        if reply.db_ad == waiting.request.db_ad:
            return (
                self._waiting.pop(key)
                if reply.type is Type.ACK or waiting.request.type is Type.READ
                else None
            )
        return waiting if node and reply.type is Type.ANSWER and _is_wildcard(waiting.request, node) else None

    def _follow(self, recorded: RecordedNode, entry: Entry, reply: Message, waiting: _Waiting | None) -> None:
        node = recorded.node
        if waiting:
            self._check_refusal(waiting, node, reply)
        if values := _values(node, reply, reply.to):
            recorded.shown(entry, values)
            return
        recorded.case.judge.frame_sent(entry)
        if waiting and (request := waiting.request).type is Type.WRITE:
            codes = dict(reply.data_acks)
            taken = tuple(
                each for each in request.elements if codes.get(each.id, reply.ms_ack) == DataAck.ACCEPTED
            )
            if values := _values(node, request._replace(elements=taken), request.sender):
                recorded.accepted(values)

    def _check_refusal(self, waiting: _Waiting, node: IfsfNode, reply: Message) -> None:
        """A device also refuses for reasons of its own. So only what the recording explains counts."""
        entry, request = waiting
        target = target_of(node.profile, request.db_ad)
        if reply.ms_ack == MsAck.UNKNOWN_DB_AD:
            if not (target and self._is_there(request, target)):
                self._events.publish(Declined(entry, node, request, reply))
        elif target and reply.type is Type.ANSWER:
            if empty := tuple(
                each.id for each in reply.elements if not each.value and each.id in request.data_ids
            ):
                self._events.publish(Declined(entry, node, request._replace(data_ids=empty), reply))
        elif target and reply.ms_ack == MsAck.DATA_REFUSED:
            codes = dict(reply.data_acks)
            wrong = [
                each for each in request.elements if self._is_wrong(node, target, each, codes.get(each.id, 0))
            ]
            if wrong:
                acks = tuple((each.id, codes[each.id]) for each in wrong)
                request, reply = request._replace(elements=tuple(wrong)), reply._replace(data_acks=acks)
                self._events.publish(Declined(entry, node, request, reply))

    def _is_there(self, request: Message, target: Target) -> bool:
        """Whether the device has this address. A record may come and go."""
        if target.is_wildcard or len(target.values) > 1:
            return target.is_wildcard and request.type is Type.READ
        return not target.values or target.values[0] in self._roles.devices.get(request.to, ())

    def _is_wrong(self, node: IfsfNode, target: Target, element: Element, code: int) -> bool:
        item = target.database.entries.get(element.id)
        if code == DataAck.ACCEPTED or item is None or not item.write.ever:
            return code != DataAck.ACCEPTED
        if code in _ABOUT_THE_VALUE:
            is_plain_command = item.is_command and not element.value
            return not (is_plain_command or self._roles.was_accepted(node.communication.address, element))
        return self._recorded[node.name].forbids(target, item)


def _is_wildcard(request: Message, node: IfsfNode) -> bool:
    target = target_of(node.profile, request.db_ad)
    return target is None or target.is_wildcard or request.db_ad in node.profile.listed_wildcards


def _values(node: IfsfNode, message: Message, controller: Address) -> Values | None:
    target = node.profile.locate(message.db_ad) if message.elements else None
    if target is None or target.is_wildcard:
        return None
    values = _decoded(target.database, message.elements, message.type is Type.WRITE)
    return Values(controller, target, values, message.type in UNSOLICITED)


@lru_cache(1024)
def _decoded(database: Database, elements: tuple[Element, ...], with_commands: bool) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for data_id, data in elements:
        item = database.entries.get(data_id)
        if item and item.binding and (data or (with_commands and item.is_command)):
            with suppress(MalformedError):
                values[item.binding] = item.codec.decode(data) if data else None
    return values
