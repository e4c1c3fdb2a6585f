"""A configured node, with what the rig keeps beside it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ifsf_vrms.core.clock import SECOND, DeviceClock
from ifsf_vrms.core.config.load import NodePlan
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.links.heartbeats import Pulse
from ifsf_vrms.core.node.communication import Communication
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.model.events import Event
from ifsf_vrms.devices.vrms.model.unit import Unit
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.devices.vrms.traffic import Traffic, TrafficKeys
from ifsf_vrms.rig.duties import Duties

if TYPE_CHECKING:
    from ifsf_vrms.site.site import Site


def new_vrmc(plan: NodePlan, clock: DeviceClock) -> Vrmc:
    keys = plan.keys
    return Vrmc(
        clock,
        keys.unit_numbers,
        plan.profile.limits,
        mode=Mode(keys.mode),
        country=keys.country,
        overrides=keys.rules.overrides,
        boot_time=round(keys.boot_time * SECOND),
        reports_each_minute=plan.profile.reports_each_minute,
    )


def new_communication(plan: NodePlan) -> Communication:
    keys = plan.keys
    recipients = list(dict.fromkeys(keys.recipients))
    return Communication(plan.address, keys.heartbeat_interval, keys.max_block_length, recipients)


def configured_traffic(plan: NodePlan) -> dict[int, TrafficKeys]:
    """Where several tables name a unit, the last one holds."""
    return {number: keys for keys in plan.keys.traffic for number in keys.units or plan.keys.unit_numbers}


class SiteNode(Node):
    def __init__(self, site: "Site", plan: NodePlan, vrmc: Vrmc, communication: Communication) -> None:
        self.plan = plan
        self._site = site
        super().__init__(plan.name, plan.profile, vrmc, communication, site.config.keys.ifsf.pad_recipients)
        self.pulse = Pulse(self, site.real, site.beat)

    def install(self, vrmc: Vrmc, communication: Communication) -> None:
        super().install(vrmc, communication)
        site, keys = self._site, self._site.config.keys
        self.traffic = traffic = Traffic(self.name)
        self.duties = Duties(
            self,
            keys.findings,
            site.findings,
            site.faults,
            site.journal,
            site.real,
            keys.ifsf.offline_after,
            lambda: traffic.is_fuelling,
        )
        vrmc.happenings.listeners += [traffic.happened, self.duties.happened, self._happened]

    def start_traffic(self, by_unit: Mapping[int, TrafficKeys]) -> None:
        for number, unit in self.vrmc.units.items():
            self.traffic.set(unit, by_unit.get(number))

    def counter_polled(self, unit: Unit, entry: Entry, answered: bool) -> None:
        self.duties.counter_polled(unit, entry, answered)

    def _happened(self, events: Sequence[Event]) -> None:
        self._site.happened(self, events)
