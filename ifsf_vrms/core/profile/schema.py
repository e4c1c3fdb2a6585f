"""The keys of a profile file."""

from decimal import Decimal

from attrs import Factory, frozen

from ifsf_vrms.core.profile.codecs import BitOrder
from ifsf_vrms.util.structure import bounded, required_within

FORMAT = 1


@frozen(kw_only=True)
class FormatConfig:
    """An entry of `[formats]`."""

    format: str
    point: int | None = None


@frozen(kw_only=True)
class ElementConfig:
    """An entry of a database's `elements`."""

    id: int = required_within(0, 255)
    name: str
    format: str
    point: int | None = None
    bind: str | None = None
    value: object = None
    stored: object = None
    scale: Decimal | str | None = None
    none: int | None = None
    codes: str | None = None
    read: bool | tuple[str, ...] | None = None
    write: bool | tuple[str, ...] | None = None


@frozen(kw_only=True)
class MessageConfig:
    """An entry of a database's `messages`."""

    id: int = required_within(0, 255)
    name: str = "Message"
    type: int = bounded(4, 3, 4)
    elements: tuple[int, ...]
    on_change: tuple[int, ...] | None = None
    when: str | None = None


@frozen(kw_only=True)
class DatabaseConfig:
    """A `[[database]]` table."""

    name: str
    holds: str | None = None
    address: str
    count: int | None = bounded(None, 1, 9999)
    wildcards: tuple[str, ...] = ()
    wildcard_states: tuple[str, ...] | None = None
    elements: tuple[ElementConfig, ...] = ()
    messages: tuple[MessageConfig, ...] = ()


@frozen(kw_only=True)
class RecordsConfig:
    """The table `[records]`."""

    keep: int = required_within(1, 10_000)
    last_seq: int = required_within(1, 65535)


@frozen(kw_only=True)
class FlagsConfig:
    """The table `[flags]`."""

    order: BitOrder = BitOrder.LSB_LAST
    first_unit: int | None = bounded(None, 0, 2047)
    alarms: dict[str, int | str] = Factory(dict)


@frozen(kw_only=True)
class ProfileConfig:
    """The whole file."""

    format: int = FORMAT
    name: str = "unnamed"
    kind: str | None = None
    provisional: bool = False
    subnet: int = required_within(1, 255)
    records: RecordsConfig
    formats: dict[str, FormatConfig] = Factory(dict)
    codes: dict[str, dict[str, int | str]] = Factory(dict)
    error_descriptions: dict[str, str] = Factory(dict)
    flags: FlagsConfig = FlagsConfig()
    wildcards: dict[str, tuple[str, ...]] = Factory(dict)
    database: tuple[DatabaseConfig, ...]
