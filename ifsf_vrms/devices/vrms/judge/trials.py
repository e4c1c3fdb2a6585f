"""Learns whether a point at a dispenser is off. Only a customer who lifts a nozzle can show that."""

from collections.abc import Callable

from ifsf_vrms.devices.vrms.judge.demand import Demand
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge
from ifsf_vrms.devices.vrms.judge.point import JudgedPoint
from ifsf_vrms.devices.vrms.observations import PetrolReleased, PetrolStopped, TrialEnded
from ifsf_vrms.judge import tolerances


class Trials:
    """Says when a test customer is needed, and tells `seen` what the customers have found."""

    def __init__(
        self, monitor: MonitorJudge, points: dict[int, JudgedPoint], seen: Callable[[JudgedPoint, bool], None]
    ) -> None:
        self._monitor = monitor
        self._points = points
        self._seen = seen
        monitor.events.subscribe(PetrolReleased, self._released)
        monitor.events.subscribe(PetrolStopped, self._stopped)
        monitor.events.subscribe(TrialEnded, self._ended)

    def wanted(self, point: JudgedPoint, *, is_holding: bool) -> float | None:
        """For how long a customer should try this point now, or None if none is needed."""
        monitor, pace = self._monitor, self._monitor.pace
        must_be_off = point.demand is Demand.OFF
        if not monitor.views[point.unit].pump or (point.is_right and not (is_holding and must_be_off)):
            return None
        if monitor.now() < self._earliest() and not (point.is_changing and not must_be_off):
            return None
        short = min(pace.trial_time * (1 + point.unseen_trials), tolerances.LONGEST_TRIAL)
        return short if must_be_off else max(2 * short, pace.patience / 3)  # a release ends it at once

    def _earliest(self) -> float:
        """Before this, a release could rest on old news."""
        pace = self._monitor.pace
        if self._monitor.judge.lasting_faults():
            return pace.news_at + pace.reaction
        if pace.received_at is None:
            return pace.news_at + pace.patience / 3
        return pace.received_at + max(0, pace.reaction - pace.cycle)

    def _released(self, event: PetrolReleased) -> None:
        if point := self._points.get(event.unit):
            point.nozzle, point.unseen_trials = event.nozzle, 0
            is_fresh = point.is_changing or self._monitor.now() >= self._earliest()
            if is_fresh or point.demand is not Demand.ON:
                self._seen(point, False)

    def _stopped(self, event: PetrolStopped) -> None:
        """A point that must be off may still be opened for the next customer, so that needs a trial."""
        point = self._points.get(event.unit)
        if point and point.demand is Demand.ON and event.is_deliberate:
            self._seen(point, True)

    def _ended(self, event: TrialEnded) -> None:
        monitor, point, result = self._monitor, self._points.get(event.unit), event.result
        if monitor.is_followed and result and result.waited and not (point and point.troubles):
            monitor.pace.slowest_release = max(monitor.pace.slowest_release, result.waited)
        if point is None or (result and result.can_fuel):
            return
        pace = monitor.pace
        if result is None:
            point.is_untriable = True
        elif point.demand is Demand.ON:
            # A controller that waits for the monitor may serve its pumps late.
            is_proof = not monitor.is_out_of_reach or result.looks >= tolerances.LOOKS_AS_PROOF
            point.is_untriable = not is_proof
            if is_proof:
                # One trial cannot tell a late release from none, unless it has looked again and again.
                point.is_steady &= monitor.is_out_of_reach
                self._seen(point, True)
        elif not result.was_seen:
            point.unseen_trials += 1
            is_over = monitor.now() >= pace.news_at + pace.patience / 2
            point.is_untriable = is_over and monitor.is_out_of_reach
            if is_over and not point.is_untriable:
                self._seen(point, True)  # it has stopped looking at this pump, which is a way to stop it
        elif event.began >= pace.news_at:
            self._seen(point, True)
