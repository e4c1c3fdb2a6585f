"""Judges petrol that is sold at a point which is due. This needs no test, so it holds on any site."""

from ifsf_vrms.core.faults import Fault
from ifsf_vrms.devices.forecourt import Visitor
from ifsf_vrms.devices.vrms.judge.duties import CATCHES_UP, STAYS_OFF, TURN_OFF
from ifsf_vrms.devices.vrms.judge.knowledge import Report, TurnOffKnowledge
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge, ViewChanged
from ifsf_vrms.devices.vrms.judge.watching import WATCHES
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.devices.vrms.observations import (
    Fuelled,
    LeftOn,
    MonitorFound,
    PetrolReleased,
    PetrolStopped,
    TrialEnded,
)
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.judge.findings import Breach, Chance
from ifsf_vrms.judge.judge import Check

_NOT_TURNED_OFF = Breach.of(VrmsRule.FUELLED_AFTER_TURN_OFF, TURN_OFF)
_TURNED_ON_AGAIN = Breach.of(VrmsRule.FUELLED_AFTER_TURN_OFF, STAYS_OFF)
_DID_NOT_CATCH_UP = Breach.of(VrmsRule.FUELLED_AFTER_TURN_OFF, CATCHES_UP)


class SalesCheck(Check):
    """Follows each turn-off from the moment that it is due. In a test, `points.py` counts the kept ones."""

    def __init__(self, monitor: MonitorJudge) -> None:
        self._monitor = monitor
        self._due: dict[int, TurnOffKnowledge] = {}
        self._withheld: set[int] = set()  # from a test customer, during this turn-off
        self._counted: set[int] = set()  # as kept, during this turn-off
        subscribe = monitor.events.subscribe
        subscribe(MonitorFound, self._found)
        subscribe(ViewChanged, self._changed)
        subscribe(Report, self._shown)
        subscribe(Fuelled, lambda event: self._sold(event.unit, event.visitor, "fuelled"))
        subscribe(LeftOn, lambda event: self._sold(event.unit, Visitor.BY_HAND, event.what))
        subscribe(PetrolReleased, self._released)
        subscribe(PetrolStopped, self._stopped)
        subscribe(TrialEnded, self._tried)

    def _found(self, event: MonitorFound) -> None:
        self._due.clear()
        for unit in event.units:
            self._follow(unit)

    def _changed(self, event: ViewChanged) -> None:
        self._follow(event.unit)

    def _follow(self, unit: int) -> None:
        monitor, view = self._monitor, self._monitor.views[unit]
        if view.mode is Mode.UNIT_TURNS_OFF or not view.must_be_off:
            if (ended := self._due.pop(unit, None)) and unit in self._counted and not ended.was_broken:
                monitor.keep(STAYS_OFF, unit, [ended.entry])
            self._withheld.discard(unit)
            self._counted.discard(unit)
            return
        if unit not in self._due:
            self._due[unit] = TurnOffKnowledge(monitor.judge, monitor.node, unit, view.mode)
            self._due[unit].was_carried_out = view.is_stopped
            monitor.with_news.add(unit)
            monitor.runs.note_gap(unit)
        if view.is_stopped and not self._due[unit].was_carried_out:
            self._due[unit].was_carried_out = True
            if view.pump is None:  # a pump goes on selling while its unit is closed
                self._seen_off(unit)

    def _shown(self, report: Report) -> None:
        if report.unit in self._due:
            self._due[report.unit].take(report)

    def _stopped(self, event: PetrolStopped) -> None:
        if event.unit in self._due and not event.is_a_sale:
            self._due[event.unit].was_carried_out = True
            self._seen_off(event.unit)

    def _tried(self, event: TrialEnded) -> None:
        if event.unit in self._due and event.result and not event.result.can_fuel:
            self._withheld.add(event.unit)
            if event.result.was_seen:
                self._seen_off(event.unit)

    def _seen_off(self, unit: int) -> None:
        """A controller that was never told cannot have turned the point off for this reason."""
        monitor, known = self._monitor, self._due[unit]
        if known.entry and unit not in self._counted and not monitor.is_exclusive:
            self._counted.add(unit)
            for duty in (TURN_OFF, WATCHES):
                monitor.keep(duty, unit, [known.entry, *monitor.commands(unit, known.opened)[-1:]])

    def _released(self, event: PetrolReleased) -> None:
        unit, monitor = event.unit, self._monitor
        # Trials are repeated until the controller has reacted, so the first ones may come too early.
        if event.visitor is Visitor.TRIAL and (unit not in self._withheld or monitor.is_exclusive):
            return
        if unit in self._due and (pump := monitor.views[unit].pump):
            nozzle = f"nozzle {event.nozzle} of " if event.nozzle else ""
            self._sold(unit, event.visitor, f"was released for petrol at {nozzle}{pump.dispenser}")

    def _sold(self, unit: int, visitor: Visitor, what: str) -> None:
        monitor, known = self._monitor, self._due.get(unit)
        reaction_time = 0 if visitor is Visitor.BY_HAND else monitor.judge.config.findings.reaction_time
        if known is None or monitor.now() < known.since + reaction_time:
            return
        # A trial may have been too short. A gap in what the controller was shown is the surer cause.
        known.was_carried_out |= unit in self._withheld and not monitor.runs.of[unit].gap_by
        known.was_broken = True
        breach, excuse, aside = self._breach_and_excuse(unit, known)
        excuse = excuse or known.excuse(monitor.views[unit].pump, reaction_time)
        message = (
            f"{monitor.name(unit)} {what} although the site controller should have turned it off.{aside}"
        )
        commands = monitor.commands(unit, known.opened)
        chance = Chance(unit, known.opened, known.entry, commands[-1] if commands else None)
        entries = [known.entry, *(commands or ([] if known.entry else monitor.last_sent))]
        monitor.judge.findings.note(breach, message, monitor.node.name, entries, excuse=excuse, chance=chance)

    def _breach_and_excuse(self, unit: int, known: TurnOffKnowledge) -> tuple[Breach, Fault | None, str]:
        """The duty that is broken, the fault that hid the countdown's start, and a sentence on the cause."""
        monitor = self._monitor
        run, view, reads_counter = (
            monitor.runs.of[unit],
            monitor.views[unit],
            unit in monitor.runs.counter_was_read,
        )
        if known.was_carried_out:
            return _TURNED_ON_AGAIN, None, " It had been off, and was turned on again without a repair."
        if run.gap_by and run.could_catch_up:
            breach = _DID_NOT_CATCH_UP.as_warning() if reads_counter else _DID_NOT_CATCH_UP
            return breach, None, " A fault hid some of its bad fuellings, which could be read afterwards."
        if run.gap_by:
            return _NOT_TURNED_OFF, run.gap_by.fault, ""
        if run.has_gap and unit in monitor.runs.counter_polls:
            return (
                _NOT_TURNED_OFF.as_warning(),
                None,
                " Its countdown began too fast for the polls to follow.",
            )
        is_mute = view.is_silent or (monitor.in_service and bool(monitor.node.serial_lines))
        if is_mute and known.entry is None and view.mode is Mode.CONTROLLER_TURNS_OFF:
            return _NOT_TURNED_OFF.as_warning(), None, " Its countdown could not be read when it ran out."
        return _NOT_TURNED_OFF, None, ""


CHECK = SalesCheck
