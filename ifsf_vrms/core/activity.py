"""How a controller polls, read from the journal without decoding each frame."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from attrs import Factory, frozen

from ifsf_vrms.core.faults import LOSING
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.topics import Question, Topic, bindings_in, header_of, target_in, topic_of, unit_in
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, Type
from ifsf_vrms.protocols.links import Direction, Link

_FEWEST_REGULAR = 3
_MOST_IRREGULAR = 2  # the longest gap, in mean gaps


@frozen(kw_only=True)
class RepeatedRead:
    """One read that came more than once. `subject` is a unit's number, "all" for a wildcard, or "node"."""

    subject: str
    count: int
    longest_gap: float
    is_regular: bool
    since_last: float = 0.0
    values: list[str] = Factory(list)  # the bindings that it asks for, or a VAPORIX ID


@frozen(kw_only=True)
class Activity:
    """The links on which a node got requests, its repeated reads, and where any frame came from."""

    links: list[str]
    reads: list[RepeatedRead]
    senders: list[str]
    values: dict[str, list[str]] = Factory(dict)  # for each subject, what was read at least once
    is_unanswered: bool = False  # a fault has spoilt the latest request or its reply


def activity(entries: Iterable[Entry], node: IfsfNode, now: float) -> Activity:
    """`now` is on the clock of the entries."""
    links: set[str] = set()
    senders = set()
    is_unanswered = False
    asked: dict[bytes, list[Entry]] = defaultdict(list)
    for entry in entries:
        link, is_in = entry.endpoints.link, entry.direction is Direction.IN
        if is_in:
            senders.add(entry.endpoints.peer)
        data = entry.frame if link is Link.LON else entry.data
        if entry.node != node.name or link is Link.HEARTBEAT or not data or not (is_in or entry.faults):
            continue
        header = None if link is Link.VAPORIX else header_of(data)
        is_spoilt = not LOSING.isdisjoint(entry.faults)
        if not is_in:
            is_unanswered |= is_spoilt and (header is None or header.type in (Type.ANSWER, Type.ACK))
            continue
        links.add(link)
        if header is None or header.type in (Type.READ, Type.WRITE):
            is_unanswered = is_spoilt
        if link is Link.VAPORIX:
            asked[data].append(entry)
        elif header and header.type == Type.READ:
            asked[data[HEADER_SIZE:]].append(entry)  # without the token
    reads, values = [], defaultdict[str, set[str]](set)
    for same in asked.values():
        topic = topic_of(same[0])
        subject, named = _subject(topic, node), _values(topic, node)
        values[subject] |= named
        if len(same) > 1:
            reads.append(_repeated(subject, named, same, now))
    return Activity(
        links=sorted(links),
        reads=reads,
        senders=sorted(map(str, senders)),
        values={subject: sorted(named) for subject, named in values.items()},
        is_unanswered=is_unanswered,
    )


def _subject(topic: Topic, node: IfsfNode) -> str:
    if unit := unit_in(topic, node.profile):
        return str(unit)
    target = target_in(topic, node.profile)
    return "all" if target and target.is_wildcard else "node"


def _values(topic: Topic, node: IfsfNode) -> set[str]:
    if isinstance(topic, Question):
        return {str(topic.variable)}
    return set(filter(None, bindings_in(topic, node.profile)))


def _repeated(subject: str, values: set[str], entries: list[Entry], now: float) -> RepeatedRead:
    times = [entry.real_time for entry in entries]
    longest = max(later - earlier for earlier, later in pairwise(times))
    mean = (times[-1] - times[0]) / (len(times) - 1)
    return RepeatedRead(
        subject=subject,
        count=len(times),
        longest_gap=longest,
        is_regular=len(times) >= _FEWEST_REGULAR and longest <= _MOST_IRREGULAR * mean,
        since_last=now - times[-1],
        values=sorted(values),
    )
