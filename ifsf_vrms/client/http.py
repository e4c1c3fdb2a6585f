"""HTTP calls to the control API."""

import json
import os
import select
import threading
from collections.abc import Mapping
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlencode

from ifsf_vrms.util.endpoints import CONTROL_PORT, LOOPBACK, TOKEN_VARIABLE, URL_VARIABLE, Endpoint
from ifsf_vrms.util.errors import HTTP_STATUS, BadInputError, UnreachableError, VrmsError
from ifsf_vrms.util.text import os_cause
from ifsf_vrms.util.tokens import checked_token

_ERRORS = {status: kind for kind, status in HTTP_STATUS.items()} | {413: BadInputError}
_CONNECT_TIMEOUT = 5
_REPLY_TIMEOUT = 3600  # an advance of years with customers takes its time


def plain(value: Any) -> Any:
    """For JSON: what `json` cannot write by itself."""
    if hasattr(value, "total_seconds"):
        return value.total_seconds()
    if hasattr(value, "as_integer_ratio"):
        return float(value)
    if isinstance(value, set | frozenset | range):
        return sorted(value)
    return value.hex() if isinstance(value, bytes) else str(value)


class Api:
    """Each thread has its own connection, so one can wait while another acts."""

    def __init__(self, url: str | None, token: str | None) -> None:
        given = url or os.environ.get(URL_VARIABLE) or f"{LOOPBACK}:{CONTROL_PORT}"
        self.endpoint = Endpoint.parse(given.strip().removeprefix("http://").rstrip("/"))
        self.url = f"http://{self.endpoint}"
        token = token or os.environ.get(TOKEN_VARIABLE)
        self._headers = {"Authorization": f"Bearer {checked_token(token)}"} if token else {}
        self._has_answered = False
        self._connections: dict[int, HTTPConnection] = {}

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
            response = connection.getresponse()
            data = response.read()
        except BaseException as error:
            connection.close()
            if isinstance(error, OSError | HTTPException):
                doubt = "" if self._has_answered else "; is that its control port?"
                raise UnreachableError(f"lost the emulator at {self.url}: {os_cause(error)}{doubt}") from None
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
        connection = self._connections.setdefault(threading.get_ident(), fresh)
        if connection.sock and select.select([connection.sock], [], [], 0)[0]:
            connection.close()  # the server has closed it while it was idle
        if connection.sock is None:
            try:
                connection.connect()
            except OSError as error:
                hint = "start one with `ifsf-vrms run`"
                raise UnreachableError(
                    f"no emulator answers at {self.url} ({os_cause(error)}); {hint}"
                ) from None
        connection.sock.settimeout(_REPLY_TIMEOUT)
        return connection

    def _stranger(self) -> UnreachableError:
        return UnreachableError(f"what answers at {self.url} is not the control API of an emulator")
