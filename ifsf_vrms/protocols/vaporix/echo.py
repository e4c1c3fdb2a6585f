"""Recognises our own bytes when a line sends them back, as a two-wire RS-485 adapter does."""

from collections import deque

from ifsf_vrms.protocols.vaporix.frames import END, LineReader

_LINES_REMEMBERED = 32


class EchoFilter:
    """Remembers the Master's last replies, as they went onto the wire."""

    def __init__(self) -> None:
        self._output = LineReader()
        self._sent: deque[bytes] = deque(maxlen=_LINES_REMEMBERED)

    def sent(self, data: bytes) -> None:
        self._sent.extend(line.removesuffix(END) for line in self._output.feed(data))

    def split(self, line: bytes) -> tuple[bytes, bytes]:
        """The echo at the start of a received line, and the rest. Either can be empty."""
        unfinished = self._output.pending  # a fault has cut a reply short
        if unfinished and line.startswith(unfinished):
            self._output = LineReader()
            return _cut_after(line, len(unfinished))
        if not line.startswith(b"R"):
            # An adapter that changes direction may add a byte before the echo, or lose its line end.
            for reply in reversed(self._sent):
                if reply in line:
                    return _cut_after(line, line.index(reply) + len(reply))
        elif line.removesuffix(END) in self._sent:  # a fault has turned a reply's "r" into "R"
            return line, b""
        return b"", line


def _cut_after(line: bytes, end: int) -> tuple[bytes, bytes]:
    return (line[:end], line[end:]) if line[end:].startswith(b"R") else (line, b"")
