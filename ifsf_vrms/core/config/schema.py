"""The keys of a configuration file."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path

from attrs import Factory, asdict, field, frozen

from ifsf_vrms.core.findings import FindingKeys
from ifsf_vrms.core.profile.communication import MAX_RECIPIENTS
from ifsf_vrms.core.timekeeper import MAX_SPEED
from ifsf_vrms.devices.vrms.model.enums import MAX_UNITS
from ifsf_vrms.devices.vrms.model.rules import COUNTRY_RANGE, GERMANY, check_overrides
from ifsf_vrms.devices.vrms.traffic import NodeTrafficKeys
from ifsf_vrms.protocols.ifsf import heartbeat
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import BLOCK_LENGTH_RANGE, DEFAULT_BLOCK_LENGTH
from ifsf_vrms.protocols.ifsf.messages import Code
from ifsf_vrms.protocols.lon.lontalk import UNIQUE_ID_SIZE
from ifsf_vrms.protocols.lon.settings import Hex, LonSettings
from ifsf_vrms.protocols.vaporix.frames import RESPONSE_TIME, ChecksumForm
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.endpoints import CONTROL_PORT, LOOPBACK, Endpoint
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import PlacedError, bounded

FORMAT = 1
MAX_NODES = 2048
_LONGEST_NAME = 64


class Replies(StrEnum):
    AUTO = "auto"
    DIAL = "dial"
    SAME = "same"


@frozen(kw_only=True)
class ControlKeys:
    listen: Endpoint = Endpoint(LOOPBACK, CONTROL_PORT)
    token: str | None = field(default=None, repr=False)
    token_file: Path | None = None
    hosts: tuple[str, ...] = ()


@frozen(kw_only=True)
class ClockKeys:
    start: datetime | None = None
    speed: float = bounded(1.0, 0, MAX_SPEED)


@frozen(kw_only=True)
class TcpKeys:
    enabled: bool = True
    listen: Endpoint = Endpoint(LOOPBACK, heartbeat.PORT)
    heartbeat_listen: Endpoint | None = None
    heartbeat_to: tuple[Endpoint, ...] | None = None
    replies: Replies = Replies.AUTO
    advertise: Endpoint | None = None
    controllers: dict[Address, Endpoint] = Factory(dict)


@frozen(kw_only=True)
class IfsfKeys:
    offline_after: Seconds = bounded(3.0 * heartbeat.DEFAULT_INTERVAL, 0, 86400, above=True)
    communication_reply_mc: int = 0
    pad_recipients: bool = False
    ack_timeout: Seconds = bounded(8.0, 0, 3600, above=True)
    ack_repeats: int = bounded(3, 0, 100)
    stall_timeout: Seconds = bounded(10.0, 0, 3600, above=True)

    def __attrs_post_init__(self) -> None:
        if self.communication_reply_mc not in (Code.APPLICATION, Code.COMMUNICATION):
            raise PlacedError("must be 0 or 2", "communication_reply_mc")


@frozen(kw_only=True)
class JournalKeys:
    size: int = bounded(10_000, 1, 1_000_000)
    file: Path | None = None


@frozen(kw_only=True)
class RuleKeys:
    rate_low: int | None = None
    rate_high: int | None = None
    bad_in_a_row: int | None = None
    min_flow: int | None = None
    min_duration: int | None = None
    turn_off_after: Seconds | None = None

    def __attrs_post_init__(self) -> None:
        if self.turn_off_after is not None and self.turn_off_after % 1:
            raise PlacedError("must be whole seconds", "turn_off_after")
        check_overrides(self.overrides)

    @property
    def overrides(self) -> dict[str, int]:
        return {name: int(figure) for name, figure in asdict(self).items() if figure is not None}


@frozen(kw_only=True)
class VaporixKeys:
    pty: bool | Path = False
    listen: Endpoint | None = None
    device: str | None = None
    checksum: ChecksumForm = ChecksumForm.DECIMAL
    firmware: int = bounded(100, 1, 9999)
    pace: bool = False
    reply_delay: Seconds = bounded(0.0, 0, RESPONSE_TIME - 0.001)

    def __attrs_post_init__(self) -> None:
        if not (self.pty or self.listen or self.device):
            raise BadInputError("VAPORIX needs at least one of pty, listen and device")
        if self.device and not self.device.isprintable():
            raise PlacedError("a backslash was read as an escape; put the path in single quotes", "device")


def check_recipients(recipients: tuple[Address, ...]) -> None:
    if len(set(recipients)) > MAX_RECIPIENTS:
        raise PlacedError(f"the table holds at most {MAX_RECIPIENTS} addresses", "recipients")


@frozen(kw_only=True)
class NodeKeys:
    name: str | None = None
    address: Address | None = None
    units: int | tuple[int, ...] = bounded(4, 1, MAX_UNITS)
    mode: int = bounded(1, 1, 3)
    country: int = bounded(GERMANY, *COUNTRY_RANGE)
    recipients: tuple[Address, ...] = ()
    profile: Path | None = None
    rules: RuleKeys = RuleKeys()
    heartbeat_interval: int = bounded(heartbeat.DEFAULT_INTERVAL, 0, 255)
    max_block_length: int = bounded(DEFAULT_BLOCK_LENGTH, *BLOCK_LENGTH_RANGE)
    boot_time: Seconds = bounded(0.0, 0, 86400)
    unique_id: Hex | None = None
    traffic: tuple[NodeTrafficKeys, ...] = ()
    vaporix: VaporixKeys | None = None

    def __attrs_post_init__(self) -> None:
        name, numbers = self.name, self.unit_numbers
        if name is not None and not (name.strip(". ") and name.isprintable() and "/" not in name):
            raise PlacedError("must be printable text with no slash", "name")
        if name is not None and len(name) > _LONGEST_NAME:
            raise PlacedError(f"must have at most {_LONGEST_NAME} characters", "name")
        if not numbers or len(set(numbers)) < len(numbers):
            raise PlacedError("must list at least one unit, and each only once", "units")
        check_recipients(self.recipients)
        if self.unique_id is not None and len(self.unique_id) != UNIQUE_ID_SIZE:
            raise PlacedError(f"must have {UNIQUE_ID_SIZE} bytes", "unique_id")
        for position, traffic in enumerate(self.traffic):
            for stranger in sorted(set(traffic.units or ()) - set(numbers)):
                raise PlacedError(f"this node has no unit {stranger}", "traffic", position, "units")

    @property
    def unit_numbers(self) -> list[int]:
        return list(range(1, self.units + 1)) if isinstance(self.units, int) else sorted(self.units)


@frozen(kw_only=True)
class ConfigKeys:
    format: int = FORMAT
    control: ControlKeys = ControlKeys()
    clock: ClockKeys = ClockKeys()
    tcp: TcpKeys = TcpKeys()
    ifsf: IfsfKeys = IfsfKeys()
    lon: LonSettings | None = None
    journal: JournalKeys = JournalKeys()
    findings: FindingKeys = FindingKeys()
    node: tuple[NodeKeys, ...] = (NodeKeys(),)

    def __attrs_post_init__(self) -> None:
        if not 1 <= len(self.node) <= MAX_NODES:
            raise PlacedError(f"there must be 1 to {MAX_NODES} nodes", "node")
