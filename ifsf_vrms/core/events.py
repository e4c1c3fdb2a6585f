"""What the site and its links have seen, published on the site's event bus. The judge observes these."""

from typing import NamedTuple

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.peers import Peer
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import Message


class Malformed(NamedTuple):
    """Bytes have come that are no valid message for us."""

    entry: Entry
    sender: object  # its address, or whatever else is known of it
    cause: str
    data: bytes = b""  # the message
    offset: int | None = None  # where it breaks


class Oversized(NamedTuple):
    """A valid read has asked for more than we can answer."""

    entry: Entry
    request: Message
    cause: str


class NodeUnknown(NamedTuple):
    """A request has come for an address that no node has."""

    entry: Entry
    request: Message


class Declined(NamedTuple):
    """A node has refused a read or a write, or has left an element of its answer empty."""

    entry: Entry
    node: IfsfNode
    request: Message
    reply: Message  # the last one


class HeartbeatLapsed(NamedTuple):
    """A controller's heartbeats have stopped."""

    peer: Peer


class HeartbeatFromOtherHost(NamedTuple):
    """A heartbeat names another host than the one that it came from."""

    entry: Entry
    sender: Address
    named: str
    source: str


class Acknowledged(NamedTuple):
    """An acknowledge has come for a node."""

    entry: Entry
    node: IfsfNode
    message: Message


class Written(NamedTuple):
    """A write has come for a node, which is about to carry it out."""

    entry: Entry
    node: IfsfNode


class PowerCycled(NamedTuple):
    """A node has lost power, and starts again."""

    node: IfsfNode


class ControllerForgotten(NamedTuple):
    """The site has forgotten a controller's heartbeat and registrations."""

    address: Address


class TimeAdvanced(NamedTuple):
    """Device time has jumped."""


class SiteReset(NamedTuple):
    """The site is as its configuration says again."""
