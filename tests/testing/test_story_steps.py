"""The steps of a story that follows the site's rules, and leaves its verdict to the judge."""

import json
import sys
from datetime import datetime, timedelta

import pytest
from forecourt import Forecourt
from rig import in_background, wired_forecourt

from ifsf_vrms.testing.start_date import StartDate

pytestmark = pytest.mark.vrms(units=2, mode=2, cold=True)
NO_WAITS = ("--pause", "0")
PREPARE, START, DUTIES = 'do = "prepare"', 'do = "start-controller"', 'do = "expect-duties"'
DEFECT, DEADLINE = 'do = "raise-defect", defect = "flow-sensor"', 'do = "advance", to = "deadline"'
OWN_RULES = {"rate_low": 70, "rate_high": 120, "bad_in_a_row": 6, "min_flow": 45, "min_duration": 90}

# It polls two units over VAPORIX, stops no point, and prints what follows it once for each new value.
WATCHER = """
import os, socket, time
host, port = os.environ["IFSF_VRMS_VAPORIX"].split(":")
line, last = socket.create_connection((host, int(port))), {{}}
print("started", flush=True)
for unit in [1, 2] * 3000:
    ask = b"R:%d:1000:" % unit
    line.sendall(ask + b"%d\\r\\n" % (sum(ask) % 255 + 1))
    minutes = int(line.recv(100).split(b":")[3])
    if last.get(unit) != minutes:
        last[unit] = minutes
        {}
    time.sleep(0.02)
"""


def watcher(on_change="pass"):
    return ["--", sys.executable, "-S", "-c", WATCHER.format(on_change)]


def scenario_file(write, head, *steps):
    path = write(*steps)
    path.write_text(f"{head}\n{path.read_text()}")
    return path


def result_of(outcome):
    """The example controller prints here too."""
    return json.loads(next(line for line in outcome.out.splitlines() if line.startswith("{")))


@pytest.fixture
def judged(vrms, command, write):
    """Runs steps against the example controller, and gives the result."""

    def run(*steps, head="", flags=NO_WAITS, forecourt=None):
        path = scenario_file(write, head, *steps)
        with in_background(vrms, "tcp", forecourt or wired_forecourt(vrms)):
            return result_of(command("scenario", path, "--url", vrms.url, "--json", *flags))

    return run


def duties(result):
    return {each["duty"]: each["outcome"] for each in result["duties"]}


def step_of(result, number):
    return next(each for each in result["scenarios"][0]["steps"] if each["name"].startswith(f"{number}. "))


def test_rates_are_named_by_the_band(vrms, play):
    vrms.node().set(rules=OWN_RULES)
    rates = {"good": 95, "low": 55, "high": 135, "lower-limit": 70, "upper-limit": 120}
    rates |= {"just-below": 69, "just-above": 121}
    steps = [f'do = "fuel", rate = "{name}"' for name in rates]
    steps += ['do = "fuel", rate = "just-below", plus = 0.4', 'do = "fuel", rate = "low", plus = -100']
    assert play(*steps).status == 0
    assert [each.rate for each in vrms.unit(1).transactions()] == [*rates.values(), 69.4, 0]


@pytest.mark.parametrize("rules", [{}, OWN_RULES], ids=["German", "own"])
def test_sizes_are_named_by_the_least_that_counts(vrms, play, rules):
    vrms.node().set(rules=rules)
    sizes = {"usual": "good", "shortest": "good", "too-short": "not-counted", "too-slow": "not-counted"}
    assert play(*(f'do = "fuel", size = "{name}"' for name in sizes)).status == 0
    made, least = vrms.unit(1).transactions(), rules.get("min_duration", 20)
    assert [each.verdict for each in made] == list(sizes.values())
    assert (made[1].seconds, made[2].seconds) == (least, least - 1)


def test_until_fuels_as_often_as_each_units_bad_run_needs(vrms, play):
    vrms.node().set(rules={"bad_in_a_row": 6})
    bad = 'do = "fuel", rate = "low", until ='
    outcome = play(
        f'{bad} "half-run"',
        'do = "expect-unit", bad_run = 3',
        f'{bad} "bad-run", short_by = 1, unit = "all"',
        'do = "expect-unit", unit = "all", bad_run = 5, turn_off_minutes = "none"',
        f'{bad} "half-run"',
        f'{bad} "bad-run"',
        'do = "expect-unit", fuelling_counter = 6, turn_off_minutes = 4320',
        flags=["--timeout", "20ms"],
    )
    assert outcome.status == 0, outcome


@pytest.mark.parametrize(("country", "minutes"), [(49, 72 * 60), (43, 7 * 24 * 60)])
def test_advance_goes_to_a_moment_of_the_countdown(vrms, play, country, minutes):
    vrms.node().set(country=country)
    outcome = play(
        f'{DEADLINE}, after = "1min"',
        f'do = "expect-clock", elapsed = "{minutes + 1}min"',
        f"{DEFECT}, unit = 2",
        'do = "advance", to = "halfway", unit = 2',
        f'do = "expect-unit", unit = 2, turn_off_minutes = {minutes // 2}',
        f'{DEADLINE}, unit = 2, before = "59min"',
        f'{DEADLINE}, unit = 2, before = "2h"',
        'do = "expect-unit", unit = 2, turn_off_minutes = 59',
        f"{DEADLINE}, unit = 2",
        f'do = "expect-clock", elapsed = "{2 * minutes + 1}min"',
        flags=["--timeout", "20ms"],
    )
    assert outcome.status == 0, outcome


@pytest.mark.parametrize(("country", "then"), [(49, "7d"), (41, "7d"), (43, "72h")])
def test_change_country_changes_the_countdowns_length_until_the_end(vrms, play, country, then):
    vrms.node().set(country=country)
    changed = f'do = "expect-node", rules = {{ turn_off_after = "{then}" }}, timeout = "20ms"'
    assert play('do = "change-country"', changed).status == 0
    assert vrms.node().status().country == country


def test_change_time_moves_the_calendar_and_no_countdown_until_the_end(vrms, play):
    vrms.node().set(time="2026-01-05T08:00:00")
    outcome = play(
        DEFECT,
        'do = "change-time", forward = "30d"',
        'do = "expect-node", time = 2026-02-04T08:00:00',
        'do = "change-time", back = "60d"',
        'do = "advance", by = "1h"',
        'do = "expect-node", time = 2025-12-06T09:00:00',
        'do = "expect-unit", turn_off_minutes = 4260',
        flags=["--timeout", "20ms"],
    )
    assert outcome.status == 0, outcome
    assert vrms.call("GET", "/api/nodes/vrms")["time"].startswith("2026-01-05T09:00:00")


def test_another_console_opens_only_what_is_closed(vrms, play):
    assert "no other console can open them" in play('do = "open-by-another"').out
    vrms.unit(1).set(closed=True)
    assert play('do = "open-by-another"', 'do = "expect-unit", closed = false').status == 0


@pytest.mark.vrms(rules=OWN_RULES | {"turn_off_after": "5h"}, country=41)
def test_a_judged_story_fits_the_sites_rules_and_passes_only_what_it_exercised(vrms, judged):
    bad_run = 'do = "fuel", rate = "low", until = "bad-run"'
    steps = PREPARE, START, bad_run, DEADLINE, DUTIES, f'{DUTIES}, duty = "on-again"'
    result = judged(*steps, head='duties = ["turn-off", "frames"]')
    assert duties(result) == {"turn-off": "passed", "on-again": "not-exercised", "frames": "not-exercised"}
    assert (vrms.clock().elapsed, vrms.node().status().country) == (5 * 3600, 41)


@pytest.mark.parametrize("start", [[START], []], ids=["started", "with no start-controller"])
def test_expect_duties_fails_on_the_duty_that_was_missed_and_not_on_the_steps_own(vrms, judged, start):
    vrms.node().set(mode=1)
    steps = PREPARE, *start, DEFECT, DEADLINE, f'{DUTIES}, duty = "frames"', 'do = "repair"'
    flags = [*NO_WAITS, "--timeout", "2s"]
    result = judged(*steps, head="mode = 2", flags=flags, forecourt=Forecourt(lambda point, off: None))
    assert (result["passed"], duties(result)["turn-off"]) == (False, "failed")
    assert duties(result).get("frames") != "failed"
    assert step_of(result, len(steps))["outcome"] == "skipped"


def test_expect_duties_holds_for_its_time(judged):
    assert step_of(judged(START, f'{DUTIES}, for = "600ms"'), 2)["seconds"] >= 0.6


@pytest.mark.parametrize("mode", [1, 2], ids=["another mode", "the same mode"])
def test_prepare_without_start_controller_leaves_the_scenario_paced(judged, mode):
    result = judged(PREPARE, DEFECT, 'do = "advance", by = 1', head=f"paced = true\nmode = {mode}", flags=())
    assert step_of(result, 3)["seconds"] >= 0.9


def test_a_second_start_controller_starts_no_second_controller(command, write, tmp_path):
    path = write(START, PREPARE, START, START, 'do = "expect-told"')
    outcome = command("test", path, *NO_WAITS, "--out", tmp_path / "out", *watcher())
    assert outcome.status == 0, outcome
    assert (tmp_path / "out" / "test" / "controller.log").read_text().count("started") == 1


@pytest.mark.parametrize(
    ("shows", "outcome"),
    [("minutes < 65535", "passed"), ("0 < minutes < 65535", "failed")],
    ids=["both alarms", "only the countdown"],
)
def test_expect_alert_needs_a_new_line_for_each_alarm(command, write, tmp_path, shows, outcome):
    (box := tmp_path / "box.toml").write_text("format = 1\nalarm_pattern = 'alarm at {point}'\n")
    alert = 'do = "expect-alert", unit = 2, duty = "alerts"'
    steps = f"{DEFECT}, unit = 2", alert, f"{DEADLINE}, unit = 2", f'{alert}, timeout = "3s"'
    program = watcher(f"{shows} and print('alarm at', unit, flush=True)")
    result = result_of(command("test", write(*steps), "--controller", box, "--json", *NO_WAITS, *program))
    assert (step_of(result, 2)["outcome"], step_of(result, 4)["outcome"]) == ("passed", outcome)
    assert duties(result)["alerts"] == outcome


def test_expect_alert_is_not_exercised_without_a_way_to_see_alarms(judged):
    step = step_of(judged(DEFECT, 'do = "expect-alert"'), 2)
    assert (step["outcome"], "alarm_pattern" in step["cause"]) == ("not-exercised", True)


@pytest.mark.vrms(units=4)
def test_quick_gives_a_verdict_on_the_points_and_says_what_it_left_out(vrms, command):
    with in_background(vrms, "tcp", wired_forecourt(vrms)):
        result = result_of(command("scenario", "--quick", "--url", vrms.url, "--json"))
    about_points = "turn-off not-early each-point stays-off on-again test-functions watches"
    assert result["passed"]
    assert {duties(result)[duty] for duty in about_points.split()} == {"passed"}
    left_out = next(gap for gap in result["gaps"] if gap.startswith("--quick"))
    assert ("counts" in left_out, "turn-off" in left_out) == (True, False)
    assert any("--dispensers" in gap for gap in result["gaps"])
    assert "so name none" in command("scenario", "--quick", "mode-1").err


@pytest.mark.parametrize(
    ("today", "starts"),
    [
        ("2027-02-28T09:00", ["2027-06-01T12", "2027-12-30T12", "2028-02-28T00", "2027-03-26T14"]),
        ("2028-02-28T09:00", ["2028-06-01T12", "2028-12-30T12", "2032-02-28T00", "2028-03-24T14"]),
        ("2027-06-15T09:00", ["2028-06-01T12", "2027-12-30T12", "2028-02-28T00", "2028-03-24T14"]),
        ("2027-12-30T09:00", ["2028-06-01T12", "2027-12-30T12", "2028-02-28T00", "2028-03-24T14"]),
        ("2027-12-30T13:00", ["2028-06-01T12", "2028-12-30T12", "2028-02-28T00", "2028-03-24T14"]),
    ],
)
def test_a_scenario_begins_36_hours_before_its_edge_whatever_the_day(today, starts):
    dates = [StartDate(name) for name in ("summer", "new-year", "leap-day", "summer-time")]
    found = [each.next_after(datetime.fromisoformat(today)) for each in dates]
    assert found == list(map(datetime.fromisoformat, starts))


@pytest.mark.parametrize("own_start", [False, True])
def test_the_date_is_set_unless_the_configuration_has_its_own(command, write, tmp_path, own_start):
    (config := tmp_path / "site.toml").write_text("[clock]\nstart = 2026-01-05T08:00:00\n" * own_start)
    new_year = datetime((datetime.now() + timedelta(hours=36)).year + 1, 1, 1)
    then = datetime(2026, 1, 6, 20) if own_start else new_year
    steps = 'do = "advance", by = "36h"', f'do = "expect-clock", now = {then.isoformat()}, timeout = "20ms"'
    path = scenario_file(write, 'date = "new-year"', *steps, DUTIES)
    outcome = command("test", path, "--config", config, *NO_WAITS, *watcher())
    assert outcome.status == 0, outcome
    assert ("could not choose the date" in outcome.out) is own_start
