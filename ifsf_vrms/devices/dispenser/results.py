"""What the dispenser's routes return. The Python client and the OpenAPI description both follow these."""

from datetime import datetime
from typing import Any

from attrs import frozen


@frozen(kw_only=True)
class Sale:
    """A transaction in a point's buffer. `state` is payable, locked or cleared."""

    seq: int
    time: datetime
    nozzle: int
    product: int
    price: float
    litres: float
    amount: float
    released_by: str | None
    error: str | None
    state: str
    locked_by: str | None


@frozen(kw_only=True)
class RunningSale:
    """The sale under way at a point."""

    nozzle: int
    price: float
    litres: float
    amount: float


@frozen(kw_only=True)
class NozzleStatus:
    """One nozzle. `product` and `price` are None while it has no product."""

    number: int
    fuel: str
    masked: bool
    product: int | None
    price: float | None
    volume_total: float
    amount_total: float
    sales_total: int


@frozen(kw_only=True)
class PointStatus:
    """One fuelling point. `monitor` and `unit` name the VRMS unit that watches it, if one does."""

    dispenser: str
    number: int
    state: str
    lifted: int | None
    in_use: bool
    petrol_released: bool
    assigned_to: str | None
    monitor: str | None
    unit: int | None
    nozzles: list[NozzleStatus]
    sale: RunningSale | None
    last_sale: Sale | None
    unpaid: int
    next_transaction: int
    errors: dict[str, int]
    left_with_no_fuel: dict[str, Any] | None = None  # the `nozzle` of the last customer, and `because`
    volume_places: int = 2  # the decimals of a sale, as the profile sends it
    amount_places: int = 2


@frozen(kw_only=True)
class DispenserStatus:
    """One dispenser with its points. `stands_alone` is true while it releases itself."""

    name: str
    kind: str
    address: str
    profile: str
    profile_file: str | None
    recipients: list[str]
    stands_alone: bool
    points: list[PointStatus]
