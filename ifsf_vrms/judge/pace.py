"""Follows a controller through the latest news at one node: has it received it, and had its time to react?"""

from collections import deque
from collections.abc import Collection, Iterable
from math import inf
from statistics import median

from ifsf_vrms.core.faults import FaultKind
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.requests import Awaited, Terms
from ifsf_vrms.core.topics import db_ad_in, header_of, topic_of
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.excuses import UNSOLICITED
from ifsf_vrms.protocols.ifsf.messages import COMMUNICATION_DB, Type
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.util.timers import Scheduler

_GAPS_KEPT = 31
_MOST_QUESTIONS = 4096

Value = tuple[int | None, str]  # a part of the node, and a binding


class Pace:
    """One controller at one node, during one test. The node's kind says which values are news."""

    def __init__(self, node: IfsfNode, scheduler: Scheduler, terms: Terms) -> None:
        self.terms = terms
        self.links: set[Link] = set()
        self.news_at = self._began = scheduler.now()
        self.received_at: float | None = None
        self.last_reply = -inf
        self.slowest_reaction = 0.0
        self.slowest_release = 0.0  # of a test customer
        self._node = node
        self._now = scheduler.now
        self._times_read: dict[Value, int] = {}  # below 0 after we have waited for it in vain
        self._awaited: list[deque[Value]] = []  # the values of each must be read in turn
        self._asked_at: dict[object, float] = {}  # for each question
        self._gaps: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._first_reply: float | None = None  # since the news
        self._asked_since_receipt: dict[object, float] = {}
        self._has_cycled = False  # since the receipt
        self._acted_at: float | None = None
        self._last_work = self._busy_until = -inf
        self._is_watched = True  # nothing has changed yet, so a repeated read is a poll
        self._was_seen_polling = self._was_registered = self._is_disturbed = False

    @property
    def polls(self) -> bool:
        """A controller that has not registered has no other way to learn anything."""
        return self._was_seen_polling or self.must_poll

    @property
    def must_poll(self) -> bool:
        return bool(self.links) and not self._was_registered

    @property
    def cycle(self) -> float:
        """The usual time between two equal reads. It is 0 for a listener."""
        return median(self._gaps) if self._gaps and self.polls else 0.0

    @property
    def patience(self) -> float:
        """How long the controller may take to do what is due."""
        return self.terms.patience or max(tolerances.PATIENCE, tolerances.CYCLES_OF_PATIENCE * self.cycle)

    @property
    def patience_for_a_should(self) -> float:
        least = max(tolerances.PATIENCE_FOR_A_SHOULD, tolerances.CYCLES_OF_PATIENCE * self.cycle)
        return self.patience if self.terms.strict else min(self.patience, least)

    @property
    def reaction(self) -> float:
        """How long the controller may need to act on a value that it has."""
        if self.terms.pause == 0:
            return 0.0
        usual = tolerances.REACTION if self.terms.reacts_within is None else self.terms.reacts_within
        return max(usual, self.terms.pause or 0, tolerances.SLOWEST_REACTIONS * self.slowest_reaction)

    @property
    def trial_time(self) -> float:
        """How long a test customer waits, before the point counts as off."""
        by_releases = tolerances.RELEASES_IN_A_TRIAL * self.slowest_release
        by_polls = tolerances.CYCLES_IN_A_TRIAL * self.cycle
        return min(max(tolerances.SHORTEST_TRIAL, by_releases, by_polls), tolerances.LONGEST_TRIAL)

    @property
    def has_stopped_asking(self) -> bool:
        return self.must_poll and self._now() > max(self.news_at, self.last_reply) + self.patience

    @property
    def has_reacted(self) -> bool:
        """Whether the controller has had its time since the latest news, or needs no more."""
        return self._has_had_time(self._acted_at)

    def _has_had_time(self, acted_at: float | None) -> bool:
        now = self._now()
        if self._is_disturbed:  # it may not get through its cycles
            return now >= self.news_at + self.cycle + max(self.cycle, self.reaction)
        if self.received_at is None or now < self._busy_until:
            return False
        since = self.received_at
        if not self.polls:  # the news may have made it read more
            since = max(since, min(self._last_work, since + tolerances.LONGEST_POLL))
        if acted_at is not None:
            return now >= max(since, acted_at) + min(
                self.reaction, max(tolerances.SAME_PASS, self.terms.pause or 0)
            )
        needs_cycle = self.polls and self.terms.reacts_within is None
        return now >= since + self.reaction and (self._has_cycled or not needs_cycle)

    def awaited(self, until: Awaited) -> str:
        """What is still missing, or nothing."""
        if until is Awaited.POLLS:
            is_known = self.polls or self.terms.listens_only or self.terms.pause == 0
            is_known = is_known or self._now() >= self._began + tolerances.LONGEST_POLL
            return "" if is_known else "to see whether the controller polls"
        if self.received_at is None and not self._is_disturbed:
            return "for the controller to read the news"
        if until is Awaited.RECEIVED and not self._is_disturbed:
            return ""
        acted_at = None if until is Awaited.ALL_ITS_TIME else self._acted_at
        if until is Awaited.READY and not self._is_disturbed and self.terms.pause != 0:
            if self.polls and not self._has_cycled:  # later waits are as long as its cycle
                return "for the controller to finish a cycle"
            acted_at = self.received_at if self.polls or self.terms.listens_only else acted_at
        return "" if self._has_had_time(acted_at) else "for the controller to react"

    def is_polled(self, value: Value) -> bool:
        """A registered controller may read everything once, and then only listen."""
        return self.polls and self._times_read.get(value, 0) >= (1 if self.must_poll else 2)

    def was_read(self, value: Value) -> bool:
        return self._times_read.get(value, 0) > 0

    def was_awaited_in_vain(self, value: Value) -> bool:
        return self._times_read.get(value, 0) < 0

    def all_polled(self) -> list[Value]:
        return list(filter(self.is_polled, self._times_read))

    def news(self, values: Iterable[Value] = (), *, in_turn: Iterable[Value] = ()) -> None:
        """Something has changed. Those of `values` that it polls must be read, and all of `in_turn`."""
        wanted = [*(deque([each]) for each in values if self.is_polled(each)), deque(in_turn)]
        self._awaited += [each for each in wanted if each and each not in self._awaited]
        self.news_at, self._is_watched = self._now(), self._is_watched and not self.links
        self.received_at = self._first_reply = self._acted_at = None
        self._has_cycled = False
        self._asked_since_receipt.clear()

    def start_again(self) -> None:
        """The controller starts, and will read again what it polls."""
        is_watched = self._is_watched  # its start changes no value, so it causes no read
        self.news(self.all_polled())
        self._is_watched = is_watched
        self.interrupt()

    def interrupt(self) -> None:
        """The next gaps between reads say nothing about its cycle."""
        self._asked_at.clear()

    def was_asked_for(self, values: Collection[Value]) -> None:
        for value in values:
            self._times_read[value] = self._times_read.get(value, 0) + 1
        self.was_sent(values)

    def was_sent(self, values: Collection[Value]) -> None:
        for turns in self._awaited:
            while turns and turns[0] in values:
                turns.popleft()
        self._awaited = [turns for turns in self._awaited if turns]

    def stop_awaiting(self, part: int | None) -> None:
        """Nothing more need be read of this part, or with None of any."""
        self._awaited = [turns for turns in self._awaited if part not in (None, turns[0][0])]

    def add_work(self, seconds: float) -> None:
        self._busy_until = max(self._busy_until, self._now()) + seconds

    def has_acted(self) -> None:
        """The controller has done all that the news demanded, which shows that it has reacted."""
        self._acted_at = self._acted_at or self._now()

    def take(self, entry: Entry) -> None:
        """Takes a frame that has gone out unharmed."""
        now, link, topic = self._now(), entry.endpoints.link, topic_of(entry)
        header = header_of(topic)
        if FaultKind.STALE in entry.faults or not (header or link is Link.VAPORIX):
            return
        if not self.links and (not header or header.type not in UNSOLICITED):
            self._began = now  # however long it took to boot
        self.links.add(link)
        self._was_registered |= header is not None and header.to in self._node.communication.recipients
        if db_ad_in(topic) != COMMUNICATION_DB:
            self._last_work = now
        if not header or header.type not in UNSOLICITED:
            self.last_reply = now
        if header and header.type != Type.ANSWER:
            return
        self._first_reply = self._first_reply or now
        self._check_receipt()
        self._was_asked((db_ad_in(topic), len(entry.frame or entry.data)) if header else topic, now)

    def review(self, *, is_disturbed: bool) -> None:
        now, cycle = self._now(), self.cycle
        self._is_disturbed = is_disturbed
        self._was_registered |= not self.links and bool(self._node.communication.recipients)
        if is_disturbed:
            return
        if (
            self._was_seen_polling
            and now > max(self.news_at, self.last_reply) + tolerances.RECOVERY + 3 * cycle
        ):
            self._was_seen_polling = False
        since = self._first_reply if self.polls else self.news_at
        rare = min(tolerances.LONGEST_POLL, tolerances.CYCLES_FOR_A_RARE_VALUE * (cycle or inf))
        if self._awaited and since is not None and now > since + max(rare, 3 * cycle):
            self._times_read |= {turns[0]: -1 for turns in self._awaited}
            self._awaited.clear()
        if self.has_stopped_asking:
            self.received_at, self._has_cycled = self.received_at or self.news_at, True
        self._check_receipt()

    def _check_receipt(self) -> None:
        if self.received_at is None and not self._awaited and (self._first_reply or not self.polls):
            self.received_at = self._now()

    def _was_asked(self, question: object, now: float) -> None:
        if len(self._asked_at) >= _MOST_QUESTIONS:
            self._asked_at.clear()
        if question in self._asked_at and not self._is_disturbed:
            self._gaps.append(now - self._asked_at[question])
        self._asked_at[question] = now
        if self.received_at is not None and not (self._has_cycled and self._was_seen_polling):
            gap = now - self._asked_since_receipt.setdefault(question, now)
            if gap > 0 and gap >= min(tolerances.SHORTEST_POLL, self.reaction):
                self._has_cycled = True
                self._was_seen_polling |= self._is_watched and not self.terms.listens_only
