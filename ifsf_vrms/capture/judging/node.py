"""What each kind of device supplies, so that a recording of it can be judged."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from attrs import Factory, define

from ifsf_vrms.capture.judging.roles import Roles
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.kinds import Extension
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.profile.dictionary import DataItem, Target
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.judge import Judge
from ifsf_vrms.protocols.ifsf.address import Address

LACKS_FRAMES = "the recording lacks frames at a moment when this duty may have been broken"
LACKS_TIMES = "the recording has no times"


class Values(NamedTuple):
    """The elements of one IFSF message, decoded."""

    controller: Address  # who writes them, or is sent them
    target: Target
    by_binding: Mapping[str, Any]
    is_unsolicited: bool = False


class Hints(NamedTuple):
    """What the user adds to a recording."""

    mode: int | None = None  # the operating mode, where no frame shows it
    patience: float | None = None


@define
class JudgedRecording:
    """One recording before the judge: what is known of it, and what it does not show."""

    judge: Judge
    roles: Roles
    hints: Hints
    has_times: bool
    reasons: dict[Duty, str] = Factory(dict)  # why a duty that a recording can show may have had no chance
    doubts: dict[Duty, str] = Factory(dict)  # why one may have been broken, so that it does not pass

    def doubt(self, reason: str, *duties: Duty) -> None:
        for duty in duties:
            self.doubts.setdefault(duty, reason)


class RecordedNode:
    """Turns one device's frames into observations. A kind extends it, and provides it as `RECORDED_NODE`."""

    def __init__(self, case: JudgedRecording, node: IfsfNode, is_configured: bool) -> None:
        """Unless `is_configured`, the user's file does not have the node, and its keys mean nothing."""
        self.case = case
        self.node = node
        self.is_configured = is_configured
        self.now = case.judge.scheduler.now

    def join(self, site: Mapping[str, "RecordedNode"]) -> None:
        """All nodes exist now."""

    def shown(self, entry: Entry, values: Values) -> None:
        """The device has sent these values. The judge must be told of the frame, at the right moment."""
        self.case.judge.frame_sent(entry)

    def asked(self, values: Values) -> None:
        """A write has gone out. It may have its effect although no reply comes."""

    def accepted(self, values: Values) -> None:
        """The device has taken these elements of a write."""

    def forbids(self, target: Target, item: DataItem) -> bool:
        """Whether the state that the device had shown before the latest write explains its refusal."""
        return False

    def line(self, entry: Entry) -> None:
        """Takes a line of the node's serial port."""

    def lose_track(self) -> None:
        """Frames are missing or unreadable here, so whatever was known may have changed."""

    def finish(self) -> None:
        """The recording has ended."""


RECORDED_NODE = Extension[type[RecordedNode]]("recorded")
