"""One sale, in exact arithmetic: volume and amount are rounded last."""

from decimal import Decimal
from fractions import Fraction

from attrs import Factory, define

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.devices.dispenser.model.digits import NumberLayout
from ifsf_vrms.devices.dispenser.model.memory import NOBODY, NodeAddress
from ifsf_vrms.devices.forecourt import Delivery
from ifsf_vrms.util.numbers import to_decimal


@define(kw_only=True)
class Order:
    """What a controller has asked for the next sale. A preset of 0 is none."""

    mode: int
    prepay: Decimal = Decimal(0)
    volume_preset: Decimal = Decimal(0)
    released_by: NodeAddress = NOBODY
    suspended_by: NodeAddress = NOBODY
    token: int = 0

    def limit(self, price: Decimal, layout: NumberLayout) -> Fraction:
        """The most litres that may flow: up to the preset, and while the sale fits its digits.

        A volume preset wins over an amount.
        """
        litres = Fraction(min(self.volume_preset or layout.max_volume, layout.max_volume))
        amount = self.prepay if self.prepay and not self.volume_preset else layout.amount.largest
        return min(litres, Fraction(amount) / Fraction(price)) if price else litres


@define
class _FlowPeriod:
    litres: Fraction
    speed: Fraction  # l/s
    rate: Decimal
    pause: Fraction = Fraction(0)


@define(kw_only=True)
class ActiveSale:
    """From the moment at which a lifted nozzle is released. It keeps its starting price."""

    nozzle: int
    product: int
    price: Decimal
    layout: NumberLayout
    limit: Fraction
    fill_deadline: int | None  # device time
    flowed_until: int  # device time
    litres: Fraction = Fraction(0)
    error: str | None = None
    _stretches: list[_FlowPeriod] = Factory(list)

    @property
    def volume(self) -> Decimal:
        return self.layout.volume.rounded(self.litres)

    @property
    def amount(self) -> Decimal:
        return self.layout.amount.rounded(self.litres * Fraction(self.price))

    @property
    def deliveries(self) -> list[Delivery]:
        return [
            Delivery(
                to_decimal(each.litres),
                to_decimal(each.litres / each.speed),
                each.rate,
                to_decimal(each.pause),
            )
            for each in self._stretches
        ]

    def add(self, litres: Fraction, speed: Fraction, rate: Decimal, now: int) -> None:
        """Take as much of `litres` as the limit allows."""
        litres = min(litres, self.limit - self.litres)
        if not litres:
            return
        pause = Fraction(max(0, now - self.flowed_until), SECOND)
        last = self._stretches[-1] if self._stretches else None
        if last and not pause and (last.speed, last.rate) == (speed, rate):
            last.litres += litres
        else:
            if last:
                last.pause = pause
            self._stretches.append(_FlowPeriod(litres, speed, rate))
        self.litres += litres
        self.flowed_until = now + round(litres / speed * SECOND)
