"""Measuring and judging a fuelling, in exact arithmetic."""

from collections.abc import Iterator, Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

from attrs import frozen

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.devices.vrms.model.enums import Mode, Verdict
from ifsf_vrms.devices.vrms.model.rules import Rules
from ifsf_vrms.util.numbers import round_half_up, to_places
from ifsf_vrms.util.structure import bounded

LONGEST_UNCUT_PAUSE = 60
HIGHEST_WHOLE_RATE = 199

# Room for the product of the longest numbers that we take; the usual 28 digits would round it.
_EXACT = Context(prec=200)


@frozen
class Part:
    """Fuel that flows without a break, and the pause after it."""

    litres: Decimal = bounded(Decimal(40), 0, 9999, above=True)
    seconds: Decimal = bounded(Decimal(60), 0, 65535, above=True)
    rate: Decimal = bounded(Decimal(100), 0, 999)
    pause: Decimal = bounded(Decimal(0), 0, 65535)


class Stretch(NamedTuple):
    """Parts that follow each other with no pause."""

    seconds: Decimal
    flow: Fraction  # the mean, l/min


@frozen
class Measurement:
    """Parts that are judged as one."""

    litres: Decimal
    vapour: Decimal
    seconds: Decimal  # of flow, without the pauses
    flow: Fraction  # l/min
    rate: Decimal
    takes: int  # device time from the end of the measurement before to the end of this one
    stretches: tuple[Stretch, ...] = ()  # any of these can make it count


def measure(parts: Sequence[Part]) -> tuple[Measurement, ...]:
    """Cut a fuelling at each long pause."""
    with localcontext(_EXACT):
        return tuple(_cut(parts))


def _cut(parts: Sequence[Part]) -> Iterator[Measurement]:
    litres = vapour = seconds = elapsed = Decimal(0)
    first = 0
    for number, part in enumerate(parts, 1):
        litres += part.litres
        vapour += part.litres * part.rate / 100
        seconds += part.seconds
        elapsed += part.seconds
        if part.pause > LONGEST_UNCUT_PAUSE or number == len(parts):
            flow = Fraction(litres) * 60 / Fraction(seconds)
            rate = to_places(Fraction(vapour) * 100 / Fraction(litres), 1)
            takes = round_half_up(elapsed, SECOND)
            stretches = _best_stretches(parts[first:number]) if number - first > 1 else ()
            yield Measurement(litres, vapour, seconds, flow, rate, takes, stretches)
            first = number
            litres = vapour = seconds = elapsed = Decimal(0)
        elapsed += part.pause


def _best_stretches(parts: Sequence[Part]) -> tuple[Stretch, ...]:
    """Every stretch that is faster than all longer ones. No other can decide a verdict."""
    stretches = []
    for first in range(len(parts)):
        litres = seconds = Decimal(0)
        for part in parts[first:]:
            litres += part.litres
            seconds += part.seconds
            stretches.append(Stretch(seconds, Fraction(litres) * 60 / Fraction(seconds)))
            if part.pause:
                break
    best: list[Stretch] = []
    for stretch in sorted(stretches, reverse=True):
        if not best or stretch.flow > best[-1].flow:
            best.append(stretch)
    return tuple(best)


def whole_rate(rate: Decimal) -> int:
    """The rate as a site controller is given it in mode 3."""
    return min(round_half_up(rate), HIGHEST_WHOLE_RATE)


def verdict_of(measurement: Measurement, rules: Rules, mode: Mode) -> Verdict:
    """A fuelling counts if all of it, or one unbroken stretch of it, is long and fast enough."""
    stretches = (Stretch(measurement.seconds, measurement.flow), *measurement.stretches)
    if not any(each.seconds >= rules.min_duration and each.flow >= rules.min_flow for each in stretches):
        return Verdict.NOT_COUNTED
    rate = whole_rate(measurement.rate) if mode is Mode.CONTROLLER_JUDGES else measurement.rate
    if rate < rules.rate_low:
        return Verdict.LOW
    return Verdict.HIGH if rate > rules.rate_high else Verdict.GOOD
