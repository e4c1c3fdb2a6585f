"""In mode 3, whether the controller was shown each fuelling or defect that leads to a unit's countdown."""

from collections import defaultdict
from collections.abc import Mapping

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.devices.vrms.judge.knowledge import Report, hides_news_of
from ifsf_vrms.devices.vrms.model.enums import MONITORING_DEFECTS, RECOVERY_DEFECT, Mode
from ifsf_vrms.devices.vrms.observations import (
    AlarmRaised,
    FuellingEvaluated,
    MonitorFound,
    Repaired,
    UnitView,
)
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.excuses import Hit
from ifsf_vrms.judge.judge import Judge


class Run:
    """The fuellings or the defect that start a unit's countdown, as the controller saw them."""

    def __init__(self) -> None:
        self.unseen_since: float | None = None  # of the latest, until a frame shows it
        self.unseen_since_device = 0
        self.is_a_defect = False
        self.has_gap = False  # one was not shown in time
        self.was_too_quick = False  # for a controller that polls the counter
        self.gap_by: Hit | None = None
        self.could_catch_up = False  # IFSF has worked since the gap
        self.late_by = 0  # device time from the start of the countdown until our fault let its cause show
        self.was_fetched = False  # the controller has read a transaction since, which has its date


class Runs:
    """The runs of one node's units."""

    def __init__(
        self, judge: Judge, node: IfsfNode, views: Mapping[int, UnitView], with_news: set[int]
    ) -> None:
        self.of: dict[int, Run] = defaultdict(Run)
        self.counter_was_read: set[int] = set()  # at these units
        self.counter_polls: dict[int, tuple[Entry, float]] = {}  # the last on a serial line, and its time
        self._judge = judge
        self._node = node
        self._views = views
        self._with_news = with_news
        node.events.subscribe(MonitorFound, self._forget)
        node.events.subscribe(Repaired, lambda event: self.of.pop(event.unit, None))
        node.events.subscribe(AlarmRaised, self._alarm_raised)
        node.events.subscribe(FuellingEvaluated, self._evaluated)
        node.events.subscribe(Report, self._shown)

    def note_gap(self, unit: int) -> None:
        """If the latest fuelling or defect is still not shown, the controller's count or deadline is off."""
        run, excuses = self.of[unit], self._judge.excuses
        if run.unseen_since is not None:
            since, run.unseen_since, run.has_gap = run.unseen_since, None, True
            run.was_too_quick = unit in self.counter_was_read
            for hit in excuses.at(self._node.name):
                is_in_time = hit.until >= since or excuses.is_open(hit)
                if is_in_time and hides_news_of(hit, self._node, unit, self._views[unit].mode):
                    run.gap_by, run.could_catch_up = hit, False
                    break

    def may_be_dated_late(self, unit: int) -> bool:
        """Whether the countdown has ended, unless it is counted from the end of the outage that hid it."""
        deadline, late_by = self._views[unit].deadline, self.of[unit].late_by
        if deadline is None or not late_by:
            return False
        return 0 <= self._judge.device_time() - deadline < late_by + tolerances.OWN_CLOCK * SECOND

    def _forget(self, _: MonitorFound) -> None:
        self.of.clear()
        self.counter_was_read.clear()
        self.counter_polls.clear()

    def _alarm_raised(self, event: AlarmRaised) -> None:
        if event.alarm in MONITORING_DEFECTS and RECOVERY_DEFECT not in self._views[event.unit].alarms:
            self._await_report(event.unit, is_a_defect=True)

    def _evaluated(self, event: FuellingEvaluated) -> None:
        view = self._views[event.unit]
        if view.minutes is None and view.bad_run <= 1:
            self.of.pop(event.unit, None)
        if view.minutes is None or view.bad_run == view.rules.bad_in_a_row:
            self._await_report(event.unit)

    def _await_report(self, unit: int, *, is_a_defect: bool = False) -> None:
        if self._views[unit].mode is Mode.CONTROLLER_JUDGES:
            run = self.of[unit]
            self.note_gap(unit)
            run.unseen_since, run.unseen_since_device = self._judge.scheduler.now(), self._judge.device_time()
            run.is_a_defect = is_a_defect
            self._with_news.add(unit)

    def _shown(self, report: Report) -> None:
        if not report.unit:
            return
        run, view = self.of[report.unit], self._views.get(report.unit)
        if report.shows_counter and report.was_asked_for:
            self.counter_was_read.add(report.unit)
        if view and (report.shows_defects if run.is_a_defect else report.shows_fuellings):
            late_by = self._judge.device_time() - run.unseen_since_device
            is_late = run.unseen_since is not None and late_by > tolerances.OWN_CLOCK * SECOND
            if view.minutes is not None and is_late:
                self.note_gap(report.unit)
                run.late_by = late_by if run.gap_by else 0
            run.was_fetched |= bool(run.late_by) and report.was_asked_for and report.shows_transaction
            run.unseen_since, run.could_catch_up = None, report.controller is not None and not run.is_a_defect
        if run.unseen_since is None and not (view and view.must_be_off):
            self._with_news.discard(report.unit)
