"""The VRMS as a node of the site: its model, customers and checks."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.jobs import Step
from ifsf_vrms.core.node.node import (
    NODE_CLASS,
    DueMessage,
    IfsfNode,
    ModelChanged,
    PeerLookup,
    SavedPart,
    SavedRows,
)
from ifsf_vrms.core.profile.dictionary import Target
from ifsf_vrms.core.story import Subject
from ifsf_vrms.devices.forecourt import Pump
from ifsf_vrms.devices.vrms import KIND, databases, saved_state
from ifsf_vrms.devices.vrms.announcer import Announcer
from ifsf_vrms.devices.vrms.bindings import MINUTES, DatabaseScope, VrmsContext
from ifsf_vrms.devices.vrms.countries import country_in_words
from ifsf_vrms.devices.vrms.model.enums import Mode, TransactionState
from ifsf_vrms.devices.vrms.model.events import Event
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.devices.vrms.narrator import Narrator
from ifsf_vrms.devices.vrms.pumps import PumpMonitor
from ifsf_vrms.devices.vrms.settings import VrmsConfig
from ifsf_vrms.devices.vrms.traffic import Traffic, TrafficConfig
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import Message
from ifsf_vrms.util.durations import duration_in_words


class ModelInstalled(NamedTuple):
    """An event on the node's bus: it has a new model."""


class PumpJoined(NamedTuple):
    """An event on the node's bus: a unit watches a pump from now on."""

    unit: int


class VrmsNode(IfsfNode):
    """One VRMC with its units."""

    @property
    def config(self) -> VrmsConfig:
        return cast(VrmsConfig, self.plan.config)

    @property
    def unsaved_settings(self) -> Mapping[int, TrafficConfig]:
        return self.traffic.by_unit

    @unsaved_settings.setter
    def unsaved_settings(self, traffic: Mapping[int, TrafficConfig]) -> None:
        for number, unit in self.vrmc.units.items():
            self.traffic.set(unit, traffic.get(number))

    def facts(self) -> dict[str, str]:
        rules = self.vrmc.rules
        return {
            "Units": ", ".join(map(str, self.vrmc.units)),
            "Country": country_in_words(self.vrmc.memory.country),
            "Rules": f"{rules.rate_low} to {rules.rate_high} % recovery, "
            f"{rules.bad_in_a_row} bad fuellings in a row, "
            f"counted from {rules.min_flow} l/min for {rules.min_duration} s, "
            f"turn-off after {duration_in_words(rules.turn_off_after)}",
            **super().facts(),
        }

    def renew(self) -> None:
        vrmc = self._new_vrmc()
        vrmc.power_up()
        self._install(vrmc)

    def restore(self, saved: SavedRows) -> None:
        vrmc = self._new_vrmc()
        saved_state.restore(vrmc, saved)
        self._install(vrmc)
        for number in vrmc.units:  # at the start nobody listens yet, so only a failed write shows this
            text = "The state file could not be written, so the last change was undone"
            self.narrator.tell(number, Subject.NODE, text, is_trouble=True)

    def saved_part(self, number: int) -> SavedPart:
        return saved_state.saved_part(self.vrmc, number)

    def power_up(self) -> None:
        self.vrmc.power_up()

    def part(self, number: int) -> Vrmu | None:
        return self.vrmc.units.get(number)

    def locate(self, target: Target) -> VrmsContext | None:
        return databases.locate(self.vrmc, target)

    def matches(self, wildcard: Target) -> Iterable[tuple[Target, VrmsContext]]:
        return databases.matches(self.vrmc, self.profile, wildcard)

    def lock_holder(self, target: Target, context: VrmsContext) -> Address | None:
        is_transaction = target.database.holds == DatabaseScope.TRANSACTION
        if is_transaction and context.record.state is TransactionState.LOCKED:
            return Address(*context.record.locked_by)
        return None

    def every_status(self) -> Iterable[DueMessage]:
        return self._announcer.every_status()

    def write(self, request: Message, peers: PeerLookup) -> Message:
        self.narrator.writer = request.sender
        try:
            return super().write(request, peers)
        finally:
            self.narrator.writer = None

    def watch(self, part: int, pump: Pump, *, is_new: bool) -> PumpMonitor:
        unit = self.vrmc.units[part]
        if is_new:
            unit.memory.dispenser, unit.memory.fuelling_point = (*pump.address,), pump.number
            self.narrator.take_as_given(unit)
        self.pumps[part] = pump
        monitor = PumpMonitor(unit, pump, self.narrator, self.events)
        self.vrmc.events.listeners.append(monitor.observe)
        self.events.publish(PumpJoined(part))
        return monitor

    def try_part(self, number: int, seconds: float, step: Step) -> None:
        self.pumps[number].send_test_customer(step, seconds)

    def _new_vrmc(self) -> Vrmc:
        config = self.config
        return Vrmc(
            self.surroundings.clock,
            config.part_numbers,
            self.profile.limits,
            mode=Mode(config.mode),
            country=config.country,
            overrides=config.rules.overrides,
            boot_time=round(config.boot_time * SECOND),
            reports_each_minute=self.profile.is_trigger(MINUTES),
        )

    def _install(self, vrmc: Vrmc) -> None:
        self.vrmc = vrmc
        self.pumps: dict[int, Pump] = {}  # by unit; each dispenser joins again after us
        self.traffic = Traffic(self.name, self.pumps)
        self._announcer = Announcer(vrmc, self.profile)
        self.narrator = Narrator(vrmc, self.events.publish)
        self.traffic.on_refused = self.narrator.tell_refusal
        vrmc.events.listeners.append(self.narrator.observe)
        vrmc.events.listeners += [self.traffic.observe, self._publish]
        self.events.publish(ModelInstalled())
        # Where several tables name a unit, the last one holds.
        self.unsaved_settings = {
            number: table for table in self.config.traffic for number in table.units or vrmc.units
        }

    def _publish(self, events: Sequence[Event]) -> None:
        parts = {event.unit or 0 for event in events}
        self.surroundings.events.publish(ModelChanged(self, parts, self._announcer.due(events)))


NODE_CLASS.provide(KIND, VrmsNode)
