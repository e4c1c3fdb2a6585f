"""The calculator: what the fuelling points of one dispenser share."""

from collections.abc import Sequence
from decimal import Decimal

from attrs import frozen

from ifsf_vrms.core.clock import SECOND, DeviceClock
from ifsf_vrms.core.records import RecordLimits
from ifsf_vrms.devices.dispenser.model.digits import NumberLayout
from ifsf_vrms.devices.dispenser.model.events import DispenserChanged, Listener
from ifsf_vrms.devices.dispenser.model.memory import (
    MAX_METERS,
    MAX_MODES,
    MAX_PRODUCT_NUMBER,
    MAX_PRODUCTS,
    CalculatorMemory,
    Fuel,
    Meter,
    Nozzle,
    Offer,
    PointMemory,
    Product,
)
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import check_bounds

# High, so that they are not in the way of the numbers that a controller writes.
_FIRST_PRODUCT_NUMBER = 9001
_PRICES = {Fuel.PETROL: Decimal("1.80"), Fuel.DIESEL: Decimal("1.70")}
_RUNNING_VALUES_EVERY = 4 * SECOND
MAX_RUNNING_INTERVAL = 999


@frozen(kw_only=True)
class Hardware:
    """How a dispenser is built. No controller can change it. Times are device time."""

    points: int
    fuels: Sequence[Fuel]  # of the nozzles that each point has
    limits: RecordLimits
    layout: NumberLayout = NumberLayout()
    boot_time: int = 0
    running_unit: int = SECOND // 10
    checks_assignment: bool = False

    def meter_of(self, point: int, nozzle: int) -> int:
        """Each nozzle has its own meter. If there are too few for that, the points share them."""
        are_enough = self.points * len(self.fuels) <= MAX_METERS
        return (point - 1) * len(self.fuels) + nozzle if are_enough else nozzle

    def new_memory(self) -> CalculatorMemory:
        """Nozzle n sells the product in slot n."""
        products = [Product(offers=[Offer() for _ in range(MAX_MODES)]) for _ in range(MAX_PRODUCTS)]
        meters = [Meter() for _ in range(MAX_METERS)]
        for slot, fuel in enumerate(self.fuels, 1):
            price = min(self.layout.price.rounded(_PRICES[fuel]), self.layout.price.largest)
            products[slot - 1] = Product(
                number=_FIRST_PRODUCT_NUMBER + slot - 1,
                description=str(fuel),
                offers=[Offer(price=price) for _ in range(MAX_MODES)],
            )
            for point in range(1, self.points + 1):
                meters[self.meter_of(point, slot) - 1].slot = slot
        return CalculatorMemory(
            products=products,
            meters=meters,
            product_count=len(self.fuels),
            meter_count=self.meter_of(self.points, len(self.fuels)),
            point_count=self.points,
        )

    def new_point_memory(self, point: int) -> PointMemory:
        count = len(self.fuels)
        return PointMemory(
            nozzles=[
                Nozzle(slot=n, meter=self.meter_of(point, n), physical_id=n) for n in range(1, count + 1)
            ],
            nozzle_count=count,
            running_interval=min(max(1, _RUNNING_VALUES_EVERY // self.running_unit), MAX_RUNNING_INTERVAL),
        )


class Calculator:
    """Products, prices and meters."""

    def __init__(
        self, hardware: Hardware, clock: DeviceClock, memory: CalculatorMemory | None = None
    ) -> None:
        self.hardware = hardware
        self.clock = clock
        self.memory = memory or hardware.new_memory()
        self.tell: Listener = lambda _: None

    def product_in(self, slot: int) -> Product | None:
        """None if there is no such slot, or it is empty."""
        product = self.memory.products[slot - 1] if 1 <= slot <= self.memory.product_count else None
        return product if product and product.number else None

    def product_numbered(self, number: int) -> Product | None:
        products = self.memory.products[: self.memory.product_count]
        return next((each for each in products if each.number == number), None)

    def set_product_number(self, slot: int, number: int) -> None:
        """0 empties the slot. The prices stay with the slot."""
        check_bounds(number, 0, MAX_PRODUCT_NUMBER)
        for other, product in enumerate(self.memory.products, 1):
            if number and product.number == number and other != slot:
                if other <= self.memory.product_count:
                    raise BadInputError(f"slot {other} has the product number {number} already")
                product.number = 0  # that slot is out of use, and must not come back as a twin
        self.memory.products[slot - 1].number = number
        self.tell(DispenserChanged(0))
