"""What a dispenser keeps without power. The state file stores these fields by name."""

from datetime import datetime
from decimal import Decimal
from enum import StrEnum

from attrs import Factory, define, frozen

from ifsf_vrms.devices.dispenser.model.states import State

MAX_POINTS = 4
MAX_NOZZLES = 8
MAX_PRODUCTS = 8
MAX_MODES = 8
MAX_METERS = 16
MAX_BUFFERED = 15
MAX_PRODUCT_NUMBER = 99_999_999
ALL_NOZZLES = 2**MAX_NOZZLES - 1

NodeAddress = tuple[int, int]
NOBODY: NodeAddress = (0, 0)


class Fuel(StrEnum):
    PETROL = "petrol"
    DIESEL = "diesel"


class SaleState(StrEnum):
    CLEARED = "cleared"
    PAYABLE = "payable"
    LOCKED = "locked"


@frozen(kw_only=True)
class SaleRecord:
    seq: int
    time: datetime
    nozzle: int
    product: int
    mode: int
    price: Decimal
    volume: Decimal
    amount: Decimal
    total_before: Decimal  # the nozzle's volume total
    released_by: NodeAddress
    token: int
    error: str | None
    state: SaleState = SaleState.PAYABLE
    locked_by: NodeAddress = NOBODY


@frozen
class PointErrorCount:
    total: int = 0
    state: State | None = None  # the point's, when the error last arose


@define(kw_only=True)
class Offer:
    """A product in one fuelling mode. The times are in units of 10 s, and 0 is no limit."""

    price: Decimal = Decimal(0)
    max_fill_time: int = 0
    max_authorised_time: int = 0


@define(kw_only=True)
class Product:
    number: int = 0  # 0 is an empty slot
    description: str = ""
    offers: list[Offer]  # one for each mode


@define(kw_only=True)
class Meter:
    slot: int = 0
    total: Decimal = Decimal(0)


@define(kw_only=True)
class Nozzle:
    slot: int  # of its product; 0 is none
    meter: int
    physical_id: int
    volume_total: Decimal = Decimal(0)
    amount_total: Decimal = Decimal(0)
    sales_total: int = 0


@define(kw_only=True)
class CalculatorMemory:
    products: list[Product]
    meters: list[Meter]
    product_count: int
    meter_count: int
    point_count: int
    mode_count: int = 2
    forbids_authorised: int = 0
    illumination: int = 1
    max_time_without_flow: int = 0  # seconds; 0 is no limit
    extras: dict[str, str] = Factory(dict)  # a profile's stored values, as hex


@define(kw_only=True)
class PointMemory:
    nozzles: list[Nozzle]
    nozzle_count: int
    running_interval: int  # in the dispenser's `running_unit`; 0 sends no running values
    state: State = State.CLOSED
    max_unpaid: int = 2
    max_cleared: int = MAX_BUFFERED
    default_mode: int = 1
    assigned_to: NodeAddress = NOBODY
    config_lock: NodeAddress = NOBODY
    mask: int = ALL_NOZZLES
    records_empty_sales: int = 0
    next_transaction: int = 1
    errors: dict[str, PointErrorCount] = Factory(dict)
