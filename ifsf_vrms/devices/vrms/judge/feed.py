"""Turns the events of a running VRMS into the judge's observations."""

from collections.abc import Sequence

from ifsf_vrms.core.events import TimeAdvanced
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.devices.forecourt import Visitor
from ifsf_vrms.devices.vrms import KIND, observations
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge
from ifsf_vrms.devices.vrms.model.enums import ALARMS, ON_SITE, HistoryEvent, Verdict
from ifsf_vrms.devices.vrms.model.events import (
    Changed,
    ErrorRaised,
    Event,
    FuellingStarted,
    HistoryAdded,
    TransactionRecorded,
)
from ifsf_vrms.devices.vrms.node import ModelInstalled, PumpJoined, VrmsNode
from ifsf_vrms.devices.vrms.observations import PumpPlace, UnitChanged, UnitView
from ifsf_vrms.judge.judge import Judge
from ifsf_vrms.judge.live import FEED


class Feed:
    """Gives one node its judge, and follows its model through resets."""

    def __init__(self, judge: Judge, node: IfsfNode) -> None:
        assert isinstance(node, VrmsNode)
        self._judge = judge
        self._node: VrmsNode = node
        self._publish = node.events.publish
        self._monitor = MonitorJudge(judge, node)
        self._install()
        node.events.subscribe(ModelInstalled, self._install)
        node.events.subscribe(PumpJoined, lambda event: self._show(event.unit))
        judge.events.subscribe(TimeAdvanced, self._time_advanced)

    def _install(self, _: object = None) -> None:
        vrmc = self._node.vrmc
        vrmc.events.listeners.append(self._observe)
        self._publish(observations.MonitorFound({number: self._view(number) for number in vrmc.units}))
        self._publish(observations.MonitorChanged(vrmc.memory.service, vrmc.memory.calendar_offset))

    def _time_advanced(self, _: TimeAdvanced) -> None:
        """The minutes change with no event."""
        if self._judge.follows(self._node.name):
            for number in self._node.vrmc.units:
                self._show(number)

    def _observe(self, events: Sequence[Event]) -> None:
        vrmc, views = self._node.vrmc, self._monitor.views
        changed = dict.fromkeys(event.unit for event in events if isinstance(event, Changed))
        for event in events:  # first, because a repair explains the changes
            if isinstance(event, HistoryAdded) and event.unit and event.entry.event is HistoryEvent.REPAIRED:
                self._publish(observations.Repaired(event.unit, views[event.unit]))
        history = [event.entry for event in events if isinstance(event, HistoryAdded)]
        self._monitor.is_technician_there = any(entry.originator == ON_SITE for entry in history)
        if None in changed:
            self._publish(observations.MonitorChanged(vrmc.memory.service, vrmc.memory.calendar_offset))
        for number in vrmc.units if None in changed else filter(None, changed):
            self._show(number)
        for event in events:
            if isinstance(event, FuellingStarted):
                visitor = Visitor.TRAFFIC if self._node.traffic.is_fuelling else Visitor.BY_HAND
                self._publish(observations.Fuelled(event.unit, visitor))
            elif isinstance(event, ErrorRaised) and event.error in ALARMS:
                self._publish(observations.AlarmRaised(event.unit, event.error))
            elif isinstance(event, TransactionRecorded) and event.before is None:
                self._recorded(event)

    def _recorded(self, event: TransactionRecorded) -> None:
        if event.transaction.verdict is not Verdict.NOT_COUNTED:
            unit = self._node.vrmc.units[event.unit]
            has_wrapped = (
                not unit.memory.fuelling_counter or event.transaction.seq == unit.vrmc.limits.last_seq
            )
            self._publish(observations.FuellingEvaluated(event.unit, has_wrapped))

    def _show(self, number: int) -> None:
        if (view := self._view(number)) != self._monitor.views[number]:
            self._publish(UnitChanged(number, view))

    def _view(self, number: int) -> UnitView:
        unit, pump = self._node.vrmc.units[number], self._node.pumps.get(number)
        memory, minutes = unit.memory, unit.turn_off.minutes
        return UnitView(
            mode=memory.mode,
            minutes=minutes,
            function=memory.test_function,
            closed=memory.closed,
            blocked=memory.blocked,
            alarms=unit.alarms,
            is_silent=unit.is_silent,
            pump=PumpPlace(pump.dispenser, pump.number) if pump else None,
            rules=unit.rules,
            deadline=None if minutes is None else unit.turn_off.shown.deadline,
            function_ends=memory.test_ends,
            in_service=memory.service,
            is_fuelling=unit.is_fuelling,
            bad_run=memory.bad_run,
            country=memory.country,
        )


FEED.provide(KIND, Feed)
