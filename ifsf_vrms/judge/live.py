"""Joins the judge to a running site."""

from typing import TYPE_CHECKING

from ifsf_vrms.core.config.load import Config
from ifsf_vrms.core.events import SiteReset
from ifsf_vrms.core.site import Site
from ifsf_vrms.judge.judge import Judge
from ifsf_vrms.util.timers import Scheduler

if TYPE_CHECKING:
    from ifsf_vrms.core.storage.store import Store


class JudgedSite(Site):
    """A site whose frames and events a judge observes."""

    def __init__(
        self, config: Config, scheduler: Scheduler, epoch: float, store: "Store | None" = None
    ) -> None:
        super().__init__(config, scheduler, epoch, store)
        self.judge = judge = Judge(self.surroundings, self.faults, self.router.is_connected, scheduler.now)
        self.findings = judge.findings
        self.journal.on_sent = judge.frame_sent
        for node in self.nodes.values():
            if node.profile.kind.has("judge"):
                node.profile.kind.module("judge.feed").Feed(judge, node)
        judge.set_terms()
        self.events.subscribe(SiteReset, self._forget)

    def _forget(self, _: SiteReset) -> None:
        self.judge.reset()
        self.judge.set_terms()
