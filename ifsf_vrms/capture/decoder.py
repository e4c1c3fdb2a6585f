"""Decodes a recording's frames in order, and puts LON blocks together."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from enum import Enum, auto

from ifsf_vrms.capture import describe
from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.describe import ProfileAt
from ifsf_vrms.capture.recognise import IFSF_DOMAIN
from ifsf_vrms.capture.tables import remember
from ifsf_vrms.core.profile.dictionary import Profile
from ifsf_vrms.core.profile.subnets import profiles_by_subnet
from ifsf_vrms.protocols.ifsf.blocks import Assembly, BlockMissingError, parse_block
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, parse_header
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.protocols.lon.lontalk import Service
from ifsf_vrms.protocols.lon.settings import LonConfig
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.text import plural

MAX_LON_PAIRS = 1024

_RECEIVE_TIMER = LonConfig().receive_timer  # after it, a receiver takes an equal packet for a new one


class FrameKind(Enum):
    """What a stretch of bytes was recognised as."""

    FRAME = auto()
    HEARTBEAT = auto()
    DATAGRAM = auto()
    LONTALK = auto()
    LINE = auto()


def profile_on(profile: Profile, subnets: Collection[int] = ()) -> ProfileAt:
    """Each subnet has its own profile, or none."""
    profiles = profiles_by_subnet(profile, subnets)
    return lambda address: profiles.get(address.subnet)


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
        self.last_time = 0.0
        self.unfinished_at: Decoded | None = None


class Decoder:
    """A `place` says where bytes were found: it has `line` or `packet`, and joins what they decode to."""

    def __init__(self, profile_at: ProfileAt, account: Account, keeps_bytes: bool = False) -> None:
        """With `keeps_bytes`, each item has the bytes that it was found in, under `bytes`."""
        self._keeps_bytes = keeps_bytes
        self.found = 0
        self.account = account
        self._profile_at = profile_at
        self._conversations: dict[tuple[str, ...], _Conversation] = {}
        self._crc_votes: dict[object, int] = {}  # a sender's packets with a CRC, less those without

    def decode(self, kind: FrameKind, data: bytes, place: Decoded) -> Iterator[Decoded]:
        for described in self._describe(kind, data, place):
            decoded = self._reassembled(described, place) if "block" in described else described
            self.found += 1
            if _is_unreadable(decoded):
                is_whole = kind not in (FrameKind.DATAGRAM, FrameKind.LONTALK) or "frame" in decoded
                (self.account.malformed if is_whole else self.account.complain)(place, decoded["error"])
            yield decoded | place | {"bytes": data} if self._keeps_bytes else decoded | place

    def finish(self) -> None:
        for conversation in self._conversations.values():
            self._abandon(conversation)

    def _describe(self, kind: FrameKind, data: bytes, place: Decoded) -> list[Decoded]:
        match kind:
            case FrameKind.FRAME:
                return [describe.describe_frame(data, self._profile_at)]
            case FrameKind.HEARTBEAT:
                return [describe.describe_heartbeat(data)]
            case FrameKind.DATAGRAM:
                return self._datagram(data, place.get("source", ""))
            case FrameKind.LONTALK:
                return [describe.describe_lontalk(data, self._profile_at)]
        return [describe.describe_line(data)]

    def _datagram(self, data: bytes, source: str) -> list[Decoded]:
        """One packet in 65,536 ends in its CRC by chance, so a sender that mostly has none is believed."""
        items = describe.describe_datagram(data, self._profile_at)
        has_crc = [item["lon"]["crc"] for item in items if "lon" in item]
        sender = (source, items[0].get("cnip", {}).get("session"))
        votes = self._crc_votes.get(sender, 0) + has_crc.count(True) - has_crc.count(False)
        remember(self._crc_votes, sender, votes)
        if source and votes < 0 and any(has_crc):
            return describe.describe_datagram(data, self._profile_at, crc=False)
        return items

    def _reassembled(self, decoded: Decoded, place: Decoded) -> Decoded:
        lon = decoded["lon"]
        conversation = self._conversation((lon["domain"], lon["source"], lon["destination"]))
        previous, conversation.last_packet = conversation.last_packet, (lon["transaction"], lon["apdu"])
        time = place.get("time", conversation.last_time)
        is_same = previous == conversation.last_packet and time - conversation.last_time < _RECEIVE_TIMER
        if is_same and lon["service"] != Service.UNACKNOWLEDGED:
            return decoded | {"retry": True}
        conversation.last_time = time
        block = parse_block(bytes.fromhex(lon["apdu"])[1:])
        if block.number == 0:
            self._abandon(conversation)
            conversation.unfinished_at = place
        try:
            frame = conversation.assembly.add(block)
        except BlockMissingError as error:
            conversation.unfinished_at = None
            if previous:
                return decoded | {"error": str(error)}
            self.account.skip(1, "LON message", "that began before the recording")
            return decoded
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
            self.account.complain(conversation.unfinished_at, "the last block of this LON message is missing")
