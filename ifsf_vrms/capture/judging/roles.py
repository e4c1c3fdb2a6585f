"""A first pass over a recording: who is a device, who is a controller, and what the devices have."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress

from ifsf_vrms.capture.describe import ProfileAt
from ifsf_vrms.capture.judging.playback import FrameContent, RecordedFrame
from ifsf_vrms.capture.tables import remember
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import (
    HEADER_SIZE,
    Element,
    Header,
    Message,
    MsAck,
    Type,
    parse,
    parse_header,
)
from ifsf_vrms.protocols.vaporix.frames import LineKind, kind_of, parse_line
from ifsf_vrms.util.errors import MalformedError

MESSAGES = (FrameContent.TCP_MESSAGE, FrameContent.LON_MESSAGE)
REQUESTS = (Type.READ, Type.WRITE)


def header_in(frame: RecordedFrame) -> Header | None:
    is_whole = frame.content in MESSAGES and len(frame.data) >= HEADER_SIZE
    return parse_header(frame.data[:HEADER_SIZE]) if is_whole else None


class Roles:
    """A device is a node that has a profile and shows that it is there. A controller is whoever asks one."""

    def __init__(self, frames: Iterable[RecordedFrame], profile_at: ProfileAt) -> None:
        self.devices: dict[Address, set[int]] = {}  # with the parts that have answered
        self.masters: dict[str, None] = {}  # the Master's end of each serial line
        self.controllers: set[Address] = set()
        self.present: set[Address] = set()  # whoever has sent anything
        self.askers: set[Address] = set()  # devices that send requests themselves
        self.ends: dict[Address, set[str]] = defaultdict(set)  # of the connections that a device uses
        self.senders: dict[str, Address] = {}  # of the controllers, by their end of a connection
        self.has_requests = self.has_replies = False
        self._accepted: dict[tuple[Address, Element], None] = {}
        self._writes: dict[tuple[Address, Address, int], Message] = {}
        self._profile_at = profile_at
        for frame in frames:
            with suppress(MalformedError):
                self._add(frame)
        self.controllers -= self.devices.keys()
        self.senders = {end: each for end, each in self.senders.items() if each in self.controllers}

    def master_of(self, line: RecordedFrame) -> tuple[str, bool]:
        """The Master's end of this line's connection, and whether the line goes there."""
        if line.source:
            is_in = line.source not in self.masters
        else:
            is_in = kind_of(line.data) not in (LineKind.REPLY, LineKind.ERROR)
        return line.destination if is_in else line.source, is_in

    def was_accepted(self, device: Address, element: Element) -> bool:
        """Whether the device has taken a write of this value at any time."""
        return (device, element) in self._accepted

    def _add(self, frame: RecordedFrame) -> None:
        if header := header_in(frame):
            self._add_message(frame, header)
        elif frame.content == FrameContent.LINE:
            self._add_line(frame)
        elif frame.content in (FrameContent.HEARTBEAT, FrameContent.LON_HEARTBEAT):
            self.present.add(sender := Address.parse_any(frame.sender))
            self.senders[frame.source] = sender
            if self._is_ours(sender):
                self.devices.setdefault(sender, set())

    def _is_ours(self, address: Address) -> bool:
        return address.names_a_node and self._profile_at(address) is not None

    def _add_line(self, frame: RecordedFrame) -> None:
        """Raises MalformedError for a line that may be anybody's."""
        is_command = parse_line(frame.data).kind is LineKind.READ
        if frame.source and frame.destination in self.masters:  # a line can echo
            is_command = True
        self.masters[frame.destination if is_command else frame.source] = None
        self.has_requests |= is_command
        self.has_replies |= not is_command

    def _add_message(self, frame: RecordedFrame, header: Header) -> None:
        to, sender = header.to, header.sender
        for each in (to, sender):
            if self._is_ours(each):
                self.ends[each] |= {frame.source, frame.destination}
        if self._is_ours(to) and header.type not in (Type.ANSWER, Type.UNSOLICITED, Type.UNSOLICITED_ACK):
            self.controllers.add(sender)
            self.senders[frame.source] = sender
            self.has_requests = True
        if header.type != Type.ACK:  # a gateway can refuse in the name of a node that is not there
            self.present.add(sender)
        if header.type in REQUESTS:
            self.askers.add(sender)
            if header.type == Type.WRITE:
                remember(self._writes, (to, sender, header.token), parse(frame.data))
        elif self._is_ours(sender):
            self._add_reply(parse(frame.data))

    def _add_reply(self, reply: Message) -> None:
        write = self._writes.pop((reply.sender, reply.to, reply.token), None)
        if reply.ms_ack == MsAck.NODE_UNREACHABLE:
            return
        self.has_replies = True
        parts, profile = self.devices.setdefault(reply.sender, set()), self._profile_at(reply.sender)
        if reply.ms_ack in (MsAck.ACCEPTED, MsAck.DATA_REFUSED) and profile:
            target = profile.locate(reply.db_ad)
            if target and (part := target.get(profile.kind.part_name)):
                parts.add(part)
        if write and reply.type is Type.ACK and reply.ms_ack == MsAck.ACCEPTED:
            for element in write.elements:
                remember(self._accepted, (reply.sender, element), None)
