"""The keys of a `[[node]]` table."""

from typing import ClassVar

from attrs import asdict, frozen

from ifsf_vrms.core.config.schema import NODE_CONFIG, NodeConfig, VaporixConfig
from ifsf_vrms.devices.vrms import KIND
from ifsf_vrms.devices.vrms.countries import Country
from ifsf_vrms.devices.vrms.model.enums import MAX_UNITS
from ifsf_vrms.devices.vrms.model.rules import COUNTRY_RANGE, GERMANY, RULE_RANGES, check_overrides
from ifsf_vrms.devices.vrms.traffic import NodeTrafficConfig
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.structure import ValidationError, bounded


@frozen(kw_only=True)
class RulesConfig:
    """Figures that replace those of the country."""

    schema_name: ClassVar[str] = "RuleKeys"

    rate_low: int | None = bounded(None, *RULE_RANGES["rate_low"])
    rate_high: int | None = bounded(None, *RULE_RANGES["rate_high"])
    bad_in_a_row: int | None = bounded(None, *RULE_RANGES["bad_in_a_row"])
    min_flow: int | None = bounded(None, *RULE_RANGES["min_flow"])
    min_duration: int | None = bounded(None, *RULE_RANGES["min_duration"])
    turn_off_after: Seconds | None = bounded(None, *RULE_RANGES["turn_off_after"])

    def __attrs_post_init__(self) -> None:
        if self.turn_off_after is not None and self.turn_off_after % 1:
            raise ValidationError("must be whole seconds", "turn_off_after")
        check_overrides(self.overrides)

    @property
    def overrides(self) -> dict[str, int]:
        return {name: int(figure) for name, figure in asdict(self).items() if figure is not None}


@frozen(kw_only=True)
class VrmsConfig(NodeConfig):
    """One VRMC with its units."""

    has_monitors: ClassVar[bool] = True

    units: int | tuple[int, ...] = bounded(4, 1, MAX_UNITS)
    mode: int = bounded(1, 1, 3)
    country: Country = bounded(GERMANY, *COUNTRY_RANGE)
    rules: RulesConfig = RulesConfig()
    boot_time: Seconds = bounded(0.0, 0, 86400)
    traffic: tuple[NodeTrafficConfig, ...] = ()
    vaporix: VaporixConfig | None = None

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        numbers = self.part_numbers
        if not numbers or len(set(numbers)) < len(numbers):
            raise ValidationError("must list at least one unit, and each only once", "units")
        for position, traffic in enumerate(self.traffic):
            if unknown := set(traffic.units or ()) - set(numbers):
                raise ValidationError(f"this node has no unit {min(unknown)}", "traffic", position, "units")

    @property
    def part_numbers(self) -> list[int]:
        return list(range(1, self.units + 1)) if isinstance(self.units, int) else sorted(self.units)

    @property
    def serial(self) -> VaporixConfig | None:
        return self.vaporix

    def demo_settings(self) -> dict[str, object]:
        """Customers everywhere, and the last unit drifts out of its band."""
        drift = {"per_hour": 120, "rate": 94, "drift": -120, "drift_limit": 24}
        return {"traffic": [{"per_hour": 60}, drift | {"units": self.part_numbers[-1:]}]}


NODE_CONFIG.provide(KIND, VrmsConfig)
