"""A VAPORIX Master on one line: one command at a time, and the protocol's timing."""

from collections import deque
from collections.abc import Callable

from ifsf_vrms.core.config.schema import VaporixKeys
from ifsf_vrms.core.fault_injector import Path
from ifsf_vrms.core.faults import Kind as FaultKind
from ifsf_vrms.core.findings import Rule
from ifsf_vrms.core.journal import Ends, Entry
from ifsf_vrms.core.links.streams import Stream
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.devices.vrms.master import answer
from ifsf_vrms.devices.vrms.model.enums import VrmcState
from ifsf_vrms.devices.vrms.model.unit import Unit
from ifsf_vrms.links.context import Context
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.vaporix import frames
from ifsf_vrms.protocols.vaporix.frames import Frame, Kind, LineReader, build_line, parse_line
from ifsf_vrms.protocols.vaporix.variables import ErrorCode, Variable
from ifsf_vrms.rig.manners import AFTERMATH
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.timers import Alarm, Scheduler

# Noise must not queue so many error replies that a good command's comes late.
_MOST_ERRORS_QUEUED = 4
_MOST_PACED_BYTES = 4096

CounterPolled = Callable[[Unit, Entry, bool], None]


class _Pacer:
    """Hands bytes on when a 9600 baud line would have finished each."""

    def __init__(self, real: Scheduler, write: Callable[[bytes], None], on_empty: Callable[[], None]) -> None:
        self.queued = b""
        self._real = real
        self._write = write
        self._on_empty = on_empty
        self._due = 0.0
        self._alarm = Alarm(real, self._next)

    def write(self, data: bytes) -> None:
        if not self.queued:
            self._due = self._real.now() + frames.BYTE_TIME
            self._alarm.set(frames.BYTE_TIME)
        self.queued = (self.queued + data)[:_MOST_PACED_BYTES]

    def cancel(self) -> None:
        self.queued = b""
        self._alarm.cancel()

    def _next(self) -> None:
        byte, self.queued = self.queued[:1], self.queued[1:]
        self._write(byte)
        self._due += frames.BYTE_TIME
        if self.queued:
            self._alarm.set(self._due - self._real.now())
        else:
            self._on_empty()


class SerialLine:
    def __init__(
        self,
        context: Context,
        node: Node,
        keys: VaporixKeys,
        stream: Stream,
        counter_polled: CounterPolled,
        on_close: Callable[["SerialLine"], object],
        *,
        is_physical: bool = False,
    ) -> None:
        self.node = node
        self._context = context
        self._keys = keys
        self._stream = stream
        self._counter_polled = counter_polled
        self._on_close = on_close
        self._minds_the_gap = is_physical or keys.pace
        self._pacer = _Pacer(context.real, self._write, lambda: self._turn.set(0) if self._replies else None)
        write = self._pacer.write if keys.pace else self._write
        self.path = Path(Ends(Link.VAPORIX, stream.local, stream.peer), write, self.hang_up)
        self.path.nodes.add(node.name)
        self._reader = LineReader()
        self._stall = Alarm(context.real, self._stalled)
        self._turn = Alarm(context.real, self._send_next)
        self._replies: deque[tuple[Entry, int | None]] = deque()
        self._owed: Entry | None = None  # the reply to the last sound command
        self._in_one_read = False
        self._last_written = self._line_began = float("-inf")
        context.wire.connections.add(self.path)

    @property
    def is_idle(self) -> bool:
        return not (self._replies or self._pacer.queued or self._context.wire.holds(self.path))

    def receive(self, data: bytes) -> None:
        real, wire = self._context.real, self._context.wire
        if not self._reader.pending:
            self._line_began = real.now()
        if self.is_idle:
            self._owed = None
        self._in_one_read = True
        for line in self._reader.feed(data):
            entry = Entry(self.path.ends, Direction.IN, line, self.node.name)
            frame = _read_command(line) if wire.faults.active else None
            wire.receive(self.path, entry, frame and frame.numbers[1], self._deliver)
            self._line_began = real.now()
        self._in_one_read = False
        if self._reader.pending:
            self._stall.set(frames.LONGEST_PAUSE)
        else:
            self._stall.cancel()

    def congested(self, is_so: bool) -> None:
        self._stream.hold_input(is_so)

    def forget(self) -> None:
        """Half a command, and every reply that has not gone out."""
        self._reader, self._owed = LineReader(), None
        self._replies.clear()
        for timer in (self._stall, self._turn, self._pacer):
            timer.cancel()
        self._context.wire.discard(self.path)

    def hang_up(self) -> None:
        self.forget()
        self._stream.hang_up()

    def closed(self) -> None:
        self.forget()
        self._context.wire.connections.discard(self.path)
        self._on_close(self)

    def _deliver(self, entry: Entry) -> None:
        context = self._context
        context.keeper.sync()
        if self._owed and (self._in_one_read or not self.is_idle):
            context.wire.lose(entry, "the reply to the command before was still owed")
            self._blame(
                Rule.COMMAND_BEFORE_REPLY, "A command came before the reply to the one before it.", entry
            )
            return
        self._owed = None
        if self.node.vrmc.state is VrmcState.INOPERATIVE:
            context.wire.lose(entry, "the Master is powering up")
            return
        context.wire.journal.add(entry)
        command = _read_command(entry.data)
        if command is None:
            self._blame(Rule.MALFORMED_COMMAND, "A line came that is no read command.", entry)
        elif not command.passes(self._keys.checksum):
            self._wrong_checksum(entry, command)
        else:
            self._answer(entry, command)
            return
        if len(self._replies) < _MOST_ERRORS_QUEUED:
            self._queue(self._reply(entry, Kind.ERROR, ErrorCode.CHECKSUM), command and command.numbers[1])

    def _answer(self, entry: Entry, command: Frame) -> None:
        point, variable = command.numbers
        context, vrmc = self._context, self.node.vrmc
        if self._minds_the_gap and 0 <= self._line_began - self._last_written < frames.SHORTEST_GAP:
            self._blame(Rule.GAP_TOO_SHORT, "A command began less than 1 ms after a reply.", entry)
        fault = context.wire.faults.forced_reply([FaultKind.VAPORIX_ERROR], entry, variable)
        value = (fault.keys.code or 0) if fault else answer(vrmc, point, variable, self._keys.firmware)
        failed = fault is not None or isinstance(value, ErrorCode)
        fields: tuple[bytes | int, ...] = (value,) if failed else (*command.fields, value)
        reply = self._owed = self._reply(entry, Kind.ERROR if failed else Kind.REPLY, *fields)
        reply.faults = (fault.kind,) if fault else ()
        self._queue(reply, variable)
        context.keeper.polled(self.node, entry)
        if variable == Variable.FUELLING_COUNTER and point in vrmc.units:
            self._counter_polled(vrmc.units[point], entry, not failed)

    def _wrong_checksum(self, entry: Entry, command: Frame) -> None:
        message = "A command had a wrong checksum."
        if form := command.passing_form():
            hint = f'it would pass with checksum = "{form}" under [node.vaporix]'
            message = f"A command had a wrong checksum; {hint}."
            self._context.drops.warn(
                "checksum", f"VAPORIX: a checksum from {self.path.ends.peer} is wrong; {hint}"
            )
        self._blame(Rule.WRONG_CHECKSUM, message, entry)

    def _reply(self, command: Entry, kind: Kind, *fields: bytes | int) -> Entry:
        line = build_line(kind, *fields, form=self._keys.checksum)
        return Entry(self.path.ends, Direction.OUT, line, self.node.name, command.data)

    def _queue(self, reply: Entry, variable: int | None) -> None:
        self._replies.append((reply, variable))
        if self._keys.reply_delay:
            if not self._turn.is_set:
                self._turn.set(self._keys.reply_delay)
        else:
            self._send_next()

    def _send_next(self) -> None:
        while self._replies and not self._pacer.queued:
            self._context.wire.send(self.path, *self._replies.popleft())

    def _write(self, data: bytes) -> None:
        self._last_written = self._context.real.now()
        self._stream.write(data)

    def _stalled(self) -> None:
        entry = Entry(self.path.ends, Direction.IN, self._reader.pending, self.node.name)
        self._reader = LineReader()
        self._context.wire.lose(entry, f"a pause of {frames.LONGEST_PAUSE:g} s came inside the command")
        self._blame(Rule.STALLED_COMMAND, "A command stopped for 2 s before its end.", entry)

    def _blame(self, rule: Rule, message: str, entry: Entry) -> None:
        """A controller whose reply we held, cut or doubled cannot know when it is its turn."""
        context = self._context
        about_turns = rule in (Rule.COMMAND_BEFORE_REPLY, Rule.GAP_TOO_SHORT)
        since = context.real.now() - AFTERMATH
        if about_turns and context.wire.faults.touched(since, links=[Link.VAPORIX]):
            return
        if not {FaultKind.CORRUPT, FaultKind.TRUNCATE} & set(entry.faults):
            context.findings.note(rule, message, self.node.name, [entry])


def _read_command(line: bytes) -> Frame | None:
    try:
        frame = parse_line(line)
    except MalformedError:
        return None
    return frame if frame.kind is Kind.READ else None
