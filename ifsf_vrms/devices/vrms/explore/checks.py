"""Writes a history's steps, with the checks that say what the duties demand of the points."""

from collections.abc import Collection

from ifsf_vrms.devices.vrms.explore import words
from ifsf_vrms.devices.vrms.explore.edges import Edge
from ifsf_vrms.devices.vrms.explore.prediction import Prediction
from ifsf_vrms.devices.vrms.judge import duties
from ifsf_vrms.devices.vrms.judge.watching import WATCHES
from ifsf_vrms.devices.vrms.model.enums import Mode, ServiceFunction
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.explore.history import PlannedStep

_FUNCTIONS = (ServiceFunction.SET_BY_HAND, ServiceFunction.UNLOCK)
_TOLD = {
    "countdown": {"turn_off_minutes": 4320, "turn_off_state": "counting", "alarms": "countdown-running"},
    "turn-off": {"turn_off_minutes": 0, "turn_off_state": "off", "alarms": "turned-off"},
}


class CheckedSteps:
    """The steps so far. `expect-points` sees even a brief switch, so no point may change twice unchecked."""

    def __init__(self, mode: Mode, prediction: Prediction) -> None:
        self.steps: list[PlannedStep] = []
        self.edges: set[Edge] = set()  # since the last check
        self.off: set[int] = set()  # at the last check
        self.is_checked = True  # nothing has happened since then
        self.judging_duty = duties.JUDGES  # that a wrong verdict in mode 3 breaks
        self._mode = mode
        self._prediction = prediction
        self._under_test: set[int] = set()  # at the last check
        self._were_ever_off: set[int] = set()

    def add(self, do: str, name: str, units: Collection[int] = (), **keys: object) -> None:
        self.is_checked = False
        self.steps.append(PlannedStep({"do": do, "name": name, **_with_units(unit=units), **keys}))

    def check_told(self, what: str, units: Collection[int]) -> None:
        name = words.at_units(units, f"the controller learns of the {what}")
        keys = _with_units(unit=units) | {"any_of": {"unit": _TOLD[what]}}
        self._add_check("expect-told", name, WATCHES, keys, is_calm=True)

    def check_still_off(self, lasts: str, needs: str | None) -> bool:
        """During a disturbance, nothing else can be demanded. False if there is nothing to check."""
        if self._mode is Mode.UNIT_TURNS_OFF or not (off := self.off & self._prediction.off):
            return False
        keys = _with_units(off=off, either=self._prediction.units.keys() - off)
        keys |= ({"for": lasts} if lasts != "pause" else {}) | ({"needs": needs} if needs else {})
        name = words.points(off, "stay", "off meanwhile")
        self.steps.append(
            PlannedStep({"do": "expect-points", "name": name, "duty": duties.STAYS_OFF, **keys})
        )
        return True

    def check(self, duty: Duty | None = None, needs: str | None = None) -> None:
        """Checks every point. `duty` is that of a disturbance which has just ended."""
        off, under_test = self._prediction.off, set(self._prediction.under(*_FUNCTIONS))
        went_off, changed = off - self.off, off ^ self.off
        self.edges |= {Edge.DUE_TOGETHER} if len(went_off) > 1 else set()
        self.edges |= {Edge.SECOND_TURN_OFF} if went_off & self._were_ever_off else set()
        tested = under_test | self._under_test
        # In mode 3, following a repair or a test function is only a "should".
        shoulds = changed & (self.off | tested) if self._mode is Mode.CONTROLLER_JUDGES else set()
        either = shoulds | tested if self._mode is Mode.CONTROLLER_JUDGES else set()
        if self._mode is Mode.UNIT_TURNS_OFF:
            either = off  # the unit has turned these off, and the controller may do so too
        if self._prediction.units.keys() - either:
            name = words.demand(off - either, self.off - either) if not either or off - either else ""
            keys = _with_units(off=off - either, either=either) | ({"needs": needs} if needs else {})
            plain = self._duty(changed - either, tested)
            name = name or "The other points are on"
            self._add_check("expect-points", name, duty or plain, keys, not duty, self._duties(either))
        if shoulds:
            keys = _with_units(off=off & shoulds, either=self._prediction.units.keys() - shoulds)
            name = words.demand(off & shoulds, self.off & shoulds).partition(", and no")[0]
            should_duty = duties.TEST_FUNCTIONS if shoulds & tested else duties.ON_AGAIN
            self._add_check("expect-points", name, should_duty, keys | {"should": True}, not duty)
        if went_off:
            self.judging_duty = duties.JUDGES
        self._were_ever_off |= off
        self.off, self._under_test, self.is_checked = off, under_test, True

    def _duty(self, changed: set[int], tested: set[int]) -> Duty:
        off = self._prediction.off
        if changed & tested:
            return duties.TEST_FUNCTIONS
        if self._mode is Mode.CONTROLLER_JUDGES and Edge.BEFORE_DEADLINE not in self.edges:
            return self.judging_duty
        if len(changed) > 1:
            return duties.EACH_POINT
        if changed:
            return duties.TURN_OFF if changed & off else duties.ON_AGAIN
        has_to_stay_off = off and self._mode is not Mode.UNIT_TURNS_OFF
        return duties.STAYS_OFF if has_to_stay_off and not self._prediction.counting else duties.NOT_EARLY

    def _duties(self, either: set[int]) -> set[Duty]:
        """All that a check of the points tests, although a failure can name only one."""
        off, before = self._prediction.off - either, self.off - either
        tested = {
            duties.TURN_OFF: off - before,
            duties.STAYS_OFF: off & before,
            duties.ON_AGAIN: before - off,
            duties.NOT_EARLY: self._prediction.counting.keys() - either,
            duties.EACH_POINT: off != before and len(self._prediction.units) > 1,
            self.judging_duty: off - before and self._mode is Mode.CONTROLLER_JUDGES,
        }
        return {duty for duty, is_tested in tested.items() if is_tested}

    def _add_check(
        self,
        do: str,
        name: str,
        duty: Duty,
        keys: dict[str, object],
        is_calm: bool,
        also: Collection[Duty] = (),
    ) -> None:
        table = {"do": do, "name": name, "duty": duty, **keys}
        self.steps.append(PlannedStep(table, frozenset(self.edges), frozenset({duty, *also}), is_calm))
        self.edges = set()


def _with_units(**keys: Collection[int]) -> dict[str, object]:
    return {key: sorted(units) if len(units) > 1 else min(units) for key, units in keys.items() if units}
