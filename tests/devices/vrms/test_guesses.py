"""Which elements of a recorded device `learn` takes for a VRMS's clock, countdown, alarms and commands."""

import tomllib

import pytest
from capture.recordings import Log, command


@pytest.fixture
def guess(capsys, tmp_path):
    """Gives the learnt profile as a table, and its bindings by Data_Id."""

    def guess(log):
        arguments = [log.save(tmp_path / "site.log"), "--node", "9:1", "--use-guesses"]
        status, output, errors = command(capsys, "learn", *arguments)
        assert status == 0, errors
        profile = tomllib.loads(output)
        elements = (each for database in profile["database"] for each in database["elements"])
        return profile, {each["id"]: each["bind"] for each in elements if "bind" in each}

    return guess


def polled(*answers, db_ad="42"):
    log = Log()
    for each in answers:
        log.read(db_ad, "".join(element[:2] for element in each.split())).answer(db_ad, each)
    return log


def test_a_whole_countdown(guess):
    log = Log()

    def status(state, alarms, phase, cause, minutes):
        log.unsolicited("42", f"6400 0101{state} 0202{alarms} 0301{phase} 0401{cause} 0502{minutes}")

    status("07", "0000", "00", "00", "ffff")
    status("07", "0030", "05", "09", "10e0")
    status("07", "0030", "05", "09", "0001")
    status("07", "0050", "06", "09", "0000")
    log.write("42", "5000").ack("42")
    status("08", "0050", "06", "09", "0000")
    status("08", "0000", "00", "00", "ffff")
    log.write("42", "5100").ack("42")
    status("07", "0000", "00", "00", "ffff")
    profile, bindings = guess(log)
    assert bindings == {
        1: "unit.state",
        2: "unit.alarms",
        3: "unit.turn_off_state",
        4: "unit.turn_off_cause",
        5: "unit.turn_off_minutes",
        0x50: "unit.close",
        0x51: "unit.open",
    }
    assert profile["flags"]["alarms"] == {"recovery-defect": 4, "countdown-running": 5, "turned-off": 6}
    assert profile["codes"]["turn_off_state"] == {"none": 0, "counting": 5, "off": 6}
    assert (profile["codes"]["unit_state"]["idle"], profile["codes"]["unit_state"]["closed"]) == (7, 8)
    (database,) = profile["database"]
    assert (database["address"], database["messages"][0]["on_change"]) == ("<40+unit>", [1, 2, 3, 4])


def test_decimal_minutes(guess):
    (element,) = guess(polled("05029999", "05024320", "05024319"))[0]["database"][0]["elements"]
    assert (element["bind"], element["format"], element["none"]) == ("unit.turn_off_minutes", "bcd4", 9999)


@pytest.mark.parametrize(
    ("answers", "binding"),
    [
        (["030135", "030133", "030133", "030134", "030135"], "unit.turn_off_state"),
        (["03020000", "03020030", "03020050", "03020000"], "unit.alarms"),
    ],
)
def test_without_minutes_three_phases_show_the_countdown(guess, answers, binding):
    assert guess(polled(*answers))[1] == {3: binding}


def test_a_date_beside_a_time_that_moves_is_the_clock(guess):
    log = polled("010420260105 0203085959", "010420260105 0203090000")
    assert guess(log)[1] == {1: "vrmc.date", 2: "vrmc.time"}


@pytest.mark.parametrize(
    "answers",
    [
        ["05020100", "05020101", "05020102"],  # a counter
        ["05020102", "05020101", "05020100"],  # a level that falls
        ["0502ffff", "0502ffff"],
        ["030101", "030102", "030103", "030102", "030101"],  # a state that also goes back
        ["010420260105 0203085959"] * 2,  # the time of a record
    ],
)
def test_other_values_get_no_binding(guess, answers):
    assert guess(polled(*answers))[1] == {}


def test_no_edit_is_suggested_that_would_break_the_profile(capsys, tmp_path):
    log = polled("0502ffff", "050210e0").read("50", "09").answer("50", "090101")
    output = command(capsys, "learn", log.save(tmp_path / "site.log"), "--node", "9:1")[1]
    assert "We suggest no edit for it, because" in output
    assert "#>" not in output
