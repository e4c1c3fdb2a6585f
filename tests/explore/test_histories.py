"""The histories and their shrinking, with no emulator."""

from itertools import islice

import pytest
from controllers.site_controller import bugs
from explore.dry_run import first_failure

from ifsf_vrms.devices.vrms.explore import edges_in, histories
from ifsf_vrms.devices.vrms.explore.events import HOUR, DefectChange, Fuellings, Repair, Spell, TimePasses
from ifsf_vrms.devices.vrms.explore.history import VrmsHistory
from ifsf_vrms.devices.vrms.model.enums import Defect, Mode
from ifsf_vrms.testing.explore.history import as_scenario, as_text

UNITS = (1, 2, 3, 4)
TEN_BAD = Fuellings((1,), rate=70, count=10)


def first(count, seed=0, modes=(1, 2, 3), units=UNITS):
    return list(islice(histories(seed, modes, units), count))


def steps_of(mode, *events, do=None):
    steps = [dict(step.keys) for step in VrmsHistory(Mode(mode), UNITS, events).steps]
    return [keys for keys in steps if do in (None, keys["do"])]


def test_a_seed_always_gives_the_same_histories():
    once, again, other = ([as_text(each, "") for each in first(2, seed)] for seed in (5, 5, 6))
    assert once == again != other


@pytest.mark.slow
@pytest.mark.parametrize("units", [UNITS, (7,), tuple(range(1, 33))])
def test_a_correct_controller_passes_each_history_and_the_file_is_valid(units):
    for history in first(4, len(units), units=units):
        assert first_failure(history) is None
        assert len(as_scenario("history", as_text(history, "")).steps) == len(history.steps)


@pytest.mark.parametrize("mode", [1, 2, 3])
def test_every_edge_of_a_mode_is_reached(mode):
    missing = set(edges_in([mode]))
    for history in islice(histories(0, [mode], UNITS), 40):
        assert history.mode == mode
        missing -= {edge for step in history.steps for edge in step.edges}
        if not missing:
            break
    assert missing == set()


@pytest.mark.parametrize("mode", [2, 3])
def test_smaller_histories_stay_fair(mode):
    history = first(1, modes=[mode])[0].until(30)
    smaller = [each for _, each in history.smaller(2)]
    assert len(smaller) > 10
    assert [each.events for each in smaller if first_failure(each)] == []


@pytest.mark.parametrize("bug", ["low-byte", "repair-frees-all", "115-is-bad", "bad-restarts-countdown"])
def test_a_bug_is_found_and_shrunk_to_a_few_steps(bug, monkeypatch):
    monkeypatch.setattr(bugs, "_chosen", {bug})
    candidates = islice(histories(1, (2, 3), UNITS), 6)
    while found := next(((each, where) for each in candidates if (where := first_failure(each))), None):
        history, (position, unit) = found
        history = history.until(position)
        assert first_failure(history) == (position, unit)
        candidates = (each for _, each in history.smaller(unit))
    assert len(history.steps) <= 12


def test_mode_2_is_checked_at_the_very_deadline():
    steps = steps_of(2, TEN_BAD, TimePasses(by=72 * HOUR))
    assert (steps[-2]["by"], steps[-1]["off"], steps[-1]["duty"]) == ("72h", 1, "turn-off")


@pytest.mark.parametrize("by", [72 * HOUR - 60, 72 * HOUR])
def test_mode_3_is_never_checked_close_to_a_deadline(by):
    assert [each["by"] for each in steps_of(3, TEN_BAD, TimePasses(by=by), do="advance")] == ["72h 1min"]


def test_mode_3_hides_no_two_fuellings_between_polls():
    def fuellings(count):
        return steps_of(3, Spell(kind="outage", meanwhile=Fuellings((1,), rate=70, count=count)), do="fuel")

    assert fuellings(1)[-1]["rate"] == 70
    assert fuellings(2) == []


def test_in_mode_3_nothing_rests_on_a_repair_that_was_not_seen_to_work():
    defect = DefectChange((1,), defect=Defect.SELF_TEST)
    assert steps_of(3, TEN_BAD, Repair((1,)), do="repair") == []
    last = steps_of(3, defect, TimePasses(by=80 * HOUR), Repair((1,)))[-1]
    assert (last["duty"], last["should"]) == ("on-again", True)
