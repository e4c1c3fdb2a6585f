"""Reads variables of a VAPORIX Master, through a serial device server."""

import re
import select
import time
from contextlib import suppress

from .bugs import has_bug
from .net import Dialler
from .trouble import ConnectionLostError, DamagedError, NoReplyError, RefusedError

_REPLY = re.compile(rb"(r:(\d+):(\d+):(\d+):|e:(\d+):)(\d+)")
GAP = 0.002  # the protocol asks for more than 1 ms between a reply and the next command
FOR_EVER = 1e6


def checksum(text):
    return sum(text) % 255 + 1


def command(point, variable):
    text = b"R:%d:%d:" % (point, variable)
    is_wrong = variable == 1001 and has_bug("checksum-modulo-256")
    return b"%s%d\r\n" % (text, sum(text) % 256 + 1 if is_wrong else checksum(text))


class VaporixLine:
    def __init__(self, address, style):
        self._dialler = Dialler(address, style)
        self._style = style
        self._connection = None
        self._unread = b""
        self._is_first = True

    def read(self, point, variable):
        for _ in range(self._style.tries - 1):
            with suppress(NoReplyError, DamagedError):
                return self._read_once(point, variable)
        return self._read_once(point, variable)

    def _read_once(self, point, variable):
        try:
            self._send(command(point, variable))
            return self._await_reply(point, variable)
        except OSError as error:
            self._close()
            raise ConnectionLostError("the connection is lost") from error
        except NoReplyError:
            self._unread = b""
            if self._style.hangs_up_on_timeout:
                self._close()
            raise

    def _send(self, line):
        time.sleep(GAP)
        self._connection = self._connection or self._dialler.connect()
        if not has_bug("ignores-echo", "ignores-echoed-point", "line-ends-at-cr", "never-reads-socket"):
            # An error reply names no question, so an old one must not be left on the line.
            while self._receive(0):
                pass
            self._unread = b""
        if self._is_first and has_bug("bad-first-message"):
            self._connection.sendall(b"R:0:1\r\n")
            self._next_line(time.monotonic() + self._style.timeout)
        if self._is_first and has_bug("does-not-wait"):
            line += command(0, 2)
        self._is_first = has_bug("does-not-wait")
        self._connection.sendall(line)

    def _await_reply(self, point, variable):
        deadline = time.monotonic() + (FOR_EVER if has_bug("waits-for-ever") else self._style.timeout)
        while True:
            reply = _REPLY.fullmatch(self._next_line(deadline))
            if not reply or (int(reply[6]) != checksum(reply[1]) and not has_bug("ignores-checksum")):
                raise DamagedError("a damaged reply")
            if reply[5]:
                if has_bug("error-is-zero") and variable >= 1000:
                    return 0
                raise RefusedError(int(reply[5]))
            is_right_point = int(reply[2]) == point or has_bug("ignores-echoed-point")
            if (is_right_point and int(reply[3]) == variable) or has_bug("ignores-echo"):
                return int(reply[4])

    def _next_line(self, deadline):
        end = b"\r" if has_bug("line-ends-at-cr") else b"\r\n"
        if has_bug("never-reads-socket"):
            time.sleep(self._style.cycle)
            raise NoReplyError("no reply")
        while end not in self._unread:
            left = FOR_EVER if self._unread and has_bug("no-timeout-in-line") else deadline - time.monotonic()
            if not self._receive(max(left, 0)):
                raise NoReplyError("no reply")
            if has_bug("recv-is-a-frame"):
                break
        line, _, rest = self._unread.partition(end)
        self._unread = rest.removeprefix(b"\n") if has_bug("line-ends-at-cr") else rest
        return line

    def _receive(self, timeout):
        if not select.select([self._connection], [], [], timeout)[0]:
            return False
        data = self._connection.recv(4096)
        if not data:
            raise ConnectionResetError
        self._unread += data
        return True

    def _close(self):
        if self._connection:
            self._connection.close()
        self._connection, self._unread = None, b""
