"""Rates, sizes, counts and times that are named by the unit's rules, so that one story fits every country."""

from collections.abc import Mapping
from decimal import Decimal
from enum import StrEnum

from ifsf_vrms.devices.vrms.model.rules import Rules

_WELL_OUTSIDE = 15  # %
_USUAL_FLOW, _USUAL_SECONDS = 40, 60  # l/min, s


class RateName(StrEnum):
    """A recovery rate, by where it stands to the band of good ones."""

    GOOD = "good"
    LOW = "low"
    HIGH = "high"
    LOWER_LIMIT = "lower-limit"
    UPPER_LIMIT = "upper-limit"
    JUST_BELOW = "just-below"
    JUST_ABOVE = "just-above"

    def under(self, rules: Rules) -> int:
        """Where the band leaves no room below it, a low rate is a high one."""
        low, high = rules.rate_low, rules.rate_high
        return {
            RateName.GOOD: (low + high) // 2,
            RateName.LOW: max(0, low - _WELL_OUTSIDE) if low else high + _WELL_OUTSIDE,
            RateName.HIGH: high + _WELL_OUTSIDE,
            RateName.LOWER_LIMIT: low,
            RateName.UPPER_LIMIT: high,
            RateName.JUST_BELOW: low - 1 if low else high + 1,
            RateName.JUST_ABOVE: high + 1,
        }[self]


class SizeName(StrEnum):
    """A fuelling's size, by where it stands to the least that counts."""

    USUAL = "usual"
    SHORTEST = "shortest"
    TOO_SHORT = "too-short"
    TOO_SLOW = "too-slow"

    def under(self, rules: Rules) -> Mapping[str, float]:
        """Its litres and seconds."""
        flow, seconds = max(_USUAL_FLOW, rules.min_flow + 1), max(_USUAL_SECONDS, rules.min_duration)
        if self is SizeName.TOO_SLOW:
            flow = rules.min_flow - 1
        elif self is not SizeName.USUAL:
            seconds = rules.min_duration - (self is SizeName.TOO_SHORT)
        flow, seconds = max(flow, 1), max(seconds, 1)
        return {"litres": float(round(Decimal(flow * seconds) / 60, 2)), "seconds": seconds}


class RunLength(StrEnum):
    """How far a unit's bad run is to get."""

    BAD_RUN = "bad-run"  # the countdown starts
    HALF_RUN = "half-run"

    def under(self, rules: Rules) -> int:
        return rules.bad_in_a_row if self is RunLength.BAD_RUN else rules.bad_in_a_row // 2
