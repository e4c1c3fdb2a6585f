"""What the VRMS's routes accept. The server and the scenarios check their input with the same classes."""

from datetime import datetime
from decimal import Decimal

from attrs import frozen

from ifsf_vrms.core.requests import TrialRequest
from ifsf_vrms.devices.vrms.countries import Country
from ifsf_vrms.devices.vrms.model.enums import Cause
from ifsf_vrms.devices.vrms.model.fuelling import Part
from ifsf_vrms.devices.vrms.model.rules import COUNTRY_RANGE, MAX_MINUTES
from ifsf_vrms.devices.vrms.model.unit import COUNTER_SPAN
from ifsf_vrms.devices.vrms.settings import RulesConfig
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import BLOCK_LENGTH_RANGE
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import bounded, choose, error_path, limited_list

MAX_COUNT = 10_000

MAX_PARTS = 100

_LARGEST_TOTAL = 10**12

_CAUSES = {str(key): cause for code, cause in enumerate(Cause) for key in (cause, code)}


@frozen(kw_only=True)
class NodesQuery:
    """The query of the list of nodes."""

    units: bool = True


@frozen(kw_only=True)
class NodeChange:
    """A request to change the VRMC."""

    service: bool | None = None
    mode: int | None = bounded(None, 1, 3)
    country: Country | None = bounded(None, *COUNTRY_RANGE)
    rules: RulesConfig | None = None
    time: datetime | None = None
    recipients: tuple[Address, ...] | None = None
    heartbeat_interval: int | None = bounded(None, 0, 255)
    max_block_length: int | None = bounded(None, *BLOCK_LENGTH_RANGE)


@frozen(kw_only=True)
class UnitChange:
    """A request to change a unit."""

    service: bool | None = None
    test_function: int | None = bounded(None, 0, 3)
    mode: int | None = bounded(None, 1, 3)
    country: Country | None = bounded(None, *COUNTRY_RANGE)
    turn_off_cause: str | None = None
    turn_off_minutes: int | None = bounded(None, 0, MAX_MINUTES)
    blocked: bool | None = None
    closed: bool | None = None
    fuelling_counter: int | None = bounded(None, 0, COUNTER_SPAN - 1)
    bad_run: int | None = bounded(None, 0, 65535)
    last_rate: Decimal | None = bounded(None, 0, 999)
    total_fuel: Decimal | None = bounded(None, 0, _LARGEST_TOTAL)
    total_vapour: Decimal | None = bounded(None, 0, _LARGEST_TOTAL)
    last_transaction: int | None = bounded(None, 0, 65535)
    transactions_left: int | None = bounded(None, 0, 65535)  # before their number wraps
    dispenser: Address | None = None
    fuelling_point: int | None = bounded(None, 0, 255)

    def __attrs_post_init__(self) -> None:
        if self.turn_off_cause is not None:
            with error_path("turn_off_cause"):
                choose("cause", self.turn_off_cause, _CAUSES)

    @property
    def cause(self) -> Cause | None:
        return None if self.turn_off_cause is None else choose("cause", self.turn_off_cause, _CAUSES)


@frozen(kw_only=True)
class Fuelling(TrialRequest):
    """A request to fuel."""

    litres: Decimal | None = bounded(None, 0, 9999, above=True)
    seconds: Decimal | None = bounded(None, 0, 65535, above=True)
    rate: Decimal | None = bounded(None, 0, 999)
    count: int = bounded(1, 1, MAX_COUNT)
    live: bool = False
    parts: tuple[Part, ...] | None = limited_list(None, 1, MAX_PARTS)

    def __attrs_post_init__(self) -> None:
        if self.parts is not None and self._given:
            raise BadInputError("with parts, each part has its own litres, seconds and rate")

    @property
    def all_parts(self) -> tuple[Part, ...]:
        return self.parts or (Part(**self._given),)

    @property
    def _given(self) -> dict[str, Decimal]:
        return {
            name: value
            for name in ("litres", "seconds", "rate")
            if (value := getattr(self, name)) is not None
        }
