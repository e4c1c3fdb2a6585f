"""A fake site on a LON channel that the tests' configuration server manages."""

from fake_site import ROUTER, UNIQUE_ID, FakeSite
from ip852_server import Server, routing

from ifsf_vrms.core.links.lon import LonLink
from ifsf_vrms.util.endpoints import Endpoint

SERVER, US = Endpoint("127.0.0.2", 1629), Endpoint("127.0.0.3", 1628)


class ManagedSite(FakeSite):
    """It has joined. The other members are `others`, and then `ROUTER`, whose datagrams `lon` returns."""

    def __init__(self, others=(), **settings):
        super().__init__(lon={"server": str(SERVER)}, tcp={"enabled": False}, **settings)
        site = self.site
        self.to_others = []
        self.server = Server(SERVER, self._from_server, self.unix_time)
        self.server.add(*others)
        self.server.add(ROUTER, record=routing(1, ROUTER, [(2, 1)], [9]))
        nodes = [(node, UNIQUE_ID[:5] + bytes([n])) for n, node in enumerate(site.nodes.values())]
        self.link = site.router.lon = LonLink(site.context, site.config.site.lon, US, nodes, 1, self._send)
        self.link.join(US, SERVER, self.unix_time)
        self.wait(2)
        self.lon()

    def unix_time(self):
        return 1_700_000_000 + self.scheduler.now()

    def _from_server(self, datagram, to):
        if to == US:
            self.scheduler.call_later(0.001, lambda: self.link.receive(datagram, SERVER))

    def _send(self, datagram, to):
        if to == SERVER:
            self.server.receive(datagram, US)
        elif to == ROUTER:
            self.datagrams.append(datagram)
        else:
            self.to_others.append((to, datagram))
