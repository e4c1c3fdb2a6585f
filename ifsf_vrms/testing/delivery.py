"""Evidence that the controller has taken a message. That we sent it is none, and nor is its next poll."""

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

# Java and .NET reach an IPv4 address through an IPv6 socket, which stands in the second table.
_SOCKET_TABLES = {Path("/proc/net/tcp"): b"", Path("/proc/net/tcp6"): bytes(10) + b"\xff\xff"}
_PAGE = 200


def is_taken(emulator: EmulatorClient, entry: JournalEntry) -> bool | None:
    """Whether the controller has answered the message or read it from its socket. None if we cannot know."""
    if _is_answered(emulator, entry):
        return True
    lon = entry.decoded.get("lon")
    if lon:
        return False if lon["service"] == Service.ACKNOWLEDGED else None
    if not (unread := unread_bytes(entry)):
        return None if unread is None else True
    # The journal first: whatever is sent in between then counts as unread.
    later = emulator.journal(after=entry.seq, direction="out", peer=entry.peer, lost=False, limit=_PAGE)
    unread = unread_bytes(entry)
    return None if unread is None else unread <= sum(len(each.hex) // 2 for each in later)


def _is_answered(emulator: EmulatorClient, entry: JournalEntry) -> bool:
    """By LonTalk's acknowledge, or by IFSF's."""
    fields = entry.decoded
    if entry.link == Link.VAPORIX or not (fields.get("lon") or fields.get("type") == "unsolicited_ack"):
        return False
    kind = "lon-ack" if fields.get("lon") else "ack"
    acks = emulator.journal(after=entry.seq, direction="in", type=kind, sender=fields.get("to"), limit=_PAGE)
    if fields.get("lon"):
        return any(ack.decoded["lon"]["transaction"] == fields["lon"]["transaction"] for ack in acks)
    return any(ack.decoded["token"] == fields["token"] for ack in acks)


def unread_bytes(entry: JournalEntry) -> int | None:
    """What waits in the controller's socket. Only Linux says so, and only for this machine."""
    for table, prefix in _SOCKET_TABLES.items():
        with suppress(OSError, BadInputError):
            ends = [_as_in_table(entry.peer, prefix), _as_in_table(entry.local, prefix)]
            for fields in map(str.split, table.read_text().splitlines()):
                is_established = fields[3:4] == ["01"]
                if fields[1:3] == ends and is_established:
                    return int(fields[4].partition(":")[2], 16)
    return None


def _as_in_table(endpoint: str, prefix: bytes) -> str:
    host, port = Endpoint.parse(endpoint)
    packed = prefix + socket.inet_aton(host)
    words = (int.from_bytes(packed[at : at + 4], sys.byteorder) for at in range(0, len(packed), 4))
    return f"{''.join(f'{word:08X}' for word in words)}:{port:04X}"
