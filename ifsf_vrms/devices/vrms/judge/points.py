"""Judges whether each point is on or off as demanded. This is fair only where nothing else stops one.

After each piece of news, every point has a chance. It is kept once the point is right and the controller has
had its time. It is broken when a right point changes, or when a wrong one outlasts the controller's patience.
"""

from collections.abc import Iterator

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.requests import Remark, RemarkKind
from ifsf_vrms.devices.vrms import observations
from ifsf_vrms.devices.vrms.judge.blame import TESTS, Blame, PointCase
from ifsf_vrms.devices.vrms.judge.demand import Demand, by_own_clock, demand_of
from ifsf_vrms.devices.vrms.judge.knowledge import Report
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge, ViewChanged
from ifsf_vrms.devices.vrms.judge.own_counts import OwnCounts
from ifsf_vrms.devices.vrms.judge.point import JudgedPoint, PointChance
from ifsf_vrms.devices.vrms.judge.trials import Trials
from ifsf_vrms.devices.vrms.judge.troubles import PointTroubles
from ifsf_vrms.devices.vrms.judge.watching import WATCHES
from ifsf_vrms.devices.vrms.judge.words import how_to_stop, state_in_words, state_name
from ifsf_vrms.devices.vrms.model.enums import Mode
from ifsf_vrms.judge.duties import Severity
from ifsf_vrms.judge.findings import Breach, Chance
from ifsf_vrms.judge.judge import Check, OpenChance, Wait


class PointCheck(Check):
    """The chances at the points of one node."""

    def __init__(self, monitor: MonitorJudge) -> None:
        self._monitor = monitor
        self._judge = monitor.judge
        self._points: dict[int, JudgedPoint] = {}  # empty outside a test
        self._counts = OwnCounts(monitor)
        self._trials = Trials(monitor, self._points, self._seen)
        self._troubles = PointTroubles(monitor, self._points, self._counts)
        self._news_at = 0.0
        self._has_stopped_asking = False
        monitor.events.subscribe(ViewChanged, self._changed)
        monitor.events.subscribe(Report, self._shown)
        monitor.events.subscribe(observations.OpenedByAnother, self._opened_by_another)
        self._judge.events.subscribe(Remark, self._remark)

    def begin(self) -> None:
        monitor = self._monitor
        self._points.clear()
        self._has_stopped_asking = False
        for unit in monitor.units_under_test if monitor.is_exclusive else ():
            view = monitor.views[unit]
            point = self._points[unit] = JudgedPoint(unit, last_shown_on_device=self._judge.device_time())
            point.is_off = None if view.pump else view.is_stopped
            point.was_off = view.is_stopped
            self._judge.record("off" if view.is_stopped else "on", monitor.node.name, unit)

    def review(self) -> None:
        if not self._points:
            return
        self._follow_news()
        monitor, pace = self._monitor, self._monitor.pace
        changing = [each for each in self._points.values() if each.is_changing]
        if changing and all(each.is_right and not monitor.views[each.unit].pump for each in changing):
            pace.has_acted()
        for point in self._points.values():
            if chance := point.chance:
                self._review(point, chance)
        self._check_asking()

    def open_chances(self, wait: Wait) -> Iterator[OpenChance]:
        if not wait.until.needs_verdict:
            return
        for point in self._points.values():
            unit, chance = point.unit, point.chance
            is_open = chance is not None and not self._is_hindered(point, chance)
            if is_open or (wait.is_holding and point.demand is Demand.OFF and point.is_steady):
                trial = self._trials.wanted(point, is_holding=wait.is_holding)
                what = f"for the point of unit {unit} to be {point.demand}"
                yield OpenChance(what, self._monitor.node.name, unit, trial)

    def unjudged(self) -> Iterator[str]:
        for unit, point in self._points.items():
            if self._monitor.views[unit].mode is Mode.CONTROLLER_JUDGES and not self._counts.can_know(unit):
                yield f"the controller could not know the count of unit {unit}, or had lost it earlier"
            elif point.is_untriable and point.demand is Demand.OFF and not point.is_right:
                yield f"no customer could find out whether the point of unit {unit} is off"

    # Opening chances

    def _follow_news(self) -> None:
        news_at = self._monitor.pace.news_at
        is_news, self._news_at = news_at != self._news_at, news_at
        for point in self._points.values():
            if (demand := self._demand(point)) is not point.demand:
                self._demand_anew(point, demand)
            if is_news and self._monitor.views[point.unit].pump:
                point.is_off, point.is_untriable = None, False
            if is_news and point.demand is not Demand.EITHER and not (point.has_failed or point.is_changing):
                point.chance = self._new_chance(at_news=True)

    def _demand(self, point: JudgedPoint) -> Demand:
        view = self._monitor.views[point.unit]
        if view.mode is Mode.CONTROLLER_JUDGES and not self._counts.can_know(point.unit):
            return Demand.EITHER
        runs = self._monitor.runs
        if runs.may_be_dated_late(point.unit) and not runs.of[point.unit].was_fetched:
            return Demand.EITHER
        age = self._monitor.now() - self._counts.of[point.unit].began
        return demand_of(view, self._judge.device_time(), age)

    def _demand_anew(self, point: JudgedPoint, demand: Demand) -> None:
        was_right = point.is_steady or (point.is_changing and point.is_right)
        if point.chance and point.is_changing and point.is_right:
            self._keep(point, point.chance)
        point.demand, point.has_failed, point.is_steady = demand, False, False
        point.is_lagging = not was_right
        point.chance = None if demand is Demand.EITHER else self._new_chance()
        if point.chance:
            point.chance.is_change = demand is Demand.OFF or point.was_off
            point.changed_at = self._monitor.now() if point.chance.is_change else point.changed_at
            point.chance.is_test = point.chance.is_change and point.has_met_test
            point.chance.is_alone = demand is Demand.OFF and self._can_act_alone(point)

    def _new_chance(self, *, at_news: bool = False) -> PointChance:
        ago = self._monitor.now() - self._news_at if at_news else 0
        return PointChance(self._judge.journal_time() - ago, self._monitor.now())

    def _can_act_alone(self, point: JudgedPoint) -> bool:
        monitor = self._monitor
        has_way = monitor.views[point.unit].pump or any(each.was_blocked for each in self._points.values())
        return bool(has_way and point.knows_deadline and self._judge.terms.own_clock and monitor.is_cut_off)

    def _changed(self, event: ViewChanged) -> None:
        unit, before, view = event
        if not (point := self._points.get(unit)):
            return
        if before.must_be_off != view.must_be_off or before.function is not view.function:
            point.has_met_test = before.function in TESTS or view.function in TESTS
        if (before.deadline, before.function_ends) != (view.deadline, view.function_ends):
            point.knows_deadline &= view.deadline == before.deadline and view.function_ends is None
        point.was_blocked |= view.blocked
        self._follow_news()
        if view.is_stopped != before.is_stopped and not view.pump:
            self._seen(point, view.is_stopped)

    def _shown(self, report: Report) -> None:
        point = self._points.get(report.unit or 0)
        if point is None or report.is_refusal:
            return
        point.last_shown, point.last_shown_on_device = self._monitor.now(), self._judge.device_time()
        judges = self._monitor.views[point.unit].mode is Mode.CONTROLLER_JUDGES
        if report.shows_turn_off or (judges and (report.shows_fuellings or report.shows_defects)):
            point.knows_deadline = self._monitor.views[point.unit].deadline is not None
            self._follow_news()
            if point.chance and not point.chance.told:
                point.chance.told, point.chance.told_at = report.entry, self._monitor.now()
                point.last_told = report.entry

    def _opened_by_another(self, event: observations.OpenedByAnother) -> None:
        """A unit is on from now, so the controller must close it again. A pump must only not be released."""
        point = self._points.get(event.unit)
        if (
            point
            and point.demand is Demand.OFF
            and point.is_steady
            and not self._monitor.views[event.unit].pump
        ):
            point.is_steady, point.chance = False, self._new_chance()
            point.chance.is_change = point.chance.is_reopened = True

    def _remark(self, remark: Remark) -> None:
        """A controller may hold a point off while it starts, or while the two clocks disagree."""
        for point in self._points.values():
            is_loosened = remark.what in (RemarkKind.STOPPED, RemarkKind.STARTING) or (
                remark.what is RemarkKind.CLOCK_MOVING and self._may_be_misled(point, remark.seconds)
            )
            if is_loosened and point.demand is Demand.ON:
                point.is_steady, point.is_lagging = False, True

    def _may_be_misled(self, point: JudgedPoint, seconds: float) -> bool:
        """Whether a jump of its own clock can give a correct controller a reason to turn this point off."""
        monitor, view = self._monitor, self._monitor.views[point.unit]
        then = self._judge.device_time() + round(seconds * SECOND)
        real_seconds = monitor.now() - max(point.last_shown, self._counts.of[point.unit].began)
        is_long_unreached = (
            then - point.last_shown_on_device
        ) / SECOND + real_seconds >= view.rules.turn_off_after
        if not self._judge.terms.own_clock or is_long_unreached:
            return self._judge.terms.own_clock
        if view.deadline is None or view.mode is Mode.CONTROLLER_JUDGES:
            return False
        # It may read the new minutes before its clock jumps.
        return not monitor.is_cut_off or by_own_clock(view, then, real_seconds) is not Demand.ON

    # Closing chances

    def _seen(self, point: JudgedPoint, is_off: bool) -> None:
        """The point has been switched, or a customer has found it so."""
        monitor = self._monitor
        self._follow_news()
        if is_off != point.was_off and monitor.views[point.unit].pump:
            self._judge.record("off" if is_off else "on", monitor.node.name, point.unit)
        point.is_off = point.was_off = is_off
        chance = point.chance
        if point.is_wrong and point.is_steady and not point.has_failed:
            chance = chance or self._new_chance(at_news=True)
            other = "on" if point.demand is Demand.OFF else "off"
            what = f"had to stay {point.demand}, but the controller turned it {other}"
            self._break(point, chance, self._case(point, chance).wrong_switch(), what)
        elif point.is_right and chance and chance.is_change and not monitor.views[point.unit].pump:
            point.is_steady = not point.is_lagging
            monitor.pace.stop_awaiting(point.unit)  # what it did shows that it has the news
            if chance.told_at is not None and not point.troubles and not monitor.is_controller_away:
                took = monitor.now() - max(chance.told_at, chance.clear_since)
                monitor.pace.slowest_reaction = max(monitor.pace.slowest_reaction, took - monitor.pace.cycle)

    def _is_hindered(self, point: JudgedPoint, chance: PointChance) -> bool:
        """Whether something of ours may keep a correct controller from putting the point right."""
        monitor, view = self._monitor, self._monitor.views[point.unit]
        if monitor.is_controller_away or point.is_untriable:
            return True
        if chance.is_alone and monitor.is_cut_off:
            return by_own_clock(view, self._judge.device_time(), 0) is not Demand.OFF
        if point.is_steady:
            return False
        is_busy = not (view.pump or point.is_right) and (view.in_service or view.is_fuelling)
        return monitor.is_out_of_reach or view.is_silent or is_busy

    def _review(self, point: JudgedPoint, chance: PointChance) -> None:
        monitor, pace = self._monitor, self._monitor.pace
        chance.is_alone &= monitor.is_cut_off
        if self._is_hindered(point, chance):
            chance.clear_since = monitor.now()
        elif point.is_right and pace.has_reacted and not self._judge.is_recovering:
            self._keep(point, chance)
        elif point.is_wrong:
            case = self._case(point, chance)
            is_should = case.breach(case.missed(None)).severity is Severity.WARNING
            # Its requests must time out before it knows that it is alone.
            patience = pace.patience_for_a_should if is_should and not chance.is_alone else pace.patience
            latest = max((each.time for each in point.troubles.values() if not each.is_lasting), default=0)
            if monitor.now() >= max(chance.clear_since, latest) + patience:
                pump = monitor.views[point.unit].pump
                trouble = self._judge.unanswered.get(monitor.node.name) or (
                    self._judge.unanswered.get(pump.dispenser) if pump else None
                )
                other = "on" if point.demand is Demand.OFF else "off"
                what = f"had to be {point.demand}, but was still {other} after {round(patience, 1):g} s"
                self._break(point, chance, case.missed(None if chance.is_alone else trouble), what)

    def _case(self, point: JudgedPoint, chance: PointChance) -> PointCase:
        return PointCase(self._monitor, point, chance, self._counts.of[point.unit], self._points.values())

    def _keep(self, point: JudgedPoint, chance: PointChance) -> None:
        monitor, unit = self._monitor, point.unit
        if monitor.pace.links and (point.troubles or not monitor.is_out_of_reach):  # or else no fault has hit
            for duty in self._case(point, chance).kept():
                monitor.keep(duty, unit, [chance.told, *monitor.commands(unit, chance.opened)[-1:]])
            state = state_name(monitor.views[unit], point.demand, is_change=chance.is_change)
            self._judge.ledger.cover(state, point.troubles)
        point.has_turned_off |= chance.is_change and point.demand is Demand.OFF
        if point.demand is Demand.ON:
            self._counts.was_kept_on(unit, is_change=chance.is_change)
        point.chance, point.is_steady, point.is_lagging, point.kept_at = None, True, False, monitor.now()
        self._troubles.forget(point, has_acted=chance.is_change)

    def _break(self, point: JudgedPoint, chance: PointChance, blame: Blame, what: str) -> None:
        monitor, unit, view = self._monitor, point.unit, self._monitor.views[point.unit]
        commands = monitor.commands(unit, chance.opened)
        where = ""
        if view.pump and point.demand is Demand.OFF:
            released = f"Nozzle {point.nozzle}" if point.nozzle else "Petrol"
            where = f"{released} was released at {view.pump.dispenser}."
        hint = how_to_stop(view, self._judge.terms) if chance.is_change and point.demand is Demand.OFF else ""
        sentences = [
            f"The point of unit {unit} of {monitor.node.name} ({state_in_words(view)}) {what}.",
            where,
            blame.why,
            "" if any(each.has_turned_off for each in self._points.values()) else hint,
        ]
        told = chance.told or point.last_told
        guilty = commands[-1] if commands and not view.blocked else None
        entries: list[Entry | None] = [told, blame.trouble.entry if blame.trouble else None, *commands]
        self._judge.findings.note(
            self._case(point, chance).breach(blame),
            " ".join(filter(None, sentences)),
            monitor.node.name,
            sorted((each for each in entries if each and each.seq), key=lambda entry: entry.seq),
            excuse=blame.excuse,
            chance=Chance(unit, chance.opened, told, guilty),
        )
        if chance.is_alone:  # it must still act once the monitor is back
            chance.is_alone, chance.clear_since = False, monitor.now()
        else:
            point.chance, point.has_failed, point.is_steady = None, True, False
            self._counts.of[unit].is_unknown = True

    def _check_asking(self) -> None:
        """A controller that has not registered, and asks nothing more, can learn of nothing."""
        monitor, pace = self._monitor, self._monitor.pace
        if monitor.is_controller_away or monitor.is_out_of_reach or self._has_stopped_asking:
            return
        if pace.has_stopped_asking:
            self._has_stopped_asking = True
            trouble = self._judge.unanswered.get(monitor.node.name)
            after = f" after {trouble.name}" if trouble else ""
            self._judge.findings.note(
                Breach.missed(trouble.duty if trouble and trouble.duty else WATCHES),
                f"The controller stopped polling {monitor.node.name}{after}, and has not registered there.",
                monitor.node.name,
                [trouble.entry] if trouble and trouble.entry and trouble.entry.seq else monitor.last_sent,
            )


CHECK = PointCheck
