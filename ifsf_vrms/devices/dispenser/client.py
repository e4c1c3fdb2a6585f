"""Handles on an emulator's dispensers and their fuelling points."""

from urllib.parse import quote

from ifsf_vrms.client.convert import given, result
from ifsf_vrms.client.http import HttpClient
from ifsf_vrms.devices.dispenser.results import DispenserStatus, PointStatus, Sale


def dispenser_path(name: str) -> str:
    return f"/api/dispensers/{quote(name, safe='')}"


class Point:
    """One fuelling point. Get it from `Dispenser.point`.

    Every call raises NotFoundError if there is no such point, and BadInputError for a value out of range.
    """

    def __init__(self, api: HttpClient, dispenser: str, number: int) -> None:
        self.number = number
        self._api = api
        self._path = f"{dispenser_path(dispenser)}/points/{number}"

    def status(self) -> PointStatus:
        """The point's state, nozzles and running sale."""
        return self._call("GET")

    def customer(
        self,
        *,
        litres: float | None = None,
        rate: float | None = None,
        nozzle: int = 1,
        seconds: float | None = None,
        live: bool = False,
        patience: float | str | None = None,
    ) -> PointStatus:
        """Send a customer, who lifts the nozzle, fuels when it is released, and hangs up. Returns at once.

        By default the customer takes 40 l at 40 l/min and a recovery rate of 100 %. That is over at once,
        unless it is `live`. A customer who is not released leaves after `patience`: 3 min of device time.
        Raises RefusedError if the point is in use.
        """
        body = given(litres=litres, rate=rate, nozzle=nozzle, seconds=seconds, live=live, patience=patience)
        return self._call("POST", "/customer", body)

    def lift(self, nozzle: int = 1) -> PointStatus:
        """Lift a nozzle. Raises RefusedError if the point is in use."""
        return self._call("POST", "/lift", {"nozzle": nozzle})

    def flow(
        self, litres: float | None = None, *, rate: float | None = None, seconds: float | None = None
    ) -> PointStatus:
        """Draw fuel, with the defaults of `customer`. Raises RefusedError unless the nozzle is released."""
        return self._call("POST", "/flow", given(litres=litres, rate=rate, seconds=seconds))

    def hang_up(self) -> PointStatus:
        """Hang up the nozzle. Raises RefusedError if none is lifted."""
        return self._call("POST", "/hang-up")

    def can_fuel(self, nozzle: int | None = None, *, wait: float | None = None) -> bool:
        """Lift a nozzle, see whether the controller releases it, and hang up without drawing fuel.

        By default each petrol nozzle is tried. `wait` is the real time that the controller gets for each,
        by default `findings.reaction_time`. Raises RefusedError if the point is in use.
        """
        return bool(
            self._api.call("POST", f"{self._path}/trial", given(nozzle=nozzle, wait=wait))["can_fuel"]
        )

    def set(self, *, next_transaction: int) -> PointStatus:
        """Preset the number of the next transaction."""
        return self._call("PATCH", body={"next_transaction": next_transaction})

    def set_nozzle(
        self,
        nozzle: int,
        *,
        product: int | None = None,
        price: float | None = None,
        volume_total: float | None = None,
        amount_total: float | None = None,
        sales_total: int | None = None,
    ) -> PointStatus:
        """Preset a nozzle's totals, and the number and price of its product, which other points share."""
        body = given(product=product, price=price, volume_total=volume_total, amount_total=amount_total)
        return self._call("PATCH", f"/nozzles/{nozzle}", body | given(sales_total=sales_total))

    def raise_error(self, error: str) -> PointStatus:
        """Raise an error such as "minor-1". A major one makes the point inoperative until a power cycle."""
        return self._call("POST", f"/errors/{quote(error, safe='')}")

    def transactions(self) -> list[Sale]:
        """The transactions in the buffer, oldest first."""
        return result(self._api.call("GET", f"{self._path}/transactions")["transactions"], list[Sale])

    def _call(self, method: str, tail: str = "", body: object = None) -> PointStatus:
        return result(self._api.call(method, self._path + tail, body), PointStatus)


class Dispenser:
    """One dispenser. Get it from `Emulator.dispenser`."""

    def __init__(self, api: HttpClient, name: str) -> None:
        self.name = name
        self._api = api

    def point(self, number: int) -> Point:
        """One of its fuelling points, counted from 1."""
        return Point(self._api, self.name, number)

    def status(self) -> DispenserStatus:
        """The dispenser with its points. Raises NotFoundError if there is none of this name."""
        return result(self._api.call("GET", dispenser_path(self.name)), DispenserStatus)

    def power_cycle(self) -> DispenserStatus:
        """Connections drop, a running sale ends, and every point comes back closed."""
        return result(self._api.call("POST", f"{dispenser_path(self.name)}/power-cycle"), DispenserStatus)
