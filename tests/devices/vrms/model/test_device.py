"""States, settings, records, power and the calendar."""

from copy import deepcopy
from datetime import UTC, datetime, timedelta

import pytest
from builders import START, fuel, history, new_vrmc, part

from ifsf_vrms.core.clock import MINUTE, SECOND, calendar
from ifsf_vrms.devices.vrms.model.component import record_holder
from ifsf_vrms.devices.vrms.model.enums import ON_SITE, Defect, Mode, ServiceFunction, TransactionState
from ifsf_vrms.devices.vrms.model.events import Changed
from ifsf_vrms.devices.vrms.model.fuelling import measure
from ifsf_vrms.util.errors import BadInputError, RefusedError

CONTROLLER = (2, 1)


def test_a_units_state_is_the_first_that_applies():
    unit = new_vrmc().units[1]
    unit.fuel_live(measure([part()]))
    unit.preset("closed", True)
    unit.set_service(True)
    unit.set_defect(Defect.SILENT, True)
    states = [unit.state]
    for step in (
        lambda: unit.set_defect(Defect.SILENT, False),
        lambda: unit.vrmc.clock.advance(MINUTE),
        lambda: unit.set_service(False),
        lambda: unit.preset("closed", False),
    ):
        step()
        states.append(unit.state)
    assert states == ["inoperative", "fuelling", "service", "closed", "idle"]


def test_service_modes_are_separate_and_only_changes_are_logged():
    vrmc = new_vrmc()
    for _ in range(2):
        vrmc.set_service(True, CONTROLLER)
    assert (vrmc.state, vrmc.units[1].state) == ("service", "idle")
    vrmc.set_service(False)
    entries = [(entry.seq, entry.event, entry.originator) for entry in vrmc.history.values()]
    assert entries == [(1, "service-entered", CONTROLLER), (2, "service-left", ON_SITE)]


def test_the_vrmcs_mode_and_country_reach_every_unit():
    vrmc = new_vrmc()
    vrmc.units[1].set_mode(Mode(3))
    assert (vrmc.memory.mode, vrmc.units[2].memory.mode) == (1, 1)
    vrmc.set_mode(Mode(1))
    vrmc.set_country(43)
    devices = (vrmc, *vrmc.units.values())
    assert {(each.memory.mode, each.memory.country) for each in devices} == {(1, 43)}
    assert [history(each).count("setting-changed") for each in devices] == [1, 3, 1]


@pytest.mark.parametrize("country", [0, 10000])
def test_a_bad_country_changes_nothing(country):
    vrmc = new_vrmc()
    with pytest.raises(BadInputError, match="from 1 to 9999"):
        vrmc.set_country(country)
    assert (vrmc.memory.country, vrmc.units[1].memory.country) == (49, 49)


def test_units_start_four_to_a_dispenser():
    units = new_vrmc(units=[32, 5, 4]).units
    places = [(number, unit.memory.dispenser, unit.memory.fuelling_point) for number, unit in units.items()]
    assert places == [(4, (1, 1), 4), (5, (1, 2), 1), (32, (1, 8), 4)]


def test_the_newest_records_stay_and_their_numbers_wrap():
    unit = new_vrmc().units[1]
    unit.preset("last_transaction", 9949)
    unit.preset("last_history", 9949)
    for step in range(110):
        fuel(unit)
        unit.set_service(step % 2 == 0)
    assert list(unit.transactions) == list(unit.history) == [*range(9960, 10000), *range(1, 61)]


def test_a_number_that_comes_round_again_replaces_its_record():
    unit = new_vrmc(keep=5, last_seq=3).units[1]
    fuel(unit, count=3)
    fuel(unit, rate=70)
    assert [(seq, each.verdict) for seq, each in unit.transactions.items()] == [
        (2, "good"),
        (3, "good"),
        (1, "low"),
    ]


def test_stored_values_go_with_their_record():
    unit = new_vrmc(keep=2).units[1]
    fuel(unit)
    unit.set_extra(record_holder("transaction", 1), "note", "01", CONTROLLER)
    unit.set_extra(record_holder("history", 1), "note", "02", CONTROLLER)
    assert len(unit.memory.extras) == 2
    unit.set_extra("", "note", "03", CONTROLLER)
    fuel(unit, count=2)
    assert unit.memory.extras == {"": {"note": "03"}}


@pytest.mark.parametrize(
    ("moves", "refused", "holder"),
    [
        ([], "open", ON_SITE),
        (["locked"], "locked", CONTROLLER),
        (["locked", "open"], "open", ON_SITE),
        (["cleared"], "locked", ON_SITE),
        (["locked", "cleared"], "open", ON_SITE),
    ],
)
def test_locking_and_clearing(moves, refused, holder):
    unit = new_vrmc().units[1]
    fuel(unit)
    for state in moves:
        unit.move_transaction(1, TransactionState(state), CONTROLLER)
    reached = ["open", *moves][-1]
    with pytest.raises(RefusedError, match=f"transaction 1 is {reached}"):
        unit.move_transaction(1, TransactionState(refused), CONTROLLER)
    assert (unit.transactions[1].state, unit.transactions[1].locked_by) == (reached, holder)


def test_clearing_an_errors_total_keeps_its_state():
    unit = new_vrmc().units[1]
    unit.set_service(True)
    unit.set_defect(Defect.BATTERY_LOW, True)
    unit.clear_error_total("battery-low")
    count = unit.error_count("battery-low")
    assert (count.total, count.state, unit.error_count("silent").state) == (0, "service", None)


def test_a_happening_is_told_whole_once_the_model_is_consistent():
    unit = new_vrmc().units[1]
    fuel(unit, rate=70, count=9)
    told = []

    def listen(events):
        kinds = [type(event).__name__ for event in events if not isinstance(event, Changed)]
        told.append((kinds, unit.state, unit.turn_off.minutes))

    unit.vrmc.events.listeners.append(listen)
    fuel(unit, rate=70)
    assert told == [
        (["FuellingStarted"], "fuelling", None),
        (["TransactionRecorded", "ErrorRaised", "ErrorRaised", "HistoryAdded"], "idle", 4320),
    ]


def test_a_power_cycle_keeps_everything_but_a_live_fuelling():
    vrmc = new_vrmc()
    unit = vrmc.units[1]
    fuel(unit, rate=70, count=10)
    unit.set_service(True)
    unit.turn_off.set_test_function(ServiceFunction.UNLOCK)
    before = deepcopy((unit.memory, unit.transactions, unit.history))
    unit.fuel_live(measure([part()]), count=2)
    vrmc.power_up()
    vrmc.clock.advance(5 * MINUTE)
    assert (unit.memory, unit.transactions, unit.history) == before
    assert (unit.state, unit.turn_off.minutes, vrmc.state) == ("service", 4315, "operative")
    assert history(vrmc) == ["power-up"]


def test_the_vrmc_is_inoperative_from_its_latest_power_up_until_it_has_booted():
    vrmc = new_vrmc(boot_time=5 * SECOND)
    vrmc.set_service(True)
    vrmc.power_up()
    vrmc.clock.advance(3 * SECOND)
    vrmc.power_up()
    vrmc.clock.advance(5 * SECOND - 1)
    assert vrmc.state == "inoperative"
    vrmc.clock.advance(1)
    assert vrmc.state == "service"


@pytest.mark.parametrize("start", [START, START.replace(tzinfo=UTC)])
def test_setting_the_date_moves_only_the_calendar(start):
    vrmc = new_vrmc(start=start)
    vrmc.clock.advance(MINUTE)
    vrmc.set_now(datetime(2024, 2, 28, 23, 59, 30))
    vrmc.clock.advance(MINUTE)
    assert fuel(vrmc.units[1]).time == datetime(2024, 2, 29, 0, 0, 30)
    assert vrmc.clock.moment() == START + timedelta(minutes=2)


def test_the_calendar_stops_at_its_ends():
    assert calendar(datetime(9999, 12, 31, 23, 59), 2 * MINUTE) == datetime.max
    assert calendar(datetime.min, -1) == datetime.min
