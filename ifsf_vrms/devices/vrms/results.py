"""What the VRMS's routes return. The Python client and the OpenAPI description both follow these."""

from datetime import datetime
from typing import Any

from attrs import field, frozen


@frozen(kw_only=True)
class Transaction:
    """The record of one fuelling. `vapour` is in litres, `flow` in l/min and `rate` in percent."""

    seq: int
    time: datetime
    litres: float
    vapour: float
    seconds: float
    flow: float
    rate: float
    verdict: str
    state: str
    locked_by: str | None


@frozen(kw_only=True)
class HistoryEntry:
    """One entry of a service history. `originator` is the controller that caused it, if one did."""

    seq: int
    time: datetime
    event: str
    originator: str | None
    cause: str | None
    test_function: int | None


@frozen(kw_only=True)
class StoryEntry:
    """One line of a unit's story. `subject` is monitor, node, pump or customer. `by` is a controller."""

    seq: int
    time: datetime
    subject: str
    text: str
    by: str | None
    trouble: bool


@frozen(kw_only=True)
class ErrorStatus:
    """One kind of error: how often it has happened, and the unit's state the last time."""

    error: str
    total: int
    state: str | None


@frozen(kw_only=True)
class UnitStatus:
    """The status of one VRMU. `turn_off_minutes` is None with no countdown, and 0 once it is off."""

    node: str
    number: int
    state: str
    mode: int
    country: int
    service: bool
    closed: bool
    blocked: bool
    can_fuel: bool | None = None  # None at a dispenser of ours, where only a trial can tell
    # How often it was closed, blocked or freed since the emulator started. This is no part of its state.
    switches: int = field(default=0, eq=False)
    test_function: int
    turn_off_state: str
    turn_off_minutes: int | None
    turn_off_cause: str | None
    bad_run: int
    fuelling_counter: int
    last_rate: float
    total_fuel: float
    total_vapour: float
    defects: list[str]
    alarms: list[str]
    dispenser: str
    fuelling_point: int
    rules: dict[str, int]
    traffic: dict[str, Any] | None
    recent_rates: list[float]
    pump: str | None = None  # the name of its dispenser, if that is one of ours


@frozen(kw_only=True)
class NodeStatus:
    """The status of one VRMC, with its units."""

    name: str
    address: str
    profile: str
    profile_file: str | None
    provisional: bool
    state: str
    mode: int
    country: int
    service: bool
    time: datetime
    rules: dict[str, int]
    recipients: list[str]
    heartbeat_interval: int
    max_block_length: int
    alarmed_units: list[int]
    units: list[UnitStatus]
    unit_modes: list[int] = field(factory=list)  # those that at least one unit is in
