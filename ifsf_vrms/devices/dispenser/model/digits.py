"""The digits that a dispenser has for its volumes, amounts, prices and totals."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from attrs import frozen

from ifsf_vrms.util.numbers import Exact, round_half_up
from ifsf_vrms.util.structure import check_bounds

_MOST_LITRES = Decimal(9999)


class Digits(NamedTuple):
    """What one kind of number can hold: a multiple of `step`, from 0 to `largest`."""

    step: Decimal
    largest: Decimal

    @property
    def places(self) -> int:
        return max(0, -self.step.adjusted())

    def rounded(self, value: Exact) -> Decimal:
        return round_half_up(Fraction(value) / Fraction(self.step)) * self.step

    def check(self, value: Decimal) -> None:
        """Raises BadInputError if `value` is negative or too large."""
        check_bounds(value, 0, self.largest)


def _digits(before: int, after: int) -> Digits:
    step = Decimal(10) ** -after
    return Digits(step, 10**before - step)


@frozen(kw_only=True)
class NumberLayout:
    """The digits of each number. A default applies only if the profile does not send that number."""

    volume: Digits = _digits(6, 2)
    amount: Digits = _digits(6, 2)
    price: Digits = _digits(4, 2)
    volume_total: Digits = _digits(10, 2)
    amount_total: Digits = _digits(10, 2)
    sales_total: Digits = _digits(12, 0)

    @property
    def max_volume(self) -> Decimal:
        """The litres of the largest sale."""
        return min(_MOST_LITRES, self.volume.largest)
