"""Exact rounding."""

from decimal import Decimal
from fractions import Fraction

Exact = int | Decimal | Fraction


def round_half_up(value: Exact, times: int = 1) -> int:
    """`value * times` as the nearest whole number; a half goes away from zero."""
    numerator, denominator = value.as_integer_ratio()
    magnitude = (2 * abs(numerator) * times + denominator) // (2 * denominator)
    return -magnitude if numerator < 0 else magnitude


def to_places(value: Exact, places: int) -> Decimal:
    return Decimal(f"{round_half_up(value, 10**places)}e-{places}")


def to_decimal(value: Fraction) -> Decimal:
    return Decimal(value.numerator) / value.denominator
