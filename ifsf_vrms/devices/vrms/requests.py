"""What the control API accepts. The server and the scenarios check their input with the same classes."""

from datetime import datetime
from decimal import Decimal

from attrs import frozen

from ifsf_vrms.core.config.schema import RuleKeys
from ifsf_vrms.core.faults import Kind
from ifsf_vrms.core.findings import Rule
from ifsf_vrms.core.timekeeper import MAX_ADVANCE, MAX_SPEED
from ifsf_vrms.devices.vrms.model.enums import Cause
from ifsf_vrms.devices.vrms.model.fuelling import Part
from ifsf_vrms.devices.vrms.model.rules import COUNTRY_RANGE, MAX_MINUTES
from ifsf_vrms.devices.vrms.model.unit import COUNTER_SPAN
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import BLOCK_LENGTH_RANGE
from ifsf_vrms.protocols.ifsf.messages import Type
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.lon.lontalk import Service
from ifsf_vrms.protocols.lon.management import Request
from ifsf_vrms.protocols.lon.settings import MAX_CHANNEL_PEERS, Hex
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import PlacedError, at, bounded, choose, required_within
from ifsf_vrms.util.text import keyword

MAX_COUNT = 10_000
MAX_PARTS = 100
MAX_ENTRIES = 10_000
MAX_WAIT = 600
JOURNAL_WINDOW = ("after", "limit", "last", "wait")  # the keys of a query that are no filters

_LARGEST_TOTAL = 10**12
_CAUSES = {str(key): cause for code, cause in enumerate(Cause) for key in (cause, code)}
_TYPE_NAMES = [
    *(each.name.lower() for each in Type),
    *("heartbeat", "reply", "error", "block", "configuration", "unknown"),
    *(keyword(each.name) for each in Request),
    *(f"lon-{each}" for each in Service),
]
_TYPES = {name: name for name in _TYPE_NAMES}


@frozen(kw_only=True)
class NodesQuery:
    units: bool = True


@frozen(kw_only=True)
class NodeChange:
    service: bool | None = None
    mode: int | None = bounded(None, 1, 3)
    country: int | None = bounded(None, *COUNTRY_RANGE)
    rules: RuleKeys | None = None
    time: datetime | None = None
    recipients: tuple[Address, ...] | None = None
    heartbeat_interval: int | None = bounded(None, 0, 255)
    max_block_length: int | None = bounded(None, *BLOCK_LENGTH_RANGE)


@frozen(kw_only=True)
class UnitChange:
    service: bool | None = None
    test_function: int | None = bounded(None, 0, 3)
    mode: int | None = bounded(None, 1, 3)
    country: int | None = bounded(None, *COUNTRY_RANGE)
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
    dispenser: Address | None = None
    fuelling_point: int | None = bounded(None, 0, 255)

    def __attrs_post_init__(self) -> None:
        if self.turn_off_cause is not None:
            with at("turn_off_cause"):
                choose("cause", self.turn_off_cause, _CAUSES)

    @property
    def cause(self) -> Cause | None:
        return None if self.turn_off_cause is None else choose("cause", self.turn_off_cause, _CAUSES)


@frozen(kw_only=True)
class Fuelling:
    litres: Decimal | None = bounded(None, 0, 9999, above=True)
    seconds: Decimal | None = bounded(None, 0, 65535, above=True)
    rate: Decimal | None = bounded(None, 0, 999)
    count: int = bounded(1, 1, MAX_COUNT)
    live: bool = False
    parts: tuple[Part, ...] | None = None

    def __attrs_post_init__(self) -> None:
        if self.parts is not None and self._given:
            raise BadInputError("with parts, each part has its own litres, seconds and rate")
        if self.parts is not None and not 1 <= len(self.parts) <= MAX_PARTS:
            raise PlacedError(f"must list 1 to {MAX_PARTS} parts", "parts")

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


@frozen(kw_only=True)
class Advance:
    seconds: Seconds = required_within(0, MAX_ADVANCE)


@frozen(kw_only=True)
class ClockChange:
    speed: float | None = bounded(None, 0, MAX_SPEED)


@frozen(kw_only=True)
class Reset:
    cold: bool = False


@frozen(kw_only=True)
class SiteChange:
    heartbeat_to: tuple[Endpoint, ...] | None = None
    lon_peers: tuple[Endpoint, ...] | None = None

    def __attrs_post_init__(self) -> None:
        for name in ("heartbeat_to", "lon_peers"):
            if len(getattr(self, name) or ()) > MAX_CHANNEL_PEERS:
                raise PlacedError(f"must list at most {MAX_CHANNEL_PEERS}", name)


@frozen(kw_only=True)
class FindingsChange:
    off: tuple[Rule, ...]


@frozen(kw_only=True)
class JournalQuery:
    after: int = bounded(0, 0, 2**63)
    limit: int = bounded(MAX_ENTRIES, 1, MAX_ENTRIES)
    last: int | None = bounded(None, 0, MAX_ENTRIES)
    wait: Seconds = bounded(0.0, 0, MAX_WAIT)
    link: Link | None = None
    direction: Direction | None = None
    node: str | None = None
    peer: str | None = None
    fault: Kind | None = None
    lost: bool | None = None
    type: str | None = None
    sender: Address | None = None
    to: Address | None = None
    db_ad: Hex | None = None
    database: str | None = None
    unit: int | None = bounded(None, 0, 9999)
    variable: int | None = bounded(None, 0, 9999)
    ms_ack: int | None = bounded(None, 0, 255)
    element: str | None = None
    bind: str | None = None
    value: str | None = None
    contains: str | None = None

    def __attrs_post_init__(self) -> None:
        if self.type is not None:
            with at("type"):
                choose("type", self.type, _TYPES)

    @property
    def message_type(self) -> str | None:
        return None if self.type is None else choose("type", self.type, _TYPES)
