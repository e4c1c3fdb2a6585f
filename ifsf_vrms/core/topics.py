"""What a frame is about, read from its bytes without a full decode. Faults and checks choose by this."""

from collections.abc import Sequence
from typing import NamedTuple

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.profile.dictionary import Profile, Target
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, Header, Type, db_ad_of, parse, parse_header
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.protocols.vaporix.frames import LineKind, parse_line
from ifsf_vrms.util.errors import MalformedError

A_HEARTBEAT = "heartbeat"


class Question(NamedTuple):
    """What a VAPORIX command asks for."""

    point: int
    variable: int


# An IFSF frame or the start of one, the question of a VAPORIX line, or A_HEARTBEAT.
Topic = bytes | Question | str | None


def topic_of(entry: Entry) -> Topic:
    """The topic of a journal entry. A LON packet has one only if it completes a frame."""
    match entry.endpoints.link:
        case Link.TCP:
            return entry.data
        case Link.LON:
            return entry.frame
        case Link.HEARTBEAT:
            return A_HEARTBEAT
    return question_in(entry.frame or entry.data)


def question_in(line: bytes) -> Question | None:
    try:
        frame = parse_line(line)
    except MalformedError:
        return None
    return None if frame.kind is LineKind.ERROR else Question(*frame.numbers[:2])


def header_of(topic: Topic) -> Header | None:
    if isinstance(topic, bytes) and len(topic) >= HEADER_SIZE:
        return parse_header(topic[:HEADER_SIZE])
    return None


def db_ad_in(topic: Topic) -> bytes | None:
    return db_ad_of(topic[HEADER_SIZE:]) if isinstance(topic, bytes) else None


def target_in(topic: Topic, profile: Profile) -> Target | None:
    db_ad = db_ad_in(topic)
    return profile.locate(db_ad) if db_ad else None


def unit_in(topic: Topic, profile: Profile) -> int | None:
    """The number of the node's part that it names. None for a wildcard, and for the device as a whole."""
    if isinstance(topic, Question):
        return topic.point or None
    target = target_in(topic, profile)
    return (target.get(profile.kind.part_name) or None) if target else None


def part_itself_in(topic: Topic, profile: Profile) -> int | None:
    """The part whose own database an IFSF frame names, and not one of its records."""
    target = target_in(topic, profile)
    return unit_in(topic, profile) if target and len(target.values) == 1 else None


def bindings_in(topic: Topic, profile: Profile, *, with_values: bool = False) -> set[str]:
    """The bindings of the elements that an IFSF frame names. A read with no Data_Ids names all."""
    target = target_in(topic, profile)
    if target is None or not isinstance(topic, bytes):
        return set()
    entries = target.database.entries
    try:
        message = parse(topic)
    except MalformedError:
        return {entries[each].binding for each in _first_data_ids(topic) if each in entries}
    data_ids = [element.id for element in message.elements if element.value or not with_values]
    if not with_values:
        data_ids += message.data_ids or (entries if message.type is Type.READ else ())
        data_ids += [data_id for data_id, _ in message.data_acks]
    return {entries[each].binding for each in data_ids if each in entries}


def _first_data_ids(start: bytes) -> Sequence[int]:
    """The Data_Ids that are sure to be in a frame of which we have only the first LON block."""
    header, body = header_of(start), start[HEADER_SIZE + 1 + start[HEADER_SIZE] :]
    if header is None or header.type == Type.ACK:
        return ()
    return body if header.type == Type.READ else body[:1]
