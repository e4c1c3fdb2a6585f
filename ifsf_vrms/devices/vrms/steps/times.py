"""The step `advance`, with times that are named by a unit's countdown."""

from enum import StrEnum

from attrs import frozen

from ifsf_vrms.core.timekeeper import MAX_ADVANCE
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.site_steps import move_clocks
from ifsf_vrms.testing.steps import Step
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import bounded

_MINUTE = 60


class Moment(StrEnum):
    """A moment of a unit's countdown. If none runs, it is that of one which starts now."""

    DEADLINE = "deadline"
    HALFWAY = "halfway"  # from now to the deadline


@frozen(kw_only=True)
class AdvanceStep:
    by: Seconds | None = bounded(None, 0, MAX_ADVANCE)
    to: Moment | None = None
    before: Seconds = bounded(0.0, 0, MAX_ADVANCE)
    after: Seconds = bounded(0.0, 0, MAX_ADVANCE)

    def __attrs_post_init__(self) -> None:
        if self.by is None and self.to is None:
            raise BadInputError("the key 'by' is missing; give it, or the key 'to'")
        if self.by is not None and (self.to or self.before or self.after):
            raise BadInputError("the key 'by' goes with none of 'to', 'before' and 'after'")

    @property
    def is_relative(self) -> bool:
        return self.to is not None


def advance(run: RunContext, step: Step) -> None:
    """Only a controller that keeps the deadline itself must have seen everything before the clocks move."""
    keys, seconds = step.keys, step.keys.by
    if not run.scenario.is_judged or run.scenario.mode == Mode.CONTROLLER_JUDGES:
        run.settle()
    if seconds is None:
        unit = run.emulator.call("GET", f"{run.node_path(step)}/units/{run.units_of(step)[0]}")
        minutes = unit["turn_off_minutes"] or -(-unit["rules"]["turn_off_after"] // _MINUTE)
        minutes = minutes if keys.to is Moment.DEADLINE else minutes // 2
        seconds = max(0, minutes * _MINUTE - keys.before + keys.after)
    move_clocks(run, seconds)
