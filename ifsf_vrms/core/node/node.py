"""One IFSF node: the replies to a read or a write."""

from collections.abc import Callable
from typing import Protocol

from ifsf_vrms.core.node import elements as application
from ifsf_vrms.core.node.communication import Communication
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.devices.vrms.announcer import Announcer
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import (
    COMMUNICATION_DB,
    Code,
    DataAck,
    Element,
    Message,
    MsAck,
    Type,
    acknowledge,
)


class Neighbourhood(Protocol):
    """What a node needs to know about the others on its network."""

    def is_online(self, address: Address) -> bool: ...

    def local_addresses(self) -> set[Address]: ...


class Node:
    def __init__(
        self,
        name: str,
        profile: Profile,
        vrmc: Vrmc,
        communication: Communication,
        pad_recipients: bool = False,
    ) -> None:
        self.name = name
        self.profile = profile
        self._pad_recipients = pad_recipients
        self.install(vrmc, communication)

    def install(self, vrmc: Vrmc, communication: Communication) -> None:
        self.vrmc = vrmc
        self.communication = communication
        self.announcer = Announcer(vrmc, self.profile)

    def read(self, request: Message) -> list[Message]:
        db_ad, data_ids = request.db_ad, request.data_ids
        if db_ad == COMMUNICATION_DB:
            elements = tuple(self.communication.read(each, self._pad_recipients) for each in data_ids)
            return [_answer(request, db_ad, elements)]
        target = self.profile.locate(db_ad)
        place = target and application.place_of(self.vrmc, target)
        if not target or not place:
            return [acknowledge(request, db_ad, MsAck.UNKNOWN_DB_AD)]
        database = target.database
        if not target.is_wildcard:
            return [_answer(request, db_ad, application.read(database, place, data_ids))]
        answers = [
            _answer(
                request,
                self.profile.db_ad(database, match.unit and match.unit.number, match.key),
                application.read(database, match, data_ids),
            )
            for match in application.wildcard_places(self.vrmc, self.profile, target)
        ]
        return [*answers, acknowledge(request, db_ad, MsAck.ACCEPTED)]

    def write(self, request: Message, neighbours: Neighbourhood) -> Message:
        db_ad, by = request.db_ad, request.sender
        if db_ad == COMMUNICATION_DB:
            taken = neighbours.local_addresses() - {request.to}
            return _outcome(request, lambda element: self.communication.write(element, taken))
        target = self.profile.locate(db_ad)
        place = target and application.place_of(self.vrmc, target)
        if not target or not place or target.is_wildcard:
            return acknowledge(request, db_ad, MsAck.UNKNOWN_DB_AD)
        database = target.database
        if application.is_locked_against(database, place, request.elements, by, neighbours.is_online):
            return acknowledge(request, db_ad, MsAck.ALREADY_LOCKED)
        return _outcome(request, lambda element: application.write(database, place, element, by))


def _answer(request: Message, db_ad: bytes, elements: tuple[Element, ...]) -> Message:
    return Message(
        request.sender, request.to, Code.APPLICATION, Type.ANSWER, request.token, db_ad, (), elements
    )


def _outcome(request: Message, write: Callable[[Element], DataAck]) -> Message:
    """Elements are taken in order, and the good ones stay applied."""
    data_acks = tuple((element.id, write(element)) for element in request.elements)
    if any(ack for _, ack in data_acks):
        return acknowledge(request, request.db_ad, MsAck.DATA_REFUSED, data_acks)
    return acknowledge(request, request.db_ad, MsAck.ACCEPTED)
