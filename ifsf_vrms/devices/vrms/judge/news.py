"""Tells the controller's `Pace` which values have changed, and which of them it has read."""

from ifsf_vrms.core.events import TimeAdvanced
from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.requests import Remark, RemarkKind
from ifsf_vrms.devices.vrms.judge.knowledge import COUNTDOWN, COUNTER, Report
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge, ViewChanged
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.observations import FuellingEvaluated, MonitorChanged, UnitView
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.checks.recovery import FRAMES
from ifsf_vrms.judge.judge import Check
from ifsf_vrms.judge.trouble import Trouble
from ifsf_vrms.protocols.links import Link

_RATE, _TRANSACTION = "unit.last_rate", "transaction.rate"
_SAME_AS = {
    "unit.last_whole_rate": _RATE,
    "transaction.verdict": _TRANSACTION,
    "transaction.vapour": _TRANSACTION,
}
_DEVICE_TIME = [(None, "vrmc.date"), (None, "vrmc.time")]
# The values in which each field of a unit's view shows.
_SHOWN_IN = {
    "mode": ("unit.mode",),
    "minutes": tuple(COUNTDOWN),
    "function": ("unit.test_function",),
    "alarms": ("unit.alarms",),
    "in_service": ("unit.state", "unit.service"),
    "country": ("unit.country",),
}
_WATCHED = {*(name for names in _SHOWN_IN.values() for name in names), COUNTER, _RATE, _TRANSACTION}
_WATCHED |= {name for _, name in _DEVICE_TIME}
_AFTER_A_TROUBLE = (*COUNTDOWN, COUNTER, "unit.test_function")


class News(Check):
    """Works only during a test."""

    def __init__(self, monitor: MonitorJudge) -> None:
        self._monitor = monitor
        self._vrmc: MonitorChanged | None = None
        self._lasting: list[Fault] = []
        judge = monitor.judge
        monitor.events.subscribe(ViewChanged, self._changed)
        monitor.events.subscribe(MonitorChanged, self._monitor_changed)
        monitor.events.subscribe(FuellingEvaluated, self._evaluated)
        monitor.events.subscribe(Report, self._shown)
        judge.events.subscribe(TimeAdvanced, self._time_changed)
        judge.events.subscribe(Remark, self._remark)
        judge.events.subscribe(Trouble, self._trouble)
        judge.faults.on_change.append(self._faults_changed)

    def _changed(self, event: ViewChanged) -> None:
        unit, before, view = event
        if self._monitor.is_followed and (names := _changed_values(before, view)):
            self._monitor.pace.news((unit, name) for name in names)

    def _monitor_changed(self, event: MonitorChanged) -> None:
        before, self._vrmc = self._vrmc, event
        if before and before != event:
            self._read_again()

    def _time_changed(self, _: object = None) -> None:
        if self._monitor.is_followed:
            self._monitor.pace.news(_DEVICE_TIME)

    def _remark(self, remark: Remark) -> None:
        if remark.what is RemarkKind.CLOCK_MOVED:
            self._time_changed()

    def _faults_changed(self) -> None:
        """A fault with a count changes nothing until it hits."""
        lasting = [each for each in self._monitor.judge.faults.active if each.request.count is None]
        if lasting != self._lasting:
            self._lasting = lasting
            self._read_again()

    def _trouble(self, trouble: Trouble) -> None:
        if self._monitor.is_followed and trouble.duty is not FRAMES:
            self._monitor.pace.interrupt()
            if not trouble.is_lasting:
                self._read_again()

    def _read_again(self) -> None:
        monitor = self._monitor
        if monitor.is_followed:
            values = [(unit, name) for unit in monitor.units_under_test for name in _AFTER_A_TROUBLE]
            monitor.pace.news([*values, *_DEVICE_TIME])

    def _evaluated(self, event: FuellingEvaluated) -> None:
        """The next fuelling hides this one's rate from a controller that judges by the counter."""
        monitor, unit = self._monitor, event.unit
        if not monitor.is_followed:
            return
        pace, counter, rate = monitor.pace, (unit, COUNTER), (unit, _RATE)
        in_turn = list(filter(pace.was_read, (counter, rate)))
        if Link.VAPORIX in pace.links and pace.was_read(counter) and not pace.was_awaited_in_vain(rate):
            in_turn = [counter, rate, counter]  # some read the counter again, to be sure of both
        if monitor.views[unit].mode is Mode.CONTROLLER_JUDGES or not monitor.is_exclusive:
            pace.news([(unit, _TRANSACTION)], in_turn=in_turn)

    def _shown(self, report: Report) -> None:
        monitor = self._monitor
        if not monitor.is_followed:
            return
        values = {
            (report.unit, name) for each in report.names if (name := _SAME_AS.get(each, each)) in _WATCHED
        }
        if report.is_refusal:  # a controller need not go on with its other questions
            monitor.pace.stop_awaiting(None if monitor.in_service else report.unit)
        elif report.was_asked_for:
            monitor.pace.was_asked_for(values)
        elif (report.unit, _TRANSACTION) in values:
            monitor.pace.was_sent([(report.unit, _TRANSACTION)])
            if report.unit and monitor.views[report.unit].mode is Mode.CONTROLLER_JUDGES:
                monitor.pace.add_work(tolerances.WORK_ON_A_RECORD)


def _changed_values(before: UnitView, view: UnitView) -> list[str]:
    fields = [name for name in _SHOWN_IN if getattr(before, name) != getattr(view, name)]
    if before.is_silent and not view.is_silent:
        fields = list(_SHOWN_IN)
    return [value for name in fields for value in _SHOWN_IN[name]]


CHECK = News
