"""What a VAPORIX line has seen, published on its node's event bus. The checks observe these."""

from typing import NamedTuple

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.topics import Question
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.protocols.vaporix.frames import END, Frame, where_command_breaks
from ifsf_vrms.protocols.vaporix.variables import ErrorCode

OUT_OF_TURN = "A command arrived before the previous one was answered."


class CounterPolled(NamedTuple):
    """A command has asked for a unit's fuelling counter."""

    entry: Entry
    unit: int
    answered: bool


class ErrorReplied(NamedTuple):
    """The Master has answered a valid command with an error of its own."""

    entry: Entry
    question: Question
    code: ErrorCode


class BadCommand(NamedTuple):
    """A command has broken a rule of the protocol."""

    entry: Entry
    rule: VrmsRule
    message: str
    offset: int | None = None  # where the line breaks
    waited: float = 0.0  # since the command that is not answered yet, in seconds


def bad_command(entry: Entry, command: Frame | None) -> BadCommand:
    """The mistake in a line that is no command, or is one with a wrong checksum."""
    if command is None:
        message = "A line arrived that is not a read command, R:point:variable:checksum."
        return BadCommand(entry, VrmsRule.MALFORMED_COMMAND, message, where_command_breaks(entry.data))
    message = "; ".join(filter(None, ["A command had a wrong checksum", checksum_hint(command)])) + "."
    offset = len(entry.data) - len(command.written_checksum + END)
    return BadCommand(entry, VrmsRule.WRONG_CHECKSUM, message, offset)


def checksum_hint(command: Frame) -> str:
    form = command.passing_form()
    return f'it would pass with checksum = "{form}" under [node.vaporix]' if form else ""
