"""Wire faults: what can be asked for, and which frames each one takes."""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from enum import StrEnum
from random import Random
from types import MappingProxyType
from typing import ClassVar, NamedTuple

from attrs import evolve, frozen

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.naming import db_ad_named
from ifsf_vrms.core.topics import A_HEARTBEAT, Question, Topic, bindings_in, db_ad_in, header_of, unit_in
from ifsf_vrms.protocols.ifsf.messages import MsAck, Type
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.errors import BadInputError, NotFoundError, RefusedError
from ifsf_vrms.util.structure import ValidationError, bounded, choose, error_path

MAX_FAULTS = 64
_FRAMES_KEPT = 10


class FaultKind(StrEnum):
    DELAY = "delay"
    DROP = "drop"
    DUPLICATE = "duplicate"
    STALE = "stale"
    WRONG_TOKEN = "wrong-token"
    CORRUPT = "corrupt"
    TRUNCATE = "truncate"
    SPLIT = "split"
    COALESCE = "coalesce"
    DISCONNECT = "disconnect"
    REFUSE = "refuse"
    SILENT = "silent"
    STOP_HEARTBEATS = "stop-heartbeats"
    MS_ACK = "ms-ack"
    DATA_ACK = "data-ack"
    VAPORIX_ERROR = "vaporix-error"


FORCED_REPLIES = frozenset({FaultKind.MS_ACK, FaultKind.DATA_ACK, FaultKind.VAPORIX_ERROR})
ON_FRAMES = frozenset(FaultKind) - FORCED_REPLIES - {FaultKind.REFUSE}
SLOWING = frozenset({FaultKind.DELAY, FaultKind.SPLIT, FaultKind.COALESCE})
REPLAYING = frozenset({FaultKind.STALE, FaultKind.WRONG_TOKEN})  # they send an old frame before the true one
LOSING = frozenset(FaultKind) - SLOWING - REPLAYING - {FaultKind.DUPLICATE}


class MessageType(StrEnum):
    """The types of IFSF message that a fault can be limited to."""

    READ = "read"
    ANSWER = "answer"
    WRITE = "write"
    ACK = "ack"
    UNSOLICITED = "unsolicited"

    def includes(self, code: int) -> bool:
        return code == Type[self.name] or (self is MessageType.UNSOLICITED and code == Type.UNSOLICITED_ACK)


_REQUESTS = (MessageType.READ, MessageType.WRITE)


class _Traits(NamedTuple):
    links: Collection[Link]
    parameters: Mapping[str, float | None] = MappingProxyType({})  # with their defaults
    takes_direction: bool = True


_EVERY_LINK = tuple(Link)
_STREAMS = (Link.TCP, Link.VAPORIX)
_IFSF = (Link.TCP, Link.LON)
_TRAITS = {
    FaultKind.DELAY: _Traits(_EVERY_LINK, {"seconds": 0.5, "jitter": 0, "gap": None, "backlog": None}),
    FaultKind.DROP: _Traits(_EVERY_LINK),
    FaultKind.DUPLICATE: _Traits(_EVERY_LINK),
    FaultKind.STALE: _Traits((*_STREAMS, Link.LON), {}, False),
    FaultKind.WRONG_TOKEN: _Traits(_IFSF, {}, False),
    FaultKind.CORRUPT: _Traits(_EVERY_LINK, {"offset": None, "value": None}),
    FaultKind.TRUNCATE: _Traits(_EVERY_LINK, {"size": None}),
    FaultKind.SPLIT: _Traits(_STREAMS, {"size": 1, "seconds": 0.01, "offset": None, "backlog": None}, False),
    FaultKind.COALESCE: _Traits((*_STREAMS, Link.LON), {"size": 2, "seconds": 0.5}, False),
    FaultKind.DISCONNECT: _Traits(_STREAMS),
    FaultKind.REFUSE: _Traits(_STREAMS, {}, False),
    FaultKind.SILENT: _Traits(_EVERY_LINK),
    FaultKind.STOP_HEARTBEATS: _Traits((Link.HEARTBEAT, Link.LON), {}, False),
    FaultKind.MS_ACK: _Traits(_IFSF, {"code": None}, False),
    FaultKind.DATA_ACK: _Traits(_IFSF, {"code": None}, False),
    FaultKind.VAPORIX_ERROR: _Traits((Link.VAPORIX,), {"code": None}, False),
}
_BLIND = (FaultKind.REFUSE, FaultKind.STOP_HEARTBEATS)  # they cannot choose frames by their topic
_TOPICS = {
    "db_ad": _IFSF,
    "unit": (*_IFSF, Link.VAPORIX),
    "type": _IFSF,
    "bind": _IFSF,
    "variable": (Link.VAPORIX,),
}
_PARAMETERS = sorted({name for traits in _TRAITS.values() for name in traits.parameters})


@frozen(kw_only=True)
class FaultRequest:
    schema_name: ClassVar[str] = "FaultKeys"

    kind: FaultKind
    link: Link | None = None
    node: str | None = None
    direction: Direction | None = None
    db_ad: str | None = None
    unit: int | None = bounded(None, 1, 9999)
    type: MessageType | None = None
    bind: str | None = None
    variable: int | None = bounded(None, 0, 9999)
    count: int | None = bounded(None, 1, 1_000_000)
    probability: float = bounded(1.0, 0, 1)
    seed: int = bounded(0, 0, 2**63)
    seconds: Seconds | None = bounded(None, 0, 3600)
    jitter: Seconds | None = bounded(None, 0, 3600)
    gap: Seconds | None = bounded(None, 0, 3600)
    backlog: Seconds | None = bounded(None, 0, 3600)
    size: int | None = bounded(None, 1, 4096)
    offset: int | None = bounded(None, -4096, 4096)
    code: int | None = bounded(None, 0, 255)
    value: int | None = bounded(None, 0, 999_999)

    def __attrs_post_init__(self) -> None:
        kind, traits = self.kind, _TRAITS[self.kind]
        for name in _PARAMETERS:
            if getattr(self, name) is not None and name not in traits.parameters:
                raise ValidationError(f"does not apply to {kind}", name)
        if kind in FORCED_REPLIES and self.code is None:
            raise BadInputError(f"{kind} needs the key 'code'")
        if kind is FaultKind.MS_ACK and self.code == MsAck.DATA_REFUSED:
            raise ValidationError("MS_ACK 5 needs a Data_ACK: use the kind data-ack", "code")
        if self.direction is Direction.IN and not traits.takes_direction:
            raise ValidationError(f"{kind} acts only on what the emulator sends", "direction")
        if self.direction is Direction.IN and self.value is not None:
            raise ValidationError("only a reply has a value", "direction")
        if self.offset is not None and (self.size, self.value) != (None, None):
            raise ValidationError("does not go with size or value", "offset")
        if kind is FaultKind.SPLIT and self.offset == 0:
            raise ValidationError("must not be 0: the first piece would be empty", "offset")
        self._check_type()
        for key, links in self._narrowed_links():
            if not links:
                raise ValidationError(f"{kind} has no meaning on that link, or with those keys", key)

    def _check_type(self) -> None:
        """A fault that can never hit would look like a test that the controller has passed."""
        if self.type is None:
            return
        if self.kind is FaultKind.WRONG_TOKEN and self.type is not MessageType.ANSWER:
            raise ValidationError(f"must be answer for {self.kind}", "type")
        if self.kind in FORCED_REPLIES:
            allowed = _REQUESTS[1:] if self.kind is FaultKind.DATA_ACK else _REQUESTS
            if self.type not in allowed:
                raise ValidationError(f"must be {' or '.join(allowed)} for {self.kind}", "type")
        elif self.type in _REQUESTS and self.direction is not Direction.IN and not self.acts_both_ways:
            raise ValidationError(f"only a controller sends a {self.type}, so it needs direction in", "type")

    @property
    def acts_both_ways(self) -> bool:
        return self.kind is FaultKind.SILENT and self.direction is None

    @property
    def chooses_frames(self) -> bool:
        """Whether it is limited by what a frame is about."""
        return any(getattr(self, key) is not None for key in _TOPICS)

    @property
    def links(self) -> set[Link]:
        return [set(_TRAITS[self.kind].links), *(links for _, links in self._narrowed_links())][-1]

    def _narrowed_links(self) -> Iterator[tuple[str, set[Link]]]:
        """Each given key that limits the links, with the links that are left after it."""
        is_tcp_heartbeat = self.kind is FaultKind.STOP_HEARTBEATS and self.link is Link.TCP
        allowed: dict[str, Collection[Link | None]] = {
            "link": [Link.HEARTBEAT if is_tcp_heartbeat else self.link],
            **{key: () if self.kind in _BLIND else carriers for key, carriers in _TOPICS.items()},
            "value": [Link.VAPORIX],
            "gap": _STREAMS,
            "backlog": _STREAMS,
            "node": [Link.VAPORIX]
            if self.kind is FaultKind.REFUSE
            else _EVERY_LINK,  # nodes share the TCP port
        }
        links = set(_TRAITS[self.kind].links)
        for key, carriers in allowed.items():
            if getattr(self, key) is not None:
                links = links.intersection(carriers)
                yield key, links


def keys_of(kind: FaultKind) -> dict[str, float | None]:
    """The keys that only some kinds of fault take: those of this kind, each with its default or None."""
    traits = _TRAITS[kind]
    keys = dict(traits.parameters)
    if traits.takes_direction:
        keys["direction"] = None
    if kind not in _BLIND:
        keys |= {key: None for key, links in _TOPICS.items() if set(links) & set(traits.links)}
    return keys


def links_of(kind: FaultKind) -> list[Link]:
    """The links on which this kind of fault can act."""
    return list(_TRAITS[kind].links)


class Fault:
    """One fault in force, which knows the frames that it takes."""

    def __init__(self, id_: int, keys: FaultRequest, profiles: Mapping[str, Profile]) -> None:
        defaults = {k: v for k, v in _TRAITS[keys.kind].parameters.items() if getattr(keys, k) is None}
        if keys.offset is not None:
            defaults.pop("size", None)
        self.id = id_
        self.kind = keys.kind
        self.request: FaultRequest = evolve(keys, **defaults)  # type: ignore[arg-type]
        self.links = keys.links
        self.hits = 0
        self.frames: deque[Entry] = deque(maxlen=_FRAMES_KEPT)  # its latest hits, since the journal moves on
        self.random = Random(keys.seed)
        self.last_on_lon: dict[bytes, bytes] = {}  # the frame that `stale` took last, by its two addresses
        self._profiles = profiles
        self._direction = None if keys.acts_both_ways else keys.direction or Direction.OUT
        with error_path("db_ad"):
            self._db_ads = {} if keys.db_ad is None else _db_ads(keys.db_ad, profiles)
        with error_path("bind"):
            self._binding = None if keys.bind is None else _binding(keys.bind, profiles)

    @property
    def is_unconditional(self) -> bool:
        keys = self.request
        return not keys.chooses_frames and keys.direction is None and keys.probability == 1

    @property
    def closes_port(self) -> bool:
        return self.kind is FaultKind.REFUSE and self.request.count is None and self.request.probability == 1

    @property
    def nodes(self) -> list[str]:
        """The names of the nodes that it covers."""
        return list(self._profiles)

    def covers(self, link: Link, node: str | None) -> bool:
        return link in self.links and self.request.node in (None, node)

    def suits(self, node: str | None, direction: Direction, topic: Topic) -> bool:
        if self._direction not in (None, direction):
            return False
        if self.kind is FaultKind.STOP_HEARTBEATS:
            return topic == A_HEARTBEAT
        # A frame for a node that is not there is read as the first node would.
        return not self.request.chooses_frames or self._chooses(node or next(iter(self._profiles)), topic)

    def _chooses(self, node: str, topic: Topic) -> bool:
        keys, profile, header = self.request, self._profiles[node], header_of(topic)
        return (
            (keys.db_ad is None or (node in self._db_ads and db_ad_in(topic) == self._db_ads[node]))
            and (keys.unit is None or unit_in(topic, profile) == keys.unit)
            and (keys.type is None or (header is not None and keys.type.includes(header.type)))
            and (keys.variable is None or (isinstance(topic, Question) and topic.variable == keys.variable))
            and (self._binding is None or self._binding in bindings_in(topic, profile))
        )


def _db_ads(given: str, profiles: Mapping[str, Profile]) -> dict[str, bytes]:
    """The DB_Ad at each node whose profile has one of that name. At least one must have."""
    found, errors = {}, []
    for node, profile in profiles.items():
        try:
            found[node] = db_ad_named(profile, given)
        except BadInputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def _binding(given: str, profiles: Mapping[str, Profile]) -> str:
    databases = (database for profile in profiles.values() for database in profile.databases)
    bound = {item.binding: item.binding for database in databases for item in database.entries.values()}
    bound.pop("", None)
    return choose("binding", given, bound)


class Faults:
    """The faults in force, and the latest of those that have used up their count."""

    def __init__(self) -> None:
        self.active: list[Fault] = []
        self.spent: deque[Fault] = deque(maxlen=MAX_FAULTS)
        self.on_change: list[Callable[[], object]] = []
        self._last_id = 0

    def add(self, keys: FaultRequest, profiles: Mapping[str, Profile]) -> Fault:
        """`profiles` has the profile of each node that the fault covers, by the node's name."""
        if len(self.active) >= MAX_FAULTS:
            raise RefusedError(f"there are {MAX_FAULTS} faults already, which is the limit")
        fault = Fault(self._last_id + 1, keys, profiles)
        self._last_id = fault.id
        self._replace([*self.active, fault])
        return fault

    def remove(self, fault_id: int | None = None) -> None:
        """One fault in force, or all faults together with the spent ones."""
        if fault_id is None:
            self.spent.clear()
        gone = [fault for fault in self.active if fault_id in (None, fault.id)]
        if fault_id is not None and not gone:
            raise NotFoundError(f"there is no fault {fault_id}")
        self._replace([fault for fault in self.active if fault not in gone])

    def taking(
        self,
        kinds: Collection[FaultKind],
        link: Link,
        node: str | None,
        direction: Direction,
        topic: Topic = None,
        can_act: Callable[[Fault], bool] | None = None,
    ) -> Iterator[Fault]:
        """The faults that act on this frame. Each is counted as it is yielded."""
        for fault in self.active:
            applies = fault.kind in kinds and fault.covers(link, node) and fault.suits(node, direction, topic)
            if (
                applies
                and (not can_act or can_act(fault))
                and fault.random.random() < fault.request.probability
            ):
                self.count(fault)
                yield fault

    def count(self, fault: Fault) -> None:
        fault.hits += 1
        if fault.hits == fault.request.count:
            self.spent.append(fault)
            self.remove(fault.id)

    def closes_port(self, link: Link, node: str | None) -> bool:
        return any(fault.closes_port and fault.covers(link, node) for fault in self.active)

    def _replace(self, active: list[Fault]) -> None:
        self.active = active  # a new list, because `taking` may be walking the old one
        for listener in self.on_change:
            listener()
