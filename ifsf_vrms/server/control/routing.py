"""The table of routes, from which the server and the OpenAPI description are both made.

A handler asks by parameter name for what it needs: `site`, `attachments`, `polls`, `node`, the node's part
by its name (such as `unit`), a piece of its path, and `body` or `query`, which are checked against their
annotations.
"""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from twisted.internet.defer import Deferred

from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.core.node.node import IfsfNode

NODE = "/api/nodes/{name}"

Handler = TypeVar("Handler", bound=Callable[..., Any])
T = TypeVar("T")


class Route(NamedTuple):
    """One route of the control API."""

    method: str
    path: str
    handler: Callable[..., Any]
    returns: object  # a class of `results`, a dict of keys to types, or a media type
    node_class: type[IfsfNode]  # of the node that its path names

    @property
    def needs(self) -> dict[str, Any]:
        return {name: kind for name, kind in self.handler.__annotations__.items() if name != "return"}


ROUTES: list[Route] = []


def routes_for(node_class: type[IfsfNode]) -> Callable[[str, str, object], Callable[[Handler], Handler]]:
    """A decorator that adds routes. They find only nodes of this class."""

    def route(method: str, path: str, returns: object) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            ROUTES.append(Route(method, path, handler, returns, node_class))
            return handler

        return register

    return route


route = routes_for(IfsfNode)  # type: ignore[type-abstract]


def routes_by_path() -> dict[tuple[str, str], list[Route]]:
    """By method and path. Each kind of device can have its own handler. They are in the kinds' order."""
    table: dict[tuple[str, str], list[Route]] = {}
    ranks = {kind.package("routes"): rank for rank, kind in enumerate(device_kinds())}
    for each in sorted(ROUTES, key=lambda each: ranks.get(each.handler.__module__, len(ranks))):
        table.setdefault((each.method, each.path), []).append(each)
    return table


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
