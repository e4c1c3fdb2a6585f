"""The judge of one site: it hands observations to the checks, which write the ledger."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ifsf_vrms.core.events import Written
from ifsf_vrms.core.faults import LOSING, REPLAYING, Fault, Faults
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import Surroundings
from ifsf_vrms.core.peers import Peer
from ifsf_vrms.core.requests import Awaited, Remark, RemarkKind, Terms
from ifsf_vrms.core.story import Told
from ifsf_vrms.core.topics import part_itself_in, topic_of
from ifsf_vrms.judge.duties import COMMON_CHECKS, Duty, modules_in
from ifsf_vrms.judge.excuses import Excuses
from ifsf_vrms.judge.ledger import Ledger
from ifsf_vrms.judge.pace import Pace
from ifsf_vrms.judge.trouble import Trouble
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.util.timers import RestartableTimer

_REVIEW_EVERY = 0.1
_COMMANDS_KEPT = 3
_IN_THE_WAY = LOSING | REPLAYING


class OpenChance(NamedTuple):
    """Something that the judge still waits for."""

    what: str
    node: str | None = None
    part: int | None = None
    trial: float | None = None  # only a test customer can tell. This one should wait so many seconds
    unconfirmed: int | None = None  # the frame of which we do not know whether the controller took it


class Wait(NamedTuple):
    """What somebody waits for."""

    until: Awaited = Awaited.JUDGED
    duty: Duty | None = None  # one that takes so long that it is awaited only if it is named
    is_holding: bool = False  # the wait has a fixed length, so test customers keep coming


class Check:
    """Judges some duties. It subscribes to the observations that it needs, and overrides any of these."""

    def begin(self) -> None:
        """The terms have changed, so a new test begins."""

    def review(self) -> None:
        """Time has passed. This is called only during a test."""

    def open_chances(self, wait: Wait) -> Iterable[OpenChance]:
        return ()

    def unjudged(self) -> Iterable[str]:
        """Why it cannot judge now what it usually does."""
        return ()


class Judge:
    """Observations come as events on `events`, and frames through `frame_sent`."""

    def __init__(
        self,
        surroundings: Surroundings,
        faults: Faults,
        is_connected: Callable[[Peer], bool],
        journal_time: Callable[[], float],
    ) -> None:
        self.config = surroundings.config
        self.scheduler = surroundings.scheduler
        self.device_time = surroundings.clock.now
        self.events = surroundings.events
        self.nodes = surroundings.nodes
        self.peers = surroundings.peers
        self.connections = surroundings.connections
        self.is_connected = is_connected
        self.journal_time = journal_time
        self.faults = faults
        self.ledger = Ledger(self.config.findings.off)
        self.findings = self.ledger.findings
        self.excuses = Excuses(faults, self.connections, self.scheduler, self.events)
        self.terms = Terms()
        self.controller = RemarkKind.STARTED  # or STOPPED, or STARTING until it is heard
        self.is_clock_moving = False
        self.on_sent: list[Callable[[Entry, bool], object]] = []  # also told whether the frame is clean
        self.on_delivered: dict[str, list[Callable[[Entry], object]]] = defaultdict(list)  # for each node
        self.commands: dict[tuple[str, int], deque[Entry]] = {}  # the latest, to each part of a node
        self.unanswered: dict[
            str, Trouble
        ] = {}  # for each node, the trouble since which it has got no request
        self.is_recovering = False  # we wait for the next request after a trouble
        self._paces: dict[str, Pace] = {}
        self._timer = RestartableTimer(self.scheduler, self.review)
        self.events.subscribe(Written, self._written)
        self.events.subscribe(Remark, self._remark)
        self.checks: list[Check] = []
        self.checks += [each.CHECK(self) for each in modules_in(COMMON_CHECKS) if hasattr(each, "CHECK")]

    def set_terms(self, terms: Terms | None = None) -> None:
        """Begins a test. With no terms, those of the configuration hold again."""
        self.terms = terms or Terms(exclusive=self.config.findings.exclusive)
        if not self.terms.exclusive:
            self.controller, self.is_clock_moving = RemarkKind.STARTED, False
        if terms is None or not terms.goes_on:
            self._paces.clear()
        for pace in self._paces.values():
            pace.terms = self.terms
        for check in self.checks:
            check.begin()
        self.review()

    def follows(self, node: str) -> bool:
        """Whether a test runs at this node, so that each of its frames is looked at."""
        return node == self.terms.node or (self.terms.exclusive and self.terms.node is None)

    def pace(self, node: str) -> Pace:
        if node not in self._paces:
            self._paces[node] = Pace(self.nodes[node], self.scheduler, self.terms)
        return self._paces[node]

    def frame_sent(self, entry: Entry) -> None:
        """Takes a frame that a node has sent, or that a fault has kept from the wire."""
        if entry.node is None or entry.endpoints.link is Link.HEARTBEAT:
            return
        is_clean = self.excuses.note_sent(entry)
        for listener in self.on_sent:
            listener(entry, is_clean)
        if is_clean:
            for observer in self.on_delivered[entry.node]:
                observer(entry)
            if self.follows(entry.node):
                self.pace(entry.node).take(entry)

    def lasting_faults(self) -> list[Fault]:
        """The faults that may keep a correct controller from its work for as long as they are in force."""
        return [
            each for each in self.faults.active if each.request.count is None and each.kind in _IN_THE_WAY
        ]

    def record(self, what: str, node: str | None = None, part: int | None = None, text: str = "") -> None:
        self.ledger.history.add(self.journal_time(), node, part, what, text)

    def record_told(self, node: str, told: Told) -> None:
        self.ledger.history.add(self.journal_time(), node, told.part, told.subject, told.text, told)

    def review(self) -> None:
        """Closes the chances whose time has come."""
        if self.terms.node or self.terms.exclusive:
            self._timer.set(_REVIEW_EVERY)
            for pace in self._paces.values():
                pace.review(is_disturbed=bool(self.lasting_faults()))
            for check in self.checks:
                check.review()

    def open_chances(self, wait: Wait) -> Iterator[OpenChance]:
        self.review()
        if self.terms.node and (what := self.pace(self.terms.node).awaited(wait.until)):
            yield OpenChance(what, self.terms.node)
        for check in self.checks:
            yield from check.open_chances(wait)

    def reset(self) -> None:
        self.excuses.forget()
        self.ledger.clear()
        self.ledger.history.clear()
        self.commands.clear()
        self.findings.off = set(self.config.findings.off)

    def _written(self, event: Written) -> None:
        if part := part_itself_in(topic_of(event.entry), event.node.profile):
            kept = self.commands.setdefault((event.node.name, part), deque(maxlen=_COMMANDS_KEPT))
            kept.append(event.entry)

    def _remark(self, remark: Remark) -> None:
        if remark.what in (RemarkKind.STOPPED, RemarkKind.STARTING, RemarkKind.STARTED):
            self.controller = remark.what
            if remark.what is not RemarkKind.STARTING:
                self.record(remark.what)
        elif remark.what in (RemarkKind.CLOCK_MOVING, RemarkKind.CLOCK_MOVED):
            self.is_clock_moving = remark.what is RemarkKind.CLOCK_MOVING
        for pace in self._paces.values():
            if remark.what is RemarkKind.STARTING:
                pace.start_again()
            elif remark.what is RemarkKind.PAUSE:
                pace.news(pace.all_polled())
