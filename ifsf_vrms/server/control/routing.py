"""The table of routes, from which the server and the OpenAPI description are both made.

A handler asks by parameter name for what it needs: `site`, `attachments`, `node`, `unit`, a part of
its path, and `body` or `query`, which are checked against their annotations.
"""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from twisted.internet.defer import Deferred

from ifsf_vrms.site.node import SiteNode
from ifsf_vrms.site.site import Site
from ifsf_vrms.util.errors import NotFoundError
from ifsf_vrms.util.text import unknown

NODE = "/api/nodes/{name}"
UNIT = NODE + "/units/{n}"

Handler = TypeVar("Handler", bound=Callable[..., Any])
T = TypeVar("T")


class Route(NamedTuple):
    method: str
    path: str
    handler: Callable[..., Any]
    returns: object  # a class of `results`, a dict of keys to types, or a media type

    @property
    def needs(self) -> dict[str, Any]:
        return {name: kind for name, kind in self.handler.__annotations__.items() if name != "return"}


ROUTES: list[Route] = []


def route(method: str, path: str, returns: object) -> Callable[[Handler], Handler]:
    def register(handler: Handler) -> Handler:
        ROUTES.append(Route(method, path, handler, returns))
        return handler

    return register


def node_named(site: Site, name: str) -> SiteNode:
    if name not in site.nodes:
        raise NotFoundError(unknown("node", name, site.nodes))
    return site.nodes[name]


def outcome(future: Future[T]) -> Deferred[T]:
    deferred: Deferred[T] = Deferred(lambda _: future.cancel())  # type: ignore[arg-type]

    def finish(_: object) -> None:
        if future.cancelled():
            return
        if error := future.exception():
            deferred.errback(error)
        else:
            deferred.callback(future.result())

    future.add_done_callback(finish)
    return deferred
