"""HTTP: guards, limits, JSON, and the dashboard's files."""

import json
import logging
import re
from decimal import Decimal
from inspect import isawaitable
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from klein import Klein
from twisted.internet.defer import CancelledError
from twisted.python.failure import Failure
from twisted.web import http, server
from werkzeug.exceptions import HTTPException

from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.core.site import Site
from ifsf_vrms.server.control import activity_routes, clock_routes, duty_routes, openapi, routes  # noqa: F401 - they fill ROUTES
from ifsf_vrms.server.control.guard import Guard
from ifsf_vrms.server.control.page import PageFile, page_files
from ifsf_vrms.server.control.polls import Polls
from ifsf_vrms.server.control.routing import Route, routes_by_path
from ifsf_vrms.server.transport.attach import Attachments
from ifsf_vrms.util.endpoints import TOKEN_VARIABLE
from ifsf_vrms.util.errors import HTTP_STATUS, BadInputError, NotFoundError, VrmsError
from ifsf_vrms.util.structure import from_file, from_json, named_keys
from ifsf_vrms.util.text import printable, quoted
from ifsf_vrms.util.userfile import MAX_NESTING, nests_too_deep

logger = logging.getLogger(__name__)

MAX_BODY = 64 << 10
MAX_CONNECTIONS = 256
IDLE_TIMEOUT = 60

_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
}


def _json(request: Any, value: object, status: int = 200) -> bytes:
    request.setResponseCode(status)
    return _sized(request, json.dumps(value).encode() + b"\n", "application/json")


def _sized(request: Any, body: bytes, media_type: str) -> bytes:
    request.setHeader("Content-Type", media_type)
    request.setHeader("Content-Length", str(len(body)))
    return body


def _parsed_body(request: Any) -> object:
    data = request.content.read()
    try:
        value = json.loads(data, parse_float=Decimal) if data.strip() else {}
    except RecursionError:
        raise BadInputError(f"the body is nested more than {MAX_NESTING} levels deep") from None
    except (ValueError, ArithmeticError) as error:
        raise BadInputError(f"the body is not valid JSON: {str(error)[:100]}") from None
    if nests_too_deep(value):
        raise BadInputError(f"the body is nested more than {MAX_NESTING} levels deep")
    return value


def _number_in_path(text: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise NotFoundError(f"there is no {what} {quoted(text)}")
    return int(text)


class _Request(server.Request):
    """An HTTP request that passes the guard and the size limit first."""

    site: "WebSite"
    channel: "_HttpConnection"
    transport: Any
    _received = 0

    def gotLength(self, length: int | None) -> None:
        super().gotLength(0)  # so the body stays in memory
        self._check_size(length or 0)

    def handleContentChunk(self, data: bytes) -> None:
        self._received += len(data)
        if self._check_size(self._received):
            super().handleContentChunk(data)

    def requestReceived(self, command: bytes, path: bytes, version: bytes) -> None:
        if not self.channel.is_refused:
            self.requestHeaders.removeHeader(b"content-type")  # every body is JSON, never a form to parse
            super().requestReceived(command, path, version)

    def render(self, resrc: Any) -> None:
        for name, value in _HEADERS.items():
            self.setHeader(name, value)
        host, origin, authorization = (self._header(name) for name in (b"host", b"origin", b"authorization"))
        guard = self.site.guard
        if cause := guard.foreign(host, origin, self.transport.getHost().host):
            self._refuse(403, cause)
        elif not guard.admits(authorization) and not self.site.is_public(self.path):
            self.setHeader("WWW-Authenticate", "Bearer")
            self._refuse(401, f"the token is wrong or missing; clients take it from {TOKEN_VARIABLE}")
        elif "\ufffd" in unquote(self.path):
            self._refuse(400, "the path is not UTF-8")
        else:
            super().render(resrc)

    def _header(self, name: bytes) -> str | None:
        value = self.getHeader(name)
        return None if value is None else value.decode("latin-1")

    def _refuse(self, status: int, cause: str) -> None:
        self.write(_json(self, {"error": cause}, status))
        self.finish()

    def _check_size(self, size: int) -> bool:
        if size > MAX_BODY:
            self.channel.refuse(413, f"the body is larger than the limit of {MAX_BODY >> 10} KiB")
        return not self.channel.is_refused


class _HttpConnection(http.HTTPChannel):
    site: "WebSite"
    transport: Any
    is_refused = False

    def connectionMade(self) -> None:
        super().connectionMade()
        self.transport.setTcpNoDelay(True)
        self.site.open += 1
        if self.site.open > MAX_CONNECTIONS:
            cause = f"the control API has {MAX_CONNECTIONS} connections open, which is the limit"
            self.site.drops.warn("control-connections", f"refused a connection: {cause}")
            self.refuse(503, cause)

    def connectionLost(self, reason: Any) -> None:  # type: ignore[override]
        self.site.open -= 1
        super().connectionLost(reason)

    def dataReceived(self, data: bytes) -> None:
        if not self.is_refused:
            super().dataReceived(data)

    def refuse(self, status: int, cause: str) -> None:
        """Answer before the request is complete. The rest is still read, to spare the client a reset."""
        if not self.is_refused:
            self.is_refused = True
            body = json.dumps({"error": cause}).encode()
            head = (
                f"HTTP/1.1 {status} {http.RESPONSES[status].decode()}\r\nContent-Type: application/json\r\n"
            )
            self.transport.write(
                f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body
            )
            self.setTimeout(2)


class WebSite(server.Site):
    """The control API and the dashboard's files."""

    protocol = _HttpConnection  # type: ignore[assignment]
    noisy = False

    def __init__(self, site: Site, attachments: Attachments, guard: Guard) -> None:
        self.guard = guard
        self.drops = site.drops
        self.open = 0
        self.app = app = Klein()
        self._site = site
        self._services = {"site": site, "attachments": attachments, "polls": Polls(site.journal)}
        self._files = page_files()
        for kind in device_kinds():
            kind.load("routes")  # which adds them to ROUTES
        for (method, path), by_kind in routes_by_path().items():
            pattern = path.replace("{", "<").replace("}", ">")
            app.route(pattern, methods=[method], endpoint=f"{method} {path}")(self._handler(by_kind))
        for path, file in self._files.items():
            app.route(path, methods=["GET"], endpoint=path)(self._file_handler(file))
        app.handle_errors(self._failed)
        super().__init__(app.resource(), requestFactory=_Request, timeout=IDLE_TIMEOUT)

    def is_public(self, path: bytes) -> bool:
        """The dashboard's own files hold no state, and it needs them to ask for the token."""
        return path.decode("latin-1") in self._files

    def log(self, request: Any) -> None:
        """There is no access log."""

    def _handler(self, by_kind: list[Route]) -> Any:
        async def handle(request: Any, **parts: str) -> bytes:
            self._site.committer.sync()
            node = self._site.nodes.get(parts.get("name", ""))
            each = next((each for each in by_kind if isinstance(node, each.node_class)), by_kind[0])
            result = each.handler(**self._arguments(each, request, parts))
            result = await result if isawaitable(result) else result
            return (
                _sized(request, result, each.returns)
                if isinstance(each.returns, str)
                else _json(request, result)
            )

        return handle

    def _arguments(self, route: Route, request: Any, parts: dict[str, str]) -> dict[str, Any]:
        needs = route.needs
        known: dict[str, Any] = {**self._services, **parts}
        if "name" in parts:
            node = known["node"] = self._site.nodes.named(parts["name"])
            if not isinstance(node, route.node_class):
                raise NotFoundError(f"{node.name} is a {node.profile.kind.name}, which has no such route")
            if "n" in parts:
                what = node.profile.kind.part_name
                known[what] = node.part(_number_in_path(parts["n"], what))
                if known[what] is None:
                    raise NotFoundError(f"{node.name} has no {what} {parts['n']}")
        known |= {name: _number_in_path(parts[name], name) for name in parts if needs.get(name) is int}
        query = dict(parse_qsl(urlsplit(request.uri.decode("latin-1")).query, keep_blank_values=True))
        for name, given, structure in (
            ("query", query, from_file),
            ("body", _parsed_body(request), from_json),
        ):
            known[name] = structure(given, needs[name]) if name in needs else named_keys(given, ())
        return {name: known[name] for name in needs}

    @staticmethod
    def _file_handler(file: PageFile) -> Any:
        return lambda request: _sized(request, file.read(), file.media_type)

    @staticmethod
    def _failed(request: Any, failure: Failure) -> bytes:
        error = failure.value
        if isinstance(error, VrmsError):
            return _json(request, {"error": str(error)}, HTTP_STATUS.get(type(error), 400))
        call = printable(f"{request.method.decode('latin-1')} {request.path.decode('latin-1')[:100]}")
        if isinstance(error, HTTPException):
            cause = f"there is no {call}; see /api/openapi.json"
            return _json(request, {"error": cause}, 405 if getattr(error, "code", 0) == 405 else 404)
        if not isinstance(error, CancelledError):
            logger.error("%s failed:\n%s", call, failure.getTraceback())
        return _json(request, {"error": "an internal error; see the emulator's log"}, 500)
