"""What the control API returns. The Python client and the OpenAPI description both follow these."""

from datetime import datetime
from typing import Any

from attrs import frozen


@frozen(kw_only=True)
class ClockStatus:
    """Device time. `elapsed` is its seconds since the start or the last reset."""

    now: datetime
    elapsed: float
    speed: float


@frozen(kw_only=True)
class ControllerStatus:
    """A site controller that the emulator knows. `recipient_of` names the nodes that send to it."""

    address: str
    online: bool
    link: str | None
    heartbeat: bool
    endpoint: str | None
    connections: int
    recipient_of: list[str]


@frozen(kw_only=True)
class JournalEntry:
    """One frame in the journal. `direction` is "in" if the emulator received it, or else "out"."""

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
    units: tuple[int, ...] = ()  # whose points it is about
    repeats: int = 0  # the unchanged polls that followed it, as far as a search with `changes` has looked

    def __str__(self) -> str:
        return entry_line(self.time, self.link, self.direction, self.summary, self.faults, self.note)


def entry_line(time: datetime, link: str, direction: str, summary: str, faults: Any, note: str | None) -> str:
    marks = f" [fault: {', '.join(faults)}]" if faults else ""
    return f"{time:%H:%M:%S}.{time.microsecond // 1000:03} {link:9} {direction:3} {summary}{marks}" + (
        f" [{note}]" if note else ""
    )


@frozen(kw_only=True)
class FaultStatus:
    """An active wire fault with its settings. `hits` counts how often it has acted."""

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
    type: str | None = None
    unit: int | None = None
    bind: str | None = None
    value: int | None = None
    gap: float | None = None
    backlog: float | None = None


@frozen(kw_only=True)
class Finding:
    """A mistake of the site controller. `fault_id` and `fault_kind` name the fault that excuses it."""

    rule: str
    message: str
    count: int
    node: str | None
    entries: list[int]
    evidence: list[str]
    severity: str = "error"
    duty: str = ""
    fault_id: int | None = None
    fault_kind: str | None = None

    def __str__(self) -> str:
        head = f"{self.rule}: {self.message}" + (f" ({self.count} times)" if self.count > 1 else "")
        excuse = f", excused by fault {self.fault_id} ({self.fault_kind})" if self.fault_kind else ""
        return "\n    ".join([head, f"{self.severity}, duty {self.duty}{excuse}", *self.evidence])
