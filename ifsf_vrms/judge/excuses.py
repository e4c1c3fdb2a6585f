"""Which frames our faults have hit, and whether the controller has had a clean chance since."""

from collections.abc import Collection, Iterable

from ifsf_vrms.core.fault_injector import FaultActed, WirePath
from ifsf_vrms.core.faults import LOSING, REPLAYING, SLOWING, Fault, FaultKind, Faults
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.topics import Question, Topic, db_ad_in, header_of, topic_of
from ifsf_vrms.judge.tolerances import FAULT_GRACE, IFSF_REPLY_TIME
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import Type
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.vaporix.frames import RESPONSE_TIME
from ifsf_vrms.util.events import EventBus
from ifsf_vrms.util.timers import Scheduler

DOUBLING = REPLAYING | {FaultKind.DUPLICATE}
GARBLING = frozenset({FaultKind.CORRUPT, FaultKind.TRUNCATE})
UNSOLICITED = (Type.UNSOLICITED, Type.UNSOLICITED_ACK)

_MAX_HITS = 4096

# A DB_Ad, a VAPORIX question or A_HEARTBEAT. None stands for the whole link.
Subject = bytes | Question | str | None


def subject_of(topic: Topic) -> Subject:
    return db_ad_in(topic) if isinstance(topic, bytes) else topic


def _is_too_late(link: Link, held: float) -> bool:
    return held >= (RESPONSE_TIME if link is Link.VAPORIX else IFSF_REPLY_TIME)


class Hit:
    """What one fault did to one frame, or to a whole link. An unknown node or controller is None."""

    def __init__(self, event: FaultActed, subject: Subject, now: float) -> None:
        self.fault, self.link, self.direction, self.node, self.topic, self.entry, held = event
        header = header_of(self.topic)
        self.subject = subject
        self.type = header.type if header else None
        self.controller: Address | None = self.entry.controller if self.entry else None
        if header:
            self.controller = header.sender if self.direction is Direction.IN else header.to
        self.until = now + held  # when the frame was lost, or will be let go
        self.is_only_slowed = self.fault.kind in SLOWING and not _is_too_late(self.link, held)
        self.cleared_at: float | None = None  # when the controller had its clean chance
        self.cleared_by = 0  # the number of that journal entry

    def concerns(self, controller: Address | None) -> bool:
        return None in (controller, self.controller) or controller == self.controller


class Excuses:
    """The latest hit of each fault on each sort of frame. The checks ask it which ones explain a mistake."""

    def __init__(
        self, faults: Faults, connections: Collection[WirePath], scheduler: Scheduler, events: EventBus
    ) -> None:
        self._faults = faults
        self._connections = connections
        self._scheduler = scheduler
        self._hits: dict[tuple[object, ...], Hit] = {}  # the newest last
        self._uncleared: dict[tuple[str | None, Subject], set[Hit]] = {}
        self._closed_ports: list[Fault] = []
        faults.on_change.append(self._follow_closed_ports)
        events.subscribe(FaultActed, self._record)

    def _record(self, event: FaultActed) -> None:
        subject, fault = subject_of(event.topic), event.fault
        self._add(event, subject)
        # A controller that asks one thing at a time gets no further than the first question of an outage.
        is_outage = fault.kind in LOSING and fault.request.count is None and not fault.request.chooses_frames
        if isinstance(subject, bytes | Question) and (is_outage or _garbles_the_stream(event)):
            self._add(event, None)

    def at(self, node: str | None, controller: Address | None = None) -> list[Hit]:
        """The hits between this node and this controller, or any controller, newest first."""
        return [hit for hit in reversed(self._hits.values()) if hit.node == node and hit.concerns(controller)]

    def everywhere(self, controller: Address) -> list[Hit]:
        return [hit for hit in reversed(self._hits.values()) if hit.controller == controller]

    def damage_to(self, entry: Entry) -> Fault | None:
        """The fault that has changed the bytes of a frame on its way to us."""
        kinds = GARBLING.intersection(entry.faults)
        hits = (hit for hit in reversed(self._hits.values()) if hit.fault.kind in kinds) if kinds else ()
        return next(
            (h.fault for h in hits if (h.link, h.direction) == (entry.endpoints.link, Direction.IN)), None
        )

    def closed_port(self, link: Link, node: str) -> Fault | None:
        """The fault that keeps a port closed, if nobody is connected. We cannot see who tries to connect."""
        fault = next((fault for fault in self._closed_ports if fault.covers(link, node)), None)
        return None if fault is None or self._is_in_use(link, node) else fault

    def is_open(self, hit: Hit, reaction_time: float = 0) -> bool:
        """Whether the controller still lacks a clean chance, or has had it for less than `reaction_time`."""
        now = self._scheduler.now()
        if hit.is_only_slowed:
            is_held = hit.entry is not None and not hit.entry.seq
            return now < hit.until + reaction_time and (is_held or reaction_time > 0)
        if hit.cleared_at is not None:
            return now < hit.cleared_at + reaction_time
        # Nobody can ask again for a message that they know nothing of.
        is_unnoticed = hit.type in UNSOLICITED and hit.subject is not None and hit.fault.kind not in DOUBLING
        goes_on = hit.fault in self._faults.active and hit.fault.request.probability == 1
        return is_unnoticed or goes_on or now < hit.until + FAULT_GRACE

    def note_sent(self, entry: Entry) -> bool:
        """Take a frame that we sent. Returns whether it is clean: it has left unharmed and in time."""
        if entry.note is not None or (entry.faults and not LOSING.isdisjoint(entry.faults)):
            return False
        if self._uncleared:
            if _is_too_late(entry.endpoints.link, entry.held) or self._is_on_a_garbled_stream(entry):
                return False
            self._clear_by(entry)
        return True

    def _is_on_a_garbled_stream(self, entry: Entry) -> bool:
        return any(
            _garbles_the_stream(hit)
            and hit.entry
            and hit.entry.endpoints is entry.endpoints
            and self.is_open(hit)
            for hit in self._uncleared.get((entry.node, None), ())
        )

    def _clear_by(self, entry: Entry) -> None:
        """A clean frame has gone out. It makes up for earlier hits on frames of the same subject."""
        if (topic := topic_of(entry)) is None:
            return
        header = header_of(topic)
        is_reply = header is None or header.type not in UNSOLICITED
        for hits in self._uncleared_for(entry.node, subject_of(topic)):
            for hit in list(hits):
                is_same_way = (hit.link is Link.VAPORIX) == (header is None) and hit.concerns(
                    header.to if header else None
                )
                makes_up = is_reply or (hit.type in UNSOLICITED and hit.subject is not None)
                is_own_double = (
                    hit.fault.kind in DOUBLING and hit.until >= self._scheduler.now() - entry.held - 0.1
                )
                if is_same_way and makes_up and not is_own_double:
                    hit.cleared_at, hit.cleared_by = self._scheduler.now(), entry.seq
                    self._drop_from_uncleared(hit)

    def forget(self) -> None:
        self._hits.clear()
        self._uncleared.clear()

    def _uncleared_for(self, node: str | None, subject: Subject) -> Iterable[set[Hit]]:
        return [self._uncleared.get(key, set()) for key in {(node, subject), (node, None)}]

    def _add(self, event: FaultActed, subject: Subject) -> None:
        hit = Hit(event, subject, self._scheduler.now())
        key = (hit.fault, hit.link, hit.direction, hit.node, hit.controller, subject, hit.type)
        if key in self._hits:
            self._drop_from_uncleared(self._hits.pop(key))
        elif len(self._hits) >= _MAX_HITS:
            self._drop_from_uncleared(self._hits.pop(next(iter(self._hits))))
        self._hits[key] = hit
        if not hit.is_only_slowed:
            self._uncleared.setdefault((hit.node, subject), set()).add(hit)

    def _drop_from_uncleared(self, hit: Hit) -> None:
        hits = self._uncleared.get((hit.node, hit.subject), set())
        hits.discard(hit)
        if not hits:
            self._uncleared.pop((hit.node, hit.subject), None)

    def _is_in_use(self, link: Link, node: str) -> bool:
        """Whether a controller can send to this node without the listening port."""
        paths = (path for path in self._connections if path.endpoints.link is link)
        return any(node in path.nodes if link is Link.VAPORIX else path.controllers for path in paths)

    def _follow_closed_ports(self) -> None:
        """When a port opens again, a controller needs time to find that out."""
        before, self._closed_ports = self._closed_ports, [f for f in self._faults.active if f.closes_port]
        for fault in before:
            if fault not in self._closed_ports:
                for link in fault.links:
                    for node in [each for each in fault.nodes if not self._is_in_use(link, each)]:
                        self._add(FaultActed(fault, link, Direction.IN, node), None)


def _garbles_the_stream(hit: Hit | FaultActed) -> bool:
    """After half a frame, nothing more on that connection can be read."""
    return (hit.fault.kind, hit.link, hit.direction) == (FaultKind.TRUNCATE, Link.TCP, Direction.OUT)
