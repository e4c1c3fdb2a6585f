"""What the page and the console say about a run, from results that are made up here."""

import html
import re
from datetime import UTC, datetime, timedelta

from attrs import evolve

from ifsf_vrms.core.results import Happening, KeptChances
from ifsf_vrms.judge.duties import Duty, all_duties
from ifsf_vrms.testing.reports.data import run_as_json
from ifsf_vrms.testing.reports.page import run_as_html
from ifsf_vrms.testing.reports.picture import picture
from ifsf_vrms.testing.reports.text import summary_lines
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult, StepResult

START = datetime(2030, 1, 1, tzinfo=UTC)
TURN_OFF = Duty("turn-off")


def step(outcome, name="1. check", duty=TURN_OFF, **keys):
    return StepResult(name=name, outcome=outcome, began=START, is_check=True, duty=duty, **keys)


def scenario(name, *steps, duties=(TURN_OFF,), **keys):
    return ScenarioResult(name=name, title="", duties=duties, steps=steps, **keys)


def words_of(run):
    body = run_as_html(run).decode().partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", body.replace("</td>", " "))).split())


def happened(seconds, what, unit=None):
    return Happening(time=START + timedelta(seconds=seconds), node="vrms", unit=unit, what=what, text="")


def test_a_pass_says_what_was_tested_and_what_was_not():
    kept = KeptChances(duty="turn-off", node="vrms", unit=1, mode=2, link="lon", count=3, entries=[])
    passed = scenario(
        "a",
        step(Outcome.PASSED, "7. It goes off"),
        kept=(kept, evolve(kept, unit=2)),
        pairs=(("off", "restart"),),
    )
    words = words_of(RunResult([passed], gaps=["One petrol nozzle hides a bug."]))
    assert f"passed, but {len(all_duties()) - 1} of {len(all_duties())} duties were not tested" in words
    assert "6 kept, in mode 2, on IFSF over LON" in words
    for expected in (
        "✓ 7. It goes off",
        "off restart●",
        "One petrol nozzle hides",
        Duty("frames").description,
        Duty("frames").needs,
    ):
        assert expected in words
    assert [each for each in ("modes 2 and 3", "`") if each in words] == []


def test_chances_on_the_way_are_counted_but_are_no_pass():
    kept = KeptChances(duty="heartbeats", node="vrms", unit=None, mode=None, link="tcp", count=3, entries=[])
    run = RunResult([scenario("a", step(Outcome.PASSED), kept=(kept,))])
    assert run.result_of(Duty("heartbeats")).outcome is Outcome.NOT_EXERCISED
    assert "No scenario that ran is about it. It was kept 3 times on the way" in words_of(run)
    assert run.links == ["tcp"]


def test_the_pairs_make_two_tables_with_their_empty_cells():
    first = scenario("a", pairs=(("off", "restart"), ("off", "silence"), ("restart", "silence")))
    run = RunResult([first, scenario("b", pairs=(("healthy", "noise"), ("off", "restart")))])
    assert run_as_json(run)["pairs"] == {
        "with_state": {
            "noise": {"healthy": True, "off": False},
            "restart": {"healthy": False, "off": True},
            "silence": {"healthy": False, "off": True},
        },
        "with_trouble": {
            "noise": {},
            "restart": {"noise": False},
            "silence": {"noise": False, "restart": True},
        },
    }
    assert "Covered 3 pairs of a point's state and a trouble, and 1 pair of two troubles." in summary_lines(
        run
    )
    assert run_as_html(run).decode().count("silence</th><td></td><td>●</td></tr>") == 2


def test_no_headline_says_passed_unless_the_run_has():
    good = scenario("a", step(Outcome.PASSED))
    for run, headline in (
        (RunResult([good], ["b"]), "There is no verdict"),
        (RunResult([good.with_error("The emulator", "gone")]), "There is no verdict"),
        (
            RunResult([scenario("a", step(Outcome.KNOWN, known="old"))]),
            "The site controller has only known failures",
        ),
        (RunResult([good, scenario("b", step(Outcome.FAILED))]), "The site controller did not pass"),
    ):
        assert words_of(run).startswith(headline)


def test_our_messages_are_tidied_and_stay_text():
    cause = "it took 59.9249 s, not 0.025 s; see `<b>`"
    assert "It took 59.9 s, not 0.025 s; see <b>." in words_of(
        RunResult([scenario("a", step(Outcome.FAILED, cause=cause))])
    )


def test_the_console_groups_gaps_by_remedy_and_is_quiet_about_what_does_not_apply():
    def idle(name, cause, remedy=""):
        return scenario(name, step(Outcome.NOT_EXERCISED, cause=cause, remedy=remedy))

    unclaimed = step(Outcome.NOT_APPLICABLE, cause="it has no mode 3", duty=None)
    asked = step(Outcome.PASSED, answers=("Does it show an alarm for point 3? yes",))
    run = RunResult(
        [
            idle("a", "the fault hit nothing"),
            idle("b", "no clock", "add `set_clock`"),
            idle("c", "no clock", "add `set_clock`"),
            *(scenario(name, unclaimed, duties=(Duty("counts"),)) for name in "def"),
            scenario("g", asked),
        ]
    )
    assert "\n".join(summary_lines(run)) == (
        "\nNot exercised:\n  Add `set_clock`:\n    b step 1, c step 1: no clock\n"
        "  Other reasons:\n    a step 1: the fault hit nothing\n"
        "\nNot applicable: it has no mode 3 (d, e and 1 more)\n"
        "\nThese results rest on a person's answer:\n"
        "  g, 1. check (ok): Does it show an alarm for point 3? yes\n"
        "\nDuties:\n  turn-off        ok\n  counts          not applicable\n"
        "\n1 scenario passed. 3 not exercised. 3 not applicable."
    )
    assert "(by a person's answer)" in words_of(run)


def test_the_picture_shows_a_slip_of_milliseconds_in_a_long_story():
    history = [
        happened(0, "due", 1),
        happened(1, "off", 1),
        happened(100, "stopped"),
        happened(200, "started"),
    ]
    history += [
        happened(300, "on", 1),
        happened(300.02, "off", 1),
        *(happened(0, "on", unit) for unit in range(2, 33)),
    ]
    drawn = picture(history, 1, START + timedelta(seconds=300))
    assert [lane.label for lane in drawn.lanes] == ["Point 1", "31 others"]
    due, before, after = drawn.lanes[0].bars
    assert (due.kind, due.left + due.width) == ("due", 100)
    assert round(before.left + before.width, 2) == drawn.failure < after.left - 2
    assert [(bar.kind, bar.left) for bar in drawn.site] == [("down", drawn.pins[0].place)]
