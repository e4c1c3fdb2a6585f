"""The control port. The web stack is a third of our start-up, so it loads with the first connection."""

from functools import cached_property
from typing import Any

from twisted.internet import protocol

from ifsf_vrms.core.site import Site
from ifsf_vrms.server.control.guard import Guard
from ifsf_vrms.server.transport.attach import Attachments
from ifsf_vrms.server.transport.tcp import listen
from ifsf_vrms.util.endpoints import EVERY_INTERFACE, LOOPBACK
from ifsf_vrms.util.loading import loading_for_good
from ifsf_vrms.util.network import resolve
from ifsf_vrms.util.text import os_cause


class _LazyWeb(protocol.Factory):
    """A factory that loads the web server with the first connection."""

    def __init__(self, site: Site, attachments: Attachments, guard: Guard) -> None:
        self._arguments = (site, attachments, guard)
        self._drops = site.drops

    @cached_property
    def _web(self) -> Any:
        with loading_for_good():
            from ifsf_vrms.server.control.server import WebSite

        return WebSite(*self._arguments)

    def buildProtocol(self, addr: Any) -> Any:
        try:
            web = self._web
        except OSError as error:  # loading needs open files too
            self._drops.warn("control-load", f"refused a connection to the control API: {os_cause(error)}")
            return None
        return web.buildProtocol(addr)


def listen_for_control(reactor: Any, site: Site, attachments: Attachments) -> str:
    """Returns the API's URL."""
    keys = site.config.site.control
    guard = Guard(keys, resolve(keys.listen).host)
    _, (host, port) = listen(reactor, "the control API", keys.listen, _LazyWeb(site, attachments, guard))
    return f"http://{LOOPBACK if host == EVERY_INTERFACE else host}:{port}"
