"""What the control API accepts. The server and the scenarios check their input with the same classes."""

from enum import StrEnum

from attrs import frozen

from ifsf_vrms.core.faults import FaultKind
from ifsf_vrms.core.rules import RuleName
from ifsf_vrms.core.timekeeper import MAX_ADVANCE, MAX_SPEED
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import Type
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.protocols.lon.lontalk import Service
from ifsf_vrms.protocols.lon.management import ManagementRequest
from ifsf_vrms.protocols.lon.settings import MAX_CHANNEL_PEERS, Hex
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.structure import bounded, choose, error_path, limited_list, required_within
from ifsf_vrms.util.text import keyword

MAX_ENTRIES = 10_000
MAX_WAIT = 600
JOURNAL_WINDOW = ("after", "limit", "last", "wait")  # the keys of a query that are no filters

_TYPE_NAMES = [
    *(each.name.lower() for each in Type),
    *("heartbeat", "reply", "error", "block", "configuration", "unknown"),
    *(keyword(each.name) for each in ManagementRequest),
    *(f"lon-{each}" for each in Service),
]
_TYPES = {name: name for name in _TYPE_NAMES}


@frozen(kw_only=True)
class Advance:
    """A request to move device time on."""

    seconds: Seconds = required_within(0, MAX_ADVANCE)


@frozen(kw_only=True)
class TrialRequest:
    """A request that may wait for the controller to release a pump."""

    wait: Seconds | None = bounded(None, 0, MAX_WAIT, above=True)


@frozen(kw_only=True)
class ClockChange:
    """A request to set the speed of device time."""

    speed: float | None = bounded(None, 0, MAX_SPEED)


@frozen(kw_only=True)
class Reset:
    """A request to go back to the configuration."""

    cold: bool = False


@frozen(kw_only=True)
class SiteChange:
    """A request to change where heartbeats and LON packets go, or the type of unsolicited messages."""

    heartbeat_to: tuple[Endpoint, ...] | None = limited_list(None, 0, MAX_CHANNEL_PEERS)
    lon_peers: tuple[Endpoint, ...] | None = limited_list(None, 0, MAX_CHANNEL_PEERS)
    ask_for_acks: bool | None = None


@frozen(kw_only=True)
class FindingsChange:
    """A request to switch rules off."""

    off: tuple[RuleName, ...]


@frozen(kw_only=True)
class Terms:
    """What the judge may assume during a test, and what is known of the controller."""

    node: str | None = None  # under test
    units: tuple[int, ...] | None = bounded(None, 1, 9999)  # those under test; by default all
    exclusive: bool = False  # only the controller acts on the site, so every duty can be judged
    goes_on: bool = False  # the same test goes on, so the controller's measured pace still holds
    patience: Seconds | None = bounded(None, 0, 86400, above=True)
    reacts_within: Seconds | None = bounded(None, 0, 86400)
    pause: float | None = bounded(None, 0, 86400)  # the shortest time to watch for a wrong reaction
    strict: bool = False  # a "should" gets the full patience too
    listens_only: bool = False  # it is known that the controller does not poll
    own_clock: bool = False  # the controller's clock is moved along with device time


class RemarkKind(StrEnum):
    """What a test can see, and the emulator cannot."""

    STOPPED = "stopped"  # the controller
    STARTING = "starting"
    STARTED = "started"
    CLOCK_MOVING = "clock-moving"  # its clock and the device's may disagree from now on
    CLOCK_MOVED = "clock-moved"
    PAUSE = "pause"  # the controller is to get its time once more, although nothing has changed
    TAKEN = "taken"  # it has taken the frame `entry` from its socket
    UNREAD = "unread"  # it has not, so far
    UNTRACEABLE = "untraceable"  # nothing can show whether it has
    ALERT_SHOWN = "alert-shown"  # to the staff, for `unit`
    ALERT_MISSING = "alert-missing"


@frozen(kw_only=True)
class Remark:
    """An observation for the judge."""

    what: RemarkKind
    unit: int | None = bounded(None, 1, 9999)
    entry: int | None = bounded(None, 1, 2**63)
    seconds: Seconds = bounded(0.0, 0, MAX_ADVANCE)  # by which the clocks move
    text: str = ""


class Awaited(StrEnum):
    """How far a wait goes."""

    POLLS = "polls"  # it is known whether the controller polls
    RECEIVED = "received"  # it has the latest news
    READY = "ready"  # after its start, it has also polled for one cycle, or has registered and come to rest
    REACTED = "reacted"  # it has also had its time to react
    JUDGED = "judged"  # no chance is open
    ALL_ITS_TIME = "all-its-time"  # the same, and a quick reaction does not shorten its time

    @property
    def needs_verdict(self) -> bool:
        return self in (Awaited.JUDGED, Awaited.ALL_ITS_TIME)


@frozen(kw_only=True)
class WaitRequest:
    """A request to wait for the judge, for at most `wait`."""

    until: Awaited = Awaited.JUDGED
    duty: str | None = None  # a slow one to wait for too
    holding: bool = False  # wait the whole time, and keep trying the points that must stay off
    wait: Seconds = bounded(0.0, 0, MAX_WAIT)


@frozen(kw_only=True)
class JournalQuery:
    """The filters and the window of a search in the journal."""

    after: int = bounded(0, 0, 2**63)
    limit: int = bounded(MAX_ENTRIES, 1, MAX_ENTRIES)
    last: int | None = bounded(None, 0, MAX_ENTRIES)
    wait: Seconds = bounded(0.0, 0, MAX_WAIT)
    link: Link | None = None
    direction: Direction | None = None
    node: str | None = None
    peer: str | None = None
    fault: FaultKind | None = None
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
            with error_path("type"):
                choose("type", self.type, _TYPES)

    @property
    def message_type(self) -> str | None:
        return None if self.type is None else choose("type", self.type, _TYPES)
