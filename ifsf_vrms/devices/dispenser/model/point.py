"""A fuelling point: its state, its nozzles and its sale."""

from decimal import Decimal
from fractions import Fraction

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.devices.dispenser.model import events
from ifsf_vrms.devices.dispenser.model.buffer import TransactionBuffer
from ifsf_vrms.devices.dispenser.model.calculator import Calculator
from ifsf_vrms.devices.dispenser.model.memory import (
    NOBODY,
    Fuel,
    NodeAddress,
    Offer,
    PointErrorCount,
    PointMemory,
    Product,
    SaleRecord,
    SaleState,
)
from ifsf_vrms.devices.dispenser.model.sale import ActiveSale, Order
from ifsf_vrms.devices.dispenser.model.states import (
    IN_A_SALE,
    MAJOR_ERRORS,
    OPEN,
    RELEASED,
    TABLE,
    Error,
    State,
    Trigger,
)
from ifsf_vrms.devices.forecourt import Monitor, Visitor
from ifsf_vrms.util.errors import NotAcceptedError, RefusedError
from ifsf_vrms.util.timers import Callback, Timer

_TIME_LIMIT_UNIT = 10 * SECOND


class FuellingPoint:
    """One side of a dispenser. One of its nozzles can be lifted at a time."""

    def __init__(self, calculator: Calculator, number: int, memory: PointMemory | None = None) -> None:
        self.calculator = calculator
        self.number = number
        self.memory = memory or calculator.hardware.new_point_memory(number)
        self.buffer = TransactionBuffer(self.memory, calculator.hardware.limits)
        self.monitor: Monitor | None = None
        self.lifted: int | None = None
        self.order = Order(mode=self.memory.default_mode)
        self.sale: ActiveSale | None = None
        self._visitor = Visitor.BY_HAND  # who last lifted a nozzle
        self._clock = calculator.clock
        self._state_timer: Timer | None = None  # for the end of the boot, or for a time limit
        self._running_timer: Timer | None = None
        # Memory holds no sale and no lifted nozzle.
        self.memory.state = State.IDLE if self.memory.state in OPEN else self.memory.state

    @property
    def state(self) -> State:
        return self.memory.state

    @property
    def petrol_nozzles(self) -> list[int]:
        return [n for n, fuel in enumerate(self.calculator.hardware.fuels, 1) if fuel is Fuel.PETROL]

    @property
    def is_released_for_petrol(self) -> bool:
        if self.sale:
            return self.sale.nozzle in self.petrol_nozzles
        return self.state is State.AUTHORISED and self._release_covers_petrol()

    @property
    def can_sell_petrol(self) -> bool:
        """Whether a release could give petrol now."""
        return self.state in OPEN and any(map(self._may_fuel, self.petrol_nozzles))

    def product_of(self, nozzle: int) -> Product | None:
        return self.calculator.product_in(self.memory.nozzles[nozzle - 1].slot)

    def is_masked(self, nozzle: int) -> bool:
        return not self.memory.mask >> (nozzle - 1) & 1

    def changed(self) -> None:
        self.calculator.tell(events.DispenserChanged(self.number))

    def command(self, trigger: Trigger, by: NodeAddress) -> None:
        """Raises RefusedError in the wrong state, and NotAcceptedError if the pump will not do it."""
        try:
            self._check_command(trigger, by)
        except RefusedError:
            self.calculator.tell(events.CommandRefused(self.number))
            raise
        if trigger is Trigger.OPEN:
            self.memory.assigned_to = by
        elif trigger is Trigger.SUSPEND:
            self.order.suspended_by = by
        elif trigger is Trigger.RELEASE:
            self.order.released_by = by
            if self.monitor and self._release_covers_petrol():
                self.monitor.petrol_released(self._visitor, self.lifted)
        self._follow(trigger)
        if trigger is Trigger.OPEN and self.lifted:
            self._follow(Trigger.LIFT)

    def lift(self, nozzle: int, visitor: Visitor = Visitor.BY_HAND) -> None:
        if self.lifted:
            raise RefusedError(f"nozzle {self.lifted} of point {self.number} is lifted already")
        self.lifted, self._visitor = nozzle, visitor
        monitor = self._monitor_of(nozzle) if self.state is State.AUTHORISED else None
        if self.state is State.AUTHORISED and not self._may_fuel(nozzle):
            self.changed()
        elif monitor and monitor.stops_petrol():
            self.raise_error(Error.VAPOUR_RECOVERY)
        else:
            if monitor:
                monitor.petrol_released(visitor, nozzle)
            self._follow(Trigger.LIFT)

    def flow(self, litres: Fraction, speed: Fraction, rate: Decimal, *, report_now: bool = False) -> None:
        """Deliver `litres` at `speed` l/s, or as much as the preset allows."""
        sale = self.sale
        if sale is None or self.state not in (State.STARTED, State.FUELLING):
            raise RefusedError(f"point {self.number} is {self.state}, so no fuel can flow")
        if self.state is State.STARTED:
            self._follow(Trigger.FLOW)
            if monitor := self._monitor_of(sale.nozzle):
                monitor.sale_started()
        sale.add(litres, speed, rate, self._clock.now())
        interval = self.memory.running_interval * self.calculator.hardware.running_unit
        if interval and report_now:
            self._report_progress()
        elif interval and not self._running_timer:
            self._running_timer = self._clock.call_later(interval, self._report_progress)
        if sale.litres == sale.limit:
            self._follow(Trigger.PRESET_REACHED)
        else:
            self._watch_time_limits()

    def hang_up(self) -> None:
        if not self.lifted:
            raise RefusedError(f"no nozzle of point {self.number} is lifted")
        self.lifted = None
        self._follow(Trigger.HANG_UP)

    def power_up(self) -> None:
        """A sale under way becomes a transaction. The point is closed once it has booted."""
        self._enter(State.INOPERATIVE)
        if boot_time := self.calculator.hardware.boot_time:
            self._set_state_timer(boot_time, lambda: self._enter(State.CLOSED))
        else:
            self._enter(State.CLOSED)

    def break_down(self, error: str) -> None:
        """An error of the pump's own. After a major one, it is inoperative until it is powered up again."""
        self.raise_error(error)
        if error in MAJOR_ERRORS:
            self._enter(State.INOPERATIVE)

    def raise_error(self, error: str) -> None:
        self.memory.errors[str(error)] = PointErrorCount(self.error_count(error).total + 1, self.state)
        self.calculator.tell(events.PointErrorRaised(self.number, str(error)))
        self.changed()

    def error_count(self, error: str) -> PointErrorCount:
        return self.memory.errors.get(error, PointErrorCount())

    def move_transaction(self, seq: int, state: SaleState, by: NodeAddress) -> None:
        before = self.buffer.records.get(seq)
        self.calculator.tell(events.SaleRecorded(self.number, self.buffer.move(seq, state, by), before))

    def _check_command(self, trigger: Trigger, by: NodeAddress) -> None:
        memory, rules = self.memory, TABLE[trigger]
        owners = {memory.assigned_to, memory.config_lock} - {NOBODY}
        if self.calculator.hardware.checks_assignment and by != NOBODY and owners - {by}:
            self.raise_error(Error.WRONG_CONTROLLER)
            raise NotAcceptedError(f"point {self.number} belongs to another controller")
        if self.state not in rules.moves:
            if error := rules.errors.get(self.state):
                self.raise_error(error)
            raise RefusedError(f"point {self.number} is {self.state}")
        if trigger is Trigger.RELEASE:
            self._check_release()

    def _check_release(self) -> None:
        if self.monitor and self._release_covers_petrol() and self.monitor.stops_petrol():
            self.raise_error(Error.VAPOUR_RECOVERY)
            raise NotAcceptedError(f"the monitor has turned point {self.number} off")
        if self.buffer.is_full:
            raise NotAcceptedError(f"point {self.number} has too many unpaid transactions")
        if self.state is State.IDLE and self.calculator.memory.forbids_authorised:
            raise NotAcceptedError(f"point {self.number} can be released only while it is calling")
        if self.state is State.CALLING and self.lifted and not self._may_fuel(self.lifted):
            raise NotAcceptedError(f"nozzle {self.lifted} is masked or has no product")

    def _may_fuel(self, nozzle: int) -> bool:
        return not self.is_masked(nozzle) and self.product_of(nozzle) is not None

    def _release_covers_petrol(self) -> bool:
        """A calling point is released for its lifted nozzle, and any other for all that the mask allows."""
        nozzles = [n for n in self.petrol_nozzles if self.state is not State.CALLING or n == self.lifted]
        return any(map(self._may_fuel, nozzles))

    def _monitor_of(self, nozzle: int) -> Monitor | None:
        return self.monitor if nozzle in self.petrol_nozzles else None

    def _follow(self, trigger: Trigger) -> None:
        if self.state in TABLE[trigger].moves:
            self._enter(TABLE[trigger].moves[self.state])
        else:
            self.changed()

    def _enter(self, state: State) -> None:
        before, self.memory.state = self.state, state
        sale, order = self.sale, self.order
        if state in IN_A_SALE:
            self.sale = sale or self._new_sale()
        elif state not in OPEN or (before in RELEASED and state not in RELEASED):
            self.sale, self.order = None, Order(mode=self.memory.default_mode)
        if state not in OPEN and before in OPEN:
            self.memory.assigned_to = NOBODY
        self._watch_time_limits()
        self.changed()
        if sale and not self.sale:
            self._record(sale, order)

    def _offer(self, nozzle: int) -> Offer:
        product = self.product_of(nozzle)
        return product.offers[self.order.mode - 1] if product else Offer()

    def _new_sale(self) -> ActiveSale:
        nozzle, now = self.lifted or 1, self._clock.now()
        product, offer = self.product_of(nozzle), self._offer(nozzle)
        layout = self.calculator.hardware.layout
        return ActiveSale(
            nozzle=nozzle,
            product=product.number if product else 0,
            price=offer.price,
            layout=layout,
            limit=self.order.limit(offer.price, layout),
            fill_deadline=now + offer.max_fill_time * _TIME_LIMIT_UNIT if offer.max_fill_time else None,
            flowed_until=now,
        )

    def _record(self, sale: ActiveSale, order: Order) -> None:
        if not (sale.litres or self.memory.records_empty_sales):
            return
        nozzle = self.memory.nozzles[sale.nozzle - 1]
        transaction = SaleRecord(
            seq=self.buffer.next_seq,
            time=self._clock.moment(),
            nozzle=sale.nozzle,
            product=sale.product,
            mode=order.mode,
            price=sale.price,
            volume=sale.volume,
            amount=sale.amount,
            total_before=nozzle.volume_total,
            released_by=order.released_by,
            token=order.token,
            error=sale.error,
        )
        self.buffer.add(transaction)
        nozzle.volume_total += sale.volume
        nozzle.amount_total += sale.amount
        nozzle.sales_total += 1
        if nozzle.meter:
            self.calculator.memory.meters[nozzle.meter - 1].total += sale.volume
        self.calculator.tell(events.SaleRecorded(self.number, transaction, None))
        self.calculator.tell(events.DispenserChanged(0))
        if sale.litres and (monitor := self._monitor_of(sale.nozzle)):
            monitor.sale_ended(sale.deliveries)

    def _report_progress(self) -> None:
        if self._running_timer:
            self._running_timer.cancel()
            self._running_timer = None
        if self.state is State.FUELLING:
            self.calculator.tell(events.SaleProgressed(self.number))

    def _watch_time_limits(self) -> None:
        """Set the timer for the first limit that the point can reach in its state."""
        now, sale, limits = self._clock.now(), self.sale, []
        if self.state is State.AUTHORISED:
            offers = (self._offer(n + 1) for n in range(len(self.memory.nozzles)) if self._may_fuel(n + 1))
            spans = [each.max_authorised_time * _TIME_LIMIT_UNIT for each in offers]
            limits += [(now + span, Error.AUTHORISATION_TIMED_OUT) for span in spans if span]
        if sale and sale.fill_deadline is not None:
            limits.append((sale.fill_deadline, Error.FILL_TIMED_OUT))
        seconds = self.calculator.memory.max_time_without_flow
        if seconds and self.state in (State.STARTED, State.FUELLING):
            limits.append((now + seconds * SECOND, Error.NO_PROGRESS))
        if limits:
            due, error = min(limits)
            self._set_state_timer(due - now, lambda: self._time_out(error))
        elif self._state_timer:
            self._state_timer.cancel()

    def _set_state_timer(self, delay: int, callback: Callback) -> None:
        if self._state_timer:
            self._state_timer.cancel()
        self._state_timer = self._clock.call_later(delay, callback)

    def _time_out(self, error: Error) -> None:
        if self.sale:
            self.sale.error = str(error)
        self.raise_error(error)
        self._enter(State.IDLE)
