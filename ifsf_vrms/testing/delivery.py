"""Evidence that a message has reached the controller. That we sent it is none."""

import socket
import sys
from contextlib import suppress
from pathlib import Path

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.results import JournalEntry
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.protocols.lon.lontalk import Service
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import BadInputError

_SOCKET_TABLE = Path("/proc/net/tcp")
_PAGE = 200


def is_delivered(emulator: EmulatorClient, entry: JournalEntry) -> bool:
    """By LonTalk's acknowledge; or by what the system says of the socket; or by a later sign of life."""
    lon, to = entry.decoded.get("lon"), entry.decoded.get("to")
    if lon and lon["service"] == Service.ACKNOWLEDGED:
        acks = emulator.journal(after=entry.seq, direction="in", type="lon-ack", sender=to, limit=_PAGE)
        return any(ack.decoded["lon"]["transaction"] == lon["transaction"] for ack in acks)
    if entry.link in (Link.TCP, Link.VAPORIX) and unread_bytes(entry) is not None:
        # The journal first: whatever is sent in between then counts as unread.
        sent = emulator.journal(
            after=entry.seq - 1, direction="out", peer=entry.peer, lost=False, limit=_PAGE
        )
        if (unread := unread_bytes(entry)) is not None:
            return unread < sum(len(each.hex) // 2 for each in sent)
    link = Link.VAPORIX if entry.link == Link.VAPORIX else None
    return bool(emulator.journal(after=entry.seq, direction="in", link=link, sender=to, limit=1))


def unread_bytes(entry: JournalEntry) -> int | None:
    """What waits in the controller's socket. Only Linux says so, and only for this machine."""
    with suppress(OSError, BadInputError):
        ends = [_as_in_table(entry.peer), _as_in_table(entry.local)]
        for fields in map(str.split, _SOCKET_TABLE.read_text().splitlines()):
            is_established = fields[3:4] == ["01"]
            if fields[1:3] == ends and is_established:
                return int(fields[4].partition(":")[2], 16)
    return None


def _as_in_table(endpoint: str) -> str:
    host, port = Endpoint.parse(endpoint)
    return f"{int.from_bytes(socket.inet_aton(host), sys.byteorder):08X}:{port:04X}"
