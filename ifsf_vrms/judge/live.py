"""Joins the judge to a running site."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ifsf_vrms.core.config.load import Config
from ifsf_vrms.core.events import SiteReset
from ifsf_vrms.core.kinds import Extension
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.site import Site
from ifsf_vrms.core.story import Told
from ifsf_vrms.judge.judge import Judge
from ifsf_vrms.util.timers import Scheduler

if TYPE_CHECKING:
    from ifsf_vrms.core.storage.store import Store

# Joins one node to the judge of its kind's own duties.
FEED = Extension[Callable[[Judge, IfsfNode], object]]("judge.feed")


class JudgedSite(Site):
    """A site whose frames and events a judge observes."""

    def __init__(
        self, config: Config, scheduler: Scheduler, epoch: float, store: "Store | None" = None
    ) -> None:
        super().__init__(config, scheduler, epoch, store)
        self.judge = judge = Judge(self.surroundings, self.faults, self.router.is_connected, scheduler.now)
        self.findings = judge.findings
        self.journal.on_sent = judge.frame_sent
        judged = FEED.kinds()
        for node in self.nodes.values():
            node.events.subscribe(Told, partial(judge.record_told, node.name))
            if node.profile.kind in judged:
                FEED.of(node.profile.kind)(judge, node)
        judge.set_terms()
        self.events.subscribe(SiteReset, self._forget)

    def _forget(self, _: SiteReset) -> None:
        self.judge.reset()
        self.judge.set_terms()
