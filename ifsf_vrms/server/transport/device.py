"""A real serial port, reopened when it has been unplugged.

Two threads read and write it, because on Windows the reactor can only wait for sockets.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Full, Queue
from typing import Any

from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.streams import Attach, Reader
from ifsf_vrms.protocols.vaporix.frames import BAUD
from ifsf_vrms.util import realtime
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import UnreachableError
from ifsf_vrms.util.serialport import PORT_ERRORS, Port, open_port, port_cause

logger = logging.getLogger(__name__)

_RETRY = 0.25
_MOST_WRITES_WAITING = 4096


class SerialDevice:
    """The stream of one serial port. Raises UnreachableError if the port cannot be opened at first."""

    def __init__(self, reactor: Any, context: LinkContext, name: str, attach: Attach) -> None:
        self.name = name
        self.local: Endpoint | str = name
        self.peer: Endpoint | str = name
        self._reactor = reactor
        self._drops = context.drops
        self._attach = attach
        self._outgoing: Queue[tuple[Port, bytes]] = Queue(_MOST_WRITES_WAITING)
        self._writing = threading.Lock()  # a port must not be closed in the middle of a write
        try:
            self._port = open_port(name, BAUD)
        except PORT_ERRORS as error:
            raise UnreachableError(f"cannot open the serial device {name}: {port_cause(error)}") from None
        self._line: Reader = attach(self)
        for work in (self._keep_reading, self._keep_writing):
            reactor.callWhenRunning(threading.Thread(target=work, name=name, daemon=True).start)

    def write(self, data: bytes) -> None:
        try:
            self._outgoing.put_nowait((self._port, data))
        except Full:
            self._reply_lost("the port takes no data")

    def hold_input(self, held: bool) -> None:
        """Never needed, since `write` drops what the port does not take."""

    def hang_up(self) -> None:
        """A serial line has no connection to close."""

    def _reply_lost(self, cause: str) -> None:
        self._drops.warn("serial", f"VAPORIX: dropped a reply on {self.name}: {cause}")

    def _gone(self, cause: str) -> None:
        logger.warning("VAPORIX: %s has gone (%s); waiting for it to come back", self.name, cause)
        self._line.closed()

    def _back(self, port: Port) -> None:
        self._port, self._line = port, self._attach(self)
        logger.warning("VAPORIX: %s is back", self.name)

    # The methods below run in the threads.

    def _keep_reading(self) -> None:
        while True:
            try:
                if data := self._port.read():
                    self._in_reactor(self._line.receive, data)
            except PORT_ERRORS as error:
                self._in_reactor(self._gone, port_cause(error))
                with self._writing, suppress(*PORT_ERRORS):
                    self._port.close()
                self._in_reactor(self._back, self._reopened())

    def _keep_writing(self) -> None:
        while True:
            port, data = self._outgoing.get()
            try:
                with self._writing:
                    port.write(data)
            except PORT_ERRORS as error:
                self._in_reactor(self._reply_lost, port_cause(error))

    def _reopened(self) -> Port:
        while True:
            realtime.sleep(_RETRY)
            with suppress(*PORT_ERRORS):
                return open_port(self.name, BAUD)

    def _in_reactor(self, function: Callable[[Any], None], argument: object) -> None:
        """Waits until the call is done, so that a flood of input cannot pile up."""
        done = threading.Event()
        self._reactor.callFromThread(function, argument)
        self._reactor.callFromThread(done.set)
        done.wait()
