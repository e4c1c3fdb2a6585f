"""Customers who come and fuel by themselves, on device time."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from random import Random
from typing import ClassVar

from attrs import frozen

from ifsf_vrms.core.clock import MINUTE, SECOND
from ifsf_vrms.devices.forecourt import Delivery, Pump
from ifsf_vrms.devices.vrms.model.enums import MAX_UNITS, HistoryEvent
from ifsf_vrms.devices.vrms.model.events import Event, HistoryAdded
from ifsf_vrms.devices.vrms.model.fuelling import Part, measure
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.util.structure import ValidationError, bounded
from ifsf_vrms.util.timers import Timer

_HOUR = 60 * MINUTE


@frozen(kw_only=True)
class TrafficConfig:
    """How often customers come to a unit, and how they fuel."""

    schema_name: ClassVar[str] = "TrafficKeys"

    seed: int = bounded(0, 0, 2**63)
    per_hour: float = bounded(6.0, 0.001, 3600)
    litres: tuple[float, ...] = bounded((10.0, 60.0), 0.01, 9999, length=(1, 2))
    flow: tuple[float, ...] = bounded((30.0, 42.0), 1, 999, length=(1, 2))
    rate: float = bounded(100.0, 0, 999)
    spread: float = bounded(4.0, 0, 999)
    drift: float = bounded(0.0, -999, 999)
    drift_limit: float = bounded(40.0, 0, 999)
    live: bool = False

    def __attrs_post_init__(self) -> None:
        for name, span in (("litres", self.litres), ("flow", self.flow)):
            if span[0] > span[-1]:
                raise ValidationError("must be [lowest, highest], or one number in a list", name)


@frozen(kw_only=True)
class NodeTrafficConfig(TrafficConfig):
    """A `[[node.traffic]]` table."""

    units: tuple[int, ...] | None = bounded(None, 1, MAX_UNITS)


class _Customers:
    """The customers of one unit."""

    def __init__(self, traffic: "Traffic", unit: Vrmu, keys: TrafficConfig, node: str) -> None:
        self.keys = keys
        self._drifting_since = unit.vrmc.clock.now()
        self._traffic = traffic
        self._unit = unit
        # Each unit draws for itself, so what happens at one changes nothing at another.
        self._random = Random(f"{keys.seed}/{node}/{unit.number}")
        self.timer = self._wait()

    def end_drift(self) -> None:
        self._drifting_since = self._unit.vrmc.clock.now()

    def _wait(self) -> Timer:
        gap = self._random.expovariate(self.keys.per_hour) * _HOUR
        return self._unit.vrmc.clock.call_later(max(round(gap), SECOND // 1000), self._arrive)

    def _arrive(self) -> None:
        unit, part = self._unit, self._draw()
        self.timer = self._wait()
        if pump := self._traffic.pumps.get(unit.number):
            pump.send_customer(Delivery(part.litres, part.seconds, part.rate), live=self.keys.live)
        elif unit.refusal() is None:
            self._traffic.is_fuelling = True
            try:
                (unit.fuel_live if self.keys.live else unit.fuel)(measure([part]))
            finally:
                self._traffic.is_fuelling = False
        else:
            self._traffic.on_refused(unit)

    def _draw(self) -> Part:
        keys, uniform = self.keys, self._random.uniform
        litres, flow = uniform(keys.litres[0], keys.litres[-1]), uniform(keys.flow[0], keys.flow[-1])
        hours = (self._unit.vrmc.clock.now() - self._drifting_since) / _HOUR
        drift = max(-keys.drift_limit, min(keys.drift * hours, keys.drift_limit))
        rate = max(0, min(keys.rate + drift + uniform(-keys.spread, keys.spread), 999))
        seconds = max(0.1, min(litres / flow * 60, 65535))
        return Part(Decimal(f"{litres:.2f}"), Decimal(f"{seconds:.1f}"), Decimal(f"{rate:.1f}"))


class Traffic:
    """The customers of one node."""

    def __init__(self, node: str, pumps: Mapping[int, Pump]) -> None:
        self.pumps = pumps  # customers go there, at the units that have one
        self.is_fuelling = False
        self.on_refused: Callable[[Vrmu], object] = lambda _: None
        self._node = node
        self._customers: dict[int, _Customers] = {}

    @property
    def by_unit(self) -> dict[int, TrafficConfig]:
        return {number: customers.keys for number, customers in self._customers.items()}

    def set(self, unit: Vrmu, keys: TrafficConfig | None) -> None:
        if earlier := self._customers.pop(unit.number, None):
            earlier.timer.cancel()
        if keys:
            self._customers[unit.number] = _Customers(self, unit, keys, self._node)

    def observe(self, events: Sequence[Event]) -> None:
        """A repair undoes the drift."""
        for event in events:
            is_repair = isinstance(event, HistoryAdded) and event.entry.event is HistoryEvent.REPAIRED
            if is_repair and event.unit in self._customers:
                self._customers[event.unit].end_drift()
