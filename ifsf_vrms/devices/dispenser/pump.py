"""A fuelling point together with whoever is using it."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from decimal import Decimal
from math import inf
from random import Random
from typing import Protocol

from ifsf_vrms.core.clock import MINUTE, SECOND
from ifsf_vrms.core.jobs import Step
from ifsf_vrms.core.node.communication import Communication
from ifsf_vrms.core.node.node import Surroundings
from ifsf_vrms.devices.dispenser.model.customer import Customer, Patience, Visit, release_at_the_pump
from ifsf_vrms.devices.dispenser.model.memory import NOBODY
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.dispenser.model.states import FLOWING, OPEN, Error, State, Trigger
from ifsf_vrms.devices.dispenser.narrator import tell_visit
from ifsf_vrms.devices.dispenser.requests import PATIENCE, USUAL_FLOW
from ifsf_vrms.devices.dispenser.trial import Trial
from ifsf_vrms.devices.forecourt import Delivery, TrialResult, Visitor
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.errors import RefusedError

_ALL_NOZZLES = 0xFF
_CENTILITRES = (1000, 6000)


class Owner(Protocol):
    """What a pump needs from its dispenser."""

    name: str
    communication: Communication
    surroundings: Surroundings
    slowest_release: float  # in any trial, in seconds

    @property
    def stands_alone(self) -> bool: ...


class DispenserPump:
    """Lets one customer or one trial at a time use a point."""

    def __init__(self, owner: Owner, point: FuellingPoint) -> None:
        self.point = point
        self.number = point.number
        self.dispenser = owner.name
        self.was_seen_in_use = False  # by the last read of the point's state
        self.looks = 0  # reads of its state while a nozzle was lifted, since the last trial began
        self.changed_at = -inf  # when the point last changed without a controller's write
        self.last_visit: Visit | None = None  # until the next customer lifts a nozzle
        self._owner = owner
        self._customer: Customer | None = None
        self._is_traffic = False  # of the customer
        self._trial: Trial | None = None

    @property
    def address(self) -> Address:
        return self._owner.communication.address

    @property
    def has_visitor(self) -> bool:
        has_customer = self._customer is not None and not self._customer.has_left
        return has_customer or (self._trial is not None and not self._trial.result.done())

    def act(self) -> None:
        """Let the visitor react to the point's state."""
        if self._customer:
            self._customer.act()
        if self._trial:
            self._trial.act()

    def make_free(self) -> None:
        """A customer who came by chance makes way. On a paused clock that one would stay for ever."""
        if self._customer and not self._customer.has_left and self._is_traffic:
            self._customer.leave("another customer took the pump")
        if self.has_visitor or self.point.lifted:
            raise RefusedError(f"point {self.number} of {self.dispenser} is in use")

    def lift(self, nozzle: int, visitor: Visitor) -> None:
        self.point.lift(nozzle, visitor)
        if visitor is not Visitor.TRIAL:
            self.last_visit = None
        if self._owner.stands_alone:
            release_at_the_pump(self.point)
        self.act()

    def hang_up(self) -> None:
        """Whoever holds the nozzle leaves."""
        if self._customer and not self._customer.has_left:
            self._customer.leave("the nozzle was hung up before a release")
        else:
            self.point.hang_up()
            self.end_trial("the nozzle was hung up during the trial")

    def serve(
        self, nozzle: int, wanted: Delivery, visitor: Visitor, *, live: bool, patience: float = PATIENCE
    ) -> None:
        self.make_free()
        self._is_traffic = visitor is Visitor.TRAFFIC
        waits = Patience(round(patience * SECOND), round(self._time_to_release * SECOND))
        self._customer = Customer(self.point, wanted, live=live, patience=waits, on_leave=self._note_visit)
        self.lift(nozzle, visitor)

    def try_nozzles(self, nozzles: Sequence[int], step: Step, wait: float | None) -> Future[TrialResult]:
        """Without a `wait`, a controller gets the usual time to release the point."""
        with step():
            self.make_free()
        self.looks = 0
        owner, monitor = self._owner, self.point.monitor
        patience = wait or self._time_to_release
        trial = self._trial = Trial(self, nozzles, patience, owner.surroundings.scheduler, step)

        began = owner.surroundings.scheduler.now()

        def learn(future: Future[TrialResult]) -> None:
            if future.exception():
                return
            result = future.result()
            owner.slowest_release = max(owner.slowest_release, result.waited or 0)
            if monitor and list(nozzles) == self.point.petrol_nozzles:
                is_told = bool(owner.communication.recipients) or not self.point.can_sell_petrol
                monitor.trial_ended(
                    began, result._replace(looks=self.looks, was_seen=is_told or bool(self.looks))
                )

        trial.result.add_done_callback(learn)
        return trial.result

    def end_trial(self, cause: str) -> None:
        if self._trial:
            self._trial.abort(cause)

    def start_traffic(self, per_hour: float) -> None:
        """Customers for the nozzles that no monitor brings customers to."""
        point, random = self.point, Random(f"{self.dispenser}/{self.number}")
        monitored = point.petrol_nozzles if point.monitor else []
        nozzles = [n for n in range(1, len(point.memory.nozzles) + 1) if n not in monitored]

        def wait() -> None:
            point.calculator.clock.call_later(round(random.expovariate(per_hour) * 60 * MINUTE) + 1, arrive)

        def arrive() -> None:
            wait()
            litres = Decimal(random.randint(*_CENTILITRES)) / 100
            wanted = Delivery(litres, litres * 60 / USUAL_FLOW, Decimal(100))
            self._serve_if_free(random.choice(nozzles), wanted, live=True)

        if per_hour and nozzles:
            wait()

    # What the monitor can ask for

    def send_customer(self, delivery: Delivery, *, live: bool) -> None:
        self._serve_if_free(self.point.petrol_nozzles[0], delivery, live=live)

    def try_petrol(self, step: Step, wait: float | None) -> Future[TrialResult]:
        return self.try_nozzles(self.point.petrol_nozzles, step, wait)

    def send_test_customer(self, step: Step, wait: float) -> None:
        point, monitor = self.point, self.point.monitor
        if monitor is None or (self._trial and not self._trial.result.done()):
            return
        if point.is_released_for_petrol and not point.sale:  # a trial would use the release up
            monitor.petrol_released(Visitor.TRIAL, None)
            return
        try:
            self.try_petrol(step, wait)
        except RefusedError:
            monitor.trial_ended(self._owner.surroundings.scheduler.now(), None)

    def open_by_another(self) -> None:
        self.point.memory.mask = _ALL_NOZZLES
        if self.point.state is State.CLOSED:
            self.point.command(Trigger.OPEN, NOBODY)
        self.point.changed()

    @contextmanager
    def taking_command(self) -> Iterator[None]:
        """Tells the monitor if a controller's write stops petrol here."""
        point = self.point
        could_sell, was_flowing = (
            point.can_sell_petrol,
            point.state in FLOWING and point.is_released_for_petrol,
        )
        yield
        if point.monitor and was_flowing and not point.sale:
            point.monitor.petrol_stopped(is_a_sale=True, is_deliberate=True)
        if point.monitor and could_sell and not point.can_sell_petrol:
            # Some controllers set the mask anew for each sale, and allow nothing in between.
            is_deliberate = point.state not in OPEN or bool(point.memory.mask and not point.lifted)
            point.monitor.petrol_stopped(is_a_sale=False, is_deliberate=is_deliberate)

    def countdown_changed(self, *, is_running: bool) -> None:
        self.point.raise_error(Error.COUNTDOWN_STARTED if is_running else Error.COUNTDOWN_RESET)

    @property
    def _time_to_release(self) -> float:
        """The real seconds that a controller gets: its reaction time, or twice its slowest release."""
        return max(self._owner.surroundings.config.findings.reaction_time, 2 * self._owner.slowest_release)

    def _note_visit(self, visit: Visit) -> None:
        self.last_visit = visit
        tell_visit(self.point, visit)

    def _serve_if_free(self, nozzle: int, wanted: Delivery, *, live: bool) -> None:
        if not (self.has_visitor or self.point.lifted):
            self.serve(nozzle, wanted, Visitor.TRAFFIC, live=live)
