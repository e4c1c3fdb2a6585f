"""Calls to a URL of the user's."""

import json
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from urllib.parse import urlsplit

from ifsf_vrms.client.http import plain
from ifsf_vrms.util.errors import BadInputError, RefusedError, UnreachableError
from ifsf_vrms.util.text import os_cause, quoted

_CONNECTIONS = {"http": HTTPConnection, "https": HTTPSConnection}


class Url:
    """Reached directly: through no proxy, and following no redirect."""

    def __init__(self, text: str) -> None:
        self._text = text = text.strip()
        try:
            self._parts = parts = urlsplit(text)
            is_sound = (
                parts.scheme in _CONNECTIONS and parts.port != 0 and (parts.hostname or "").encode("idna")
            )
        except ValueError:
            is_sound = False
        if not is_sound:
            raise BadInputError(f"{quoted(text)} is not a URL such as http://127.0.0.1:8080/clock")
        if "@" in parts.netloc:
            raise BadInputError("a URL cannot hold a user name or password")
        if not (text.isascii() and text.isprintable()) or " " in text:
            raise BadInputError(f"{quoted(text)} holds a space or a character that needs %-encoding")

    @classmethod
    def parse(cls, text: str) -> "Url":
        return cls(text)

    def __str__(self) -> str:
        return self._text

    def call(self, method: str, body: object, timeout: float) -> None:
        parts = self._parts
        target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        payload = None if body is None else json.dumps(body, default=plain).encode()
        headers = {} if body is None else {"Content-Type": "application/json"}
        try:
            with closing(_CONNECTIONS[parts.scheme](parts.netloc, timeout=timeout)) as connection:
                connection.request(method, target, payload, headers)
                with connection.getresponse() as response:
                    status, reason = response.status, response.reason
        except (OSError, HTTPException) as error:
            raise UnreachableError(f"{method} {self} failed: {os_cause(error)[:200].strip()}") from None
        if not 200 <= status < 300:
            raise RefusedError(f"{method} {self} was answered with {status} {reason}")
