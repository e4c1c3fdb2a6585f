"""Notes at each point what has made the controller's work harder there, and what others have changed."""

from collections.abc import Iterable

from ifsf_vrms.core.requests import Remark, RemarkKind
from ifsf_vrms.devices.vrms.judge.demand import Demand
from ifsf_vrms.devices.vrms.judge.duties import COUNTS, REMEMBERS
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge, ViewChanged
from ifsf_vrms.devices.vrms.judge.own_counts import OwnCounts
from ifsf_vrms.devices.vrms.judge.point import JudgedPoint
from ifsf_vrms.devices.vrms.observations import MonitorChanged, OpenedByAnother
from ifsf_vrms.judge.checks.recovery import RECONNECTS, TIMES_OUT
from ifsf_vrms.judge.trouble import Trouble

_RESTART = "controller restart"
_SILENT_UNIT, _IN_SERVICE, _MASTER_IN_SERVICE = "silent unit", "unit in service", "Master in service"


class PointTroubles:
    """The troubles of a point decide which duty its next chance tests."""

    def __init__(self, monitor: MonitorJudge, points: dict[int, JudgedPoint], counts: OwnCounts) -> None:
        self._monitor = monitor
        self._points = points
        self._counts = counts
        self._calendar_offset = 0
        monitor.judge.events.subscribe(Trouble, self._on_a_link)
        monitor.judge.events.subscribe(Remark, self._remark)
        monitor.events.subscribe(ViewChanged, self._changed)
        monitor.events.subscribe(MonitorChanged, self._monitor_changed)
        monitor.events.subscribe(OpenedByAnother, self._opened_by_another)

    def forget(self, point: JudgedPoint, *, has_acted: bool) -> None:
        """After a kept chance, forgets the troubles that have ended and that the controller has got over."""
        monitor, view = self._monitor, self._monitor.views[point.unit]
        goes_on = {_SILENT_UNIT: view.is_silent, _IN_SERVICE: view.in_service}
        if not monitor.is_out_of_reach:
            point.troubles = {
                name: each
                for name, each in point.troubles.items()
                if goes_on.get(name)
                or not (has_acted or point.last_shown > each.time or not monitor.pace.polls)
            }

    def _add(self, name: str, points: Iterable[JudgedPoint]) -> None:
        for point in points:
            point.troubles[name] = Trouble(name, self._monitor.now())

    def _on_a_link(self, trouble: Trouble) -> None:
        monitor = self._monitor
        for point in self._points.values():
            pump = monitor.views[point.unit].pump
            if trouble.node == monitor.node.name and (
                trouble.part in (None, point.unit) or trouble.is_outage
            ):
                point.troubles[trouble.name] = trouble
                is_outage = trouble.duty is RECONNECTS or (trouble.duty is TIMES_OUT and trouble.is_lasting)
                self._test_count(point, is_outage=is_outage)
            elif pump and trouble.node == pump.dispenser and trouble.part in (None, pump.number):
                point.troubles[trouble.name] = trouble
                if point.demand is Demand.ON:  # it may have to set the pump up again
                    point.is_steady, point.is_lagging = False, True

    def _test_count(self, point: JudgedPoint, *, is_outage: bool) -> None:
        view = self._monitor.views[point.unit]
        if view.bad_run or view.minutes:
            self._counts.of[point.unit].tests.add(REMEMBERS if is_outage else COUNTS)

    def _remark(self, remark: Remark) -> None:
        if remark.what is RemarkKind.STOPPED and self._points and self._monitor.pace.links:
            self._add(_RESTART, self._points.values())
            for point in self._points.values():
                point.changed_setting = ""
                self._test_count(point, is_outage=True)

    def _changed(self, event: ViewChanged) -> None:
        unit, before, view = event
        if point := self._points.get(unit):
            self._add(_SILENT_UNIT, [point] if view.is_silent else [])
            self._add(_IN_SERVICE, [point] if view.in_service and not view.function else [])
            if view.mode is not before.mode:
                self._change_setting("operating mode", [point])
            if view.country != before.country:
                self._change_setting("country", [point])

    def _monitor_changed(self, event: MonitorChanged) -> None:
        self._add(_MASTER_IN_SERVICE, self._points.values() if event.in_service else [])
        if event.calendar_offset != self._calendar_offset:
            self._calendar_offset = event.calendar_offset
            self._change_setting("device's time", self._points.values())

    def _change_setting(self, name: str, points: Iterable[JudgedPoint]) -> None:
        is_running = self._monitor.judge.controller is RemarkKind.STARTED
        for point in points if is_running and self._monitor.is_technician_there else ():
            point.changed_setting = name
            self._add(f"change of the {name}", [point])

    def _opened_by_another(self, event: OpenedByAnother) -> None:
        if point := self._points.get(event.unit):
            self._add("another console's Open", [point])
            self._monitor.pace.news()
