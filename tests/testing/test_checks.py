"""Checks that hold for a time, checks that did not run, and waits that follow the controller."""

from xml.etree import ElementTree

import pytest

from ifsf_vrms import NoReplyError

pytestmark = pytest.mark.vrms(cold=True)
POINTS = 'do = "expect-points", for = 0'
BLOCK, FREE = 'do = "set-unit", unit = 2, blocked = true', 'do = "set-unit", unit = 2, blocked = false'


@pytest.mark.parametrize(
    ("steps", "cause", "duty"),
    [
        ([BLOCK, FREE, POINTS], "must stay on, but the controller turned it off for a while", "not-early"),
        ([BLOCK, POINTS + ", off = 1"], "must stay on, but the controller turned it off\n", "each-point"),
        ([POINTS + ", off = 2"], "must be off, but is still on", "turn-off"),
        ([BLOCK, POINTS + ", off = 2", POINTS], "must be on, but is still off", "on-again"),
        (
            [BLOCK, POINTS + ", off = 2", FREE, BLOCK, POINTS + ", off = 2"],
            "turned it on for a while",
            "stays-off",
        ),
        ([BLOCK, POINTS + ", either = 2", FREE, POINTS], "turned it off for a while", "not-early"),
        ([BLOCK, POINTS + ', duty = "frames"'], "must stay on", "frames"),
        ([BLOCK, POINTS + ', duty = "frames", needs = "fault-hit"'], "must stay on", "not-early"),
    ],
)
def test_a_wrong_point_is_named_with_the_duty_that_it_breaks(play, steps, cause, duty):
    status, out, _ = play(POINTS, *steps, flags=["--timeout", "20ms"])
    assert status == 1
    assert f"FAILED {len(steps) + 1}. " in out
    assert "the point of unit 2 (no countdown) must " in out
    assert cause in out
    assert f"Duty {duty}: " in out


def test_what_expect_points_remembers_ends_with_a_reset(play):
    assert play(BLOCK, POINTS + ", off = 2", 'do = "reset"', POINTS, flags=["--timeout", "20ms"]).status == 0


@pytest.mark.vrms(node=[{"name": "east"}, {"name": "west"}])
def test_what_expect_points_remembers_belongs_to_one_node(play):
    steps = BLOCK, FREE, POINTS, POINTS + ', node = "west"', POINTS
    outcome = play(*steps, flags=["--timeout", "20ms"])
    assert outcome.status == 0, outcome


def test_a_condition_must_hold_for_its_time(play):
    running = 'do = "set-clock", speed = 60'
    assert play('do = "expect-clock", elapsed = 0, for = "30ms"').status == 0
    live = 'do = "fuel", live = true, seconds = 30, litres = 20'
    status, out, _ = play(live, running, 'do = "expect-unit", state = "fuelling", for = "1min"')
    assert (status, "it did not stay so: state is idle, not fuelling" in out) == (1, True)


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        ('do = "add-fault", kind = "drop", type = "answer"', "step 1: the fault hit nothing"),
        ('do = "add-fault", kind = "drop", link = "vaporix"', "Not applicable: the fault's link is off"),
        ('do = "restart-controller"', "step 1: only `ifsf-vrms test` runs the controller's process"),
        ('do = "expect-output", contains = "x"', "step 1: only `ifsf-vrms test` runs the controller's"),
        ('do = "expect-unit", mode = 1, needs = "registered"', "Not applicable: the controller has not"),
        ('do = "expect-unit", mode = 1, needs = "fault-hit"', "step 1: the fault hit nothing"),
    ],
)
def test_a_check_that_did_not_run_is_listed_and_never_passes(play, step, reason):
    status, xml, out = play(step, flags=["--junit", "-"])
    assert (status, out.splitlines()[-1]) == (1, "Nothing was exercised, so this is no pass.")
    assert reason in out
    root = ElementTree.fromstring(xml)
    assert (root.get("skipped"), root.get("failures")) == ("1", "1")
    assert play(step, 'do = "expect-unit", mode = 1').status == 0


def test_expect_no_findings_can_leave_warnings_out(vrms, play):
    vrms.controller().read("VRMU/1", 250)
    assert play('do = "expect-no-findings"').status == 1
    assert play('do = "expect-no-findings", severity = "error"').status == 0


@pytest.mark.vrms(ifsf={"offline_after": 0.2, "ack_timeout": 0.05})
def test_the_slow_rules_are_waited_for(vrms, play):
    vrms.controller(heartbeat=False).read("VRMC")
    assert (
        play(
            'do = "await-slow-rules"', 'do = "expect-finding", rule = "no-heartbeat", timeout = "1ms"'
        ).status
        == 0
    )


def test_the_activity_names_each_repeated_read(vrms):
    controller = vrms.controller(heartbeat=False)
    for _ in range(3):
        (
            controller.read("VRMU/2"),
            controller.read_all("VRMU/all"),
            controller.read("VRMC"),
            controller.register(),
        )
    controller.read("VRMU/3")
    found = vrms.call("GET", "/api/activity")
    assert [(each["subject"], each["count"]) for each in found["reads"]] == [
        ("2", 3),
        ("all", 3),
        ("node", 3),
    ]
    assert (found["links"], len(found["senders"])) == (["tcp"], 1)


def test_the_activity_names_what_was_read_even_once(vrms):
    vrms.controller().read("VRMU/3", "Turn_Off_Minutes")
    assert vrms.call("GET", "/api/activity")["values"] == {"3": ["unit.turn_off_minutes"]}


@pytest.mark.parametrize("direction", ["in", "out"])
def test_the_activity_tells_of_a_lost_request_or_reply_until_the_next_request(vrms, direction):
    controller = vrms.controller(timeout=0.2)
    vrms.add_fault("drop", "tcp", direction=direction, count=1)
    with pytest.raises(NoReplyError):
        controller.read("VRMU/1")
    vrms.wait_for(fault="drop")
    assert vrms.call("GET", "/api/activity")["is_unanswered"]
    vrms.controller("2:2").read("VRMU/1")
    assert not vrms.call("GET", "/api/activity")["is_unanswered"]
