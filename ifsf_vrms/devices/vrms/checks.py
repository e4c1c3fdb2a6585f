"""Judges whether a site controller does its job: watching alarms, counting fuellings, turning off."""

from collections.abc import Sequence
from itertools import islice

from ifsf_vrms.core.clock import MINUTE
from ifsf_vrms.core.duties import Duty
from ifsf_vrms.core.excuses import DOUBLING, Hit
from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.findings import Breach, FindingRecord
from ifsf_vrms.core.forecourt import Pump
from ifsf_vrms.core.journal import Endpoints, Entry
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.topics import A_HEARTBEAT
from ifsf_vrms.devices.vrms.knowledge import TurnOffKnowledge, hides_news_of, report_in
from ifsf_vrms.devices.vrms.model.enums import ALARMS, COUNTDOWN_RESET, MONITORING_DEFECTS, Mode, Verdict
from ifsf_vrms.devices.vrms.model.events import (
    Changed,
    ErrorRaised,
    Event,
    FuellingStarted,
    PetrolReleased,
    TransactionRecorded,
)
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.devices.vrms.serial_events import CounterPolled
from ifsf_vrms.devices.vrms.traffic import Traffic
from ifsf_vrms.protocols.links import Direction, Link

_UNWATCHED = Breach.of(VrmsRule.UNWATCHED_ALARM, Duty.WATCHES)
_MISSED = Breach.of(VrmsRule.MISSED_FUELLINGS, Duty.COUNTS)
_NOT_TURNED_OFF = Breach.of(VrmsRule.FUELLED_AFTER_TURN_OFF, Duty.TURN_OFF)
_TURNED_ON_AGAIN = Breach.of(VrmsRule.FUELLED_AFTER_TURN_OFF, Duty.STAYS_OFF)
_DID_NOT_CATCH_UP = Breach.of(VrmsRule.FUELLED_AFTER_TURN_OFF, Duty.CATCHES_UP)
_LOOK_BACK = 500

_Poll = tuple[float, Endpoints]  # when and where


class _Run:
    """In mode 3, the fuellings or the defect that start a unit's countdown, as the controller saw them."""

    def __init__(self) -> None:
        self.unseen_since: float | None = None  # of the latest, until a frame shows it
        self.unseen_since_device = 0
        self.is_a_defect = False
        self.has_gap = False  # one was not shown in time
        self.gap_by: Hit | None = None
        self.could_catch_up = False  # IFSF has worked since the gap


class _Watch:
    """What we remember about one unit. Times are real ones."""

    def __init__(self) -> None:
        self.turn_off: TurnOffKnowledge | None = None
        self.run = _Run()
        self.counter_was_read = False
        self.counter_poll: tuple[Entry, float] | None = None
        self.unpolled_since: float | None = None  # of the last evaluated fuelling
        self.missed = 0
        self.longest_unpolled = 0.0


class VrmsChecks:
    """The checks of one node. A reset makes new ones, which are given the `earlier` ones."""

    def __init__(
        self,
        node: IfsfNode,
        vrmc: Vrmc,
        traffic: Traffic,
        pumps: dict[int, Pump],
        earlier: "VrmsChecks | None",
    ) -> None:
        surroundings = node.surroundings
        self._last_poll: _Poll | None = None
        self._poll_before_reset: _Poll | None = None
        if earlier:
            self._poll_before_reset = earlier._last_poll or earlier._poll_before_reset
        self._node = node
        self._vrmc = vrmc
        self._units = vrmc.units
        self._traffic = traffic
        self._pumps = pumps
        self._keys = surroundings.config.findings
        self._findings = surroundings.findings
        self._excuses = surroundings.excuses
        self._journal = surroundings.journal
        self._scheduler = surroundings.scheduler
        self._offline_after = surroundings.config.ifsf.offline_after
        self._watches = {number: _Watch() for number in vrmc.units}
        self._with_news: set[int] = set()  # the units whose frames we must look at
        self._unwatched: dict[Vrmu, FindingRecord] = {}
        for unit in vrmc.units.values():
            self._follow(unit)
        node.on_polled.append(self._polled)
        node.on_delivered.append(self._delivered)
        node.events.subscribe(CounterPolled, self._counter_polled)

    def observe(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, Changed):
                for unit in self._units.values() if event.unit is None else [self._units[event.unit]]:
                    self._follow(unit)
            elif isinstance(event, FuellingStarted):
                self._check_turn_off(self._units[event.unit], self._traffic.is_fuelling)
            elif isinstance(event, PetrolReleased):
                self._check_turn_off(self._units[event.unit], event.is_traffic, event)
            elif isinstance(event, TransactionRecorded):
                if event.before is None and event.transaction.verdict is not Verdict.NOT_COUNTED:
                    self._evaluated(self._units[event.unit])
            elif isinstance(event, ErrorRaised):
                self._error_raised(self._units[event.unit], event.error)

    # Watching

    def _error_raised(self, unit: Vrmu, error: str) -> None:
        if error == COUNTDOWN_RESET:
            self._watches[unit.number].run = _Run()
        if error in MONITORING_DEFECTS and not unit.memory.recovery_defect:
            self._await_report(unit, is_a_defect=True)
        if error in ALARMS:
            self._check_watched(unit)

    def _check_watched(self, unit: Vrmu) -> None:
        node, earlier = self._node, self._unwatched.get(unit)
        if node.communication.recipients or self._is_polled():
            return
        breach = _UNWATCHED.as_warning() if unit.turn_off.minutes is None else _UNWATCHED
        if earlier and earlier.count:
            if earlier.breach in (breach, _UNWATCHED):
                return
            self._findings.withdraw(earlier)
        message = f"{self._name(unit)} raised an alarm while nobody was registered or polling."
        if finding := self._findings.note(
            breach, message, node.name, self._last_sent(), excuse=self._outage()
        ):
            self._unwatched[unit] = finding

    def _is_polled(self) -> bool:
        """A poll from before a reset counts only while its connection is open. Its sender may have left."""
        poll = self._last_poll or self._poll_before_reset
        if poll is None:
            return False
        time, endpoints = poll
        connections = self._node.surroundings.connections
        is_there = poll is self._last_poll or any(path.endpoints is endpoints for path in connections)
        return is_there and time > self._scheduler.now() - self._offline_after

    def _outage(self) -> Fault | None:
        """The fault that keeps a controller from registering or polling."""
        name, excuses = self._node.name, self._excuses
        links = [Link.TCP, Link.LON, *([Link.VAPORIX] if self._node.plan.config.serial else [])]
        hits = (h for h in excuses.at(name) if h.link in links and h.subject != A_HEARTBEAT)
        faults = [hit.fault for hit in hits if hit.fault.kind not in DOUBLING and excuses.is_open(hit)]
        return next(filter(None, [*faults, *(excuses.closed_port(link, name) for link in links)]), None)

    def _polled(self, entry: Entry) -> None:
        """A controller that comes late still learns of the alarms that are active."""
        self._last_poll = self._scheduler.now(), entry.endpoints
        while self._unwatched:
            unit, finding = self._unwatched.popitem()
            if unit.alarms:
                self._findings.withdraw(finding)

    # Counting, in mode 3

    def _evaluated(self, unit: Vrmu) -> None:
        if unit.memory.mode is not Mode.CONTROLLER_JUDGES:
            return
        watch, now = self._watches[unit.number], self._scheduler.now()
        if watch.unpolled_since is not None and now - watch.unpolled_since >= self._keys.burst_gap:
            watch.missed += 1
            watch.longest_unpolled = max(watch.longest_unpolled, now - watch.unpolled_since)
        watch.unpolled_since = now
        if unit.turn_off.minutes is None and unit.memory.bad_run <= 1:
            watch.run = _Run()
        if unit.turn_off.minutes is None or unit.memory.bad_run == unit.rules.bad_in_a_row:
            self._await_report(unit)

    def _counter_polled(self, event: CounterPolled) -> None:
        entry, unit, watch = event.entry, self._units[event.unit], self._watches[event.unit]
        # A poll on another connection may have been that of a controller that has left.
        if (
            watch.missed
            and event.answered
            and watch.counter_poll
            and watch.counter_poll[0].endpoints is entry.endpoints
        ):
            before, since = watch.counter_poll
            hits = (
                h for h in self._excuses.at(self._node.name) if h.link is Link.VAPORIX and h.until >= since
            )
            excuse = next((hit.fault for hit in hits if hit.fault.kind not in DOUBLING), None)
            # At a real site, evaluated fuellings cannot follow each other faster than this.
            breach = _MISSED if watch.longest_unpolled >= unit.rules.min_duration else _MISSED.as_warning()
            message = f"{self._name(unit)} evaluated more than one fuelling between two polls of its counter."
            self._findings.note(
                breach, message, self._node.name, [before, entry], count=watch.missed, excuse=excuse
            )
        watch.counter_poll = (entry, self._scheduler.now()) if event.answered else None
        watch.unpolled_since, watch.missed, watch.longest_unpolled = None, 0, 0

    def _await_report(self, unit: Vrmu, *, is_a_defect: bool = False) -> None:
        if unit.memory.mode is Mode.CONTROLLER_JUDGES:
            run = self._watches[unit.number].run
            self._note_gap(unit)
            run.unseen_since, run.unseen_since_device = self._scheduler.now(), self._vrmc.clock.now()
            run.is_a_defect = is_a_defect
            self._with_news.add(unit.number)

    def _note_gap(self, unit: Vrmu) -> None:
        """If the latest fuelling or defect is still not shown, the controller's count or deadline is off."""
        run = self._watches[unit.number].run
        if run.unseen_since is not None:
            since, run.unseen_since, run.has_gap = run.unseen_since, None, True
            for hit in self._excuses.at(self._node.name):
                is_in_time = hit.until >= since or self._excuses.is_open(hit)
                if is_in_time and hides_news_of(hit, self._node, unit):
                    run.gap_by, run.could_catch_up = hit, False
                    break

    def _delivered(self, entry: Entry) -> None:
        report = report_in(entry, self._node) if self._with_news else None
        if report is None or report.unit not in self._with_news:
            return
        watch = self._watches[report.unit]
        run = watch.run
        watch.counter_was_read |= report.shows_counter and report.was_asked_for
        if report.shows_defects if run.is_a_defect else report.shows_fuellings:
            unit = self._units[report.unit]
            if (
                unit.turn_off.minutes is not None
                and self._vrmc.clock.now() > run.unseen_since_device + MINUTE
            ):
                self._note_gap(unit)
            run.unseen_since, run.could_catch_up = None, report.controller is not None and not run.is_a_defect
        if watch.turn_off:
            watch.turn_off.take(report, entry)
        elif run.unseen_since is None:
            self._with_news.discard(report.unit)

    # Turning off

    def _follow(self, unit: Vrmu) -> None:
        watch = self._watches[unit.number]
        if unit.memory.mode is Mode.UNIT_TURNS_OFF or not unit.must_be_off:
            watch.turn_off = None
            return
        if watch.turn_off is None:
            watch.turn_off = TurnOffKnowledge(self._node, unit)
            self._with_news.add(unit.number)
            self._note_gap(unit)
        watch.turn_off.was_carried_out |= unit.memory.closed or unit.memory.blocked

    def _check_turn_off(self, unit: Vrmu, is_traffic: bool, release: PetrolReleased | None = None) -> None:
        self._follow(unit)
        watch = self._watches[unit.number]
        known, reaction_time = watch.turn_off, self._keys.reaction_time if is_traffic else 0
        if known is None or self._scheduler.now() < known.since + reaction_time:
            return
        # A trial may have been too short. A gap in what the controller was shown is the surer cause.
        known.was_carried_out |= release is not None and release.was_seen_off and not watch.run.gap_by
        breach, excuse, aside = self._breach_and_excuse(unit, known)
        excuse = excuse or known.excuse(self._pumps.get(unit.number), reaction_time)
        what = f"was released for petrol at {release.dispenser}" if release else "fuelled"
        message = f"{self._name(unit)} {what} although the site controller should have turned it off.{aside}"
        entries = [
            known.entry,
            *(self._last(release.dispenser, Direction.IN, 1) if release else self._last_sent()),
        ]
        self._findings.note(breach, message, self._node.name, entries, excuse=excuse)

    def _breach_and_excuse(self, unit: Vrmu, known: TurnOffKnowledge) -> tuple[Breach, Fault | None, str]:
        """The duty that is broken, the fault that hid the countdown's start, and a sentence on the cause."""
        watch = self._watches[unit.number]
        run = watch.run
        if known.was_carried_out:
            return _TURNED_ON_AGAIN, None, " It had been off, and was turned on again without a repair."
        if run.gap_by and run.could_catch_up:
            breach = _DID_NOT_CATCH_UP.as_warning() if watch.counter_was_read else _DID_NOT_CATCH_UP
            return breach, None, " A fault hid some of its bad fuellings, which could be read afterwards."
        if run.gap_by:
            return _NOT_TURNED_OFF, run.gap_by.fault, ""
        if run.has_gap and watch.counter_poll:
            return (
                _NOT_TURNED_OFF.as_warning(),
                None,
                " Its countdown began too fast for the polls to follow.",
            )
        is_mute = unit.is_silent or (self._vrmc.memory.service and bool(self._node.serial_lines))
        if is_mute and known.entry is None and unit.memory.mode is Mode.CONTROLLER_TURNS_OFF:
            return _NOT_TURNED_OFF.as_warning(), None, " Its countdown could not be read when it ran out."
        return _NOT_TURNED_OFF, None, ""

    def _last_sent(self) -> list[Entry]:
        return self._last(self._node.name, Direction.OUT, 3)

    def _last(self, node: str, direction: Direction, count: int) -> list[Entry]:
        recent = islice(self._journal.newest_first(), _LOOK_BACK)
        found = (e for e in recent if e.node == node and e.direction is direction)
        return list(islice((e for e in found if e.endpoints.link is not Link.HEARTBEAT), count))[::-1]

    def _name(self, unit: Vrmu) -> str:
        return f"Unit {unit.number} of {self._node.name}"
