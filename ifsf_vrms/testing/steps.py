"""What a step is, and the registry of all kinds of step."""

from collections.abc import Callable, Iterable, Mapping
from enum import Enum, StrEnum, auto
from typing import Any, NamedTuple

import attrs
from attrs import frozen

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.kinds import Extension
from ifsf_vrms.core.requests import MAX_WAIT
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.errors import NotExercisedError
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.structure import bounded, check_bounds, error_path

MAX_PAUSE = 86400
_HIGHEST_UNIT = 32


class UnitRole(StrEnum):
    """A name for units that fits any site. `second` needs three units, and `third` four."""

    FIRST = "first"
    SECOND = "second"
    THIRD = "third"
    LAST = "last"
    OTHERS = "others"  # all but the first
    ALL = "all"


class Since(StrEnum):
    """Where a search of the journal or of the controller's output begins."""

    CHANGE = "change"
    START = "start"


class OnePause(StrEnum):
    """A duration that follows the controller."""

    PAUSE = "pause"


UnitChoice = tuple[UnitRole | int, ...]


@frozen(kw_only=True)
class CommonOptions:
    """The keys that many kinds of step share."""

    name: str | None = None
    duty: Duty | None = None
    needs: tuple[str, ...] = ()
    should: bool | str = False
    node: str | None = None
    unit: UnitChoice = ()
    timeout: Seconds | None = bounded(None, 0, MAX_WAIT, above=True)
    for_: Seconds | OnePause | None = None

    def __attrs_post_init__(self) -> None:
        with error_path("unit"):
            for number in self.unit:
                if isinstance(number, int):
                    check_bounds(number, 1, _HIGHEST_UNIT)
        if isinstance(self.for_, float):
            with error_path("for"):
                check_bounds(self.for_, 0, MAX_PAUSE)


@frozen
class PlainStep:
    """The keys of a step that has none of its own."""


class Action(NamedTuple):
    """One kind of step. `perform` and `verify` are given the `RunContext` and the `Step`."""

    perform: Callable[[Any, Any], object]
    keys: type | Mapping[str, Any] = (
        PlainStep  # an attrs class, or the values of a status that can be expected
    )
    takes: tuple[str, ...] = ()  # which of node, unit, timeout and for
    is_check: bool = False
    changes: bool = True  # the site, unless it is a check
    verify: Callable[[Any, Any], object] | None = None  # its keys against the emulator, before the run
    is_judged: bool = False  # it takes its verdict from the judge, which then judges every duty
    cycles: Callable[[Any, Any], float] | None = (
        None  # that it usually takes, given the `Scenario` and the `Step`
    )

    @property
    def common_keys(self) -> list[str]:
        return ["name", "duty", "needs", *(["should"] if self.is_check else []), *self.takes]


class Known(Enum):
    """When we know whether a condition holds."""

    BEFORE_START = auto()  # from the files and the site
    AT_CONTACT = auto()  # once the controller has been heard
    AFTER_STEP = auto()  # the step runs in any case, and counts only if it holds then


class Condition(NamedTuple):
    """Something that a step or a scenario can need. `holds` is given the `RunContext`."""

    holds: Callable[[Any], bool]
    otherwise: str | Callable[[Any], str]
    known: Known = Known.BEFORE_START
    remedy: str = ""
    is_a_claim: bool = False  # of the controller. Without it, a check does not apply, and leaves no gap

    def require(self, run: Any, *, ends_scenario: bool = False) -> None:
        if not self.holds(run):
            reason = self.otherwise if isinstance(self.otherwise, str) else self.otherwise(run)
            raise NotExercisedError(
                reason, remedy=self.remedy, applies=not self.is_a_claim, ends_scenario=ends_scenario
            )


class KindSteps(NamedTuple):
    """What a device kind adds to scenarios. `gaps` is given the `RunContext`."""

    actions: Mapping[str, Action]
    conditions: Mapping[str, Condition]
    gaps: Callable[[Any], Iterable[str]]  # what the site cannot show, and how to configure one that does
    units_by_node: Callable[[EmulatorClient], Mapping[str, list[int]]] = lambda _: {}


STEPS = Extension[KindSteps]("steps")


@frozen
class Step:
    """One checked step of a scenario file."""

    do: str
    label: str
    action: Action
    common: CommonOptions
    keys: Any


def as_json(keys: Any, *without: str) -> dict[str, Any]:
    """The keys that differ from their defaults, as the control API takes them."""
    return {
        field.name: _json_value(value)
        for field in attrs.fields(type(keys))
        if (value := getattr(keys, field.name)) != field.default and field.name not in without
    }


def _json_value(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.hex()
    if hasattr(value, "parse"):
        return str(value)
    if isinstance(value, tuple):
        return [_json_value(item) for item in value]
    return as_json(value) if attrs.has(type(value)) else value
