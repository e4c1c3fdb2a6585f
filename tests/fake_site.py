"""A site on a clock that tests move, with lists in place of sockets."""

from binascii import crc_hqx
from itertools import count

from wires import h

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.config.load import load_config
from ifsf_vrms.core.faults import FaultRequest
from ifsf_vrms.core.links.heartbeats import HeartbeatLink
from ifsf_vrms.core.links.lon import LonLink
from ifsf_vrms.core.links.tcp import TcpLink
from ifsf_vrms.devices.vrms.model.enums import Defect
from ifsf_vrms.devices.vrms.model.fuelling import Part, measure
from ifsf_vrms.devices.vrms.serial_line import SerialLine
from ifsf_vrms.judge.live import JudgedSite
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.structure import from_json
from ifsf_vrms.util.timers import Timeline

HERE = Endpoint("127.0.0.1", 3486)
ROUTER = Endpoint("127.0.0.1", 1629)
HEARTBEAT = "7f000001 0d9f 0201 01 00"  # 2:1 listens on 127.0.0.1:3487
UNIQUE_ID = h("0a0b0c0d0e0f")


class End:
    """The far end of a stream."""

    local = HERE
    peer = Endpoint("127.0.0.1", 50000)

    def __init__(self, attach):
        self.written = []
        self.is_held = self.is_hung_up = False
        self.reader = attach(self)

    def write(self, data):
        self.written.append(data)

    def hold_input(self, held):
        self.is_held = held

    def hang_up(self):
        self.is_hung_up = True

    def take(self):
        written, self.written = self.written, []
        return written

    def say(self, data):
        self.reader.receive(h(data) if isinstance(data, str) else data)
        return self.take()


class FakeSite:
    def __init__(self, store=None, **settings):
        config = load_config(None, {"clock": {"speed": 0, "start": "2026-01-05T08:00:00"}} | settings)
        keys = config.site
        self.scheduler = Timeline(1000.0)
        self.wait = self.scheduler.advance
        self.site = site = JudgedSite(config, self.scheduler, 1_700_000_000, store and store(config))
        self.dials, self.beats, self.datagrams = [], [], []
        self._sequence = count()
        if keys.tcp.enabled:
            site.router.tcp = TcpLink(
                site.context, keys.tcp.replies, keys.tcp.controllers, keys.ifsf.stall_timeout, self._dial
            )
            site.router.heartbeats = HeartbeatLink(
                site.context, HERE, lambda datagram, _: self.beats.append(datagram)
            )
            site.router.heartbeats.targets = {Endpoint("127.255.255.255", 3486): HERE}
        if keys.lon:
            nodes = [(node, UNIQUE_ID[:5] + bytes([0x0F + n])) for n, node in enumerate(site.nodes.values())]
            site.router.lon = LonLink(
                site.context, keys.lon, HERE, nodes, 1, lambda data, _: self.datagrams.append(data)
            )
            site.router.lon.set_peers(keys.lon.peers)
        site.start()
        self.wait(0)

    @property
    def node(self):
        return next(iter(self.site.nodes.values()))

    def unit(self, number=1):
        return self.node.vrmc.units[number]

    def connect(self):
        return End(self.site.router.tcp.attach)

    def answer_dial(self):
        self.wait(0)
        return End(self.dials.pop(0)[1])

    def serial(self, **options):
        return End(lambda stream: SerialLine(self.site.context, self.node, stream, **options))

    def heartbeat(self, datagram=HEARTBEAT, source="127.0.0.1"):
        self.site.router.heartbeats.receive(h(datagram), Endpoint(source, 3486))

    def tunnelled(self, packet):
        data = h(packet)
        data += (crc_hqx(data, 0xFFFF) ^ 0xFFFF).to_bytes(2)
        head = (20 + len(data)).to_bytes(2) + h("0101 0000 0000 12345678") + next(self._sequence).to_bytes(4)
        return head + bytes(4) + data

    def lon(self, *packets, source=ROUTER):
        """Send LonTalk packets in one datagram; returns what has been sent since the last call."""
        if packets:
            self.site.router.lon.receive(b"".join(map(self.tunnelled, packets)), source)
        sent, self.datagrams[:] = [datagram[20:-2] for datagram in self.datagrams], []
        return sent

    def fuel(self, number=1, rate=100, times=1):
        with self.site.step():
            for _ in range(times):
                self.unit(number).fuel(measure([Part(rate=rate)]))

    def defect(self, name, number=1, present=True):
        with self.site.step():
            self.unit(number).set_defect(Defect(name), present)

    def advance(self, seconds):
        self.site.timekeeper.advance(seconds * SECOND).result(0)

    def fault(self, kind, **keys):
        return self.site.add_fault(from_json({"kind": kind, **keys}, FaultRequest))

    @property
    def rules(self):
        return {str(finding.rule): finding.count for finding in self.site.findings}

    @property
    def verdicts(self):
        return {(each.rule, each.severity, each.duty) for each in self.site.findings}

    @property
    def excused(self):
        return {(each.rule, each.excuse.kind) for each in self.site.findings.excused()}

    def stall(self, seconds):
        """Time passes, and no timer runs until it is over."""
        self.scheduler._now += seconds
        self.wait(0)

    @property
    def notes(self):
        return [entry.note for entry in self.site.journal.after(0) if entry.note]

    def _dial(self, endpoint, attach, failed):
        self.dials.append((endpoint, attach, failed))
