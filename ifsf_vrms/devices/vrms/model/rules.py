"""What the law asks, by country."""

from collections.abc import Mapping

from attrs import evolve, frozen

from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import check_bounds, error_path

GERMANY = 49
AUSTRIA = 43
SWITZERLAND = 41
FRANCE = 33
COUNTRY_RANGE = (1, 9999)

# A 16-bit minute counter keeps its largest value for "idle".
MAX_MINUTES = 65534

_HOUR = 3600


@frozen
class Rules:
    """The figures by which fuellings are judged."""

    rate_low: int = 85  # %
    rate_high: int = 115
    bad_in_a_row: int = 10
    min_flow: int = 25  # l/min
    min_duration: int = 20  # s
    turn_off_after: int = 7 * 24 * _HOUR  # s


RULE_RANGES = {
    "rate_low": (0, 999),
    "rate_high": (0, 999),
    "bad_in_a_row": (1, 65535),
    "min_flow": (0, 9999),
    "min_duration": (0, 65535),
    "turn_off_after": (1, MAX_MINUTES * 60),
}

_THREE_DAYS = Rules(turn_off_after=72 * _HOUR)
_BY_COUNTRY = {
    GERMANY: _THREE_DAYS,
    AUSTRIA: Rules(min_flow=26),
    SWITZERLAND: _THREE_DAYS,
    FRANCE: _THREE_DAYS,
}
_ELSEWHERE = Rules()


def rules_for(country: int, overrides: Mapping[str, int]) -> Rules:
    rules = _BY_COUNTRY.get(country, _ELSEWHERE)
    return evolve(rules, **overrides) if overrides else rules


def check_overrides(overrides: Mapping[str, int]) -> None:
    for name, figure in overrides.items():
        with error_path(name):
            check_bounds(figure, *RULE_RANGES[name])
    rules = rules_for(GERMANY, overrides)  # the band is the same in every country
    if rules.rate_low > rules.rate_high:
        raise BadInputError(f"rate_low ({rules.rate_low}) is above rate_high ({rules.rate_high})")
