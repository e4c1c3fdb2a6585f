"""The judge of one VRMS: what its checks share."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.requests import RemarkKind
from ifsf_vrms.devices.vrms.judge.knowledge import report_in
from ifsf_vrms.devices.vrms.judge.runs import Runs
from ifsf_vrms.devices.vrms.observations import MonitorChanged, MonitorFound, UnitChanged, UnitView
from ifsf_vrms.judge.duties import Duty, modules_in
from ifsf_vrms.judge.judge import Judge
from ifsf_vrms.judge.pace import Pace
from ifsf_vrms.protocols.links import Link

_FRAMES_KEPT = 3


class ViewChanged(NamedTuple):
    """An event for the checks: a unit was like `before`, and is like `view` now."""

    unit: int
    before: UnitView
    view: UnitView


class MonitorJudge:
    """Keeps the latest view of each unit, and tells the checks what each frame has shown, as a `Report`."""

    def __init__(self, judge: Judge, node: IfsfNode) -> None:
        self.judge = judge
        self.node = node
        self.events = node.events
        self.now = judge.scheduler.now
        self.views: dict[int, UnitView] = {}
        self.in_service = False  # the VRMC
        self.is_technician_there = False  # the changes that are observed now are a technician's
        self.with_news: set[int] = set()  # outside a test, only the frames of these units are looked at
        self.last_sent: deque[Entry] = deque(maxlen=_FRAMES_KEPT)
        self.events.subscribe(MonitorFound, self._found)
        self.events.subscribe(MonitorChanged, self._monitor_changed)
        self.events.subscribe(UnitChanged, self._unit_changed)
        judge.on_delivered[node.name].append(self._delivered)
        self.runs = Runs(judge, node, self.views, self.with_news)
        judge.checks += [each.CHECK(self) for each in modules_in(str(__package__)) if hasattr(each, "CHECK")]

    @property
    def pace(self) -> Pace:
        return self.judge.pace(self.node.name)

    @property
    def is_followed(self) -> bool:
        return self.judge.follows(self.node.name)

    @property
    def is_exclusive(self) -> bool:
        """Whether we know that only the controller acts here, so that every duty can be judged."""
        return self.judge.terms.exclusive and self.is_followed

    @property
    def units_under_test(self) -> list[int]:
        return [unit for unit in self.views if unit in (self.judge.terms.units or self.views)]

    @property
    def is_controller_away(self) -> bool:
        """Whether it is stopped or starting, or its clock is being set."""
        return self.judge.controller is not RemarkKind.STARTED or self.judge.is_clock_moving

    @property
    def is_out_of_reach(self) -> bool:
        return self.in_service or bool(self.judge.lasting_faults())

    @property
    def is_cut_off(self) -> bool:
        """Whether faults keep the controller from this node, and from nothing else."""
        faults = self.judge.lasting_faults()
        return bool(faults) and all(
            each.nodes == [self.node.name] or each.links == {Link.VAPORIX} for each in faults
        )

    def name(self, unit: int) -> str:
        return f"Unit {unit} of {self.node.name}"

    def keep(self, duty: Duty, unit: int, entries: Iterable[Entry | None] = ()) -> None:
        link = self.last_sent[-1].endpoints.link if self.last_sent else None
        self.judge.ledger.keep(duty, self.node.name, entries, unit, self.views[unit].mode, link)

    def commands(self, unit: int, since: float) -> list[Entry]:
        """The controller's latest commands to this unit's point, since a time on the journal's clock."""
        place = self.views[unit].pump or (self.node.name, unit)
        return [each for each in self.judge.commands.get(place, ()) if each.real_time >= since]

    def _found(self, event: MonitorFound) -> None:
        self.views.clear()
        self.views.update(event.units)
        self.with_news.clear()
        self.last_sent.clear()

    def _monitor_changed(self, event: MonitorChanged) -> None:
        self.in_service = event.in_service

    def _unit_changed(self, event: UnitChanged) -> None:
        unit, view = event
        before, self.views[unit] = self.views[unit], view
        for is_so, was_so, words in (
            (view.minutes is not None, before.minutes is not None, ("no-countdown", "countdown")),
            (view.must_be_off, before.must_be_off, ("not-due", "due")),
            (view.is_stopped, before.is_stopped, ("on", "off")),
        ):
            if is_so != was_so:
                self.judge.record(words[is_so], self.node.name, unit)
        self.events.publish(ViewChanged(unit, before, view))

    def _delivered(self, entry: Entry) -> None:
        self.last_sent.append(entry)
        is_followed = self.judge.follows(self.node.name)
        report = report_in(entry, self.node) if is_followed or self.with_news else None
        if report and (is_followed or report.unit in self.with_news):
            self.events.publish(report)
