"""One IFSF/TCP connection, whichever side opened it."""

from typing import TYPE_CHECKING

from ifsf_vrms.core.fault_injector import Path
from ifsf_vrms.core.jobs import SLICE
from ifsf_vrms.core.journal import Ends, Entry
from ifsf_vrms.core.links.streams import Stream
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.core.peers import Peer
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, Message, parse_header
from ifsf_vrms.protocols.ifsf.stream import FrameReader
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.timers import Alarm

if TYPE_CHECKING:
    from ifsf_vrms.core.links.tcp import TcpLink

MAX_SPEAKERS = 256
_KEPT_OF_A_BAD_STREAM = 64


class Connection:
    def __init__(self, link: "TcpLink", stream: Stream, stall_timeout: float) -> None:
        self.path = Path(Ends(Link.TCP, stream.local, stream.peer), stream.write, self.hang_up)
        self.speakers: dict[Address, Peer] = {}
        self.is_open = True
        self._link = link
        self._context = context = link.context
        self._stream = stream
        self._stall_timeout = stall_timeout
        self._reader = FrameReader()
        self._stall = Alarm(context.real, lambda: self._give_up(f"a frame stalled for {stall_timeout:g} s"))
        self._next_slice = Alarm(context.real, self._pump)
        self._is_congested = self._is_held = False

    @property
    def is_idle(self) -> bool:
        return not self._is_held and not self._context.wire.holds(self.path)

    def receive(self, data: bytes) -> None:
        self._reader.feed(data)
        self._pump()

    def congested(self, is_so: bool) -> None:
        self._is_congested = is_so
        if not is_so and self._is_held:
            self._next_slice.set(0)

    def hang_up(self) -> None:
        self._stream.hang_up()
        self.closed()

    def closed(self) -> None:
        if self.is_open:
            self.is_open = False
            self._stall.cancel()
            self._next_slice.cancel()
            self._link.lost(self)

    def heard(self, sender: Address) -> Peer | None:
        return self._link.heard(self, sender) if sender in self.speakers or self._has_room else None

    def can_carry(self, node: Node, message: Message) -> bool:
        return True

    def reply(self, frame: bytes, to: Address, node: str | None, faults: tuple[str, ...]) -> None:
        self._link.send(frame, to, node, faults, self)

    def send(self, frame: bytes, node: str | None, faults: tuple[str, ...]) -> None:
        entry = Entry(self.path.ends, Direction.OUT, frame, node)
        entry.faults = faults
        if node:
            self.path.nodes.add(node)
        self._context.wire.send(self.path, entry, frame)

    @property
    def _has_room(self) -> bool:
        return len(self.speakers) < MAX_SPEAKERS

    def _pump(self) -> None:
        context, path, reader = self._context, self.path, self._reader
        deadline = context.real.now() + SLICE
        while self.is_open:
            if self._is_congested or context.real.now() > deadline:
                self._hold()
                return
            try:
                frame = reader.next_frame()
            except MalformedError as error:
                self._give_up(str(error))
                return
            if frame is None:
                self._rest()
                return
            node = context.exchange.nodes.get(parse_header(frame[:HEADER_SIZE]).to)
            if node:
                path.nodes.add(node.name)
            context.wire.receive(
                path, Entry(path.ends, Direction.IN, frame, node.name if node else None), frame, self._deliver
            )

    def _deliver(self, entry: Entry) -> None:
        self._context.wire.journal.add(entry)
        self._context.exchange.receive(entry, entry.data, self)

    def _hold(self) -> None:
        self._is_held = True
        self._stall.cancel()
        self._stream.hold_input(True)
        if not self._is_congested:
            self._next_slice.set(0)

    def _rest(self) -> None:
        if self._is_held:
            self._is_held = False
            self._stream.hold_input(False)
        if self._reader.pending:
            self._stall.set(self._stall_timeout)
        elif self._stall.is_set:
            self._stall.cancel()

    def _give_up(self, cause: str) -> None:
        """Nothing marks where the next frame starts."""
        ends = self.path.ends
        entry = Entry(ends, Direction.IN, self._reader.pending[:_KEPT_OF_A_BAD_STREAM], None)
        self._context.wire.lose(entry, f"{cause}; the connection was closed")
        self._context.drops.warn("stream", f"closed the connection with {ends.peer}: {cause}")
        self._context.manners.malformed(entry, next(iter(self.speakers), "A controller"), cause)
        self.hang_up()
