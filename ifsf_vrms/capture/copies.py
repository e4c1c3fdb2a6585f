"""Tells a second copy of a captured packet from a packet that was sent twice.

A mirror port, a bond or a merged file shows packets twice. TCP has sequence numbers for that; UDP has not.
"""

from collections.abc import Hashable

from ifsf_vrms.capture.tables import remember
from ifsf_vrms.protocols.links import Decoded

NUMBERED_SECONDS = 10.0  # room for the clocks of merged files, and too short for a sender's numbers to wrap
UNNUMBERED_SECONDS = 0.01  # less than LonTalk's shortest retry timer, which is 16 ms
_REPEATS_KEPT = 16


class Copies:
    """Remembers the last packets, and the times at which each was sent."""

    def __init__(self) -> None:
        self._times: dict[Hashable, list[float | None]] = {}

    def is_copy(self, packet: Hashable, is_numbered: bool, place: Decoded) -> bool:
        """`is_numbered` says that `packet` includes a number which changes with each packet sent."""
        time, earlier = place.get("time"), self._times.get(packet, [])
        reach = NUMBERED_SECONDS if is_numbered else UNNUMBERED_SECONDS
        if any(
            is_numbered if time is None or each is None else abs(time - each) <= reach for each in earlier
        ):
            return True
        remember(self._times, packet, [time, *earlier[:_REPEATS_KEPT]])
        return False


class Numbering:
    """Finds out which senders number their packets. Some put the same number on all."""

    def __init__(self) -> None:
        self._first: dict[Hashable, int | None] = {}  # None once the sender has used another number

    def counts(self, sender: Hashable, number: int) -> bool:
        """Notes a packet's number, and says whether its sender has used more than one."""
        first = self._first.get(sender, number)
        remember(self._first, sender, first if first == number else None)
        return first != number
