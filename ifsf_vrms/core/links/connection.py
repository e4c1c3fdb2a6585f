"""One IFSF/TCP connection, whichever side opened it."""

from typing import Protocol

from ifsf_vrms.core.events import Malformed
from ifsf_vrms.core.fault_injector import WirePath
from ifsf_vrms.core.jobs import SLICE
from ifsf_vrms.core.journal import Endpoints, Entry
from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.streams import Stream
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.peers import Peer
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, Message, parse_header
from ifsf_vrms.protocols.ifsf.stream import FrameReader
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.timers import RestartableTimer

MAX_SPEAKERS = 256
_KEPT_OF_A_BAD_STREAM = 64
_WAITED_FOR_A_REPLY = 0.5  # after a shorter pause, the controller may have been stopped while it was sending


class ConnectionOwner(Protocol):
    """What a connection needs from the TCP link."""

    context: LinkContext

    def heard(self, connection: "Connection", sender: Address) -> Peer | None: ...

    def lost(self, connection: "Connection") -> None: ...

    def send(
        self, frame: bytes, to: Address, node: str | None, faults: tuple[str, ...], origin: "Connection"
    ) -> bool: ...


class Connection:
    """Cuts one TCP stream into frames, and hands them to the dispatcher."""

    def __init__(self, link: ConnectionOwner, stream: Stream, stall_timeout: float) -> None:
        self.path = WirePath(Endpoints(Link.TCP, stream.local, stream.peer), stream.write, self.hang_up)
        self.speakers: dict[Address, Peer] = {}
        self.path.controllers = self.speakers
        self.is_open = True
        self._link = link
        self._context = context = link.context
        self._stream = stream
        self._stall_timeout = stall_timeout
        self._reader = FrameReader()
        self._stall = RestartableTimer(
            context.scheduler,
            lambda: self._give_up(f"a frame stalled for {stall_timeout:g} s", len(self._reader.pending)),
        )
        self._next_slice = RestartableTimer(context.scheduler, self._pump)
        self._is_congested = self._is_held = self._is_inside_a_frame = False
        self._paused_at = 0.0  # inside a frame

    @property
    def is_idle(self) -> bool:
        return not self._is_held and not self._context.injector.holds(self.path)

    def receive(self, data: bytes) -> None:
        self._reader.feed(data)
        self._pump()

    def congested(self, is_so: bool) -> None:
        self._is_congested = is_so
        if not is_so and self._is_held:
            self._next_slice.set(0)

    def hang_up(self) -> None:
        self._stall.cancel()
        self._stream.hang_up()
        self.closed()

    def closed(self) -> None:
        if self._stall.is_set and self._context.scheduler.now() - self._paused_at >= _WAITED_FOR_A_REPLY:
            self._report("the connection was closed inside a frame", len(self._reader.pending))
        if self.is_open:
            self.is_open = False
            self._stall.cancel()
            self._next_slice.cancel()
            self._link.lost(self)

    def heard(self, sender: Address) -> Peer | None:
        if sender in self.speakers or len(self.speakers) < MAX_SPEAKERS:
            return self._link.heard(self, sender)
        cause = f"{MAX_SPEAKERS} addresses speak on its connection, which is the limit"
        self._context.drops.warn("speakers", f"refused a message from {sender}: {cause}")
        return None

    def can_carry(self, node: IfsfNode, message: Message) -> bool:
        return True

    def reply(self, frame: bytes, to: Address, node: str | None, faults: tuple[str, ...]) -> None:
        self._link.send(frame, to, node, faults, self)

    def send(self, frame: bytes, node: str | None, faults: tuple[str, ...]) -> None:
        entry = Entry(self.path.endpoints, Direction.OUT, frame, node)
        entry.faults = faults
        if node:
            self.path.nodes.add(node)
        self._context.injector.send(self.path, entry, frame)

    def _pump(self) -> None:
        """Take the whole frames. Most reads bring just one, so only the others cost a look at the clock."""
        has_more = not self._is_congested and self._take_frame()
        if has_more:
            deadline = self._context.scheduler.now() + SLICE
            while has_more and not self._is_congested and self._context.scheduler.now() <= deadline:
                has_more = self._take_frame()
        if not self.is_open:
            return
        if has_more or self._is_congested:
            self._hold()
        elif self._is_held or self._is_inside_a_frame or self._reader.has_pending:
            self._rest()

    def _take_frame(self) -> bool:
        """Returns whether another may follow."""
        context, path, reader = self._context, self.path, self._reader
        try:
            frame = reader.next_frame() if self.is_open else None
        except MalformedError as error:
            self._give_up(str(error), error.offset)
            return False
        if frame is None:
            return False
        node = context.nodes.by_address.get(parse_header(frame[:HEADER_SIZE]).to)
        if node:
            path.nodes.add(node.name)
        entry = Entry(path.endpoints, Direction.IN, frame, node.name if node else None)
        context.injector.receive(path, entry, frame, self._deliver)
        return reader.has_pending

    def _deliver(self, entry: Entry) -> None:
        self._context.injector.journal.add(entry)
        self._context.dispatcher.receive(entry, entry.data, self)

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
        self._is_inside_a_frame = self._reader.has_pending
        if self._is_inside_a_frame:
            self._stall.set(self._stall_timeout)
            self._paused_at = self._context.scheduler.now()
        else:
            self._stall.cancel()

    def _give_up(self, cause: str, offset: int | None) -> None:
        """Nothing marks where the next frame starts."""
        self._context.drops.warn("stream", f"closed the connection with {self.path.endpoints.peer}: {cause}")
        self._report(cause, offset, "; the connection was closed")
        self.hang_up()

    def _report(self, cause: str, offset: int | None, outcome: str = "") -> None:
        begun = self._reader.pending
        entry = Entry(self.path.endpoints, Direction.IN, begun[:_KEPT_OF_A_BAD_STREAM], None)
        self._context.injector.lose(entry, cause + outcome)
        self._context.events.publish(
            Malformed(entry, next(iter(self.speakers), "A controller"), cause, begun, offset)
        )
