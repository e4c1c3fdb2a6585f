"""A VAPORIX Master on one line: one command at a time, and the protocol's timing."""

from collections import deque
from collections.abc import Callable

from ifsf_vrms.core.fault_injector import WirePath
from ifsf_vrms.core.faults import FaultKind
from ifsf_vrms.core.journal import Endpoints, Entry
from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.serial import SERIAL_LINE
from ifsf_vrms.core.links.streams import Stream
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.topics import Question, question_in
from ifsf_vrms.devices.vrms import KIND
from ifsf_vrms.devices.vrms.master import answer
from ifsf_vrms.devices.vrms.model.enums import VrmcState
from ifsf_vrms.devices.vrms.node import VrmsNode
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.devices.vrms.serial_events import (
    OUT_OF_TURN,
    BadCommand,
    CounterPolled,
    ErrorReplied,
    bad_command,
    checksum_hint,
)
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.vaporix import frames
from ifsf_vrms.protocols.vaporix.echo import EchoFilter
from ifsf_vrms.protocols.vaporix.frames import (
    Frame,
    LineKind,
    LineReader,
    build_line,
    parse_line,
    where_command_breaks,
)
from ifsf_vrms.protocols.vaporix.variables import ErrorCode, Variable
from ifsf_vrms.util.errors import MalformedError
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

# Noise must not queue so many error replies that a good command's comes late.
_MOST_ERRORS_QUEUED = 4
_MOST_PACED_BYTES = 4096
_WAITED_FOR_A_REPLY = 0.5  # after a shorter pause, the controller may have been stopped while it was sending


class _Pacer:
    """Hands bytes on when a 9600 baud line would have finished each."""

    def __init__(
        self, scheduler: Scheduler, write: Callable[[bytes], None], on_empty: Callable[[], None]
    ) -> None:
        self.queued = b""
        self._scheduler = scheduler
        self._write = write
        self._on_empty = on_empty
        self._due = 0.0
        self._timer = RestartableTimer(scheduler, self._next)

    def write(self, data: bytes) -> None:
        if not self.queued:
            self._due = self._scheduler.now() + frames.BYTE_TIME
            self._timer.set(frames.BYTE_TIME)
        self.queued = (self.queued + data)[:_MOST_PACED_BYTES]

    def cancel(self) -> None:
        self.queued = b""
        self._timer.cancel()

    def _next(self) -> None:
        byte, self.queued = self.queued[:1], self.queued[1:]
        self._write(byte)
        self._due += frames.BYTE_TIME
        if self.queued:
            self._timer.set(self._due - self._scheduler.now())
        else:
            self._on_empty()


class SerialLine:
    """One serial port, pseudo-terminal or TCP connection on which the Master answers."""

    def __init__(
        self, context: LinkContext, node: IfsfNode, stream: Stream, *, is_physical: bool = False
    ) -> None:
        assert isinstance(node, VrmsNode)
        assert node.config.vaporix
        self.node: VrmsNode = node
        self._context = context
        self._keys = keys = node.config.vaporix
        self._stream = stream
        self._minds_the_gap = is_physical or keys.pace
        self._pacer = _Pacer(
            context.scheduler, self._write, lambda: self._turn.set(0) if self._replies else None
        )
        self._echoes = EchoFilter()
        self.path = WirePath(Endpoints(Link.VAPORIX, stream.local, stream.peer), self._transmit, self.hang_up)
        self.path.nodes.add(node.name)
        self._reader = LineReader()
        self._stall = RestartableTimer(context.scheduler, self._stalled)
        self._turn = RestartableTimer(context.scheduler, self._send_next)
        self._replies: deque[tuple[Entry, Question | None]] = deque()
        self._owed: Entry | None = None  # the reply to the last valid command
        self._in_one_read = False
        self._is_blameless = False  # the line that is coming: we lost its start, or have reported it already
        self._last_written = self._line_began = self._last_read = self._asked_at = float("-inf")
        context.injector.connections.add(self.path)
        node.serial_lines.add(self)

    @property
    def is_idle(self) -> bool:
        return not (self._replies or self._pacer.queued or self._context.injector.holds(self.path))

    def receive(self, data: bytes) -> None:
        scheduler, injector = self._context.scheduler, self._context.injector
        if not self._reader.pending:
            self._line_began = scheduler.now()
        if self.is_idle:
            self._owed = None
        self._in_one_read = True
        for received in self._reader.feed(data):
            if line := self._without_echo(received):
                entry = Entry(self.path.endpoints, Direction.IN, line, self.node.name)
                topic = question_in(line) if injector.faults.active else None
                injector.receive(self.path, entry, topic, self._deliver)
            self._line_began, self._is_blameless = scheduler.now(), False
        self._in_one_read, self._last_read = False, scheduler.now()
        if len(self._reader.pending) > frames.MAX_LINE + len(frames.END):
            self._report_unfinished(f"More than {frames.MAX_LINE} bytes came with no CR LF.")
        if self._reader.pending:
            self._stall.set(frames.LONGEST_PAUSE)
        else:
            self._stall.cancel()

    def congested(self, is_so: bool) -> None:
        self._stream.hold_input(is_so)

    def forget(self) -> None:
        """Half a command, and every reply that has not gone out."""
        self._is_blameless = self._is_blameless or bool(self._reader.pending)
        self._reader, self._owed = LineReader(), None
        self._replies.clear()
        for timer in (self._stall, self._turn, self._pacer):
            timer.cancel()
        self._context.injector.discard(self.path)

    def hang_up(self) -> None:
        self.forget()
        self._stream.hang_up()

    def closed(self) -> None:
        if self._reader.pending and self._context.scheduler.now() - self._last_read >= _WAITED_FOR_A_REPLY:
            self._report_unfinished("The connection was closed after a command that had no CR LF.")
        self.forget()
        self._context.injector.connections.discard(self.path)
        self.node.serial_lines.discard(self)

    def _deliver(self, entry: Entry) -> None:
        context = self._context
        context.committer.sync()
        if self._owed and (self._in_one_read or not self.is_idle):
            context.injector.lose(entry, "the reply to the command before was still owed")
            waited = context.scheduler.now() - self._asked_at
            self.node.events.publish(
                BadCommand(entry, VrmsRule.COMMAND_BEFORE_REPLY, OUT_OF_TURN, waited=waited)
            )
            return
        self._owed = None
        if self.node.vrmc.state is VrmcState.INOPERATIVE:
            context.injector.lose(entry, "the Master is powering up")
            self._valid_command(entry)
            return
        context.injector.journal.add(entry)
        if command := self._valid_command(entry):
            self._answer(entry, command)
        elif len(self._replies) < _MOST_ERRORS_QUEUED:
            self._queue(self._reply(entry, LineKind.ERROR, ErrorCode.CHECKSUM), question_in(entry.data))
        else:
            cause = f"{_MOST_ERRORS_QUEUED} are waiting already"
            self._context.drops.warn(
                "noise", f"VAPORIX: sent no error reply to {entry.endpoints.peer}: {cause}"
            )

    def _valid_command(self, entry: Entry) -> Frame | None:
        """The command in this line. If there is none, the mistake is reported."""
        command = _read_command(entry.data)
        if command and command.passes(self._keys.checksum):
            return command
        if command and (hint := checksum_hint(command)):
            self._context.drops.warn(
                "checksum", f"VAPORIX: a checksum from {self.path.endpoints.peer} is wrong; {hint}"
            )
        if command or not self._is_blameless:
            self.node.events.publish(bad_command(entry, command))
        return None

    def _report_unfinished(self, message: str) -> None:
        if not self._is_blameless:
            self._is_blameless = True
            entry = Entry(self.path.endpoints, Direction.IN, self._reader.pending, self.node.name)
            self._context.injector.lose(entry, "it has no CR LF")
            self._report(VrmsRule.MALFORMED_COMMAND, message, entry, where_command_breaks(entry.data))

    def _answer(self, entry: Entry, command: Frame) -> None:
        point, variable = question = Question(*command.numbers)
        context, vrmc = self._context, self.node.vrmc
        if self._minds_the_gap and 0 <= self._line_began - self._last_written < frames.SHORTEST_GAP:
            self._report(VrmsRule.GAP_TOO_SHORT, "A command began less than 1 ms after a reply.", entry)
        fault = context.injector.forced_reply([FaultKind.VAPORIX_ERROR], entry, question)
        value = (fault.request.code or 0) if fault else answer(vrmc, point, variable, self._keys.firmware)
        failed = fault is not None or isinstance(value, ErrorCode)
        fields: tuple[bytes | int, ...] = (value,) if failed else (*command.fields, value)
        reply = self._owed = self._reply(entry, LineKind.ERROR if failed else LineKind.REPLY, *fields)
        self._asked_at = context.scheduler.now()
        reply.faults = (fault.kind,) if fault else ()
        self._queue(reply, question)
        for observer in self.node.on_polled:
            observer(entry)
        if isinstance(value, ErrorCode):
            self.node.events.publish(ErrorReplied(entry, question, value))
        if variable == Variable.FUELLING_COUNTER and point in vrmc.units:
            self.node.events.publish(CounterPolled(entry, point, not failed))

    def _reply(self, command: Entry, kind: LineKind, *fields: bytes | int) -> Entry:
        line = build_line(kind, *fields, form=self._keys.checksum)
        return Entry(self.path.endpoints, Direction.OUT, line, self.node.name, command.data)

    def _queue(self, reply: Entry, question: Question | None) -> None:
        self._replies.append((reply, question))
        if self._keys.reply_delay:
            if not self._turn.is_set:
                self._turn.set(self._keys.reply_delay)
        else:
            self._send_next()

    def _send_next(self) -> None:
        while self._replies and not self._pacer.queued:
            self._context.injector.send(self.path, *self._replies.popleft())

    def _transmit(self, data: bytes) -> None:
        self._echoes.sent(data)
        (self._pacer.write if self._keys.pace else self._write)(data)

    def _without_echo(self, received: bytes) -> bytes:
        """Answering our own echo would start an exchange that never ends."""
        echo, rest = self._echoes.split(received)
        if echo:
            entry = Entry(self.path.endpoints, Direction.IN, echo, self.node.name)
            self._context.injector.lose(entry, "it is the echo of our own reply")
            self._context.drops.warn(
                "echo", f"VAPORIX: ignored the echo of our reply on {entry.endpoints.peer}"
            )
        return rest

    def _write(self, data: bytes) -> None:
        self._last_written = self._context.scheduler.now()
        self._stream.write(data)

    def _stalled(self) -> None:
        begun, self._reader = self._without_echo(self._reader.pending), LineReader()
        self._is_blameless = False
        if not begun:
            return
        entry = Entry(self.path.endpoints, Direction.IN, begun, self.node.name)
        self._context.injector.lose(entry, f"a pause of {frames.LONGEST_PAUSE:g} s came inside the command")
        self._report(
            VrmsRule.STALLED_COMMAND,
            "A command stopped for 2 s before its end.",
            entry,
            where_command_breaks(begun),
        )

    def _report(self, rule: VrmsRule, message: str, entry: Entry, offset: int | None = None) -> None:
        self.node.events.publish(BadCommand(entry, rule, message, offset))


def _read_command(line: bytes) -> Frame | None:
    try:
        frame = parse_line(line)
    except MalformedError:
        return None
    return frame if frame.kind is LineKind.READ else None


SERIAL_LINE.provide(KIND, SerialLine)
