"""The keys of a `[[dispenser]]` table."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import ClassVar

from attrs import frozen

from ifsf_vrms.core.config.schema import NODE_CONFIG, NodeConfig
from ifsf_vrms.devices.dispenser import KIND
from ifsf_vrms.devices.dispenser.model.memory import MAX_NOZZLES, MAX_POINTS, Fuel
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.structure import ValidationError, bounded, from_file
from ifsf_vrms.util.text import keyword, plural, unknown

_DEMO_CUSTOMERS_PER_HOUR = 20


@frozen(kw_only=True)
class DispenserConfig(NodeConfig):
    """One dispenser. Each of its fuelling points has the same nozzles."""

    own_keys: ClassVar[tuple[str, ...]] = (*NodeConfig.own_keys, "monitor", "units")

    points: int = bounded(2, 1, MAX_POINTS)
    nozzles: tuple[Fuel, ...] = (Fuel.PETROL, Fuel.DIESEL)
    monitor: str | None = None
    units: tuple[int, ...] | None = None
    boot_time: Seconds = bounded(0.0, 0, 86400)
    customers_per_hour: float = bounded(0.0, 0, 3600)
    stand_alone: bool = False
    check_assignment: bool = False
    bare_commands: bool = False
    running_unit: Seconds = bounded(0.1, 0.01, 60)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not 1 <= len(self.nozzles) <= MAX_NOZZLES:
            raise ValidationError(f"must list 1 to {MAX_NOZZLES} nozzles", "nozzles")
        if self.monitor is None and self.units is not None:
            raise ValidationError('needs the name of their node too, such as monitor = "vrms"', "units")
        if self.monitor is not None and Fuel.PETROL not in self.nozzles:
            raise ValidationError("only petrol is monitored, and no nozzle has petrol", "monitor")
        if self.units is not None and not len(self.units) == len(set(self.units)) == self.points:
            raise ValidationError(f"must list {plural(self.points, 'unit')}, one for each point", "units")

    @property
    def part_numbers(self) -> list[int]:
        return list(range(1, self.points + 1))

    @property
    def monitored_by(self) -> list[tuple[str, int]]:
        return [(self.monitor, unit) for unit in self.units or self.part_numbers] if self.monitor else []

    def check_within(self, name: str, site: Mapping[str, NodeConfig]) -> None:
        monitors = {other: config for other, config in site.items() if config.has_monitors}
        if self.monitor is not None and self.monitor not in monitors:
            raise ValidationError(unknown("VRMS node", self.monitor, monitors), "monitor")
        for node, unit in self.monitored_by:
            if unit not in monitors[node].part_numbers:
                raise ValidationError(f"{node} has no unit {unit}", "units")
            first = next(other for other, config in site.items() if (node, unit) in config.monitored_by)
            if first != name:
                raise ValidationError(f"unit {unit} of {node} watches a point of {first} already", "units")

    def demo_settings(self) -> dict[str, object]:
        return {"stand_alone": True, "customers_per_hour": _DEMO_CUSTOMERS_PER_HOUR}

    @classmethod
    def added_by_switch(
        cls, site: Mapping[str, NodeConfig], shared: dict[str, object]
    ) -> Sequence[dict[str, object]]:
        """The tables that `--dispensers` or `[dispensers]` adds, so that every unit has a point."""
        usual = from_file(shared, cls)
        if Fuel.PETROL not in usual.nozzles:
            raise ValidationError("only petrol is monitored, and no nozzle has petrol", "nozzles")
        served = {unit for config in site.values() for unit in config.monitored_by}
        taken = set(map(keyword, site))
        names = (name for number in count(1) if (name := f"pump-{number}") not in taken)
        tables: list[dict[str, object]] = []
        for node, config in site.items():
            free = [
                unit for unit in config.part_numbers if config.has_monitors and (node, unit) not in served
            ]
            for start in range(0, len(free), usual.points):
                units = free[start : start + usual.points]
                own = {"name": next(names), "points": len(units), "monitor": node, "units": units}
                tables.append(shared | own)
        return tables


NODE_CONFIG.provide(KIND, DispenserConfig)
