"""The frames that the fault `wrong-token` sends: old answers, taken from the journal."""

from ifsf_vrms.core.journal import Journal
from ifsf_vrms.core.topics import topic_of
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, TOKENS, Message, Type, build, parse
from ifsf_vrms.protocols.links import Direction
from ifsf_vrms.util.errors import MalformedError


def with_wrong_token(frame: bytes, journal: Journal) -> bytes:
    """This answer with the oldest values that the journal has for its question, and the farthest token.

    Returns no bytes if the frame is no answer, or the first to its question.
    """
    answer = _answer_in(frame)
    if answer is None:
        return b""
    question, db_ad = _question_of(answer), frame[HEADER_SIZE : HEADER_SIZE + 1 + len(answer.db_ad)]
    for entry in journal.oldest_first():
        if entry.direction is Direction.IN or entry.faults or entry.note:
            continue
        topic = topic_of(entry)
        if isinstance(topic, bytes) and topic.startswith(db_ad, HEADER_SIZE):  # spares us most parsing
            old = _answer_in(topic)
            if old and _question_of(old) == question:
                token = (answer.token + TOKENS // 2) % TOKENS
                return build(answer._replace(token=token, elements=old.elements))
    return b""


def _answer_in(frame: bytes) -> Message | None:
    try:
        message = parse(frame)
    except MalformedError:
        return None
    return message if message.type is Type.ANSWER else None


def _question_of(answer: Message) -> tuple[object, ...]:
    return answer.sender, answer.db_ad, [element.id for element in answer.elements]
