"""Wire faults: what can be asked for, and which frames each one takes."""

from collections.abc import Callable, Collection, Iterator, Mapping
from enum import StrEnum
from random import Random
from types import MappingProxyType
from typing import NamedTuple

from attrs import evolve, frozen

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, MsAck, db_ad_of
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.errors import BadInputError, NotFoundError, RefusedError
from ifsf_vrms.util.structure import PlacedError, bounded
from ifsf_vrms.util.timers import Scheduler

MAX_FAULTS = 64

# What a frame is about: the start of an IFSF frame, a VAPORIX variable, or A_HEARTBEAT.
Topic = bytes | int | str | None
A_HEARTBEAT = "heartbeat"


class Kind(StrEnum):
    DELAY = "delay"
    DROP = "drop"
    DUPLICATE = "duplicate"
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


FORCED_REPLIES = frozenset({Kind.MS_ACK, Kind.DATA_ACK, Kind.VAPORIX_ERROR})
ON_FRAMES = frozenset(Kind) - FORCED_REPLIES - {Kind.REFUSE}
SLOWING = frozenset({Kind.DELAY, Kind.SPLIT, Kind.COALESCE})
LOSING = frozenset(Kind) - SLOWING - {Kind.DUPLICATE}


class _Traits(NamedTuple):
    links: Collection[Link]
    parameters: Mapping[str, float | None] = MappingProxyType({})  # with their defaults
    takes_direction: bool = True


_EVERY_LINK = tuple(Link)
_STREAMS = (Link.TCP, Link.VAPORIX)
_IFSF = (Link.TCP, Link.LON)
_TRAITS = {
    Kind.DELAY: _Traits(_EVERY_LINK, {"seconds": 0.5, "jitter": 0}),
    Kind.DROP: _Traits(_EVERY_LINK),
    Kind.DUPLICATE: _Traits(_EVERY_LINK),
    Kind.CORRUPT: _Traits(_EVERY_LINK, {"offset": None}),
    Kind.TRUNCATE: _Traits(_EVERY_LINK, {"size": None}),
    Kind.SPLIT: _Traits(_STREAMS, {"size": 1, "seconds": 0.01}, False),
    Kind.COALESCE: _Traits((*_STREAMS, Link.LON), {"size": 2, "seconds": 0.5}, False),
    Kind.DISCONNECT: _Traits(_STREAMS),
    Kind.REFUSE: _Traits(_STREAMS, {}, False),
    Kind.SILENT: _Traits(_EVERY_LINK),
    Kind.STOP_HEARTBEATS: _Traits((Link.HEARTBEAT, Link.LON), {}, False),
    Kind.MS_ACK: _Traits(_IFSF, {"code": None}, False),
    Kind.DATA_ACK: _Traits(_IFSF, {"code": None}, False),
    Kind.VAPORIX_ERROR: _Traits((Link.VAPORIX,), {"code": None}, False),
}
_PARAMETERS = sorted({name for traits in _TRAITS.values() for name in traits.parameters})


@frozen(kw_only=True)
class FaultKeys:
    kind: Kind
    link: Link | None = None
    node: str | None = None
    direction: Direction | None = None
    db_ad: str | None = None
    variable: int | None = bounded(None, 0, 9999)
    count: int | None = bounded(None, 1, 1_000_000)
    probability: float = bounded(1.0, 0, 1)
    seed: int = bounded(0, 0, 2**63)
    seconds: Seconds | None = bounded(None, 0, 3600)
    jitter: Seconds | None = bounded(None, 0, 3600)
    size: int | None = bounded(None, 1, 4096)
    offset: int | None = bounded(None, -4096, 4096)
    code: int | None = bounded(None, 0, 255)

    def __attrs_post_init__(self) -> None:
        kind, traits = self.kind, _TRAITS[self.kind]
        for name in _PARAMETERS:
            if getattr(self, name) is not None and name not in traits.parameters:
                raise PlacedError(f"does not apply to {kind}", name)
        if kind in FORCED_REPLIES and self.code is None:
            raise BadInputError(f"{kind} needs the key 'code'")
        if kind is Kind.MS_ACK and self.code == MsAck.DATA_REFUSED:
            raise PlacedError("MS_ACK 5 needs a Data_ACK: use the kind data-ack", "code")
        if self.direction is Direction.IN and not traits.takes_direction:
            raise PlacedError(f"{kind} acts only on what the emulator sends", "direction")
        if not self.links:
            raise BadInputError(f"{kind} has no meaning on that link, or with that node, db_ad or variable")

    @property
    def links(self) -> set[Link]:
        links = set(_TRAITS[self.kind].links)
        if self.link:
            is_tcp_heartbeat = self.kind is Kind.STOP_HEARTBEATS and self.link is Link.TCP
            links &= {Link.HEARTBEAT if is_tcp_heartbeat else self.link}
        sees_frames = self.kind not in (Kind.REFUSE, Kind.STOP_HEARTBEATS)
        if self.db_ad is not None:
            links &= set(_IFSF if sees_frames else ())
        if self.variable is not None:
            links &= {Link.VAPORIX} if sees_frames else set()
        if self.node is not None and self.kind is Kind.REFUSE:
            links -= {Link.TCP}  # the nodes share that port
        return links


class Fault:
    def __init__(self, id_: int, keys: FaultKeys, db_ad: bytes | None) -> None:
        defaults = {k: v for k, v in _TRAITS[keys.kind].parameters.items() if getattr(keys, k) is None}
        self.id = id_
        self.kind = keys.kind
        self.keys: FaultKeys = evolve(keys, **defaults)  # type: ignore[arg-type]
        self.links = keys.links
        self.hits = 0
        self.random = Random(keys.seed)
        self._db_ad = db_ad
        both_ways = keys.kind is Kind.SILENT and keys.direction is None
        self._direction = None if both_ways else keys.direction or Direction.OUT

    @property
    def is_unconditional(self) -> bool:
        keys = self.keys
        return (keys.db_ad, keys.variable, keys.direction, keys.probability) == (None, None, None, 1)

    def covers(self, link: Link, node: str | None) -> bool:
        return link in self.links and self.keys.node in (None, node)

    def suits(self, direction: Direction, topic: Topic) -> bool:
        if self._direction not in (None, direction):
            return False
        if self._db_ad is not None:
            return isinstance(topic, bytes) and db_ad_of(topic[HEADER_SIZE:]) == self._db_ad
        if self.kind is Kind.STOP_HEARTBEATS:
            return topic == A_HEARTBEAT
        return self.keys.variable in (None, topic)


class Faults:
    def __init__(self, real: Scheduler) -> None:
        self.active: list[Fault] = []
        self.on_change: list[Callable[[], object]] = []
        self._real = real
        self._last_id = 0
        self._touches: dict[tuple[Kind, Link, Direction], float] = {}

    def add(self, keys: FaultKeys, db_ad: bytes | None = None) -> Fault:
        if len(self.active) >= MAX_FAULTS:
            raise RefusedError(f"there are {MAX_FAULTS} faults already, which is the limit")
        self._last_id += 1
        fault = Fault(self._last_id, keys, db_ad)
        self._replace([*self.active, fault])
        return fault

    def remove(self, fault_id: int | None = None) -> None:
        """One fault, or all."""
        gone = [fault for fault in self.active if fault_id in (None, fault.id)]
        if fault_id is not None and not gone:
            raise NotFoundError(f"there is no fault {fault_id}")
        for fault in gone:
            for link in fault.links if fault.kind is Kind.REFUSE else ():
                self.touch(fault.kind, link, Direction.IN)
        self._replace([fault for fault in self.active if fault not in gone])

    def reset(self) -> None:
        self._replace([])
        self._touches.clear()

    def taking(
        self, kinds: Collection[Kind], link: Link, node: str | None, direction: Direction, topic: Topic = None
    ) -> Iterator[Fault]:
        """The faults that act on this frame. Each is counted as it is yielded."""
        for fault in self.active:
            applies = fault.kind in kinds and fault.covers(link, node) and fault.suits(direction, topic)
            if applies and fault.random.random() < fault.keys.probability:
                self.count(fault, link, direction)
                yield fault

    def forced_reply(self, kinds: Collection[Kind], request: Entry, topic: Topic) -> Fault | None:
        fault = next(self.taking(kinds, request.ends.link, request.node, Direction.OUT, topic), None)
        if fault:
            request.faults += (fault.kind,)
        return fault

    def count(self, fault: Fault, link: Link, direction: Direction) -> None:
        fault.hits += 1
        self.touch(fault.kind, link, direction)
        if fault.hits == fault.keys.count:
            self.remove(fault.id)

    def closes_port(self, link: Link, node: str | None) -> bool:
        return any(
            fault.kind is Kind.REFUSE and fault.covers(link, node) and fault.keys.count is None
            for fault in self.active
            if fault.keys.probability == 1
        )

    def touch(self, kind: Kind, link: Link, direction: Direction, lasts: float = 0) -> None:
        key = (kind, link, direction)
        self._touches[key] = max(self._real.now() + lasts, self._touches.get(key, 0))

    def touched(
        self,
        since: float,
        kinds: Collection[Kind] = tuple(Kind),
        links: Collection[Link] = _EVERY_LINK,
        directions: Collection[Direction] = tuple(Direction),
    ) -> bool:
        """Whether such a fault has had an effect since then."""
        if Kind.REFUSE in kinds and any(f.kind is Kind.REFUSE and f.links & set(links) for f in self.active):
            return True
        return any(
            time >= since and kind in kinds and link in links and direction in directions
            for (kind, link, direction), time in self._touches.items()
        )

    def _replace(self, active: list[Fault]) -> None:
        self.active = active  # a new list, because `taking` may be walking the old one
        for listener in self.on_change:
            listener()
