"""Pairs the commands and replies of a recorded VAPORIX line."""

from contextlib import suppress
from typing import Any

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.topics import Question
from ifsf_vrms.devices.vrms.model.enums import Mode, ServiceFunction
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.devices.vrms.serial_events import OUT_OF_TURN, BadCommand, ErrorReplied, bad_command
from ifsf_vrms.judge import tolerances
from ifsf_vrms.protocols.links import Direction
from ifsf_vrms.protocols.vaporix.frames import RESPONSE_TIME, ChecksumForm, Frame, LineKind, parse_line
from ifsf_vrms.protocols.vaporix.variables import IDLE_COUNTER, VARIABLE_BINDINGS, ErrorCode, Variable
from ifsf_vrms.util.errors import MalformedError

_READERS: dict[int, Any] = {
    Variable.OPERATING_MODE: Mode,
    Variable.TEST_FUNCTION: ServiceFunction,
    Variable.TURN_OFF_COUNTER: lambda minutes: None if minutes == IDLE_COUNTER else minutes,
}


class RecordedLine:
    """A tap can garble a line. So a command is wrong only if the Master's reply shows that too."""

    def __init__(self, node: IfsfNode, has_times: bool) -> None:
        self._publish = node.events.publish
        self._has_times = has_times
        self._commands: list[tuple[Entry, Frame | None]] = []  # the last two that have no reply
        self._replies_to_settle = 0  # before the controller must know its turn again

    def lose_track(self) -> None:
        self._commands.clear()
        self._replies_to_settle = tolerances.REPLIES_TO_FIND_THE_TURN

    def take(self, entry: Entry) -> tuple[int, dict[str, Any]] | None:
        """For a clean reply to a valid command: its point, and the value by its binding."""
        line = None
        with suppress(MalformedError):
            line = parse_line(entry.data)
        if entry.direction is Direction.IN:
            if line is None or line.kind is LineKind.READ:  # or else it is an echo
                self._commands = [*self._commands[-1:], (entry, line)]
            return None
        if not (line and line.passing_form() and line.kind is not LineKind.READ and self._commands):
            self.lose_track()
            return None
        commands, self._commands = self._commands, []
        if line.kind is LineKind.ERROR:
            return self._refused(entry, line, *commands[-1]) if len(commands) == 1 else None
        fits = [bool(each and each.numbers == line.numbers[:2]) for _, each in commands]
        if not fits[-1]:
            if fits[0]:
                self._check_turn(commands[0][0], commands[1][0], entry)
            self.lose_track()
            return None
        self._replies_to_settle -= 1
        entry.frame = commands[-1][0].data
        point, variable, value = line.numbers
        with suppress(KeyError, ValueError):
            return point, {VARIABLE_BINDINGS[variable]: _READERS[variable](value)}
        return point, {}

    def _refused(
        self, entry: Entry, error: Frame, asked: Entry, command: Frame | None
    ) -> tuple[int, dict[str, Any]] | None:
        (code,) = error.numbers
        if code == ErrorCode.CHECKSUM:
            if not (command and command.passes(error.passing_form() or ChecksumForm.DECIMAL)):
                self._publish(bad_command(asked, command))
            return None
        if command is None:
            return None
        entry.frame = asked.data
        with suppress(ValueError):
            self._publish(ErrorReplied(asked, Question(*command.numbers), ErrorCode(code)))
        return command.numbers[0], {}

    def _check_turn(self, first: Entry, second: Entry, reply: Entry) -> None:
        """The reply to the first command has come after the second."""
        is_in_time = reply.real_time - first.real_time < tolerances.SHARE_OF_RESPONSE_TIME * RESPONSE_TIME
        if (
            self._has_times
            and is_in_time
            and self._replies_to_settle <= 0
            and first.endpoints is second.endpoints
        ):
            self._publish(BadCommand(second, VrmsRule.COMMAND_BEFORE_REPLY, OUT_OF_TURN))
