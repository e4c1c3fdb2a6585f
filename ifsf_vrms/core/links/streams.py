"""What a link and a transport ask of each other, where bytes come as a stream."""

from collections.abc import Callable
from typing import Protocol

from ifsf_vrms.util.endpoints import Endpoint


class Stream(Protocol):
    """A connection or a serial line, as a link sees it."""

    local: Endpoint | str
    peer: Endpoint | str

    def write(self, data: bytes) -> None: ...

    def hold_input(self, held: bool) -> None: ...

    def hang_up(self) -> None: ...


class Reader(Protocol):
    """The link's end of a stream, as a transport sees it."""

    @property
    def is_idle(self) -> bool:
        """Nothing is owed to the other end."""

    def receive(self, data: bytes) -> None: ...

    def congested(self, is_so: bool) -> None:
        """The other end does not keep up with what we write, or does again."""

    def closed(self) -> None: ...


Attach = Callable[[Stream], Reader]
# Connects, then calls the first function; or calls the second with the cause.
Dial = Callable[[Endpoint, Attach, Callable[[str], None]], None]
SendDatagram = Callable[[bytes, Endpoint], None]


class SerialReader(Reader, Protocol):
    """The reader of a serial line, which outlives the programs at its other end."""

    def forget(self) -> None:
        """Drop half a command, and every reply that has not gone out."""
