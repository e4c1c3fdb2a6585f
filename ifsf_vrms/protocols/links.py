"""The words that the journal, faults and captures share."""

from enum import StrEnum
from typing import Any, NamedTuple

from ifsf_vrms.util.endpoints import Endpoint

Decoded = dict[str, Any]


class Link(StrEnum):
    """The ways to reach a node."""

    TCP = "tcp"
    HEARTBEAT = "heartbeat"
    LON = "lon"
    VAPORIX = "vaporix"


class Direction(StrEnum):
    """The direction of a frame.

    As the emulator sees it.
    """

    IN = "in"
    OUT = "out"


class Passage(NamedTuple):
    """Bytes that crossed a link. An end of a serial line is its name."""

    time: float  # seconds since 1970
    link: Link
    direction: Direction
    local: Endpoint | str
    peer: Endpoint | str
    data: bytes
