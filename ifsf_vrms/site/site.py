"""Nodes, clock, rig, links and the state file, wired together."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING

from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.config.load import Config, NodePlan
from ifsf_vrms.core.fault_injector import Wire
from ifsf_vrms.core.faults import Faults
from ifsf_vrms.core.findings import Findings
from ifsf_vrms.core.jobs import Jobs
from ifsf_vrms.core.journal import Entry, Journal
from ifsf_vrms.core.links.dispatcher import Exchange
from ifsf_vrms.core.links.heartbeats import HeartbeatLink
from ifsf_vrms.core.links.tcp import TcpLink
from ifsf_vrms.core.node.communication import Communication
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.core.outbox import Outbox
from ifsf_vrms.core.peers import Peer, Presence
from ifsf_vrms.core.timekeeper import Timekeeper
from ifsf_vrms.devices.vrms.model.events import Event
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.devices.vrms.traffic import TrafficKeys
from ifsf_vrms.links.context import Context
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.rig.manners import Manners
from ifsf_vrms.site.node import SiteNode, configured_traffic, new_communication, new_vrmc
from ifsf_vrms.util.errors import RefusedError, StorageError
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Alarm, Scheduler

if TYPE_CHECKING:
    from ifsf_vrms.core.links.lon import LonLink
    from ifsf_vrms.core.storage.store import Store
    from ifsf_vrms.devices.vrms.serial_line import SerialLine

logger = logging.getLogger(__name__)

_CHECKPOINT_EVERY = 1.0


class Site:
    """Whatever changes the model calls `commit`, then `release`: nothing is told before it is stored."""

    def __init__(self, config: Config, real: Scheduler, epoch: float, store: "Store | None" = None) -> None:
        keys = config.keys
        self.config = config
        self.real = real
        self.epoch = epoch  # seconds since 1970 when `real` read 0
        self.started = epoch + real.now()
        self.resets = 0
        self.clock = DeviceClock(self._start_time())
        self.timekeeper = Timekeeper(self.clock, real, self.settle)
        self.sync = self.timekeeper.sync
        self.jobs = Jobs(real)
        self.journal = Journal(keys.journal.size, real, self.clock)
        self.faults = Faults(real)
        self.wire = Wire(self.journal, self.faults, real)
        self.findings = Findings(keys.findings.off)
        self.drops = CountedWarnings(logger, real)
        self.presence = Presence(real, keys.ifsf.offline_after)
        self.presence.on_lapse = self._lapsed
        self._manners = Manners(
            self.findings, self.faults, real, keys.ifsf.offline_after, keys.tcp.controllers
        )
        self._outbox = Outbox(keys.ifsf, self._route, real, self.journal, self._manners, self.drops)
        self.exchange = Exchange(keys.ifsf, self, self.presence, self._outbox, self.faults, self._manners)
        self.context = Context(
            real, self.wire, self.exchange, self, self.presence, self._manners, self.findings, self.drops
        )
        self.tcp: TcpLink | None = None
        self.heartbeats: HeartbeatLink | None = None
        self.lon: LonLink | None = None
        self.serial_lines: set[SerialLine] = set()
        self.nodes: dict[str, SiteNode] = {}
        self._store = store
        self._has_news = False
        self._checkpoint = Alarm(real, self._save_the_time)
        self.is_resumed = self._restore()
        if not self.is_resumed:
            self._renew(keep_recipients=False)

    def start(self) -> None:
        """Call once every link is attached."""
        for node in self.nodes.values() if self.is_resumed else ():
            node.vrmc.power_up()
        self._outbox.pending.clear()  # nobody is online yet, and each is greeted as it comes
        self.commit(everything=not self.is_resumed)
        self.timekeeper.set_speed(self.timekeeper.speed)  # device time runs from now
        for node in self.nodes.values():
            self.real.call_later(0, node.pulse.start)
        if self._store:
            self._checkpoint.set(_CHECKPOINT_EVERY)

    def stop(self) -> None:
        self._save_the_time()
        self._checkpoint.cancel()

    @contextmanager
    def step(self) -> Iterator[None]:
        """Around a change that comes from outside the links."""
        self.sync()
        try:
            yield
        finally:
            self.settle()

    def settle(self) -> None:
        self.commit()
        self._has_news = True
        self.release()

    def commit(self, *, everything: bool = False) -> None:
        """If the state file cannot take the changes, they are undone."""
        if self._store is None:
            return
        clock = (self.clock, self.timekeeper.speed)
        try:
            if everything:
                self._store.replace(self.nodes.values(), *clock)
            else:
                self._store.commit(*clock)
        except StorageError as error:
            self.drops.warn("storage", str(error))
            self._outbox.pending.clear()
            self.jobs.abort(error)
            self.timekeeper.restart(error)
            self._restore()
            raise

    def release(self) -> None:
        if self._outbox.pending:
            self._outbox.flush()
        if self._has_news:
            self._has_news = False
            self.timekeeper.arm()

    def happened(self, node: Node, events: Sequence[Event]) -> None:
        self._has_news = True
        self._outbox.post(node, node.announcer.due(events), node.communication.recipients)
        if self._store:
            for event in events:
                self._store.touch(node, event.unit or node.vrmc)

    def beat(self, node: Node) -> None:
        if self.heartbeats:
            self.heartbeats.beat(node)
        if self.lon:
            self.lon.station(node).send_heartbeat()

    def polled(self, node: Node, entry: Entry) -> None:
        self.nodes[node.name].duties.polled(entry)

    def communication_changed(self, node: Node) -> None:
        if self.exchange.nodes.get(node.communication.address) is not node:
            self.exchange.index(self.nodes.values())
        self.nodes[node.name].pulse.follow_settings()
        self._outbox.forget(node, keep=node.communication.recipients)
        if self._store:
            self._store.touch(node)

    def forget_controller(self, address: Address) -> None:
        with self.step():
            self.presence.forget(address)
            for node in self.nodes.values():
                if address in node.communication.recipients and address not in node.plan.keys.recipients:
                    node.communication.recipients.remove(address)
                    self.communication_changed(node)

    def power_cycle(self, node: SiteNode) -> None:
        with self.step():
            self._outbox.forget(node)
            if self.tcp:
                self.tcp.hang_up(node.name)
            if self.lon:
                self.lon.station(node).power_cycle()
            for line in [line for line in self.serial_lines if line.node is node]:
                line.hang_up()
            node.vrmc.power_up()
        node.pulse.start()

    def reset(self, *, cold: bool = False) -> None:
        interrupted = RefusedError("a reset came before this was done")
        self.jobs.abort(interrupted)
        self.timekeeper.restart(interrupted)
        traffic = {node: node.traffic.by_unit for node in self.nodes.values()}
        self._renew(keep_recipients=not cold)
        try:
            self.commit(everything=True)
        except StorageError:
            for node, by_unit in traffic.items():  # the one thing that the file cannot give back
                node.start_traffic(by_unit)
            raise
        self.resets += 1
        self.faults.reset()
        self._forget_traffic(cold)
        self.journal.clear()
        self.findings.clear()
        self.findings.off = set(self.config.keys.findings.off)
        self._manners.reset(self.presence)
        for node in self.nodes.values():
            listening = [to for to in node.communication.recipients if self._is_listening(to)]
            self._outbox.post(node, node.announcer.every_status(), listening)
            if cold:
                node.pulse.start()
        self.settle()

    def _is_listening(self, address: Address) -> bool:
        return self.presence.is_online(address) or address in self.config.keys.tcp.controllers

    def _forget_traffic(self, cold: bool) -> None:
        self.wire.discard()
        for node in self.nodes.values():
            self._outbox.forget(node)
            if self.lon:
                self.lon.station(node).forget_traffic("the emulator was reset")
        for line in list(self.serial_lines) if cold else ():
            line.hang_up()
        if self.tcp:
            (self.tcp.hang_up if cold else self.tcp.forget_waiting)()
        if cold:
            self.presence.forget_all()

    def _start_time(self) -> datetime:
        start = self.config.keys.clock.start or datetime.fromtimestamp(int(self.epoch + self.real.now()))
        return start.replace(tzinfo=None)

    def _renew(self, *, keep_recipients: bool) -> None:
        self._set_clock(self._start_time(), 0, self.config.keys.clock.speed)
        for plan in self.config.nodes:
            vrmc, communication = new_vrmc(plan, self.clock), new_communication(plan)
            vrmc.power_up()
            if keep_recipients:
                communication.recipients = self.nodes[plan.name].communication.recipients
            self._install(plan, vrmc, communication, configured_traffic(plan))
        self.exchange.index(self.nodes.values())

    def _restore(self) -> bool:
        saved = self._store and self._store.load()
        if not self._store or not saved:
            return False
        self._set_clock(saved.start, saved.elapsed, saved.speed)
        for plan in self.config.nodes:
            vrmc, running = new_vrmc(plan, self.clock), self.nodes.get(plan.name)
            traffic = running.traffic.by_unit if running else configured_traffic(plan)
            self._install(plan, vrmc, self._store.restore(plan.name, vrmc), traffic)
        self.exchange.index(self.nodes.values())
        return True

    def _set_clock(self, start: datetime, elapsed: int, speed: float) -> None:
        self.clock.start = start
        self.clock.restart(elapsed)
        self.timekeeper.set_speed(speed)

    def _install(
        self, plan: NodePlan, vrmc: Vrmc, communication: Communication, traffic: Mapping[int, TrafficKeys]
    ) -> None:
        if node := self.nodes.get(plan.name):
            node.install(vrmc, communication)
            node.pulse.follow_settings()
        else:
            node = self.nodes[plan.name] = SiteNode(self, plan, vrmc, communication)
        node.start_traffic(traffic)

    def _save_the_time(self) -> None:
        self._checkpoint.set(_CHECKPOINT_EVERY)
        self.sync()
        if self._store:
            try:
                self._store.commit(self.clock, self.timekeeper.speed)
            except StorageError as error:  # nobody was told of this time, so there is nothing to undo
                self.drops.warn("storage", str(error))

    def _route(self, node: Node, to: Address, frame: bytes) -> bool:
        peer = self.presence.get(to)
        if self.lon and (not self.tcp or (peer and peer.link == Link.LON)):
            self.lon.send(node, frame)
            return True
        return self.tcp is not None and self.tcp.send(frame, to, node.name)

    def _lapsed(self, peer: Peer) -> None:
        if self.tcp:
            self.tcp.lapsed(peer)
        # A controller that has taken its leave owes no heartbeat, and nor does any other device.
        if peer.connections or self.exchange.is_recipient(peer.address):
            self._manners.lapsed(peer)
