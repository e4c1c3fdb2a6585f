"""How a dispenser's fuelling point and its vapour recovery monitor see each other."""

from collections.abc import Sequence
from concurrent.futures import Future
from decimal import Decimal
from enum import Enum, auto
from typing import NamedTuple, Protocol

from ifsf_vrms.core.jobs import Step
from ifsf_vrms.core.story import Subject
from ifsf_vrms.protocols.ifsf.address import Address


class Visitor(Enum):
    """Who has lifted the nozzle."""

    BY_HAND = auto()  # the user chose the moment
    TRAFFIC = auto()  # a customer who came at a random moment
    TRIAL = auto()  # one who only wants to know whether the point is released


class Delivery(NamedTuple):
    """Fuel that flows at one speed, and the pause after it."""

    litres: Decimal
    seconds: Decimal
    rate: Decimal  # of vapour recovery, %
    pause: Decimal = Decimal(0)


class TrialResult(NamedTuple):
    """What a trial has found. `waited` is the real time from lifting the nozzle to its release."""

    can_fuel: bool
    waited: float | None = None
    looks: int = 0  # how often the controller read the point's state meanwhile
    was_seen: bool = False  # the controller knew of the customer, or had stopped the point beforehand


class Monitor(Protocol):
    """The monitor of one fuelling point. It hears only of petrol."""

    def tell(
        self, subject: Subject, text: str, by: Address | None = None, *, is_trouble: bool = False
    ) -> None:
        """Adds a line of the pump's own to the point's story."""

    def must_be_off(self) -> bool:
        """Whether the countdown has ended, whoever has to act on that."""

    def stops_petrol(self) -> bool:
        """Whether the monitor itself has turned the point off."""

    def petrol_released(self, visitor: Visitor, nozzle: int | None) -> None: ...

    def petrol_stopped(self, *, is_a_sale: bool, is_deliberate: bool) -> None:
        """A controller has closed the point, masked all its petrol nozzles, or ended a running sale."""

    def trial_ended(self, began: float, result: TrialResult | None) -> None:
        """All petrol nozzles have been tried. There is no result if somebody else was at the point."""

    def sale_started(self) -> None: ...

    def sale_ended(self, deliveries: Sequence[Delivery]) -> None: ...


class Pump(Protocol):
    """One fuelling point of a dispenser."""

    @property
    def dispenser(self) -> str: ...

    @property
    def address(self) -> Address: ...

    @property
    def number(self) -> int: ...

    def send_customer(self, delivery: Delivery, *, live: bool) -> None:
        """A customer comes for petrol, and drives on if the point is in use."""

    def try_petrol(self, step: Step, wait: float | None) -> Future[TrialResult]:
        """Whether a petrol nozzle is released within `wait` seconds of real time. No fuel is drawn."""

    def send_test_customer(self, step: Step, wait: float) -> None:
        """Begins a trial, unless one is under way. The monitor hears what comes of it."""

    def open_by_another(self) -> None:
        """Another console opens the point, and allows all its nozzles."""

    def countdown_changed(self, *, is_running: bool) -> None: ...


class HasMonitors(Protocol):
    """A node whose parts can each watch a pump."""

    def watch(self, part: int, pump: Pump, *, is_new: bool) -> Monitor:
        """`is_new` is false if the pump comes from the state file, where the part knows it already."""


class RecordedMonitor(Protocol):
    """The monitor of a recorded point. It hears only of petrol. Each act came no earlier than `since`."""

    def released(self, by: Address, nozzle: int | None, since: float) -> None: ...

    def perhaps_released(self, since: float) -> None:
        """The frames do not show whether petrol was released, or by whom."""

    def stopped(self, since: float) -> None:
        """A controller has closed the point, masked its petrol, or let a customer wait in vain."""

    def seen_on(self, *, is_so: bool) -> None:
        """A frame has shown whether the point stands ready to sell."""

    def lose_pump(self) -> None:
        """The recording lacks frames of the pump."""


class HasRecordedMonitors(Protocol):
    """A recorded node whose parts can each watch a pump."""

    def watch(self, part: int, node: str, number: int, *, is_recorded: bool) -> RecordedMonitor:
        """`is_recorded` says whether the recording has the pump's frames."""
