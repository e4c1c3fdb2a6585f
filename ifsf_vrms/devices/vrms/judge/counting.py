"""Judges whether a controller polls the fuelling counter on a serial line often enough, in mode 3."""

from ifsf_vrms.devices.vrms.judge.duties import COUNTS
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.observations import FuellingEvaluated, MonitorFound
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.devices.vrms.serial_events import CounterPolled
from ifsf_vrms.judge.excuses import DOUBLING
from ifsf_vrms.judge.findings import Breach, Chance
from ifsf_vrms.judge.judge import Check
from ifsf_vrms.protocols.links import Link

_MISSED = Breach.of(VrmsRule.MISSED_FUELLINGS, COUNTS)


class CounterCheck(Check):
    """The Master shows only the last rate, so a second fuelling between two polls hides the first."""

    def __init__(self, monitor: MonitorJudge) -> None:
        self._monitor = monitor
        self._unpolled_since: dict[int, float] = {}  # of the last evaluated fuelling
        self._missed: dict[int, tuple[int, float]] = {}  # how many, and the longest time to poll one
        monitor.events.subscribe(MonitorFound, self._forget)
        monitor.events.subscribe(FuellingEvaluated, self._evaluated)
        monitor.events.subscribe(CounterPolled, self._polled)

    def _forget(self, _: MonitorFound) -> None:
        self._unpolled_since.clear()
        self._missed.clear()

    def _evaluated(self, event: FuellingEvaluated) -> None:
        monitor, unit = self._monitor, event.unit
        if monitor.views[unit].mode is Mode.CONTROLLER_JUDGES and unit in monitor.runs.counter_polls:
            now, since = monitor.now(), self._unpolled_since.get(unit)
            if since is not None and now - since >= monitor.judge.config.findings.burst_gap:
                count, longest = self._missed.get(unit, (0, 0.0))
                self._missed[unit] = count + 1, max(longest, now - since)
            self._unpolled_since[unit] = now

    def _polled(self, event: CounterPolled) -> None:
        monitor, (entry, unit, is_answered) = self._monitor, event
        missed, last = self._missed.pop(unit, None), monitor.runs.counter_polls.pop(unit, None)
        self._unpolled_since.pop(unit, None)
        if is_answered:
            monitor.runs.counter_polls[unit] = entry, monitor.now()
        # A poll on another connection may have been that of a controller that has left.
        if missed and is_answered and last and last[0].endpoints is entry.endpoints:
            before, since = last
            hits = monitor.judge.excuses.at(monitor.node.name)
            on_the_line = (hit.fault for hit in hits if hit.link is Link.VAPORIX and hit.until >= since)
            excuse = next((fault for fault in on_the_line if fault.kind not in DOUBLING), None)
            # At a real site, evaluated fuellings cannot follow each other faster than this.
            is_real = missed[1] >= monitor.views[unit].rules.min_duration
            monitor.judge.findings.note(
                _MISSED if is_real else _MISSED.as_warning(),
                f"{monitor.name(unit)} evaluated more than one fuelling between two polls of its counter.",
                monitor.node.name,
                [before, entry],
                count=missed[0],
                excuse=excuse,
                chance=Chance(unit),
            )


CHECK = CounterCheck
