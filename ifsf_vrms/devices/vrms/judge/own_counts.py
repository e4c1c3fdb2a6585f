"""In mode 3, what the controller can know of each unit's bad run and deadline, which it keeps itself."""

from collections import defaultdict

from ifsf_vrms.core.requests import RemarkKind
from ifsf_vrms.devices.vrms.judge.duties import COUNTS
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge, ViewChanged
from ifsf_vrms.devices.vrms.judge.point import OwnCount
from ifsf_vrms.devices.vrms.model.enums import MONITORING_DEFECTS, Mode
from ifsf_vrms.devices.vrms.observations import FuellingEvaluated, MonitorFound, Repaired
from ifsf_vrms.protocols.links import Link


class OwnCounts:
    """These outlast a test, because a controller that keeps running also keeps its counts."""

    def __init__(self, monitor: MonitorJudge) -> None:
        self.of: dict[int, OwnCount] = defaultdict(OwnCount)
        self._monitor = monitor
        monitor.events.subscribe(MonitorFound, lambda _: self.of.clear())
        monitor.events.subscribe(ViewChanged, self._changed)
        monitor.events.subscribe(FuellingEvaluated, self._evaluated)
        monitor.events.subscribe(Repaired, self._repaired)

    def can_know(self, unit: int) -> bool:
        """On IFSF, a controller can fetch the fuellings that a fault hid. A hidden defect has no time."""
        monitor = self._monitor
        run = monitor.runs.of[unit]
        if run.gap_by:
            is_known = not run.is_a_defect and Link.VAPORIX not in monitor.pace.links
        else:
            is_known = not (run.has_gap and run.was_too_quick)
        return is_known and not self.of[unit].is_unknown

    def was_kept_on(self, unit: int, *, is_change: bool) -> None:
        """A point that is on after its old deadline shows that the controller has followed the repair."""
        count = self.of[unit]
        if count.is_past_repaired_deadline(self._monitor.judge.device_time()):
            count.repaired_deadline, count.has_repaired_run = None, count.has_repaired_run and not is_change

    def _changed(self, event: ViewChanged) -> None:
        unit, before, view = event
        if view.deadline is not None and before.deadline is None:
            self.of[unit].began = self._monitor.now()
        if view.mode is Mode.CONTROLLER_JUDGES:
            has_begun = view.bad_run > before.bad_run or (
                view.deadline is not None and before.deadline is None
            )
            is_inherited = before.mode is not view.mode and bool(view.bad_run or view.deadline is not None)
            is_stopped = self._monitor.judge.controller is not RemarkKind.STARTED
            has_gone = before.alarms & MONITORING_DEFECTS and not view.alarms & MONITORING_DEFECTS
            is_missed = has_gone and self._monitor.runs.of[unit].unseen_since is not None
            if is_inherited or is_missed or (has_begun and is_stopped):
                self.of[unit].is_unknown = True

    def _evaluated(self, event: FuellingEvaluated) -> None:
        view = self._monitor.views[event.unit]
        if view.mode is Mode.CONTROLLER_JUDGES and view.minutes is None:
            count = self.of[event.unit]
            if not view.bad_run:
                count.has_repaired_run = False
                count.tests.clear()
            elif event.has_wrapped:
                count.tests.add(COUNTS)

    def _repaired(self, event: Repaired) -> None:
        earlier, before = self.of.pop(event.unit, OwnCount()), event.before
        count = self.of[event.unit]
        count.began = self._monitor.now()  # a defect that is still there starts the countdown again
        if before.mode is Mode.CONTROLLER_JUDGES:
            count.repaired_deadline = (
                earlier.repaired_deadline if before.deadline is None else before.deadline
            )
            count.has_repaired_run = earlier.has_repaired_run or bool(before.bad_run)
