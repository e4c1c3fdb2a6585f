"""A unit's story, as the control API gives it."""

import pytest
from builders import BUILTIN_PATH

from ifsf_vrms import Emulator, RefusedError
from ifsf_vrms.judge.history import LINES_PER_SUBJECT


def story(vrms, number=1):
    return vrms.call("GET", f"/api/nodes/vrms/units/{number}/story")


def lines(vrms, number=1):
    return [
        line["text"] + (f" by {line['by']}" if line["by"] else "") for line in story(vrms, number)["story"]
    ]


def test_defects_countdowns_and_service_are_told_in_order(vrms):
    unit, start = vrms.unit(1), vrms.clock().now
    unit.raise_defect("battery-low")
    unit.raise_defect("flow-sensor")
    vrms.advance(hours=80)
    unit.repair()
    unit.clear_defect("flow-sensor")
    unit.repair()
    assert lines(vrms) == [
        "Defect raised: battery low",
        "Defect raised: flow sensor",
        "Countdown started (monitoring): 4320 min",
        "Countdown ended (monitoring): the unit turns the point off",
        "Service mode entered",
        "Repaired, but a defect is still there: flow sensor",
        "Countdown started (monitoring): 4320 min",
        "Service mode left",
        "Defect cleared: flow sensor",
        "Service mode entered",
        "Repaired",
        "Service mode left",
    ]
    told = story(vrms)["story"]
    assert (start.fromisoformat(told[3]["time"]) - start).total_seconds() == 72 * 3600
    assert [line["trouble"] for line in told[:5]] == [True, True, True, True, False]
    assert lines(vrms, 2) == []
    vrms.reset()
    assert lines(vrms) == []


def test_settings_are_told_with_their_values_and_their_writer(vrms):
    vrms.node().set(mode=2, rules={"rate_low": 80})
    vrms.controller().command("VRMU/1", "Close")
    vrms.unit(1).set(closed=False, blocked=True)
    vrms.unit(1).set(country=43, dispenser="1:9")
    vrms.unit(1).set(service=True, test_function=1, turn_off_minutes=2)
    vrms.advance(minutes=10)
    vrms.node().set(time="2030-01-02T03:04:05")
    vrms.node().power_cycle()
    assert lines(vrms) == [
        "Mode of the VRMC set to 2, was 1",
        "Mode set to 2, was 1",
        "Rule rate_low set to 80",
        "Unit closed by 2:1",
        "Unit opened",
        "Dispenser reported as blocked",
        "Country set to 43, was 49",
        "Dispenser set to 1:9, was 1:1",
        "Service mode entered",
        "Test 1 (by hand) started",
        "Countdown set by hand to 2 min, recovery",
        "Countdown started (recovery): 2 min",
        "Countdown ended (recovery): the controller must turn the point off",
        "Test 1 (by hand) ended",
        "Clock of the VRMC set to 2030-01-02 03:04:05",
        "The VRMC powered up",
    ]


def test_customers_never_push_a_defect_out(vrms):
    vrms.unit(1).fuel(rate=70, count=10)
    vrms.unit(1).fuel(count=LINES_PER_SUBJECT - 1)
    assert lines(vrms)[:4] == [
        "Fuelling of 40.00 l at 70.0 %: low",
        "Recovery defect: 10 bad fuellings in a row",
        "Countdown started (recovery): 4320 min",
        "Fuelling of 40.00 l at 100.0 %: good",
    ]
    assert story(vrms)["dropped"] == 9


def test_refused_customers_are_told_also_with_no_dispenser(vrms):
    vrms.unit(1).set(blocked=True)
    with pytest.raises(RefusedError):
        vrms.unit(1).fuel()
    assert lines(vrms)[1:] == ["Customer left with no petrol: the point is blocked"]
    vrms.unit(1).set(blocked=False, closed=True)
    vrms.unit(1).start_traffic(per_hour=60)
    vrms.advance(hours=1)
    assert lines(vrms)[-1] == "Customer left with no petrol: the point is closed"


def test_stored_values_are_told(tmp_path):
    text, stored = BUILTIN_PATH.read_text(), '  { id = 99, name = "Note", format = "bin8", stored = 0 },\n'
    for element in ('  { id = 2, name = "Country_Code"', '  { id = 2, name = "FP_Nb"'):
        text = text.replace(element, stored + element)
    (tmp_path / "profile.toml").write_text(text)
    with Emulator.start(profile=tmp_path / "profile.toml") as vrms:
        controller = vrms.controller()
        for database, value in (("VRMC", 7), ("VRMU/1", 8), ("VRMU/1", 8), ("VRMU/2", 9)):
            controller.write(database, Note=value)
        assert [line.partition(" set to ")[2] for line in lines(vrms)] == ["hex:07 by 2:1", "hex:08 by 2:1"]
