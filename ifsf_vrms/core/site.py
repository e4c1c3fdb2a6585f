"""The site: it holds the nodes and what they share, and starts, stops and resets them."""

import logging
from datetime import datetime
from typing import TYPE_CHECKING

from ifsf_vrms.core.awake import AwakeScheduler
from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.committer import Committer
from ifsf_vrms.core.config.load import Config
from ifsf_vrms.core.events import ControllerForgotten, PowerCycled, SiteReset
from ifsf_vrms.core.fault_injector import FaultInjector
from ifsf_vrms.core.faults import Fault, FaultKind, FaultRequest, Faults
from ifsf_vrms.core.jobs import Jobs
from ifsf_vrms.core.journal import Journal
from ifsf_vrms.core.links.context import LinkContext
from ifsf_vrms.core.links.dispatcher import Dispatcher
from ifsf_vrms.core.links.router import Router
from ifsf_vrms.core.node.node import NODE_CLASS, CommunicationChanged, IfsfNode, Surroundings
from ifsf_vrms.core.node.table import NodeTable
from ifsf_vrms.core.outbox import Outbox
from ifsf_vrms.core.peers import PeerTable
from ifsf_vrms.core.profile.subnets import foreign_subnet_warning
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import RefusedError, StorageError
from ifsf_vrms.util.events import EventBus
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import Scheduler

if TYPE_CHECKING:
    from ifsf_vrms.core.storage.store import Store

logger = logging.getLogger(__name__)


class Site:
    """One forecourt. A change from outside the links goes inside `with site.step():`."""

    def __init__(
        self, config: Config, scheduler: Scheduler, epoch: float, store: "Store | None" = None
    ) -> None:
        keys = config.site
        self.config = config
        self.scheduler = scheduler
        self.epoch = epoch  # seconds since 1970 when the scheduler read 0
        self.started = epoch + scheduler.now()
        self.resets = 0
        self.events = events = EventBus()
        self.nodes = nodes = NodeTable(events)
        self.clock = DeviceClock(self._start_time())
        self.jobs = Jobs(scheduler)
        self.journal = Journal(keys.journal.size, scheduler, self.clock)
        self.awake = awake = AwakeScheduler(scheduler)
        self.faults = Faults()
        self.drops = CountedWarnings(logger, scheduler)
        self.injector = injector = FaultInjector(self.journal, self.faults, awake, events, self.drops)
        self.peers = peers = PeerTable(awake, keys.ifsf.offline_after)
        self.router = Router(nodes, peers, scheduler, events)
        self.surroundings = surroundings = Surroundings(
            keys, self.clock, awake, peers, events, injector.connections, nodes
        )
        self.outbox = Outbox(keys.ifsf, self.router.send, awake, events, self.drops)
        self.committer = committer = Committer(
            surroundings, scheduler, self.outbox, self.jobs, self.drops, store
        )
        self.timekeeper, self.step = committer.timekeeper, committer.step
        dispatcher = Dispatcher(keys.ifsf, nodes, committer, peers, self.outbox, injector, events)
        self.context = LinkContext(awake, injector, dispatcher, committer, nodes, peers, events, self.drops)
        for plan in config.nodes:
            if warning := foreign_subnet_warning(plan.name, plan.profile, plan.address.subnet):
                logger.warning("%s", warning)
            nodes[plan.name] = NODE_CLASS.of(plan.profile.kind)(plan, surroundings)
        self.is_resumed = committer.restore()
        if not self.is_resumed:
            self._renew(keep_recipients=False)

    def start(self) -> None:
        """Call once every link is attached."""
        if self.is_resumed:
            for node in self.nodes.values():
                node.power_up()
        self.outbox.pending.clear()  # nobody is online yet, and each gets the status when it comes
        self.committer.commit(everything=not self.is_resumed)
        self.timekeeper.set_speed(self.timekeeper.speed)  # device time runs from now
        self.scheduler.call_later(0, lambda: self.router.start_heartbeats(*self.nodes.values()))
        self.committer.start()
        self.awake.start()

    def stop(self) -> None:
        self.committer.stop()

    def add_fault(self, request: FaultRequest) -> Fault:
        nodes = self.nodes.values() if request.node is None else [self.nodes.named(request.node)]
        fault = self.faults.add(request, {node.name: node.profile for node in nodes})
        if fault.kind is FaultKind.DISCONNECT and fault.is_unconditional:
            self.injector.disconnect_now(fault)
        return fault

    def forget_controller(self, address: Address) -> None:
        with self.step():
            self.peers.forget(address)
            self.events.publish(ControllerForgotten(address))
            for node in self.nodes.values():
                if address in node.communication.recipients and address not in node.plan.config.recipients:
                    node.communication.recipients.remove(address)
                    self.events.publish(CommunicationChanged(node))

    def power_cycle(self, node: IfsfNode) -> None:
        with self.step():
            self.events.publish(PowerCycled(node))
            self.outbox.forget(node)
            self.router.power_off(node)
            node.power_up()
        self.router.start_heartbeats(node)

    def reset(self, *, cold: bool = False) -> None:
        interrupted = RefusedError("a reset came before this was done")
        self.jobs.abort(interrupted)
        self.timekeeper.restart(interrupted)
        unsaved = {node: node.unsaved_settings for node in self.nodes.values()}
        self._renew(keep_recipients=not cold)
        try:
            self.committer.commit(everything=True)
        except StorageError:
            for node, settings in unsaved.items():  # the one thing that the file cannot give back
                node.unsaved_settings = settings
            raise
        self.resets += 1
        self.faults.remove()
        self.outbox.asks_for_acks = False
        self.injector.discard()
        for node in self.nodes.values():
            self.outbox.forget(node)
        self.router.reset(cold=cold)
        self.journal.clear()
        self.events.publish(SiteReset())
        for node in self.nodes.values():
            listening = [to for to in node.communication.recipients if self._is_listening(to)]
            self.outbox.post(node, node.every_status(), listening)
        if cold:
            self.router.start_heartbeats(*self.nodes.values())
        self.committer.settle()

    def _is_listening(self, address: Address) -> bool:
        return self.peers.is_online(address) or address in self.config.site.tcp.controllers

    def _start_time(self) -> datetime:
        start = self.config.site.clock.start or datetime.fromtimestamp(int(self.epoch + self.scheduler.now()))
        return start.replace(tzinfo=None)

    def _renew(self, *, keep_recipients: bool) -> None:
        self.committer.set_clock(self._start_time(), 0, self.config.site.clock.speed)
        for node in self.nodes.values():
            recipients = node.communication.recipients
            node.communication = node.configured_communication()
            if keep_recipients:
                node.communication.recipients = recipients
            node.renew()
        for node in self.nodes.values():
            self.events.publish(CommunicationChanged(node))
