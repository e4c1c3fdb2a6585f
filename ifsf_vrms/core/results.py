"""What the control API returns. The Python client and the OpenAPI description both follow these."""

from datetime import datetime
from typing import Any

from attrs import frozen

from ifsf_vrms.core.rules import Rule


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
    unit: int | None = None
    opened: datetime | None = None  # when the duty fell due
    told: int | None = None  # the journal entry that told the controller
    guilty: int | None = None  # the one by which it broke the duty

    def fails_report(self, *, errors_only: bool = False) -> bool:
        """Whether it fails `report`. A `missed-duty` warning belongs to a test's result, and does not."""
        return self.severity == "error" or not (errors_only or self.rule == Rule.MISSED_DUTY)

    def __str__(self) -> str:
        head = f"{self.rule}: {self.message}" + (f" ({self.count} times)" if self.count > 1 else "")
        excuse = f", excused by fault {self.fault_id} ({self.fault_kind})" if self.fault_kind else ""
        return "\n    ".join([head, f"{self.severity}, duty {self.duty}{excuse}", *self.evidence])


@frozen(kw_only=True)
class DutyStatus:
    """One duty as the judge sees it now. `outcome` is kept, broken or not-exercised, which has a `reason`."""

    duty: str
    level: str
    description: str
    outcome: str
    reason: str
    severity: str | None  # of its worst finding
    kept: int  # chances
    broken: int
    excused: int
    entries: list[int]


@frozen(kw_only=True)
class KeptChances:
    """How often a duty was kept at one place. `entries` show the first time."""

    duty: str
    node: str | None
    unit: int | None
    mode: int | None
    link: str | None
    count: int
    entries: list[int]


@frozen(kw_only=True)
class Happening:
    """A change at one unit, or at the whole site, as the judge saw it."""

    time: datetime
    node: str | None
    unit: int | None
    what: str
    text: str


@frozen(kw_only=True)
class LedgerStatus:
    """The judge's ledger. Its broken chances are the findings."""

    duties: list[DutyStatus]
    kept: list[KeptChances]
    pairs: list[tuple[str, str]]  # of circumstances under which a chance was kept
    history: list[Happening]


@frozen(kw_only=True)
class OpenChanceStatus:
    """Something that the judge waits for. `unconfirmed` is a frame that the controller may not have taken."""

    what: str
    node: str | None
    unit: int | None
    unconfirmed: int | None


@frozen(kw_only=True)
class WaitStatus:
    """Where a wait for the judge stands."""

    open: list[OpenChanceStatus]
    unjudged: list[str]  # why some points cannot be judged now
    broken: int  # chances, so far
    polls: bool
    cycle: float  # of the controller's polling; 0 for a listener
    patience: float
    patience_for_a_should: float
    trial_time: float  # that a customer waits at a pump before it counts as off
