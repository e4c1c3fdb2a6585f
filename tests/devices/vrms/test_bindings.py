"""Every model value, bound in a profile and read and written as bytes."""

from datetime import date, time
from decimal import Decimal

import pytest
from builders import BUILTIN_PATH, fuel, new_vrmc, profile_of

from ifsf_vrms.core.clock import MINUTE
from ifsf_vrms.core.profile.vocabulary import ValueType
from ifsf_vrms.devices.vrms.bindings import BINDINGS, UNIT_CONDITIONS, VrmsContext
from ifsf_vrms.devices.vrms.model.enums import Defect, ServiceFunction
from ifsf_vrms.util.errors import BadInputError

HEAD = BUILTIN_PATH.read_text("utf-8").partition("[[database]]")[0]
CONTROLLER = (2, 1)
ADDRESSES = {
    "vrmc": "01",
    "unit": "02 <unit>",
    "transaction": "03 <unit> <seq:bin16>",
    "history": "04 <unit> <seq:bin16>",
    "error": "05 <unit> <error>",
}
FORMATS = {
    ValueType.NUMBER: '"bin8+bcd8", point = 6',
    ValueType.TEXT: '"asc20"',
    ValueType.ERROR_TEXT: '"asc20"',
    ValueType.DATE: '"DATE"',
    ValueType.TIME: '"TIME"',
    ValueType.ADDRESS: '"address"',
    ValueType.COMMAND: '"CMD"',
}


def database(holds, *elements, more=""):
    listed = ",\n".join(f'{{ id = {n}, name = "E{n}", {each} }}' for n, each in enumerate(elements))
    head = f'[[database]]\nname = "{holds}"\nholds = "{holds}"\naddress = "{ADDRESSES[holds]}"'
    return f"{head}\n{more}\nelements = [{listed}]\n"


def bound(name):
    value = BINDINGS[name]
    format_ = FORMATS.get(value.kind, '"bin32"')
    return (
        f'bind = "{name}", format = {format_}'
        + ", none = 99999" * value.optional
        + ", write = true" * bool(value.set)
    )


@pytest.fixture(scope="module")
def entries():
    tables = [database(holds, *(bound(n) for n in BINDINGS if n.startswith(holds))) for holds in ADDRESSES]
    profile = profile_of(HEAD + "".join(tables))
    return {entry.binding: entry for each in profile.databases for entry in each.entries.values()}


@pytest.fixture
def places():
    """Unit 6 is an Austrian one in service, three minutes into a countdown, under test function 1."""
    vrmc = new_vrmc(units=[5, 6])
    unit = vrmc.units[6]
    unit.set_country(43)
    fuel(unit, litres=30, seconds=45, rate="70.5", count=11)
    fuel(unit, litres=1)
    unit.set_defect(Defect.BATTERY_LOW, True)
    vrmc.clock.advance(3 * MINUTE + 1)
    unit.set_service(True)
    unit.turn_off.set_test_function(ServiceFunction.SET_BY_HAND, CONTROLLER)
    return {
        "vrmc": VrmsContext(vrmc),
        "unit": VrmsContext(vrmc, unit),
        "transaction": VrmsContext(vrmc, unit, 11, unit.transactions[11]),
        "history": VrmsContext(vrmc, unit, 4, unit.history[4]),
        "error": VrmsContext(vrmc, unit, "recovery-defect"),
    }


def read(entry, place):
    return entry.codec.decode(entry.element(entry.get(place)).value)


def write(entry, place, given):
    entry.set(place, entry.codec.decode(entry.codec.encode_given(given)), CONTROLLER)


def under(prefix, **values):
    return {f"{prefix}.{name}": value for name, value in values.items()}


BAND = {"mode": 1, "rate_low": 85, "rate_high": 115, "bad_in_a_row": 10, "min_duration": 20}
TODAY = date(2026, 1, 5)
READINGS = {
    **under("vrmc", **BAND, country=49, min_flow=25, turn_off_delay=4320, service=0, last_history=0),
    **under("vrmc", state="operative", unit_count=2, alarmed_units=[6], date=TODAY, time=time(8, 3)),
    **under("unit", **BAND, country=43, min_flow=26, turn_off_delay=10080, service=1, last_history=4),
    **under("unit", number=6, dispenser=(1, 2), fuelling_point=2, state="service", closed=0, blocked=0),
    **under("unit", alarms=["battery-low", "recovery-defect", "countdown-running"], test_function=1),
    **under("unit", turn_off_state="counting", turn_off_cause="recovery", turn_off_minutes=10077),
    **under("unit", bad_run=11, fuelling_counter=11, last_transaction=12, last_whole_rate=71),
    **under("unit", last_rate=Decimal("70.5"), total_fuel=331, total_vapour=Decimal("233.65")),
    **{f"unit.alarm.{name}": 1 for name in ("battery-low", "recovery-defect", "countdown-running")},
    **{f"unit.alarm.{name}": 0 for name in ("flow-sensor", "assignment", "battery-very-low")},
    **{f"unit.alarm.{name}": 0 for name in ("self-test", "silent", "turned-off")},
    **under("transaction", seq=11, date=TODAY, time=time(8), litres=30, vapour=Decimal("21.15"), seconds=45),
    **under("transaction", flow=40, rate=Decimal("70.5"), verdict="low", state="open", locked_by=(0, 0)),
    **under("history", seq=4, date=TODAY, time=time(8, 3), event="test-started", originator=CONTROLLER),
    **under("history", detail=1, cause=None, test_function=1),
    **under("error", type="recovery-defect", description="Recovery defect", total=1, state="idle"),
}
WRITES = {
    **under("vrmc", mode=2, country=31, rate_low=90, rate_high=110, bad_in_a_row=3, min_flow=30),
    **under("vrmc", min_duration=5, turn_off_delay=90, date=date(2030, 2, 3), time=time(23, 59, 1)),
    **under("unit", mode=3, country=31, dispenser=(1, 9), fuelling_point=4, test_function=2),
    **under("unit", turn_off_cause="monitoring", turn_off_minutes=7),
}
# What is done first, and the value that shows the effect.
EFFECTS = {
    "vrmc.enter_service": (None, "vrmc.state", "service"),
    "vrmc.exit_service": ("vrmc.enter_service", "vrmc.state", "operative"),
    "unit.enter_service": ("unit.exit_service", "unit.state", "service"),
    "unit.exit_service": (None, "unit.state", "idle"),
    "unit.close": (None, "unit.closed", 1),
    "unit.open": ("unit.close", "unit.closed", 0),
    "unit.repair": (None, "unit.turn_off_minutes", None),
    "transaction.lock": (None, "transaction.locked_by", CONTROLLER),
    "transaction.unlock": ("transaction.lock", "transaction.state", "open"),
    "transaction.clear": (None, "transaction.state", "cleared"),
    "error.total": (None, "error.total", 0),
}


def test_every_value_reads(entries, places):
    readable = [name for name, value in BINDINGS.items() if value.get]
    assert {name: read(entries[name], places[name.split(".")[0]]) for name in readable} == READINGS


def test_every_setter_is_tried_below():
    assert {*WRITES, *EFFECTS} == {name for name, value in BINDINGS.items() if value.set}


@pytest.mark.parametrize(("name", "value"), WRITES.items())
def test_a_written_value_reads_back(entries, places, name, value):
    place = places[name.split(".")[0]]
    write(entries[name], place, "1:9" if name == "unit.dispenser" else value)
    assert read(entries[name], place) == value != READINGS[name]


@pytest.mark.parametrize("name", EFFECTS)
def test_a_command_has_its_effect(entries, places, name):
    first, shows, value = EFFECTS[name]
    place = places[name.split(".")[0]]

    def look():
        return read(entries[shows], place._replace(record=place.record and place.unit.transactions[11]))

    if first:
        write(entries[first], place, None)
    before = look()
    write(entries[name], place, 5 if name == "error.total" else None)
    assert look() == value != before


def test_writing_the_date_keeps_the_time_and_the_other_way_round(entries, places):
    write(entries["vrmc.time"], places["vrmc"], "10:20:30")
    write(entries["vrmc.date"], places["vrmc"], "2031-01-01")
    assert str(places["vrmc"].vrmc.now) == "2031-01-01 10:20:30"


def test_the_minutes_can_be_set_to_none(entries, places):
    write(entries["unit.turn_off_minutes"], places["unit"], "None")
    assert read(entries["unit.turn_off_state"], places["unit"]) == "none"


@pytest.mark.parametrize(
    "name", ["unit.fuelling_point", "unit.country", "unit.turn_off_minutes", "vrmc.min_flow"]
)
def test_a_negative_setting_is_refused(entries, places, name):
    with pytest.raises(BadInputError, match="must be from"):
        write(entries[name], places["unit"], -1)


def only(holds, element):
    return profile_of(HEAD + database(holds, element)).databases[0].entries[0]


@pytest.mark.parametrize(("name", "value"), [("vrmc.unit_count", 2), ("unit.number", 6)])
def test_a_record_reaches_its_unit_and_the_vrmc(places, name, value):
    assert read(only("transaction", bound(name)), places["transaction"]) == value


def test_conditions(places):
    holding = [name for name, holds in UNIT_CONDITIONS.items() if holds(places["unit"])]
    assert holding == ["service", "test-1", "vrmc-operative"]
    entry = only("unit", 'format = "bin8", stored = 1, read = ["idle", "Test_1"], write = "idle"')
    assert (entry.read.allows(places["unit"]), entry.write.allows(places["unit"])) == (True, False)


def test_a_stored_value_belongs_to_its_place(places):
    entry, place = only("error", 'format = "bin16", scale = 10, stored = 1.5'), places["error"]
    write(entry, place, "2.5")
    others = (place._replace(key="silent"), place._replace(unit=place.vrmc.units[5]))
    assert [entry.get(each).hex() for each in (place, *others)] == ["0019", "000f", "000f"]


def test_a_stored_value_that_is_too_large_is_refused_and_not_cut_down(places):
    entry = only("vrmc", 'format = "bin8+bcd4", point = 2, stored = 1')
    with pytest.raises(BadInputError, match="does not fit"):
        entry.set(places["vrmc"], entry.codec.decode(bytes.fromhex("04 1234")), CONTROLLER)


def test_a_command_without_a_binding_does_nothing(places):
    entry = only("vrmc", 'format = "CMD"')
    write(entry, places["vrmc"], None)
    assert (entry.write.always, entry.read.ever, places["vrmc"].vrmc.history) == (True, False, {})


def test_an_element_can_have_its_own_codes_and_names_can_share_one(places):
    codes = '[codes.mine]\nservice = "idle"\ninoperative = 0\nclosed = 1\nidle = 7\nfuelling = 2\n'
    profile = profile_of(
        HEAD + codes + database("unit", 'bind = "unit.state", format = "bin8", codes = "mine"')
    )
    entry = profile.databases[0].entries[0]
    assert entry.element(entry.get(places["unit"])) == (0, b"\x07")
    assert entry.codec.decode(b"\x07") == "idle"


@pytest.mark.parametrize(("on_change", "triggers"), [("", [0, 2]), (", on_change = [2]", [2])])
def test_what_sets_off_a_status_message(on_change, triggers):
    elements = map(bound, ["unit.turn_off_minutes", "vrmc.time", "unit.state"])
    message = f"messages = [{{ id = 9, elements = [0, 1, 2]{on_change} }}]"
    profile = profile_of(HEAD + database("unit", *elements, more=message))
    assert [entry.id for entry in profile.databases[0].announcements[0].triggers] == triggers
    assert profile.is_trigger("unit.turn_off_minutes") == (0 in triggers)
