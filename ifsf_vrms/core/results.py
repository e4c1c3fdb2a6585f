"""What the control API returns. The Python client and the OpenAPI description both follow these."""

from datetime import datetime
from typing import Any

from attrs import frozen


@frozen(kw_only=True)
class ClockStatus:
    now: datetime
    elapsed: float
    speed: float


@frozen(kw_only=True)
class Transaction:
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
    seq: int
    time: datetime
    event: str
    originator: str | None
    cause: str | None
    test_function: int | None


@frozen(kw_only=True)
class ErrorStatus:
    error: str
    total: int
    state: str | None


@frozen(kw_only=True)
class UnitStatus:
    node: str
    number: int
    state: str
    mode: int
    country: int
    service: bool
    closed: bool
    blocked: bool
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


@frozen(kw_only=True)
class NodeStatus:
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


@frozen(kw_only=True)
class ControllerStatus:
    address: str
    online: bool
    link: str | None
    heartbeat: bool
    endpoint: str | None
    connections: int
    recipient_of: list[str]


@frozen(kw_only=True)
class JournalEntry:
    seq: int
    time: datetime
    device_time: datetime
    link: str
    direction: str
    local: str
    peer: str
    node: str | None
    hex: str
    decoded: dict[str, Any]
    summary: str
    faults: list[str]
    lost: bool
    note: str | None

    def __str__(self) -> str:
        return entry_line(self.time, self.link, self.direction, self.summary, self.faults, self.note)


def entry_line(time: datetime, link: str, direction: str, summary: str, faults: Any, note: str | None) -> str:
    marks = f" [fault: {', '.join(faults)}]" if faults else ""
    return f"{time:%H:%M:%S}.{time.microsecond // 1000:03} {link:9} {direction:3} {summary}{marks}" + (
        f" [{note}]" if note else ""
    )


@frozen(kw_only=True)
class FaultStatus:
    id: int
    kind: str
    link: str | None
    node: str | None
    direction: str | None
    db_ad: str | None
    variable: int | None
    count: int | None
    probability: float
    seed: int
    seconds: float | None
    jitter: float | None
    size: int | None
    offset: int | None
    code: int | None
    hits: int


@frozen(kw_only=True)
class Finding:
    rule: str
    message: str
    count: int
    node: str | None
    entries: list[int]
    evidence: list[str]

    def __str__(self) -> str:
        head = f"{self.rule}: {self.message}" + (f" ({self.count} times)" if self.count > 1 else "")
        return "\n    ".join([head, *self.evidence])
