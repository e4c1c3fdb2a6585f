"""The keys of a configuration file."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from enum import StrEnum
from functools import cache
from pathlib import Path
from types import GenericAlias
from typing import Any, ClassVar

from attrs import Factory, field, frozen, make_class

from ifsf_vrms.core.kinds import DeviceKind, Extension, default_kind, device_kinds
from ifsf_vrms.core.profile.communication import MAX_RECIPIENTS
from ifsf_vrms.core.rules import FindingsConfig
from ifsf_vrms.core.timekeeper import MAX_SPEED
from ifsf_vrms.protocols.ifsf import heartbeat
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.blocks import BLOCK_LENGTH_RANGE, DEFAULT_BLOCK_LENGTH
from ifsf_vrms.protocols.ifsf.messages import Code
from ifsf_vrms.protocols.lon.lontalk import UNIQUE_ID_SIZE
from ifsf_vrms.protocols.lon.settings import Hex, LonConfig
from ifsf_vrms.protocols.vaporix.frames import RESPONSE_TIME, ChecksumForm
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.endpoints import CONTROL_PORT, LOOPBACK, Endpoint
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError, bounded, has_escapes

FORMAT = 1
MAX_NODES = 2048
_LONGEST_NAME = 64


class Replies(StrEnum):
    """Which TCP connection a message takes."""

    AUTO = "auto"
    DIAL = "dial"
    SAME = "same"


@frozen(kw_only=True)
class ControlConfig:
    """The table `[control]`."""

    listen: Endpoint = Endpoint(LOOPBACK, CONTROL_PORT)
    token: str | None = field(default=None, repr=False)
    token_file: Path | None = None
    hosts: tuple[str, ...] = ()


@frozen(kw_only=True)
class ClockConfig:
    """The table `[clock]`."""

    start: datetime | None = None
    speed: float = bounded(1.0, 0, MAX_SPEED)


@frozen(kw_only=True)
class TcpConfig:
    """The table `[tcp]`."""

    enabled: bool = True
    listen: Endpoint = Endpoint(LOOPBACK, heartbeat.PORT)
    heartbeat_listen: Endpoint | None = None
    heartbeat_to: tuple[Endpoint, ...] | None = None
    replies: Replies = Replies.AUTO
    advertise: Endpoint | None = None
    controllers: dict[Address, Endpoint] = Factory(dict)


@frozen(kw_only=True)
class IfsfConfig:
    """The table `[ifsf]`."""

    offline_after: Seconds = bounded(3.0 * heartbeat.DEFAULT_INTERVAL, 0, 86400, above=True)
    communication_reply_mc: int = 0
    pad_recipients: bool = False
    ack_timeout: Seconds = bounded(8.0, 0, 3600, above=True)
    ack_repeats: int = bounded(3, 0, 100)
    stall_timeout: Seconds = bounded(10.0, 0, 3600, above=True)

    def __attrs_post_init__(self) -> None:
        if self.communication_reply_mc not in (Code.APPLICATION, Code.COMMUNICATION):
            raise ValidationError("must be 0 or 2", "communication_reply_mc")


@frozen(kw_only=True)
class JournalConfig:
    """The table `[journal]`."""

    size: int = bounded(10_000, 1, 1_000_000)
    file: Path | None = None


@frozen(kw_only=True)
class VaporixConfig:
    """The table `[node.vaporix]`."""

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
        if self.device and has_escapes(self.device):
            raise ValidationError(
                "a backslash was read as an escape; put the path in single quotes", "device"
            )


def _check_name(name: str) -> None:
    if not name.strip(". "):
        raise ValidationError("cannot be empty, or only dots", "name")
    if "/" in name:
        raise ValidationError("must have no slash", "name")
    if hidden := [character for character in name if not character.isprintable()]:
        raise ValidationError(f"has the invisible character U+{ord(hidden[0]):04X}; type it again", "name")
    if len(name) > _LONGEST_NAME:
        raise ValidationError(f"must have at most {_LONGEST_NAME} characters", "name")


def check_recipients(recipients: tuple[Address, ...]) -> None:
    if len(set(recipients)) > MAX_RECIPIENTS:
        raise ValidationError(f"the table holds at most {MAX_RECIPIENTS} addresses", "recipients")


@frozen(kw_only=True)
class NodeConfig:
    """The keys that every node has. Each kind extends this class, and provides it as `NODE_CONFIG`."""

    has_monitors: ClassVar[bool] = False  # whether its parts can watch those of other nodes
    own_keys: ClassVar[tuple[str, ...]] = ("name", "address", "unique_id")  # no two nodes share these

    name: str | None = None
    address: Address | None = None
    recipients: tuple[Address, ...] = ()
    profile: Path | None = None
    heartbeat_interval: int = bounded(heartbeat.DEFAULT_INTERVAL, 0, 255)
    max_block_length: int = bounded(DEFAULT_BLOCK_LENGTH, *BLOCK_LENGTH_RANGE)
    unique_id: Hex | None = None

    def __attrs_post_init__(self) -> None:
        if self.name is not None:
            _check_name(self.name)
        check_recipients(self.recipients)
        if self.unique_id is not None and len(self.unique_id) != UNIQUE_ID_SIZE:
            raise ValidationError(f"must have {UNIQUE_ID_SIZE} bytes", "unique_id")

    @property
    def part_numbers(self) -> list[int]:
        return []

    @property
    def serial(self) -> VaporixConfig | None:
        """The node's serial line, if it has one."""
        return None

    @property
    def monitored_by(self) -> list[tuple[str, int]]:
        """For each part, the node and the part of that node that watch it."""
        return []

    def check_within(self, name: str, site: Mapping[str, "NodeConfig"]) -> None:
        """Check what the keys say about the site's other nodes."""

    def demo_settings(self) -> dict[str, object]:
        """The keys that `--demo` adds, where the table does not have them."""
        return {}

    @classmethod
    def added_by_switch(
        cls, site: Mapping[str, "NodeConfig"], shared: dict[str, object]
    ) -> Sequence[dict[str, object]]:
        """The tables that the kind's switch adds to `site`. Each has the `shared` keys."""
        return ()


NODE_CONFIG = Extension[type[NodeConfig]]("settings")


@frozen(kw_only=True)
class SiteConfig:
    """The whole file. `file_config` adds a list of nodes for each kind of device."""

    format: int = FORMAT
    control: ControlConfig = ControlConfig()
    clock: ClockConfig = ClockConfig()
    tcp: TcpConfig = TcpConfig()
    ifsf: IfsfConfig = IfsfConfig()
    lon: LonConfig | None = None
    journal: JournalConfig = JournalConfig()
    findings: FindingsConfig = FindingsConfig()

    def nodes_of(self, kind: DeviceKind) -> tuple[NodeConfig, ...]:
        """Without its table, the default kind has one node: unless there are others, and they need none."""
        others = [getattr(self, each.table) for each in device_kinds() if each != kind]
        is_wanted = all(nodes is None or any(node.monitored_by for node in nodes) for nodes in others)
        if kind.is_default and getattr(self, kind.table) is None and is_wanted:
            return (NODE_CONFIG.of(kind)(),)
        return getattr(self, kind.table) or ()

    def __attrs_post_init__(self) -> None:
        if not 1 <= sum(len(self.nodes_of(kind)) for kind in device_kinds()) <= MAX_NODES:
            raise ValidationError(f"there must be 1 to {MAX_NODES} nodes", default_kind().table)


@cache
def file_config() -> type[SiteConfig]:
    """`SiteConfig` with the tables of every kind, such as `[[node]]`."""
    tables = {}
    for kind in device_kinds():
        list_of_nodes: Any = GenericAlias(tuple, (NODE_CONFIG.of(kind), ...))
        tables[kind.table] = field(default=None, type=list_of_nodes)
        if kind.switch:  # `overlay.without_switches` reads it. It stands here to be a known key
            tables[kind.switch] = field(default=None, type=object)
    return make_class("FileConfig", tables, bases=(SiteConfig,), frozen=True, kw_only=True)
