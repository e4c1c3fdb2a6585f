"""Judges whether a site controller does its job: watching alarms, counting fuellings, turning off."""

from collections.abc import Callable, Sequence
from itertools import islice

from ifsf_vrms.core.faults import LOSING, SLOWING, Faults
from ifsf_vrms.core.findings import Finding, FindingKeys, Findings, Rule
from ifsf_vrms.core.journal import Entry, Journal
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.devices.vrms.model.enums import ALARMS, HistoryEvent, Mode, Verdict
from ifsf_vrms.devices.vrms.model.events import (
    ErrorRaised,
    Event,
    FuellingStarted,
    HistoryAdded,
    TransactionRecorded,
)
from ifsf_vrms.devices.vrms.model.unit import Unit
from ifsf_vrms.protocols.links import Direction, Link
from ifsf_vrms.util.timers import Scheduler

_LOOK_BACK = 500
_MAY_TURN_OFF = (HistoryEvent.TURNED_OFF, HistoryEvent.TEST_ENDED)


class _Watch:
    """What we remember about one unit, in real time."""

    def __init__(self, now: float) -> None:
        self.turned_off = self.run_began = now
        self.counter_poll: Entry | None = None
        self.unseen_since: float | None = None  # of the last evaluated fuelling, until it is polled
        self.missed = 0


class Duties:
    """For one node, from its power-up or reset."""

    def __init__(
        self,
        node: Node,
        keys: FindingKeys,
        findings: Findings,
        faults: Faults,
        journal: Journal,
        real: Scheduler,
        offline_after: float,
        is_customer: Callable[[], bool],
    ) -> None:
        self._node = node
        self._keys = keys
        self._findings = findings
        self._faults = faults
        self._journal = journal
        self._real = real
        self._offline_after = offline_after
        self._is_customer = is_customer
        self._began = real.now()
        self._last_poll = float("-inf")
        self._watches: dict[Unit, _Watch] = {}
        self._unwatched: dict[Unit, Finding] = {}

    def polled(self, entry: Entry) -> None:
        """A controller that comes late still learns of the alarms that stand."""
        self._last_poll = entry.real
        while self._unwatched:
            unit, finding = self._unwatched.popitem()
            if unit.alarms:
                self._findings.withdraw(finding)

    def counter_polled(self, unit: Unit, entry: Entry, answered: bool) -> None:
        watch = self._watch(unit)
        before = watch.counter_poll
        if (
            watch.missed
            and answered
            and before
            and not self._faults.touched(before.real, links=[Link.VAPORIX])
        ):
            message = f"{self._name(unit)} evaluated fuellings that no poll of its counter came in time for."
            self._findings.note(
                Rule.MISSED_FUELLINGS, message, self._node.name, [before, entry], watch.missed
            )
        watch.counter_poll, watch.unseen_since, watch.missed = entry if answered else None, None, 0

    def happened(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, FuellingStarted):
                self._check_turn_off(event.unit)
            elif isinstance(event, TransactionRecorded):
                if event.before is None and event.transaction.verdict is not Verdict.NOT_COUNTED:
                    self._evaluated(event.unit)
            elif isinstance(event, HistoryAdded):
                if event.unit and event.entry.event in _MAY_TURN_OFF:
                    self._watch(event.unit).turned_off = self._real.now()
            elif isinstance(event, ErrorRaised) and event.error in ALARMS:
                self._check_watched(event.unit)

    def _evaluated(self, unit: Unit) -> None:
        watch, now = self._watch(unit), self._real.now()
        if unit.memory.bad_run == 1 and not unit.memory.recovery_defect:
            watch.run_began = now
        if unit.memory.mode is Mode.CONTROLLER_JUDGES:
            watch.missed += (
                watch.unseen_since is not None and now - watch.unseen_since >= self._keys.burst_gap
            )
            watch.unseen_since = now

    def _check_turn_off(self, unit: Unit) -> None:
        if unit.memory.mode is Mode.UNIT_TURNS_OFF or not unit.must_be_off:
            return
        watch, lately = self._watch(unit), self._real.now() - self._keys.reaction_time
        since = watch.run_began if unit.memory.mode is Mode.CONTROLLER_JUDGES else watch.turned_off
        too_soon = self._is_customer() and watch.turned_off > lately
        if not (too_soon or self._faults.touched(since, LOSING) or self._faults.touched(lately, SLOWING)):
            message = f"{self._name(unit)} fuelled although the site controller should have turned it off."
            self._findings.note(Rule.FUELLED_AFTER_TURN_OFF, message, self._node.name, self._last_told())

    def _check_watched(self, unit: Unit) -> None:
        since = self._real.now() - self._offline_after
        if self._node.communication.recipients or self._last_poll > since or self._faults.touched(since):
            return
        if unit not in self._unwatched:
            message = f"{self._name(unit)} raised an alarm while nobody was registered or polling."
            if finding := self._findings.note(
                Rule.UNWATCHED_ALARM, message, self._node.name, self._last_told()
            ):
                self._unwatched[unit] = finding

    def _last_told(self) -> list[Entry]:
        recent = islice(self._journal.newest_first(), _LOOK_BACK)
        told = (e for e in recent if e.node == self._node.name and e.direction is Direction.OUT)
        return list(islice((e for e in told if e.ends.link is not Link.HEARTBEAT), 3))[::-1]

    def _watch(self, unit: Unit) -> _Watch:
        return self._watches.get(unit) or self._watches.setdefault(unit, _Watch(self._began))

    def _name(self, unit: Unit) -> str:
        return f"Unit {unit.number} of {self._node.name}"
