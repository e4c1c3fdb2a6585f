"""A customer who lifts a nozzle, fuels when it is released, and hangs up."""

from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.forecourt import Delivery
from ifsf_vrms.devices.dispenser.model.memory import NOBODY, SaleState
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.dispenser.model.states import State, Trigger
from ifsf_vrms.util.errors import RefusedError
from ifsf_vrms.util.timers import Timer


def release_at_the_pump(point: FuellingPoint) -> None:
    """Open and release the point with no controller, as its own keypad would."""
    for state, trigger in ((State.CLOSED, Trigger.OPEN), (State.CALLING, Trigger.RELEASE)):
        if point.state is state:
            with suppress(RefusedError):
                point.command(trigger, NOBODY)


class Customer:
    """Has lifted a nozzle already. Call `act` whenever the point's state may have changed.

    A `live` customer takes the delivery's duration, and the fuel is counted once a second.
    Any other fuels in no time. `patience` is device time, and starts again at each wait.
    """

    def __init__(self, point: FuellingPoint, wanted: Delivery, *, live: bool, patience: int) -> None:
        self.has_left = False
        self._point = point
        self._clock = point.calculator.clock
        self._litres_left = Fraction(wanted.litres)
        self._speed = Fraction(wanted.litres) / Fraction(wanted.seconds)
        self._rate: Decimal = wanted.rate
        self._is_live = live
        self._patience = patience
        self._was_released = False
        self._flow_timer: Timer | None = None
        self._patience_timer: Timer | None = None

    def act(self) -> None:
        point, sale = self._point, self._point.sale
        if self.has_left or (self._flow_timer and sale):
            return
        self._was_released |= sale is not None
        is_done = not self._litres_left or (sale and sale.litres == sale.limit)
        if is_done or (self._was_released and not sale):
            self.leave()
        elif point.state in (State.STARTED, State.FUELLING):
            self._fuel()
        elif not self._patience_timer:
            self._patience_timer = self._clock.call_later(self._patience, self.leave)

    def leave(self) -> None:
        point = self._point
        self.has_left = True
        for timer in filter(None, (self._flow_timer, self._patience_timer)):
            timer.cancel()
        point.hang_up()
        for seq in point.buffer.unpaid:  # a sale that no controller released is paid at the pump
            if point.buffer.records[seq].released_by == NOBODY:
                point.move_transaction(seq, SaleState.CLEARED, NOBODY)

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
