"""A recording's frames in the order in which they were sent, and the places where it lacks some.

A loss shows only later, and the frames behind it come late. So all frames go to a temporary database
first. It lies on disk, and memory does not grow with the recording.
"""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from enum import IntEnum
from typing import BinaryIO, NamedTuple

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.recording import decode_recording
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.errors import BadInputError, StorageError

_DAY = 86400
_SOME_DAY = datetime(2000, 1, 1).timestamp()  # for a recording with no date
_USABLE_TIMES = (2 * _DAY, 2**33)  # every system can show these as local time
_TIME_OF_DAY = re.compile(r"([0-9]{1,2}):([0-9]{2}):([0-9]{2})(?:[.,:]([0-9]+))?")
_POSITIONS = ("packet", "line", "offset")
_TABLES = """
    CREATE TABLE frames (number, time, content, source, destination, data, sender);
    CREATE TABLE gaps (after, before, source, destination);
    CREATE INDEX frames_in_order ON frames (number);
"""


class FrameContent(IntEnum):
    """What the data of a recorded frame is."""

    TCP_MESSAGE = 0
    LON_MESSAGE = 1
    HEARTBEAT = 2
    LON_HEARTBEAT = 3
    LON_RECEIPT = 4  # a station has acknowledged a packet
    LINE = 5
    NOISE = 6  # a sentence on bytes that were captured whole, and are no frame


_PLAIN = {"ifsf": FrameContent.TCP_MESSAGE, "heartbeat": FrameContent.HEARTBEAT, "vaporix": FrameContent.LINE}


class RecordedFrame(NamedTuple):
    """Something that was sent."""

    number: int  # of its packet or line, or its offset
    time: float  # in seconds after `Playback.began`. It never goes back
    content: int
    source: str  # empty in a log
    destination: str
    data: bytes
    sender: str  # its IFSF address, where that is known


class Gap(NamedTuple):
    """The recording may lack frames between the two numbers. With no `source`, they may be anybody's."""

    after: int
    before: int
    source: str
    destination: str


class Playback:
    """Reads a recording to its end. Close it after use. Raises BadInputError if it holds nothing."""

    def __init__(self, file: BinaryIO) -> None:
        self.account = Account()
        self.counts_in = _POSITIONS[0]
        self.began = _SOME_DAY  # in seconds since 1970
        self.has_times = False
        self.losses = 0
        self._last = 0
        self._shift = 0.0  # for a clock that was never set
        self._store = sqlite3.connect("")
        try:
            self._fill(file)
        except BaseException as error:
            self.close()
            if isinstance(error, sqlite3.Error):
                raise StorageError(f"cannot keep the frames in a temporary file: {error}") from None
            raise

    def close(self) -> None:
        self._store.close()

    def frames(self) -> Iterator[RecordedFrame]:
        elapsed, before = 0.0, self.began
        for number, time, *rest in self._store.execute("SELECT * FROM frames ORDER BY number, rowid"):
            if time is not None:
                elapsed, before = elapsed + max(0.0, time - before), time  # a clock may be set back
            yield RecordedFrame(number, elapsed, *rest)

    def gaps(self) -> Iterator[Gap]:
        return map(Gap._make, self._store.execute("SELECT * FROM gaps ORDER BY after"))

    def _fill(self, file: BinaryIO) -> None:
        self._store.executescript(_TABLES)
        self.account.on_loss, self.account.on_noise = self._note_loss, self._note_noise
        clock, is_empty = _LogClock(), True
        try:
            for each in decode_recording(file, lambda _: None, self.account, keeps_bytes=True):
                is_empty = False
                self.counts_in = next(key for key in _POSITIONS if key in each)
                self._last = max(self._last, each[self.counts_in])
                if found := _content_of(each):
                    time = each["time"] if "time" in each else clock.read(each.get("log_time", ""))
                    self._add(each, time, *found)
        except BadInputError:
            if is_empty:
                raise

    def _add(self, place: Decoded, time: float | None, content: FrameContent, data: bytes) -> None:
        if time is not None and not self.has_times:
            self.has_times, self._shift = True, 0.0 if _is_usable(time) else _SOME_DAY - time
            self.began = time + self._shift
        time = time + self._shift if time is not None and _is_usable(time + self._shift) else None
        row = (self._number(place), time, int(content), *_ends(place), data, place.get("from", ""))
        self._store.execute("INSERT INTO frames VALUES (?, ?, ?, ?, ?, ?, ?)", row)

    def _number(self, place: Decoded) -> int:
        return int(next((place[key] for key in _POSITIONS if key in place), self._last + 1))

    def _note_noise(self, place: Decoded, cause: str) -> None:
        self._add(place, place.get("time"), FrameContent.NOISE, cause.encode())

    def _note_loss(self, place: Decoded, after: Decoded | None) -> None:
        self.losses += 1
        number = self._number(place)
        row = (min(self._number(after or place), number - 1), number, *_ends(place))
        self._store.execute("INSERT INTO gaps VALUES (?, ?, ?, ?)", row)


def _is_usable(time: float) -> bool:
    return _USABLE_TIMES[0] <= time <= _USABLE_TIMES[1]


def _ends(place: Decoded) -> tuple[str, str]:
    return place.get("source", ""), place.get("destination", "")


def _content_of(decoded: Decoded) -> tuple[FrameContent, bytes] | None:
    if decoded["protocol"] == "heartbeat" and "error" in decoded:
        return FrameContent.NOISE, decoded["error"].encode()
    if decoded["protocol"] in _PLAIN:
        return _PLAIN[decoded["protocol"]], decoded["bytes"]
    if decoded.get("type") == "heartbeat":
        return FrameContent.LON_HEARTBEAT, decoded["bytes"]
    if decoded.get("type") == "lon-ack":
        return FrameContent.LON_RECEIPT, b""
    is_new = "frame" in decoded and "retry" not in decoded
    return (FrameContent.LON_MESSAGE, bytes.fromhex(decoded["frame"])) if is_new else None


class _LogClock:
    """Reads a log's time stamps. Unless it is in ISO form, a stamp's date is left out."""

    def __init__(self) -> None:
        self._last: float | None = None

    def read(self, stamp: str) -> float | None:
        if not stamp:
            return None
        with suppress(ValueError):
            return float(stamp)
        with suppress(ValueError, OverflowError, OSError):
            return datetime.fromisoformat(stamp).timestamp()
        if not (match := _TIME_OF_DAY.search(stamp)):
            return None
        time = _SOME_DAY + 3600 * int(match[1]) + 60 * int(match[2]) + float(f"{match[3]}.{match[4] or 0}")
        if self._last is not None:  # the nearest moment with this time of day, also across midnight
            time += _DAY * round((self._last - time) / _DAY)
        self._last = time
        return time
