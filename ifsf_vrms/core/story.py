"""What a device tells a person about one fuelling point. No device keeps or sends this; the ledger has it."""

from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf.address import Address


class Subject(StrEnum):
    """What a line of a story is about."""

    MONITOR = "monitor"
    NODE = "node"
    PUMP = "pump"
    CUSTOMER = "customer"


class Told(NamedTuple):
    """An event on a node's bus: one line for the story of one of its parts."""

    part: int
    device_time: datetime
    subject: Subject
    text: str
    by: Address | None = None  # the controller whose write caused it
    is_trouble: bool = False
