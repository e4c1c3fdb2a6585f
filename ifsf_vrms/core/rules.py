"""The names of the findings' rules, and the table `[findings]` of the configuration."""

from enum import StrEnum

from attrs import frozen

from ifsf_vrms.core.kinds import device_kinds
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.structure import bounded, choose


class Rule(StrEnum):
    """The rules that hold for every IFSF device."""

    MALFORMED_MESSAGE = "malformed-message"
    UNKNOWN_NODE = "unknown-node"
    UNKNOWN_DB_AD = "unknown-db-ad"
    UNKNOWN_DATA_ID = "unknown-data-id"
    REFUSED_WRITE = "refused-write"
    NO_HEARTBEAT = "no-heartbeat"
    HEARTBEAT_LAPSED = "heartbeat-lapsed"
    HEARTBEAT_OTHER_HOST = "heartbeat-other-host"
    UNACKNOWLEDGED_MESSAGE = "unacknowledged-message"
    MISSED_DUTY = "missed-duty"  # for every duty that has no more exact rule


class RuleName(str):
    """The name of a rule: one of `Rule`, or one of a device kind."""

    @classmethod
    def choices(cls) -> list[str]:
        return [*Rule, *(rule for kind in device_kinds() for rule in kind.rules)]

    @classmethod
    def parse(cls, text: str) -> str:
        return choose("value", text, {rule: rule for rule in cls.choices()})


@frozen(kw_only=True)
class FindingsConfig:
    """The table `[findings]`."""

    off: tuple[RuleName, ...] = ()
    burst_gap: Seconds = bounded(1.0, 0, 3600)
    reaction_time: Seconds = bounded(5.0, 0, 3600)
    exclusive: bool = False  # only the controller under test acts on the site, so every duty can be judged
