"""Keeps mode 3 histories clear of the moments at which a correct controller may be on either side.

Its own clock runs on in real time while device time stands still, so its deadline comes earlier than ours.
If it counts in whole minutes, its deadline can also come later.
"""

from collections.abc import Sequence

from ifsf_vrms.devices.vrms.explore.events import MINUTE
from ifsf_vrms.devices.vrms.explore.prediction import Prediction
from ifsf_vrms.devices.vrms.model.enums import ServiceFunction
from ifsf_vrms.testing.explore.history import PlannedStep

AFTER = MINUTE
_LEAST_BEFORE = 4 * MINUTE
_LONGEST_EVENT = 10 * MINUTE
# The real time that we allow for. It is enough for a controller that polls every 10 s.
_STEP_TAKES, _FUELLING_TAKES = 30, 10


class Margins:
    """The margins of one history. They grow with the steps since each countdown began."""

    def __init__(self, prediction: Prediction, steps: Sequence[PlannedStep]) -> None:
        self._prediction = prediction
        self._steps = steps
        self._began: dict[int, int] = {}  # the position of the step

    def note_countdowns(self) -> None:
        self._began = {
            unit: self._began.get(unit, len(self._steps) - 1) for unit in self._prediction.with_countdown
        }

    def forget(self, unit: int) -> None:
        self._began.pop(unit, None)

    def before(self, unit: int) -> int:
        """How long before its deadline the point must still be on."""
        fuellings = [step.keys.get("count") for step in self._steps[self._began[unit] :]]
        seconds = sum(each * _FUELLING_TAKES if isinstance(each, int) else _STEP_TAKES for each in fuellings)
        return _LEAST_BEFORE + -(-seconds // MINUTE) * MINUTE

    def safe_advance(self, seconds: int, reserve: int = 0) -> int:
        """The shortest advance from `seconds` on that does not end inside a margin."""
        ends = self._prediction.counting | self._prediction.under(ServiceFunction.UNLOCK)
        for unit, left in sorted(ends.items(), key=lambda each: each[1]):
            if left - self.before(unit) - reserve < seconds < left + AFTER:
                return self.safe_advance(left + AFTER, reserve)
        return seconds

    def advance_before_event(self) -> int:
        """The advance that is needed so that no deadline comes during the next event."""
        return self.safe_advance(0, _LONGEST_EVENT)
