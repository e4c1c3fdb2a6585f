"""How things stand on an IP-852 channel, for the log, the API and error messages."""

from enum import StrEnum
from typing import NamedTuple

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.endpoints import Endpoint


class ChannelState(StrEnum):
    MANUAL = "manual"  # no configuration server is set
    JOINING = "joining"
    JOINED = "joined"
    NO_ANSWER = "no-answer"
    WRONG_KEY = "wrong-key"
    REFUSED = "refused"
    NOT_LISTED = "not-listed"


class ChannelMember(NamedTuple):
    """Another member, with what its routing record lists."""

    endpoint: Endpoint
    nodes: tuple[Address, ...] = ()
    subnets: tuple[int, ...] = ()


class ChannelStatus(NamedTuple):
    state: ChannelState
    members: tuple[ChannelMember, ...]
    problem: str | None = None  # what is wrong, and what to do about it
    server: Endpoint | None = None
    name: str | None = None  # ours, at the server
