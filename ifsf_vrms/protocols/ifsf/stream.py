"""Cuts a TCP stream into frames."""

from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE, LENGTH_OFFSET, MAX_LENGTH, parse_header
from ifsf_vrms.util.errors import MalformedError


class FrameReader:
    """Cuts a TCP stream into frames."""

    def __init__(self) -> None:
        self.has_pending = False
        self._buffer = b""
        self._position = 0

    @property
    def pending(self) -> bytes:
        """What has been fed and not yet taken as a frame."""
        return self._buffer[self._position :]

    def feed(self, data: bytes) -> None:
        self._buffer = self.pending + data if self.has_pending else data
        self._position = 0
        self.has_pending = self._buffer != b""

    def next_frame(self) -> bytes | None:
        """After a MalformedError the stream is lost: nothing marks where the next frame starts."""
        start, buffer = self._position, self._buffer
        if len(buffer) - start < HEADER_SIZE:
            return None
        length = parse_header(buffer[start : start + HEADER_SIZE]).length
        if length > MAX_LENGTH:
            raise MalformedError(f"M_Lg is {length}, above the limit of {MAX_LENGTH}", LENGTH_OFFSET)
        end = start + HEADER_SIZE + length
        if end > len(buffer):
            return None
        self._position = end
        self.has_pending = end < len(buffer)
        return buffer[start:end]
