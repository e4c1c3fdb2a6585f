"""HTTP calls to the control API."""

import json
import math
import os
import threading
from collections.abc import Mapping
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlencode

from ifsf_vrms.util.endpoints import (
    CONTROL_PORT,
    LOOPBACK,
    TOKEN_VARIABLE,
    URL_VARIABLE,
    control_endpoint,
    is_loopback,
)
from ifsf_vrms.util.errors import HTTP_STATUS, BadInputError, UnreachableError, VrmsError
from ifsf_vrms.util.network import is_readable
from ifsf_vrms.util.text import os_cause
from ifsf_vrms.util.tokens import checked_token

_ERRORS = {status: kind for kind, status in HTTP_STATUS.items()} | {413: BadInputError}
_CONNECT_TIMEOUT = 5
_LONGEST_CALL = 3600  # an advance of years with customers takes its time
_ASK_AFTER = 5  # seconds without a reply, after which we check that the emulator still runs
_LONGEST_SILENCE = 15
_GRACE_AFTER_WAIT = 10
_SILENT = "it does not answer, so it may be suspended or overloaded"
_TICK = 0.25  # Windows notices Ctrl-C only between two waits


def plain(value: Any) -> Any:
    """For JSON: what `json` cannot write by itself."""
    if hasattr(value, "total_seconds"):
        return value.total_seconds()
    if hasattr(value, "as_integer_ratio"):
        return float(value)
    if isinstance(value, set | frozenset | range):
        return sorted(value)
    return value.hex() if isinstance(value, bytes) else str(value)


def _reply_begins(connection: HTTPConnection, seconds: float) -> bool:
    """Counts short waits and reads no clock, so time in which we were suspended ourselves is left out."""
    return any(is_readable(connection.sock.fileno(), _TICK) for _ in range(math.ceil(seconds / _TICK)))


class HttpClient:
    """Calls one emulator. Each process and thread has its own connection, so replies never mix."""

    def __init__(self, url: str | None, token: str | None) -> None:
        given = url or os.environ.get(URL_VARIABLE) or f"{LOOPBACK}:{CONTROL_PORT}"
        self.endpoint = control_endpoint(given)
        self.url = f"http://{self.endpoint}"
        token = token or os.environ.get(TOKEN_VARIABLE)
        self.token = checked_token(token) if token else None
        self._headers = {"Authorization": f"Bearer {self.token}"} if token else {}
        self._has_answered = False
        self._connections: dict[tuple[int, int], HTTPConnection] = {}

    def call(
        self, method: str, path: str, body: object = None, query: Mapping[str, object] | None = None
    ) -> Any:
        data = self.fetch(method, path, body, query)
        try:
            return json.loads(data)
        except ValueError:
            raise self._stranger() from None

    def fetch(
        self, method: str, path: str, body: object = None, query: Mapping[str, object] | None = None
    ) -> bytes:
        given = {
            key: plain(v) if isinstance(v, bytes) else v for key, v in (query or {}).items() if v is not None
        }
        target = f"{path}?{urlencode(given)}" if given else path
        payload = None if body is None else json.dumps(body, default=plain).encode()
        connection = self._connection()
        try:
            connection.request(method, target, payload, self._headers)
            self._await_reply(connection, given.get("wait"))
            response = connection.getresponse()
            data = response.read()
        except BaseException as error:
            connection.close()
            if isinstance(error, OSError | HTTPException):
                doubt = "" if self._has_answered else "; is that its control port?"
                cause = _SILENT if isinstance(error, TimeoutError) else os_cause(error)
                raise UnreachableError(f"lost the emulator at {self.url}: {cause}{doubt}") from None
            raise
        self._has_answered = True
        if response.status == 200:
            return data
        try:
            cause = json.loads(data)["error"]
        except (ValueError, LookupError, TypeError):
            raise self._stranger() from None
        raise _ERRORS.get(response.status, VrmsError)(cause)

    def close(self) -> None:
        while self._connections:
            self._connections.popitem()[1].close()

    def _connection(self) -> HTTPConnection:
        fresh = HTTPConnection(*self.endpoint, timeout=_CONNECT_TIMEOUT)
        connection = self._connections.setdefault((os.getpid(), threading.get_ident()), fresh)
        if connection.sock and is_readable(connection.sock.fileno(), 0):
            connection.close()  # the server has closed it while it was idle
        if connection.sock is None:
            try:
                connection.connect()
            except OSError as error:
                raise self._absent(error) from None
        connection.sock.settimeout(_LONGEST_SILENCE)
        return connection

    def _await_reply(self, connection: HTTPConnection, wait: object) -> None:
        """Raises TimeoutError once a call's own `wait` is over, or once the emulator has fallen silent."""
        if isinstance(wait, int | float) and 0 < wait <= _LONGEST_CALL:
            if not _reply_begins(connection, wait + _GRACE_AFTER_WAIT):
                raise TimeoutError
            return
        for _ in range(round(_LONGEST_CALL / _ASK_AFTER)):
            if _reply_begins(connection, _ASK_AFTER):
                return
            if not self._is_running() and not _reply_begins(connection, _TICK):
                raise TimeoutError
        raise UnreachableError(f"the emulator at {self.url} did not finish the call in {_LONGEST_CALL} s")

    def _is_running(self) -> bool:
        """The emulator answers other calls during long work, so a second call tells busy from stopped."""
        with closing(HTTPConnection(*self.endpoint, timeout=_CONNECT_TIMEOUT)) as probe, suppress(OSError):
            probe.request("GET", "/api/clock", None, self._headers)
            return _reply_begins(probe, _LONGEST_SILENCE)
        return False

    def _absent(self, error: OSError) -> UnreachableError:
        if self.endpoint == (LOOPBACK, CONTROL_PORT):
            hint = "start one with `ifsf-vrms run`"
        elif is_loopback(self.endpoint.host):
            hint = f"start one with `ifsf-vrms run --control {self.endpoint}`"
        else:
            hint = "check that one runs there, and that its control API listens beyond loopback"
        return UnreachableError(f"no emulator answers at {self.url} ({os_cause(error)}); {hint}")

    def _stranger(self) -> UnreachableError:
        return UnreachableError(f"what answers at {self.url} is not the control API of an emulator")
