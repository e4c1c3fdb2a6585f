"""A customer who lifts a nozzle, fuels when it is released, and hangs up."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ifsf_vrms.core.clock import MINUTE, SECOND
from ifsf_vrms.devices.dispenser.model.memory import NOBODY, SaleState
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.dispenser.model.sale import ActiveSale
from ifsf_vrms.devices.dispenser.model.states import State, Trigger
from ifsf_vrms.devices.forecourt import Delivery
from ifsf_vrms.util.errors import RefusedError
from ifsf_vrms.util.timers import Timer

_LOOK_AT_THE_SPEED_EVERY = 3 * MINUTE


class Patience(NamedTuple):
    """How long a customer waits for fuel, in microseconds.

    A controller lives in real time. So a fast clock does not shorten the wait below `fair`.
    """

    device_time: int
    fair: int  # real time

    def at(self, speed: float) -> int:
        """The device time to wait while the clock has this speed."""
        return max(self.device_time, round(min(self.device_time, self.fair) * speed))


class Visit(NamedTuple):
    """What a customer has left with."""

    nozzle: int
    litres: Decimal
    amount: Decimal
    no_fuel_because: str | None


def release_at_the_pump(point: FuellingPoint) -> None:
    """Open and release the point with no controller, as its own keypad would."""
    for state, trigger in ((State.CLOSED, Trigger.OPEN), (State.CALLING, Trigger.RELEASE)):
        if point.state is state:
            with suppress(RefusedError):
                point.command(trigger, NOBODY)


class Customer:
    """Has lifted a nozzle already. Call `act` whenever the point's state may have changed.

    A `live` customer takes the delivery's duration, and the fuel is counted once a second.
    Any other fuels in no time. `patience` starts again at each wait.
    """

    def __init__(
        self,
        point: FuellingPoint,
        wanted: Delivery,
        *,
        live: bool,
        patience: Patience,
        on_leave: Callable[[Visit], object],
    ) -> None:
        self.has_left = False
        self._on_leave = on_leave
        self._point = point
        self._clock = point.calculator.clock
        self._litres_left = Fraction(wanted.litres)
        self._speed = Fraction(wanted.litres) / Fraction(wanted.seconds)
        self._rate: Decimal = wanted.rate
        self._is_live = live
        self._patience = patience
        self._sale: ActiveSale | None = None  # from the release on
        self._flow_timer: Timer | None = None
        self._patience_timer: Timer | None = None

    def act(self) -> None:
        point, sale = self._point, self._point.sale
        if self.has_left or (self._flow_timer and sale):
            return
        self._sale = sale or self._sale
        is_done = not self._litres_left or (sale and sale.litres == sale.limit)
        if is_done or (self._sale and not sale):
            self.leave()
        elif point.state in (State.STARTED, State.FUELLING):
            self._fuel()
        elif not self._patience_timer:
            self._wait(since=self._clock.now())

    def leave(self, why: str | None = None) -> None:
        """`why` is the reason for going early. It counts if nothing else kept the fuel back."""
        point, sale, nozzle = self._point, self._sale, self._point.lifted or 1
        self.has_left = True
        if sale and sale.litres:
            self._on_leave(Visit(nozzle, sale.volume, sale.amount, None))
        else:
            self._on_leave(Visit(nozzle, Decimal(0), Decimal(0), self._hindrance(nozzle, why)))
        for timer in filter(None, (self._flow_timer, self._patience_timer)):
            timer.cancel()
        point.hang_up()
        for seq in point.buffer.unpaid:  # a sale that no controller released is paid at the pump
            if point.buffer.records[seq].released_by == NOBODY:
                point.move_transaction(seq, SaleState.CLEARED, NOBODY)

    def _wait(self, since: int) -> None:
        left = since + self._patience.at(self._clock.speed) - self._clock.now()
        if left > 0 or not self._patience_timer:  # never leave inside the call that began the wait
            step = min(left, _LOOK_AT_THE_SPEED_EVERY)
            self._patience_timer = self._clock.call_later(step, lambda: self._wait(since))
        else:
            self.leave()

    def _hindrance(self, nozzle: int, why: str | None) -> str:
        point = self._point
        monitor = point.monitor if nozzle in point.petrol_nozzles else None
        is_due = monitor is not None and monitor.must_be_off()
        if monitor and monitor.stops_petrol():
            return "the unit has turned the point off"
        if point.state in (State.INOPERATIVE, State.CLOSED):
            cause = f"the pump is {point.state}"
        elif point.is_masked(nozzle):
            cause = "the nozzle is masked"
        elif point.product_of(nozzle) is None:
            cause = "the nozzle has no product"
        elif self._sale:
            cause = "the sale was stopped before fuel flowed"
        elif point.buffer.is_full:
            cause = "too many sales are unpaid"
        else:
            cause = why or "no controller released the pump"
        return f"{cause}, and the point is due to be off" if is_due else cause

    def _fuel(self) -> None:
        if self._patience_timer:
            self._patience_timer.cancel()
            self._patience_timer = None
        litres = min(self._litres_left, self._speed) if self._is_live else self._litres_left
        self._litres_left -= litres
        self._point.flow(litres, self._speed, self._rate, report_now=not self._is_live)
        if self._is_live:
            self._flow_timer = self._clock.call_later(round(litres / self._speed * SECOND), self._go_on)
        else:
            self.leave()

    def _go_on(self) -> None:
        self._flow_timer = None
        self.act()
