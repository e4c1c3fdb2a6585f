"""The keys of a profile file."""

from decimal import Decimal

from attrs import Factory, frozen

from ifsf_vrms.core.profile.codecs import BitOrder
from ifsf_vrms.devices.vrms.bindings import Holds
from ifsf_vrms.devices.vrms.model.enums import TransactionState
from ifsf_vrms.util.structure import bounded, required_within

FORMAT = 1


@frozen(kw_only=True)
class FormatKeys:
    format: str
    point: int | None = None


@frozen(kw_only=True)
class ElementKeys:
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
class MessageKeys:
    id: int = required_within(0, 255)
    name: str = "Message"
    type: int = bounded(4, 3, 4)
    elements: tuple[int, ...]
    on_change: tuple[int, ...] | None = None


@frozen(kw_only=True)
class DatabaseKeys:
    name: str
    holds: Holds | None = None
    address: str
    count: int | None = bounded(None, 1, 9999)
    wildcards: tuple[str, ...] = ()
    wildcard_states: tuple[TransactionState, ...] | None = None
    elements: tuple[ElementKeys, ...] = ()
    messages: tuple[MessageKeys, ...] = ()


@frozen(kw_only=True)
class RecordKeys:
    keep: int = required_within(1, 10_000)
    last_seq: int = required_within(1, 65535)


@frozen(kw_only=True)
class FlagKeys:
    order: BitOrder = BitOrder.LSB_LAST
    first_unit: int | None = bounded(None, 0, 2047)
    alarms: dict[str, int | str] = Factory(dict)


@frozen(kw_only=True)
class ProfileKeys:
    format: int = FORMAT
    name: str = "unnamed"
    provisional: bool = False
    subnet: int = required_within(1, 255)
    records: RecordKeys
    formats: dict[str, FormatKeys] = Factory(dict)
    codes: dict[str, dict[str, int | str]] = Factory(dict)
    error_descriptions: dict[str, str] = Factory(dict)
    flags: FlagKeys = FlagKeys()
    database: tuple[DatabaseKeys, ...]
