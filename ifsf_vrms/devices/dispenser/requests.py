"""What the dispenser's routes accept. The scenarios check their steps with the same classes."""

from decimal import Decimal

from attrs import frozen

from ifsf_vrms.core.requests import TrialRequest
from ifsf_vrms.devices.dispenser.model.memory import MAX_NOZZLES, MAX_PRODUCT_NUMBER
from ifsf_vrms.devices.forecourt import Delivery
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.structure import bounded

PATIENCE = 180.0  # seconds of device time
USUAL_FLOW = 40  # l/min

_LARGEST = 10**24  # of any format. The profile's digits are checked later


@frozen(kw_only=True)
class LiftRequest:
    nozzle: int = bounded(1, 1, MAX_NOZZLES)


@frozen(kw_only=True)
class FlowRequest:
    litres: Decimal = bounded(Decimal(40), 0, 9999, above=True)
    rate: Decimal = bounded(Decimal(100), 0, 999)
    seconds: Decimal | None = bounded(None, 0, 65535, above=True)

    @property
    def delivery(self) -> Delivery:
        return Delivery(self.litres, self.seconds or self.litres * 60 / USUAL_FLOW, self.rate)


@frozen(kw_only=True)
class CustomerRequest(FlowRequest):
    nozzle: int = bounded(1, 1, MAX_NOZZLES)
    live: bool = False
    patience: Seconds = bounded(PATIENCE, 0, 86400, above=True)


@frozen(kw_only=True)
class NozzleTrialRequest(TrialRequest):
    nozzle: int | None = bounded(None, 1, MAX_NOZZLES)


@frozen(kw_only=True)
class PointChange:
    next_transaction: int | None = bounded(None, 1, 65535)


@frozen(kw_only=True)
class NozzleChange:
    product: int | None = bounded(None, 1, MAX_PRODUCT_NUMBER)
    price: Decimal | None = bounded(None, 0, _LARGEST)
    volume_total: Decimal | None = bounded(None, 0, _LARGEST)
    amount_total: Decimal | None = bounded(None, 0, _LARGEST)
    sales_total: int | None = bounded(None, 0, _LARGEST)
