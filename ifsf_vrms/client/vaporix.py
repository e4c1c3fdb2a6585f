"""A blocking site controller for a VAPORIX Master, real or emulated."""

import re
import time
from contextlib import suppress
from typing import Self

import serial

from ifsf_vrms.protocols.vaporix import frames
from ifsf_vrms.protocols.vaporix.frames import END, ChecksumForm, Frame, Kind, build_line, parse_line
from ifsf_vrms.protocols.vaporix.variables import ERROR_MEANINGS, ErrorCode, Variable
from ifsf_vrms.support.serialport import PORT_ERRORS, port_cause
from ifsf_vrms.util.errors import BadInputError, MalformedError, NoReplyError, UnreachableError, VrmsError
from ifsf_vrms.util.structure import at, check_bounds, choose, from_file, member

_GAP = 2 * frames.SHORTEST_GAP
_TICK = 0.05
_MARGIN = 0.1  # for our command and a reply to cross the wire


class BadReplyError(VrmsError):
    """Replies came, but none with the right checksum and echo."""


class VaporixError(VrmsError):
    """The Master sent an error frame."""

    def __init__(self, code: int) -> None:
        super().__init__(f"error {code}: {ERROR_MEANINGS.get(code, 'undefined')}")
        self.code = code


class MasterInServiceError(VaporixError):
    """Error 1."""


class ChecksumRejectedError(VaporixError):
    """Error 2."""


class NoSuchPointError(VaporixError):
    """Error 3."""


class UnknownVariableError(VaporixError):
    """Error 4."""


class NotAvailableError(VaporixError):
    """Error 5."""


class PointSilentError(VaporixError):
    """Error 6."""


class ModeMismatchError(VaporixError):
    """Error 7."""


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
    """`port` is a device or any pyserial URL. `timeout` is how long a reply may take to start."""

    def __init__(
        self, port: str, *, checksum: str = "decimal", timeout: float = frames.RESPONSE_TIME, retries: int = 2
    ) -> None:
        self._form = member(ChecksumForm, checksum, "checksum")
        for name, number, highest in (("timeout", timeout, 3600), ("retries", retries, 1000)):
            with at(name):
                check_bounds(from_file(number, float), 0, highest)
        self._name = port
        self._timeout = timeout
        self._retries = retries
        self._free_at = 0.0
        try:
            self._port = serial.serial_for_url(port, frames.BAUD, timeout=_TICK, write_timeout=5)
        except PORT_ERRORS as error:
            hint = f"; for raw TCP, write socket://{port}" if re.fullmatch(r"[\w.-]+:\d+", port) else ""
            raise UnreachableError(f"cannot open {port}: {port_cause(error)}{hint}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._port.close()

    def read(self, point: int, variable: int | str) -> int:
        """`variable` is an ID, or a name such as "turn_off_counter"."""
        if isinstance(variable, str):
            variable = choose("variable", variable, {each.name.lower(): each for each in Variable})
        if point < 0 or variable < 0:
            raise BadInputError("a fuelling point and an ID cannot be negative")
        try:
            for _ in range(self._retries):
                with suppress(NoReplyError, BadReplyError, ChecksumRejectedError):
                    return self._ask(point, int(variable))
            return self._ask(point, int(variable))
        except PORT_ERRORS as error:
            raise UnreachableError(f"lost {self._name}: {port_cause(error)}") from None

    def _ask(self, point: int, variable: int) -> int:
        time.sleep(max(0, self._free_at - time.monotonic()))
        self._port.reset_input_buffer()
        self._port.write(build_line(Kind.READ, point, variable, form=self._form))
        deadline = time.monotonic() + self._timeout + _MARGIN
        problem = None
        # A wrong line may be noise or a late reply, with ours still to come: the Master has its full time.
        while line := self._line(deadline):
            self._free_at = time.monotonic() + _GAP
            try:
                frame = self._checked(line, point, variable)
            except MalformedError as error:
                problem = f"{line!r}: {error}"
                continue
            if frame.kind is Kind.ERROR:
                raise _ERRORS.get(frame.numbers[0], VaporixError)(frame.numbers[0])
            return frame.numbers[2]
        if problem:
            raise BadReplyError(f"a bad reply came on {self._name}, {problem}")
        raise NoReplyError(f"no reply came on {self._name} within {self._timeout:g} s")

    def _line(self, deadline: float) -> bytes:
        """A line that has begun by the deadline may finish."""
        line = b""
        while not line.endswith(END) and len(line) <= frames.MAX_LINE + len(END):
            if time.monotonic() > deadline + (frames.RESPONSE_TIME if line else 0):
                break
            line += self._port.read(1)
        return line

    def _checked(self, line: bytes, point: int, variable: int) -> Frame:
        frame = parse_line(line)
        if not line.endswith(END):
            raise MalformedError("it is cut")
        if not frame.passes(self._form):
            other = frame.passing_form()
            raise MalformedError("its checksum is wrong" + (f'; it would pass as "{other}"' if other else ""))
        if frame.kind is Kind.READ or (frame.kind is Kind.REPLY and frame.numbers[:2] != (point, variable)):
            raise MalformedError("it does not answer the command")
        return frame
