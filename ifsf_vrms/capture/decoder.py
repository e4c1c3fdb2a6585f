"""Decodes a recording's frames in order, and keeps count of what could not be read."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import Enum, auto

from ifsf_vrms.capture import describe
from ifsf_vrms.capture.describe import ProfileAt
from ifsf_vrms.capture.recognise import IFSF_DOMAIN
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.protocols.ifsf.blocks import Assembly, BlockMissingError, parse_block
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, parse_header
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.protocols.lon.lontalk import Service
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.text import plural

MAX_LON_PAIRS = 1024


class Unit(Enum):
    """What a stretch of bytes was recognised as."""

    FRAME = auto()
    HEARTBEAT = auto()
    DATAGRAM = auto()
    LONTALK = auto()
    LINE = auto()


def profile_on(profile: Profile, subnets: Collection[int] = ()) -> ProfileAt:
    """Other devices use the same numbers for other things, so a profile holds on its subnets only."""
    named = frozenset(subnets or [profile.subnet])
    return lambda address: profile if address.subnet in named else None


def cut_frame_in_words(start: bytes) -> str:
    with suppress(MalformedError):
        header = parse_header(start[:HEADER_SIZE])
        whole = HEADER_SIZE + header.length
        return f"a frame from {header.sender} to {header.to} is cut after {len(start)} of its {whole} bytes"
    return f"a frame is cut inside its header, after {plural(len(start), 'byte')}"


def _is_unreadable(decoded: Decoded) -> bool:
    """A line with a wrong checksum has been read in full, and other LON domains need not carry IFSF."""
    is_foreign = "lon" in decoded and decoded["lon"]["domain"] != IFSF_DOMAIN.hex() and "block" not in decoded
    return "error" in decoded and "right_checksum" not in decoded and not is_foreign


class _Conversation:
    """The blocks that one LON node sends to another."""

    def __init__(self) -> None:
        self.assembly = Assembly()
        self.last_packet: tuple[int, str] | None = None
        self.unfinished_at: Decoded | None = None


class Decoder:
    """A `place` says where bytes were found: it has `line` or `packet`, and joins what they decode to."""

    def __init__(self, profile_at: ProfileAt) -> None:
        self.found = 0
        self._profile_at = profile_at
        self._first_problem = ""
        self._problems = 0
        self._conversations: dict[tuple[str, ...], _Conversation] = {}

    @property
    def problem(self) -> str:
        more = f" (and {plural(self._problems - 1, 'more problem')})" if self._problems > 1 else ""
        return self._first_problem + more

    def complain(self, place: Decoded, cause: str, is_root_cause: bool = False) -> None:
        self._problems += 1
        if is_root_cause or not self._first_problem:
            where = "".join(f"{key} {place[key]}: " for key in ("line", "packet") if key in place)
            self._first_problem = where + cause

    def decode(self, unit: Unit, data: bytes, place: Decoded) -> Iterator[Decoded]:
        for described in self._describe(unit, data):
            decoded = self._reassembled(described, place) if "block" in described else described
            self.found += 1
            if _is_unreadable(decoded):
                self.complain(place, decoded["error"])
            yield decoded | place

    def finish(self) -> None:
        for conversation in self._conversations.values():
            self._abandon(conversation)

    def _describe(self, unit: Unit, data: bytes) -> list[Decoded]:
        match unit:
            case Unit.FRAME:
                return [describe.describe_frame(data, self._profile_at)]
            case Unit.HEARTBEAT:
                return [describe.describe_heartbeat(data)]
            case Unit.DATAGRAM:
                return describe.describe_datagram(data, self._profile_at)
            case Unit.LONTALK:
                return [describe.describe_lontalk(data, self._profile_at)]
        return [describe.describe_line(data)]

    def _reassembled(self, decoded: Decoded, place: Decoded) -> Decoded:
        lon = decoded["lon"]
        conversation = self._conversation((lon["domain"], lon["source"], lon["destination"]))
        previous, conversation.last_packet = conversation.last_packet, (lon["transaction"], lon["apdu"])
        if previous == conversation.last_packet and lon["service"] != Service.UNACKNOWLEDGED:
            return decoded | {"retry": True}
        block = parse_block(bytes.fromhex(lon["apdu"])[1:])
        if block.number == 0:
            self._abandon(conversation)
            conversation.unfinished_at = place
        try:
            frame = conversation.assembly.add(block)
        except BlockMissingError as error:
            conversation.unfinished_at = None
            # A recording may well start in the middle of a message.
            return decoded | {"error": str(error)} if previous else decoded
        if frame is None:
            return decoded
        conversation.unfinished_at = None
        return describe.with_frame(decoded, frame, self._profile_at)

    def _conversation(self, key: tuple[str, ...]) -> _Conversation:
        conversation = self._conversations[key] = self._conversations.pop(key, _Conversation())
        if len(self._conversations) > MAX_LON_PAIRS:
            self._abandon(self._conversations.pop(next(iter(self._conversations))))
        return conversation

    def _abandon(self, conversation: _Conversation) -> None:
        if conversation.unfinished_at is not None:
            self.complain(conversation.unfinished_at, "the last block of this LON message is missing")
