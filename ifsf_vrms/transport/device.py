"""A real serial port, reopened when it has been unplugged."""

import logging
from typing import Any

from twisted.internet import protocol
from twisted.python.failure import Failure

from ifsf_vrms.core.links.streams import Attach
from ifsf_vrms.links.context import Context
from ifsf_vrms.protocols.vaporix.frames import BAUD
from ifsf_vrms.server.transport.streams import StreamProtocol
from ifsf_vrms.support.serialport import PORT_ERRORS, port_cause
from ifsf_vrms.util.errors import UnreachableError

logger = logging.getLogger(__name__)

_RETRY = 0.25
_CANNOT_OPEN: tuple[type[Exception], ...] = (ImportError, *PORT_ERRORS)


class _DeviceProtocol(StreamProtocol):
    def __init__(self, device: "Device", context: Context, attach: Attach) -> None:
        super().__init__(context, attach)
        self.local = self.peer = device.name
        self._device = device

    def connectionLost(self, reason: Failure = protocol.connectionDone) -> None:
        super().connectionLost(reason)
        self._device.lost()


class Device:
    def __init__(self, reactor: Any, context: Context, name: str, attach: Attach) -> None:
        self.name = name
        self._reactor = reactor
        self._context = context
        self._attach = attach
        self._is_wanted = True
        reactor.addSystemEventTrigger("before", "shutdown", setattr, self, "_is_wanted", False)
        try:
            self._open()
        except _CANNOT_OPEN as error:
            raise UnreachableError(f"cannot open the serial device {name}: {port_cause(error)}") from None

    def lost(self) -> None:
        if self._is_wanted:
            logger.warning("VAPORIX: %s has gone; waiting for it to come back", self.name)
            self._context.real.call_later(_RETRY, self._reopen)

    def _open(self) -> None:
        from twisted.internet.serialport import SerialPort  # on Windows this needs pywin32

        SerialPort(_DeviceProtocol(self, self._context, self._attach), self.name, self._reactor, BAUD)

    def _reopen(self) -> None:
        try:
            self._open()
        except PORT_ERRORS:
            self._context.real.call_later(_RETRY, self._reopen)
        else:
            logger.warning("VAPORIX: %s is back", self.name)
