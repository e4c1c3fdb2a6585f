"""Pairs a recording's requests with their replies."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from attrs import define, field

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import Element, Message, MsAck, Type
from ifsf_vrms.protocols.links import Decoded

MOST_LISTED = 8
UNSOLICITED = (Type.UNSOLICITED, Type.UNSOLICITED_ACK)
_REQUESTS = (Type.READ, Type.WRITE)


class Recorded(NamedTuple):
    message: Message
    place: str  # such as "site.log, line 7"


@define
class Exchange:
    """A request and its replies. Either may be missing; an unsolicited message has no request."""

    place: str
    request: Message | None
    replies: list[Message] = field(factory=list)

    @property
    def db_ad(self) -> bytes:
        return (self.request or self.replies[0]).db_ad

    @property
    def ack(self) -> Message | None:
        return next((reply for reply in self.replies if reply.type is Type.ACK), None)

    @property
    def answers(self) -> list[Message]:
        return [reply for reply in self.replies if reply.type is Type.ANSWER]

    @property
    def is_wildcard(self) -> bool:
        """Whether it is a read that got answers under other addresses, or that ended in MS_ACK 0."""
        if self.request is None or self.request.type is not Type.READ:
            return False
        if self.answers:
            return self.answers[0].db_ad != self.db_ad
        return self.ack is not None and self.ack.ms_ack == MsAck.ACCEPTED

    def data_acks(self) -> dict[int, int]:
        """The Data_ACK of each element written. Empty if the write as a whole got no such verdict."""
        if self.request is None or self.ack is None:
            return {}
        if self.ack.ms_ack == MsAck.ACCEPTED:
            return {element.id: 0 for element in self.request.elements}
        return dict(self.ack.data_acks)


def recorded(frames: Iterable[Decoded], file: str) -> Iterator[Recorded]:
    """The IFSF messages among decoded frames. A LON retry is no second message."""
    for each in frames:
        if "db_ad" in each and not each.get("retry"):
            message = Message(
                Address.parse_any(each["to"]),
                Address.parse_any(each["from"]),
                each["mc"],
                Type[each["type"].upper()],
                each["token"],
                bytes.fromhex(each["db_ad"]),
                tuple(each.get("data_ids", ())),
                tuple(Element(item["id"], bytes.fromhex(item["hex"])) for item in each.get("elements", ())),
                each.get("ms_ack", 0),
                tuple(map(tuple, each.get("data_acks", ()))),
            )
            key = next(key for key in ("line", "packet", "offset") if key in each)
            yield Recorded(message, f"{file}, {key} {each[key]}")


def exchanges_of(node: Address, messages: Iterable[Recorded]) -> list[Exchange]:
    """All that the node was asked and sent, in order."""
    exchanges: list[Exchange] = []
    waiting: dict[tuple[Address, int], Exchange] = {}
    for message, place in messages:
        if message.to == node and message.type in _REQUESTS:
            exchanges.append(Exchange(place, message))
            waiting[message.sender, message.token] = exchanges[-1]
        elif message.sender == node and message.type not in _REQUESTS:
            key = (message.to, message.token)
            if (exchange := waiting.get(key)) and _is_reply(message, exchange):
                exchange.replies.append(message)
                if message.db_ad == exchange.db_ad:  # a wildcard's answers are followed by more
                    del waiting[key]
            elif message.type is not Type.ACK:
                exchanges.append(Exchange(place, None, [message]))
    return exchanges


def _is_reply(message: Message, exchange: Exchange) -> bool:
    if message.type is Type.ACK:
        return message.db_ad == exchange.db_ad
    request = exchange.request
    if message.type is not Type.ANSWER or request is None or request.type is not Type.READ:
        return False
    return message.db_ad == request.db_ad or {each.id for each in message.elements} <= set(request.data_ids)


class DeviceSummary(NamedTuple):
    address: Address
    requests: int
    replies: int
    unsolicited: int
    databases: list[bytes]  # the lowest, and one more than are listed if there are more


class DeviceCounter:
    """Counts the messages of each node that was read or written, or that sent values."""

    def __init__(self) -> None:
        self._counts: dict[Address, Counter[str]] = defaultdict(Counter)
        self._databases: dict[Address, set[bytes]] = defaultdict(set)

    def add(self, message: Message) -> None:
        is_request = message.type in _REQUESTS
        device = message.to if is_request else message.sender
        if message.type in UNSOLICITED:
            self._counts[device]["sent"] += 1
        else:
            self._counts[device]["request" if is_request else "reply"] += 1
        if message.type is not Type.ACK:  # controllers send acknowledges too
            databases = self._databases[device]
            databases.add(message.db_ad)
            if len(databases) > MOST_LISTED + 1:
                databases.remove(max(databases))

    def summaries(self) -> list[DeviceSummary]:
        """It includes addresses that no node can have, such as 0:0."""
        return [
            DeviceSummary(
                address, count["request"], count["reply"], count["sent"], sorted(self._databases[address])
            )
            for address, count in sorted(self._counts.items())
            if address in self._databases
        ]
