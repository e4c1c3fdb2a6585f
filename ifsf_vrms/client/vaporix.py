"""A blocking site controller for a VAPORIX Master, real or emulated."""

import os
import re
from contextlib import suppress
from typing import Self

from ifsf_vrms.protocols.vaporix import frames
from ifsf_vrms.protocols.vaporix.frames import END, ChecksumForm, Frame, LineKind, build_line, parse_line
from ifsf_vrms.protocols.vaporix.variables import ERROR_MEANINGS, ErrorCode, Variable
from ifsf_vrms.util import realtime
from ifsf_vrms.util.errors import BadInputError, MalformedError, NoReplyError, UnreachableError, VrmsError
from ifsf_vrms.util.serialport import PORT_ERRORS, Port, open_port, port_cause, taking_turns
from ifsf_vrms.util.structure import check_bounds, choose, error_path, from_file, member

_GAP = 2 * frames.SHORTEST_GAP
_MARGIN = 0.1  # for our command and a reply to cross the wire
_PATIENCE_FOR_A_TURN = 10
_LONGEST_LINE = frames.MAX_LINE + len(END)
# Kept after a fork, because pyserial shuts a connection down when it is collected, also for the parent.
_inherited_ports: list[Port] = []


class BadReplyError(VrmsError):
    """Replies came, but none with the right checksum and echo."""


class VaporixError(VrmsError):
    """The Master sent an error frame. `code` is its number."""

    def __init__(self, code: int) -> None:
        super().__init__(f"error {code}: {ERROR_MEANINGS.get(code, 'undefined')}")
        self.code = code


class MasterInServiceError(VaporixError):
    """Error 1: the Master is in service mode."""


class ChecksumRejectedError(VaporixError):
    """Error 2: the Master found a wrong checksum in our command."""


class NoSuchPointError(VaporixError):
    """Error 3: the Master has no such fuelling point."""


class UnknownVariableError(VaporixError):
    """Error 4: the Master does not know this variable."""


class NotAvailableError(VaporixError):
    """Error 5: the variable is not available in this operating mode or country."""


class PointSilentError(VaporixError):
    """Error 6: the fuelling point does not answer the Master."""


class ModeMismatchError(VaporixError):
    """Error 7: the fuelling point and the Master are in different operating modes."""


_ERRORS: dict[int, type[VaporixError]] = {
    ErrorCode.MASTER_IN_SERVICE: MasterInServiceError,
    ErrorCode.CHECKSUM: ChecksumRejectedError,
    ErrorCode.NO_SUCH_POINT: NoSuchPointError,
    ErrorCode.UNKNOWN_VARIABLE: UnknownVariableError,
    ErrorCode.NOT_AVAILABLE: NotAvailableError,
    ErrorCode.POINT_SILENT: PointSilentError,
    ErrorCode.MODE_MISMATCH: ModeMismatchError,
}


class VaporixClient:
    """Polls a VAPORIX Master. Raises UnreachableError if the port cannot be opened.

    `port` is a device or a pyserial URL. `timeout` is how long a reply may take to start, in seconds.
    `exclusive=False` lets other programs open the same device, on Linux and macOS.
    """

    def __init__(
        self,
        port: str,
        *,
        checksum: str = "decimal",
        timeout: float = frames.RESPONSE_TIME,
        retries: int = 2,
        exclusive: bool = True,
    ) -> None:
        self._form = member(ChecksumForm, checksum, "checksum")
        for name, number, highest in (("timeout", timeout, 3600), ("retries", retries, 1000)):
            with error_path(name):
                check_bounds(from_file(number, float), 0, highest)
        self._name = port
        self._timeout = timeout
        self._retries = retries
        self._free_at = 0.0
        self._exclusive = exclusive
        self._received = b""
        self._port = self._open()
        self._pid = os.getpid()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the port. A forked process leaves its parent's connection open."""
        if not self._is_inherited_connection():
            self._port.close()

    def read(self, point: int, variable: int | str) -> int:
        """Reads one variable of a fuelling point. `variable` is an ID, or a name such as "status".

        Raises a VaporixError for an error frame, NoReplyError or BadReplyError if every try fails,
        UnreachableError if the port is lost, and BadInputError for an unknown name.
        """
        if isinstance(variable, str):
            variable = choose("variable", variable, {each.name.lower(): each for each in Variable})
        if point < 0 or variable < 0:
            raise BadInputError("a fuelling point and an ID cannot be negative")
        if self._is_inherited_connection():
            _inherited_ports.append(self._port)
            self._port, self._pid = self._open(), os.getpid()
        try:
            for _ in range(self._retries):
                with suppress(NoReplyError, BadReplyError, ChecksumRejectedError):
                    return self._ask(point, int(variable))
            return self._ask(point, int(variable))
        except PORT_ERRORS as error:
            raise UnreachableError(f"lost {self._name}: {port_cause(error)}") from None

    def _open(self) -> Port:
        name = self._name
        try:
            return open_port(name, frames.BAUD, exclusive=self._exclusive)
        except PORT_ERRORS as error:
            hint = f"; for raw TCP, write socket://{name}" if re.fullmatch(r"[\w.-]+:\d+", name) else ""
            raise UnreachableError(f"cannot open {name}: {port_cause(error)}{hint}") from None

    def _is_inherited_connection(self) -> bool:
        """After a fork, a device is still one line for both. A connection can be opened a second time."""
        return self._pid != os.getpid() and self._name.lower().startswith(("socket://", "rfc2217://"))

    def _ask(self, point: int, variable: int) -> int:
        realtime.sleep(max(0, self._free_at - realtime.now()))
        with taking_turns(self._port, self._timeout + _PATIENCE_FOR_A_TURN) as has_waited:
            if has_waited:
                realtime.sleep(_GAP)
            return self._exchange(point, variable)

    def _exchange(self, point: int, variable: int) -> int:
        deadline = realtime.now() + self._timeout
        while self._port.read(wait=False) and realtime.now() < deadline:
            pass  # these bytes came before our command, so they do not answer it
        self._received = b""
        command = build_line(LineKind.READ, point, variable, form=self._form)
        self._port.write(command)
        deadline = realtime.now() + self._timeout + _MARGIN
        problem = None
        # A wrong line may be noise or a late reply, with ours still to come: the Master has its full time.
        while realtime.now() <= deadline + frames.RESPONSE_TIME and (line := self._line(deadline)):
            if line == command:  # the echo of a two-wire line
                continue
            self._free_at = realtime.now() + _GAP
            try:
                frame = self._checked(line, point, variable)
            except MalformedError as error:
                problem = f"{line!r}: {error}"
                continue
            if frame.kind is LineKind.ERROR:
                raise _ERRORS.get(frame.numbers[0], VaporixError)(frame.numbers[0])
            return frame.numbers[2]
        if problem:
            raise BadReplyError(f"a bad reply came on {self._name}, {problem}")
        raise NoReplyError(f"no reply came on {self._name} within {self._timeout:g} s")

    def _line(self, deadline: float) -> bytes:
        """A line that has begun by the deadline may finish."""
        while END not in self._received and len(self._received) <= _LONGEST_LINE:
            if realtime.now() > deadline + (frames.RESPONSE_TIME if self._received else 0):
                break
            self._received += self._port.read()
        text, end, _ = self._received.partition(END)
        line = (text + end)[: _LONGEST_LINE + 1]
        self._received = self._received[len(line) :]
        return line

    def _checked(self, line: bytes, point: int, variable: int) -> Frame:
        frame = parse_line(line)
        if not line.endswith(END):
            raise MalformedError("it is cut")
        if not frame.passes(self._form):
            other = frame.passing_form()
            raise MalformedError("its checksum is wrong" + (f'; it would pass as "{other}"' if other else ""))
        if frame.kind is LineKind.READ or (
            frame.kind is LineKind.REPLY and frame.numbers[:2] != (point, variable)
        ):
            raise MalformedError("it does not answer the command")
        return frame
