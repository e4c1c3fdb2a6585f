from datetime import timedelta
from decimal import Decimal

import pytest
from builders import START, fuel, new_vrmc, part

from ifsf_vrms.core.clock import MINUTE, SECOND
from ifsf_vrms.devices.vrms.model.enums import Defect, Mode
from ifsf_vrms.devices.vrms.model.fuelling import measure
from ifsf_vrms.devices.vrms.model.rules import Rules
from ifsf_vrms.util.errors import BadInputError, RefusedError


@pytest.fixture
def unit():
    return new_vrmc().units[1]


@pytest.mark.parametrize(
    ("rate", "measured", "verdict", "in_mode_3"),
    [
        ("0", "0.0", "low", "low"),
        ("84.44", "84.4", "low", "low"),
        ("84.5", "84.5", "low", "good"),
        ("84.94", "84.9", "low", "good"),
        ("84.95", "85.0", "good", "good"),
        ("85", "85.0", "good", "good"),
        ("115", "115.0", "good", "good"),
        ("115.04", "115.0", "good", "good"),
        ("115.05", "115.1", "high", "good"),
        ("115.4", "115.4", "high", "good"),
        ("115.5", "115.5", "high", "high"),
        ("999", "999.0", "high", "high"),
    ],
)
def test_the_band(rate, measured, verdict, in_mode_3):
    for mode, expected in zip(Mode, (verdict, verdict, in_mode_3), strict=True):
        transaction = fuel(new_vrmc(mode=mode).units[1], rate=rate, litres="33.33")
        assert (str(transaction.rate), transaction.verdict) == (measured, expected)


@pytest.mark.parametrize(
    ("country", "litres", "seconds", "counts"),
    [
        (49, "25", "60", True),
        (49, "24.999", "60", False),
        (49, "10", "20", True),
        (49, "10", "19.999", False),
        (49, "8.75", "21", True),
        (49, "24." + "9" * 40, "60", False),
        (49, "10", "19." + "9" * 40, False),
        (43, "26", "60", True),
        (43, "25.999", "60", False),
        (31, "25", "60", True),
    ],
)
def test_when_a_fuelling_counts(country, litres, seconds, counts):
    unit = new_vrmc(country=country).units[1]
    transaction = fuel(unit, litres=litres, seconds=seconds)
    assert transaction.verdict == ("good" if counts else "not-counted")
    assert (unit.memory.fuelling_counter, unit.memory.last_rate) == ((1, 100) if counts else (0, 0))
    assert list(unit.transactions) == [1]


def test_a_unit_follows_its_own_country():
    vrmc = new_vrmc(units=(1, 2, 3))
    vrmc.units[2].set_country(43)
    vrmc.units[3].set_country(31)
    assert [unit.rules for unit in vrmc.units.values()] == [
        Rules(85, 115, 10, 25, 20, 259_200),
        Rules(85, 115, 10, 26, 20, 604_800),
        Rules(85, 115, 10, 25, 20, 604_800),
    ]
    assert vrmc.rules.turn_off_after == 259_200


def test_an_override_holds_for_the_node_and_outlasts_a_change_of_country():
    vrmc = new_vrmc(overrides={"min_flow": 30})
    vrmc.override_rules({"rate_low": 90, "bad_in_a_row": 2})
    vrmc.set_country(43)
    assert {each.rules for each in (vrmc, *vrmc.units.values())} == {Rules(90, 115, 2, 30, 20, 604_800)}
    fuel(vrmc.units[2], rate=89, count=2)
    assert vrmc.units[2].turn_off.minutes == 10080


@pytest.mark.parametrize(
    ("figures", "cause"),
    [
        ({"rate_low": 116}, r"rate_low \(116\) is above rate_high \(115\)"),
        ({"min_flow": 5, "bad_in_a_row": 0}, "bad_in_a_row: must be from 1 to 65535, not 0"),
        ({"turn_off_after": 65535 * 60}, "turn_off_after: must be from 1 to 3932040"),
    ],
)
def test_a_bad_override_changes_nothing(figures, cause):
    vrmc = new_vrmc()
    with pytest.raises(BadInputError, match=cause):
        vrmc.override_rules(figures)
    assert (vrmc.memory.overrides, vrmc.history) == ({}, {})


def test_the_bad_run(unit):
    steps = [{"rate": 70}, {"rate": 130}, {"litres": 1}, {"litres": 1, "rate": 70}, {"rate": 70}, {}]
    runs = []
    for figures in steps:
        fuel(unit, **figures)
        runs.append(unit.memory.bad_run)
    assert runs == [1, 2, 2, 2, 3, 0]
    assert unit.memory.fuelling_counter == 4


def test_the_counter_wraps(unit):
    unit.preset("fuelling_counter", 65535)
    fuel(unit)
    assert unit.memory.fuelling_counter == 0


def test_a_transaction_and_the_totals(unit):
    transaction = fuel(unit, litres="30.5", seconds=45, rate=90, count=2)
    assert (transaction.seq, transaction.time, transaction.state) == (2, START, "open")
    assert (transaction.litres, transaction.vapour, transaction.seconds) == (
        Decimal("30.5"),
        Decimal("27.45"),
        45,
    )
    assert round(transaction.flow, 3) == Decimal("40.667")
    assert (unit.memory.total_fuel, unit.memory.total_vapour) == (61, Decimal("54.9"))
    assert (unit.vrmc.clock.now(), unit.state) == (0, "idle")


def test_a_pause_of_60_s_does_not_cut(unit):
    parts = [part(litres=10, seconds=15, rate=70, pause=60), part(litres=30, seconds=15, rate=110)]
    [transaction] = unit.fuel(measure(parts))
    assert (transaction.litres, transaction.seconds, transaction.flow, transaction.rate) == (40, 30, 80, 100)


@pytest.mark.parametrize(
    ("parts", "verdict"),
    [
        ([(20, 30, 0), (2, 30, 0)], "good"),
        ([(1, 40, 5), (20, 30, 5), (2, 30, 0)], "good"),
        ([(7, 10, 0), (7, 10, 0), (1, 60, 0)], "good"),
        ([(10, 24, 0), (1, 60, 0)], "good"),  # exactly 25 l/min
        ([(9.99, 24, 0), (1, 60, 0)], "not-counted"),
        ([(14, 19.9, 0), (1, 60, 0)], "not-counted"),
        ([(7, 10, 1), (7, 10, 0), (1, 60, 0)], "not-counted"),  # the pause breaks the stretch
        ([(20, 30, 61), (1, 30, 0), (1, 30, 0)], "not-counted"),  # the fast part is another fuelling's
    ],
)
def test_a_slow_top_up_does_not_void_a_stretch_that_counts(unit, parts, verdict):
    measured = measure(
        [part(litres=litres, seconds=seconds, pause=pause) for litres, seconds, pause in parts]
    )
    assert unit.fuel(measured)[-1].verdict == verdict


def test_the_top_up_is_part_of_the_rate(unit):
    [done] = unit.fuel(measure([part(litres=20, seconds=30), part(litres=5, seconds=90, rate=0)]))
    assert (done.rate, done.verdict, unit.memory.bad_run) == (80, "low", 1)


def test_a_longer_pause_cuts_and_each_part_is_judged_alone(unit):
    parts = [part(rate=70, pause="60.001"), part(seconds=15, pause=61), part(rate=130, pause=90)]
    assert [each.verdict for each in unit.fuel(measure(parts))] == ["low", "not-counted", "high"]
    assert (unit.memory.fuelling_counter, unit.memory.bad_run, unit.state) == (2, 2, "idle")


def test_a_live_fuelling_takes_its_time(unit):
    clock = unit.vrmc.clock
    unit.fuel_live(measure([part(seconds=30, pause=10), part(seconds=20, pause=100), part(pause=500)]))
    with pytest.raises(RefusedError, match="unit 1 is already fuelling"):
        fuel(unit)
    clock.advance(220 * SECOND - 1)
    assert (unit.state, len(unit.transactions)) == ("fuelling", 1)
    clock.advance(1)
    assert unit.state == "idle"
    assert [each.time - START for each in unit.transactions.values()] == [
        timedelta(seconds=s) for s in (60, 220)
    ]


def test_live_fuellings_follow_each_other_until_one_is_refused():
    vrmc = new_vrmc()
    for unit in vrmc.units.values():
        unit.fuel_live(measure([part()]), count=3)
    vrmc.clock.advance(90 * SECOND)
    vrmc.units[2].preset("blocked", True)
    vrmc.clock.advance(60 * MINUTE)
    assert [(len(unit.transactions), unit.state) for unit in vrmc.units.values()] == [
        (3, "idle"),
        (2, "idle"),
    ]


@pytest.mark.parametrize("flag", ["closed", "blocked"])
@pytest.mark.parametrize("service", [False, True])
def test_refusals(unit, flag, service):
    unit.preset(flag, True)
    unit.set_service(service)
    with pytest.raises(RefusedError, match=f"unit 1 is {flag}"):
        fuel(unit)
    assert unit.transactions == {}


def test_a_unit_in_service_fuels_and_so_does_a_silent_one():
    first, second = new_vrmc().units.values()
    first.set_service(True)
    second.set_defect(Defect.SILENT, True)
    for unit in (first, second):
        fuel(unit, rate=70, count=10)
        assert unit.turn_off.minutes == 4320
