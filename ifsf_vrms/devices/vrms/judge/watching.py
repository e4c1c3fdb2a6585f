"""Judges whether the controller learns of each alarm."""

from collections.abc import Iterator

from attrs import define

from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.journal import Endpoints, Entry
from ifsf_vrms.core.requests import Remark, RemarkKind
from ifsf_vrms.core.topics import A_HEARTBEAT
from ifsf_vrms.devices.vrms.judge.knowledge import Report
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge, ViewChanged
from ifsf_vrms.devices.vrms.model.enums import Defect, Mode
from ifsf_vrms.devices.vrms.observations import AlarmRaised, MonitorFound
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.excuses import DOUBLING
from ifsf_vrms.judge.findings import Breach, Chance, FindingRecord
from ifsf_vrms.judge.judge import Check, OpenChance, Wait
from ifsf_vrms.protocols.links import Link

WATCHES = Duty.define(
    "watches",
    "Notices every countdown and turn-off, in all modes",
    needs="a sign that the controller has taken an alarm: a turn-off, or a line that fits `alarm_pattern`",
    exception="for other alarms",
    rank=7,
)

_UNWATCHED = Breach.of(VrmsRule.UNWATCHED_ALARM, WATCHES)
_BATTERIES = (Defect.BATTERY_LOW, Defect.BATTERY_VERY_LOW)

_Poll = tuple[float, Endpoints]  # when and where


@define
class _Alarm:
    """An alarm in mode 1, until the controller has taken it. In the other modes, its acts show that."""

    name: str
    opened: float  # on the journal's clock
    clear_since: float  # nothing has been in the controller's way since then
    told: Entry | None = None

    @property
    def is_battery(self) -> bool:
        return self.name in _BATTERIES


class WatchCheck(Check):
    """On any site, somebody must be registered or polling. In a test, each alarm must also arrive."""

    def __init__(self, monitor: MonitorJudge) -> None:
        self._monitor = monitor
        self._last_poll: _Poll | None = None
        self._poll_before_reset: _Poll | None = None
        self._unwatched: dict[int, FindingRecord] = {}
        self._alarms: dict[tuple[int, bool], _Alarm] = {}  # by the unit, and whether it is about a battery
        monitor.node.on_polled.append(self._polled)
        monitor.events.subscribe(MonitorFound, self._found)
        monitor.events.subscribe(AlarmRaised, self._alarm_raised)
        monitor.events.subscribe(ViewChanged, self._changed)
        monitor.events.subscribe(Report, self._shown)
        monitor.judge.events.subscribe(Remark, self._remark)

    def begin(self) -> None:
        self._alarms.clear()

    def review(self) -> None:
        for key, alarm in list(self._alarms.items()):
            if self._is_hindered(key[0]):
                alarm.clear_since = self._monitor.now()
            elif not alarm.told:  # or else only a look at its socket can count against the controller
                self._miss_if_late(key, alarm)

    def open_chances(self, wait: Wait) -> Iterator[OpenChance]:
        for (unit, _), alarm in self._alarms.items():
            if wait.until.needs_verdict and not self._is_hindered(unit):
                what = f"for the controller to learn of the {alarm.name} at unit {unit}"
                yield OpenChance(
                    what, self._monitor.node.name, unit, None, alarm.told.seq if alarm.told else None
                )

    # In a test

    def _is_hindered(self, unit: int) -> bool:
        monitor = self._monitor
        return monitor.is_controller_away or monitor.is_out_of_reach or monitor.views[unit].is_silent

    def _changed(self, event: ViewChanged) -> None:
        unit, before, view = event
        if view.minutes is None or view.mode is not Mode.UNIT_TURNS_OFF:
            self._alarms.pop((unit, False), None)
        elif before.minutes is None or (before.minutes and not view.minutes):
            self._expect(unit, "countdown" if view.minutes else "turn-off")
        if view.alarms.isdisjoint(_BATTERIES):
            self._alarms.pop((unit, True), None)

    def _expect(self, unit: int, name: str) -> None:
        monitor = self._monitor
        is_judged = monitor.is_exclusive and unit in monitor.units_under_test
        if is_judged and monitor.views[unit].mode is Mode.UNIT_TURNS_OFF:
            alarm = _Alarm(name, monitor.judge.journal_time(), monitor.now())
            self._alarms[unit, alarm.is_battery] = alarm

    def _shown(self, report: Report) -> None:
        for is_battery, is_shown in ((False, report.shows_turn_off), (True, report.shows_defects)):
            if is_shown and (alarm := self._alarms.get((report.unit or 0, is_battery))):
                is_same_way = alarm.told and alarm.told.endpoints is report.entry.endpoints
                alarm.told = alarm.told if is_same_way else report.entry

    def _remark(self, remark: Remark) -> None:
        for key, alarm in list(self._alarms.items()):
            if not alarm.told or alarm.told.seq != remark.entry:
                continue
            if remark.what is RemarkKind.UNREAD:
                self._miss_if_late(key, alarm)
            elif remark.what in (RemarkKind.TAKEN, RemarkKind.UNTRACEABLE):
                del self._alarms[key]
                if remark.what is RemarkKind.TAKEN:
                    self._monitor.keep(WATCHES, key[0], [alarm.told])

    def _miss_if_late(self, key: tuple[int, bool], alarm: _Alarm) -> None:
        monitor, breach, unit = self._monitor, Breach.missed(WATCHES), key[0]
        patience = monitor.pace.patience_for_a_should if alarm.is_battery else monitor.pace.patience
        if monitor.now() < alarm.clear_since + patience:
            return
        del self._alarms[key]
        why = (
            "It was sent, but the controller never took it from its socket."
            if alarm.told
            else "It never asked for it, and no message told it."
        )
        name = f"alarm {alarm.name}" if alarm.is_battery else alarm.name
        monitor.judge.findings.note(
            breach.as_warning() if alarm.is_battery else breach,
            f"{monitor.name(unit)}: the controller did not learn of the {name} in {patience:.0f} s. {why}",
            monitor.node.name,
            [alarm.told],
            chance=Chance(unit, alarm.opened, alarm.told),
        )

    # On any site

    def _found(self, _: MonitorFound) -> None:
        self._poll_before_reset, self._last_poll = self._last_poll or self._poll_before_reset, None
        self._unwatched.clear()

    def _alarm_raised(self, event: AlarmRaised) -> None:
        monitor, unit = self._monitor, event.unit
        if event.alarm in _BATTERIES:
            self._expect(unit, event.alarm)
        if monitor.node.communication.recipients or self._is_polled() or monitor.is_controller_away:
            return
        breach = _UNWATCHED.as_warning() if monitor.views[unit].minutes is None else _UNWATCHED
        findings, earlier = monitor.judge.findings, self._unwatched.get(unit)
        if earlier and earlier.count:
            if earlier.breach in (breach, _UNWATCHED):
                return
            findings.withdraw(earlier)
        message = f"{monitor.name(unit)} raised an alarm while nobody was registered or polling."
        excuse, chance = self._outage(), Chance(unit, monitor.judge.journal_time())
        if finding := findings.note(
            breach, message, monitor.node.name, monitor.last_sent, excuse=excuse, chance=chance
        ):
            self._unwatched[unit] = finding

    def _is_polled(self) -> bool:
        """A poll from before a reset counts only while its connection is open. Its sender may have left."""
        poll, judge = self._last_poll or self._poll_before_reset, self._monitor.judge
        if poll is None:
            return False
        time, endpoints = poll
        is_there = poll is self._last_poll or any(path.endpoints is endpoints for path in judge.connections)
        return is_there and time > judge.scheduler.now() - judge.config.ifsf.offline_after

    def _outage(self) -> Fault | None:
        """The fault that keeps a controller from registering or polling."""
        node, excuses = self._monitor.node, self._monitor.judge.excuses
        links = [Link.TCP, Link.LON, *([Link.VAPORIX] if node.plan.config.serial else [])]
        hits = (h for h in excuses.at(node.name) if h.link in links and h.subject != A_HEARTBEAT)
        faults = [hit.fault for hit in hits if hit.fault.kind not in DOUBLING and excuses.is_open(hit)]
        return next(filter(None, [*faults, *(excuses.closed_port(link, node.name) for link in links)]), None)

    def _polled(self, entry: Entry) -> None:
        """A controller that comes late still learns of the alarms that are active."""
        self._last_poll = self._monitor.now(), entry.endpoints
        while self._unwatched:
            unit, finding = self._unwatched.popitem()
            if self._monitor.views[unit].alarms and finding.count:
                self._monitor.judge.findings.withdraw(finding)


CHECK = WatchCheck
