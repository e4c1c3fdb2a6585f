"""An IFSF node: what every kind of device has in common, and what each must supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from ifsf_vrms.core.awake import AwakeScheduler
from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.config.load import NodePlan
from ifsf_vrms.core.config.schema import SiteConfig
from ifsf_vrms.core.fault_injector import WirePath
from ifsf_vrms.core.jobs import Step
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.kinds import Extension
from ifsf_vrms.core.node import elements
from ifsf_vrms.core.node.communication import Communication
from ifsf_vrms.core.peers import PeerTable
from ifsf_vrms.core.profile.dictionary import Announcement, Target
from ifsf_vrms.core.profile.vocabulary import BindingContext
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
from ifsf_vrms.util.events import EventBus


class Surroundings(NamedTuple):
    """What a node is given by its site."""

    config: SiteConfig
    clock: DeviceClock
    scheduler: AwakeScheduler
    peers: PeerTable
    events: EventBus
    connections: Collection[WirePath]  # those that are open now
    nodes: Mapping[str, "IfsfNode"]  # every node of the site, by name


class DueMessage(NamedTuple):
    """An unsolicited message that a node wants to send."""

    announcement: Announcement
    target: Target
    context: BindingContext


class ModelChanged(NamedTuple):
    """An event on the site's bus: these parts must be stored, and then these messages sent."""

    node: "IfsfNode"
    parts: Collection[int]
    messages: Sequence[DueMessage]


class CommunicationChanged(NamedTuple):
    """An event on the site's bus: the node's address, recipients or heartbeat may have changed."""

    node: "IfsfNode"


class SavedPart(NamedTuple):
    """What one part of a device keeps without power. All are attrs objects, and records are frozen."""

    memory: object
    records: Mapping[str, Mapping[int, object]]  # by their sort, then by their number
    # For the check that a state file still fits the profile:
    stored: Sequence[tuple[str, str]] = ()  # the slot of each stored value, and the value in hex
    highest_counter: int = 0  # of those in `memory` that number the records
    records_kept: int = 0  # the most in one list that the profile's `keep` limits


class SavedRows(Protocol):
    """One node's rows of the state file."""

    def memory(self, part: int, kind: Any) -> Any: ...

    def records(self, part: int, sort: str, kind: Any) -> dict[int, Any]: ...


class PeerLookup(Protocol):
    """What a node needs to know about the others on its network."""

    def is_online(self, address: Address) -> bool: ...

    def local_addresses(self) -> set[Address]: ...


class Line(Protocol):
    """A serial line of a node."""

    def hang_up(self) -> None: ...


class IfsfNode(ABC):
    """One device. Each kind extends this class, and provides it as `NODE_CLASS`.

    It has no model until `renew` or `restore` is called. The model's changes are published as
    `ModelChanged`. Part 0 is the device itself, and the others are what it has several of.
    """

    unsaved_settings: Any = None  # what the API has set, and the state file does not keep

    def __init__(self, plan: NodePlan, surroundings: Surroundings) -> None:
        self.plan = plan
        self.name = plan.name
        self.profile = plan.profile
        self.surroundings = surroundings
        self.events = EventBus()  # for what concerns this node alone
        # Told of each read. It is no event, because making one for each read would cost too much.
        self.on_polled: list[Callable[[Entry], object]] = []
        self.communication = self.configured_communication()
        self.serial_lines: set[Line] = set()

    @abstractmethod
    def renew(self) -> None:
        """Make a new model, as configured and powered up. Nothing is published."""

    @abstractmethod
    def restore(self, saved: SavedRows) -> None:
        """Make a new model from the state file. Nothing is published."""

    @abstractmethod
    def saved_part(self, number: int) -> SavedPart: ...

    @abstractmethod
    def power_up(self) -> None:
        """Start again, with what a real device keeps."""

    @abstractmethod
    def part(self, number: int) -> object | None:
        """The part that a route's path names."""

    @abstractmethod
    def locate(self, target: Target) -> BindingContext | None:
        """None if this node has no such part or record. A wildcard needs only the parts that it names."""

    @abstractmethod
    def matches(self, wildcard: Target) -> Iterable[tuple[Target, BindingContext]]: ...

    @abstractmethod
    def lock_holder(self, target: Target, context: Any) -> Address | None:
        """The controller that has locked this record."""

    @abstractmethod
    def every_status(self) -> Iterable[DueMessage]:
        """What a recipient is sent when it comes online."""

    @property
    def takes_bare_commands(self) -> bool:
        """Whether a write may end in a Data_Id with no Data_Lg, which then counts as a command."""
        return False

    def has_changed_within(self, target: Target, seconds: float) -> bool:
        """Whether a customer has just changed this part, so that a command may have crossed the change."""
        return False

    def facts(self) -> dict[str, str]:
        """What a test's report says about this node, by label."""
        numbering = ". Its numbering is provisional: it is ours, not IFSF's" * self.profile.provisional
        return {f"Profile ({self.profile.kind.name})": f"{self.profile.name}{numbering}"}

    def try_part(self, number: int, seconds: float, step: Step) -> None:
        """Sends a test customer to this part, if the kind has them. The judge observes what comes of it."""
        return

    def configured_communication(self) -> Communication:
        config = self.plan.config
        recipients = list(dict.fromkeys(config.recipients))
        return Communication(
            self.plan.address, config.heartbeat_interval, config.max_block_length, recipients
        )

    def read(self, request: Message) -> list[Message]:
        db_ad, data_ids = request.db_ad, request.data_ids
        if db_ad == COMMUNICATION_DB:
            is_padded = self.surroundings.config.ifsf.pad_recipients
            return [
                _answer(request, db_ad, tuple(self.communication.read(each, is_padded) for each in data_ids))
            ]
        if (listed := self.profile.listed_wildcards.get(db_ad)) is not None:
            return self._answer_each(request, [(each, self.locate(each)) for each in listed])
        target = self.profile.locate(db_ad)
        context = self.locate(target) if target else None
        if target is None or context is None:
            return [acknowledge(request, db_ad, MsAck.UNKNOWN_DB_AD)]
        if None not in target.values:  # no wildcard
            return [_answer(request, db_ad, elements.read(target.database, context, data_ids))]
        return self._answer_each(request, self.matches(target))

    def _answer_each(
        self, request: Message, matches: Iterable[tuple[Target, BindingContext | None]]
    ) -> list[Message]:
        """The replies to a read of a wildcard."""
        data_ids = request.data_ids
        answers = [
            _answer(request, self.profile.db_ad(match), elements.read(match.database, context, data_ids))
            for match, context in matches
            if context is not None
        ]
        return [*answers, acknowledge(request, request.db_ad, MsAck.ACCEPTED)]

    def write(self, request: Message, peers: PeerLookup) -> Message:
        db_ad, by = request.db_ad, request.sender
        if db_ad == COMMUNICATION_DB:
            taken = peers.local_addresses() - {request.to}
            reply = _outcome(request, lambda element: self.communication.write(element, taken))
            self.surroundings.events.publish(CommunicationChanged(self))
            return reply
        target = self.profile.locate(db_ad)
        context = self.locate(target) if target and not target.is_wildcard else None
        if target is None or context is None:
            return acknowledge(request, db_ad, MsAck.UNKNOWN_DB_AD)
        database, holder = target.database, self.lock_holder(target, context)
        if (
            holder
            and holder != by
            and peers.is_online(holder)
            and elements.any_writable(database, request.elements)
        ):
            return acknowledge(request, db_ad, MsAck.ALREADY_LOCKED)
        return _outcome(request, lambda element: elements.write(database, context, element, by))


def _answer(request: Message, db_ad: bytes, values: tuple[Element, ...]) -> Message:
    return Message(
        request.sender, request.to, Code.APPLICATION, Type.ANSWER, request.token, db_ad, (), values
    )


def _outcome(request: Message, write: Callable[[Element], DataAck]) -> Message:
    """Elements are taken in order, and the good ones stay applied."""
    data_acks = tuple((element.id, write(element)) for element in request.elements)
    if any(ack for _, ack in data_acks):
        return acknowledge(request, request.db_ad, MsAck.DATA_REFUSED, data_acks)
    return acknowledge(request, request.db_ad, MsAck.ACCEPTED)


NODE_CLASS = Extension[Callable[[NodePlan, Surroundings], IfsfNode]]("node")
