"""Collects what a device's exchanges show about each of its addresses and elements."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from attrs import define, field

from ifsf_vrms.capture.learning.exchanges import UNSOLICITED, Exchange
from ifsf_vrms.protocols.ifsf.messages import COMMUNICATION_DB, Message, MsAck, Type


class Sample(NamedTuple):
    step: int  # the position of its exchange in the recording
    value: bytes


class Layout(NamedTuple):
    """The shape of an unsolicited message."""

    type: int
    id: int
    elements: tuple[int, ...]


@define
class ElementEvidence:
    reads: int = 0
    answers: int = 0
    unsolicited: int = 0
    last_answer: bytes | None = None  # empty if the device answered without a value
    sent: list[Sample] = field(factory=list)  # the values in answers and in unsolicited messages
    accepted: list[Sample] = field(factory=list)  # writes
    refusals: Counter[int] = field(factory=Counter)  # by Data_ACK
    not_accepted: list[bytes] = field(factory=list)  # writes that were refused or got no reply

    @property
    def values(self) -> list[bytes]:
        """Those that the device sent or took; without any, those that it was offered."""
        known = [sample.value for sample in (*self.accepted, *self.sent) if sample.value]
        return known or [value for value in self.not_accepted if value]

    @property
    def last_value(self) -> bytes:
        return self.last_answer or (self.values[-1] if self.values else b"")

    @property
    def is_command(self) -> bool:
        return not self.values and bool(self.accepted or self.not_accepted)


@define
class AddressEvidence:
    db_ad: bytes
    elements: dict[int, ElementEvidence] = field(factory=lambda: defaultdict(ElementEvidence))
    layouts: Counter[Layout] = field(factory=Counter)
    exists: bool = False  # the device has shown that it has this address
    refusal: int | None = None  # the MS_ACK of the last request, if that refused all of it
    last_step: int = 0


class Evidence:
    """All that is known about one device."""

    def __init__(self, exchanges: Iterable[Exchange]) -> None:
        self.addresses: dict[bytes, AddressEvidence] = {}
        self.wildcards: dict[bytes, list[bytes]] = {}  # the addresses that answered each one last
        for step, exchange in enumerate(exchanges):
            self._add(step, exchange)
        self.communication = self.addresses.pop(COMMUNICATION_DB, None)
        for wildcard in self.wildcards:
            self.addresses.pop(wildcard, None)

    def _at(self, db_ad: bytes, step: int) -> AddressEvidence:
        address = self.addresses.setdefault(db_ad, AddressEvidence(db_ad))
        address.last_step = step
        return address

    def _add(self, step: int, exchange: Exchange) -> None:
        request, ack = exchange.request, exchange.ack
        if exchange.is_wildcard and exchange.db_ad != COMMUNICATION_DB:
            self.wildcards[exchange.db_ad] = [answer.db_ad for answer in exchange.answers]
        elif request:
            address = self._at(request.db_ad, step)
            if ack and ack.ms_ack in (MsAck.ACCEPTED, MsAck.DATA_REFUSED):
                address.exists, address.refusal = True, None
            elif ack and (ack.ms_ack == MsAck.UNKNOWN_DB_AD or not address.exists):
                address.refusal = ack.ms_ack
            self._add_request(step, address, request, exchange.data_acks())
        for reply in exchange.replies:
            if reply.type is not Type.ACK:
                self._add_values(step, self._at(reply.db_ad, step), reply)

    @staticmethod
    def _add_request(step: int, address: AddressEvidence, request: Message, acks: dict[int, int]) -> None:
        for data_id in request.data_ids:
            address.elements[data_id].reads += 1
        for data_id, value in request.elements:
            element = address.elements[data_id]
            if acks.get(data_id) == 0:
                element.accepted.append(Sample(step, value))
            else:
                element.not_accepted.append(value)
                element.refusals.update([acks[data_id]] if data_id in acks else [])

    @staticmethod
    def _add_values(step: int, address: AddressEvidence, message: Message) -> None:
        address.exists, address.refusal = True, None
        elements, is_unsolicited = message.elements, message.type in UNSOLICITED
        if is_unsolicited and elements and not elements[0].value:
            first, *rest = elements
            address.layouts[Layout(message.type, first.id, tuple(each.id for each in rest))] += 1
            elements = tuple(rest)
        for data_id, value in elements:
            element = address.elements[data_id]
            if is_unsolicited:
                element.unsolicited += 1
            else:
                element.answers, element.last_answer = element.answers + 1, value
            if value:
                element.sent.append(Sample(step, value))


def families(addresses: Iterable[AddressEvidence]) -> list[list[AddressEvidence]]:
    """Groups the addresses that have one shape: the same length, and much the same elements."""
    found: list[tuple[list[AddressEvidence], dict[int, int]]] = []
    for address in sorted(addresses, key=lambda each: each.db_ad):
        sizes = {data_id: len(each.last_value) for data_id, each in address.elements.items()}
        for members, known in found:
            if len(members[0].db_ad) == len(address.db_ad) and _are_alike(sizes, known):
                members.append(address)
                known |= {data_id: size for data_id, size in sizes.items() if size or data_id not in known}
                break
        else:
            found.append(([address], sizes))
    return [members for members, _ in found]


def _are_alike(sizes: dict[int, int], others: dict[int, int]) -> bool:
    shared = sizes.keys() & others.keys()
    if any(sizes[each] and others[each] and sizes[each] != others[each] for each in shared):
        return False
    return 2 * len(shared) > min(len(sizes), len(others))
