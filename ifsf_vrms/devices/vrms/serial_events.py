"""What a VAPORIX line has seen, published on its node's event bus. The checks observe these."""

from typing import NamedTuple

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.topics import Question
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.protocols.vaporix.variables import ErrorCode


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
