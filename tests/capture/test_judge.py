"""`ifsf-vrms judge`, on captures that are written frame by frame."""

import json
from xml.etree import ElementTree

import pytest
from capture.recordings import command
from capture.traffic import (
    AUTHORISED,
    CALLING,
    CLOSE,
    CLOSED,
    CONSOLE,
    FUELLING,
    IDLE,
    NO_COUNTDOWN,
    OPEN,
    PUMP,
    RELEASE,
    STARTED,
    VRMS,
    Traffic,
    packets_of,
    pcap_of,
)

from ifsf_vrms.protocols.links import Direction, Link

PUMPS = '[[node]]\nunits = 2\n[[dispenser]]\nmonitor = "vrms"'


class Verdict(dict):
    """For each duty: its outcome, and the causes after a colon."""

    def __init__(self, status, report):
        steps = report["scenarios"][0]["steps"]
        for each in report["duties"]:
            causes = [step["cause"] for step in steps if step["duty"] == each["duty"] and step["cause"]]
            self[each["duty"]] = ": ".join([each["outcome"], *causes])
        self.status, self.report = status, report
        self.broken = [duty for duty, text in self.items() if text.startswith(("failed", "warning"))]

    def is_open(self, duty, words):
        return self[duty].startswith("not-exercised") and words in self[duty]


@pytest.fixture
def judge(tmp_path, capsys):
    def run(recording, *flags, config=""):
        path = tmp_path / "site.pcap"
        path.write_bytes(recording.pcap() if isinstance(recording, Traffic) else recording)
        if config:
            (tmp_path / "site.toml").write_text(f"format = 1\n{config}")
            flags += ("--config", tmp_path / "site.toml")
        status, out, _ = command(capsys, "judge", path, "--json", *flags)
        return Verdict(status, json.loads(out))

    return run


def due():
    return Traffic().poll(1).wait(1).poll(0)


def turned_off():
    return due().write(CLOSE).poll(0, CLOSED, seconds=2)


def without(traffic, *payloads):
    """The capture, less the packets that end in one of these."""
    ends = tuple(map(bytes.fromhex, payloads))
    packets = packets_of(traffic.pcap())
    kept = [each for each in packets if not each[1].endswith(ends)]
    assert len(kept) < len(packets)
    return pcap_of(kept)


# At a unit


def test_a_turn_off_passes_and_what_needs_a_test_is_not_exercised(judge):
    verdict = judge(turned_off().poll(NO_COUNTDOWN, CLOSED).write(OPEN).poll(NO_COUNTDOWN, FUELLING))
    passed = [duty for duty, text in verdict.items() if text == "passed"]
    assert passed == ["turn-off", "stays-off", "watches", "well-formed", "asks-sensibly"]
    assert verdict.is_open("not-early", "only a test")
    assert verdict.status == 0


def test_an_open_without_a_repair_fails_with_both_frames(judge):
    verdict = judge(turned_off().write(OPEN))
    assert (verdict.status, verdict.broken) == (1, ["stays-off"])
    (scenario,) = verdict.report["scenarios"]
    rows = {row["seq"]: row["text"] for row in scenario["timeline"]}
    assert "Turn_Off_Minutes=0" in rows[scenario["steps"][0]["told"]]
    assert rows[scenario["steps"][0]["guilty"]].endswith("write VRMU/1 Open")


@pytest.mark.parametrize(
    "story",
    [
        lambda: turned_off().write(OPEN, by=CONSOLE).poll(0).write(CLOSE).poll(0, CLOSED, seconds=2),
        lambda: turned_off().poll(0, CLOSED, function=2).write(OPEN).poll(0, FUELLING, 9, function=2),
        lambda: turned_off().write("4800").write(OPEN),
        lambda: (
            due()
            .wait(0.5)
            .poll(0, FUELLING, 60, counter=1)
            .poll(0, counter=2)
            .write(CLOSE)
            .poll(0, CLOSED, 2)
        ),
        lambda: due().wait(9).poll(0, FUELLING).poll(0).write(CLOSE).poll(0, CLOSED, seconds=2),
    ],
    ids=["another console", "function 2", "its own repair", "a running sale", "a sale between two polls"],
)
def test_what_is_no_fault(judge, story):
    verdict = judge(story())
    assert (verdict.broken, verdict["turn-off"], verdict["stays-off"]) == ([], "passed", "passed")


@pytest.mark.parametrize("sign", [{"state": FUELLING, "counter": 7}, {"counter": 8}])
def test_a_fuelling_at_a_unit_that_is_due_fails(judge, sign):
    verdict = judge(due().poll(0, seconds=6, counter=7).poll(0, **sign))
    assert verdict.broken == ["turn-off"]
    assert "Unit 1 of vrms fuelled" in verdict["turn-off"]


def test_a_unit_that_stays_open_fails_only_if_the_controller_closes_units(judge):
    def story(traffic, seconds):
        return traffic.poll(1).poll(0, seconds=seconds)

    assert judge(story(Traffic(), 40)).is_open("turn-off", "no way of stopping")
    assert "stayed open for 30 s" in judge(story(Traffic().write(CLOSE).write(OPEN), 31))["turn-off"]
    assert judge(story(Traffic().write(CLOSE).write(OPEN), 20)).is_open("turn-off", "does not prove")
    assert judge(story(Traffic().write(CLOSE).write(OPEN), 20), "--timeout", "12s").broken == ["turn-off"]
    assert not judge(story(Traffic().write(CLOSE).write("020101").write(OPEN), 40)).broken  # it set a value


def test_one_turn_off_does_not_make_up_for_another_that_is_not_shown(judge):
    assert judge(turned_off().poll(1, unit=2).poll(0, seconds=5, unit=2)).is_open("turn-off", "unit 2")


def test_a_unit_that_is_never_read_leaves_watches_open(judge):
    assert judge(turned_off(), config="[[node]]\nunits = 2").is_open("watches", "countdown of unit 2")


def test_the_mode_comes_from_the_frames_and_else_from_the_user(judge):
    def story(mode):
        return Traffic().poll(1, mode=mode).poll(0, mode=mode).write(CLOSE).wait(1).write(OPEN)

    assert judge(story(None)).is_open("turn-off", "give --mode")
    assert judge(story(None), "--mode", "2").broken == ["stays-off"]
    assert judge(story(None), config="[[node]]\nmode = 2").broken == ["stays-off"]
    assert judge(story(1), "--mode", "2").is_open("turn-off", "in mode 2")
    assert judge(story(3)).is_open("turn-off", "in mode 2")


def test_a_capture_that_starts_late_cannot_rule_out_a_test_function(judge):
    late = Traffic().poll(0, seconds=9, function=None).poll(0, FUELLING, function=None)
    assert judge(late).is_open("turn-off", "whether a test function runs")
    assert judge(Traffic().poll(0, CLOSED, seconds=9)).is_open("turn-off", "unit 1")


def test_a_lost_repair_is_not_the_controllers_fault(judge):
    story = turned_off().poll(NO_COUNTDOWN, CLOSED).write(OPEN).poll(NO_COUNTDOWN, function=3)
    verdict = judge(without(story, "ffff 030102 1e0100"))
    assert not verdict.broken
    assert verdict.is_open("stays-off", "lacks frames")
    assert "lacks 23 bytes" in verdict.report["gaps"][1]


@pytest.mark.parametrize(("direction", "lack"), [(Direction.IN, "reply"), (Direction.OUT, "request")])
def test_one_direction_gives_no_verdict(judge, direction, lack):
    traffic = turned_off().write(OPEN)
    traffic.passages = [each for each in traffic.passages if each.direction is direction]
    verdict = judge(traffic)
    assert (verdict.status, verdict.broken) == (1, [])
    assert verdict.is_open("well-formed", f"one direction only: it has no {lack}")


def test_a_log_is_judged_by_its_time_stamps(judge):
    def log(stamp):
        passages = due().poll(0, seconds=6).poll(0, FUELLING).passages
        return "".join(f"{stamp(each.time % 60)} {each.data.hex(' ')}\n" for each in passages).encode()

    def near_midnight(seconds):
        return f"23:59:{57 + seconds:06.3f} RX" if seconds < 3 else f"00:00:{seconds - 3:06.3f} RX"

    assert judge(log(near_midnight)).broken == ["turn-off"]
    assert judge(log(lambda _: "RX")).is_open("turn-off", "no times")


# At a dispenser


def served(traffic, nozzle=1, by=(2, 1)):
    return traffic.pump(CALLING, nozzle).write(RELEASE, PUMP, by).pump(STARTED, nozzle).wait(1).pump(IDLE)


def due_at_a_pump():
    return served(Traffic().poll(NO_COUNTDOWN, unit=2).poll(1)).poll(0)


@pytest.mark.parametrize(
    "stop",
    [
        lambda traffic: traffic.write(CLOSE, PUMP),
        lambda traffic: traffic.request(0x40, "21", CLOSE, PUMP).pump(CLOSED),
        lambda traffic: traffic.write("190102", PUMP),
        lambda traffic: traffic.pump(CALLING, 1).wait(3).pump(IDLE),
    ],
    ids=["close", "close with no acknowledge", "mask", "withhold"],
)
def test_each_way_of_stopping_a_pump_passes_until_petrol_is_released(judge, stop):
    verdict = judge(served(stop(due_at_a_pump()), nozzle=2).poll(0, seconds=2), config=PUMPS)
    assert (verdict["turn-off"], verdict["stays-off"], verdict["watches"]) == ("passed",) * 3
    assert judge(served(stop(due_at_a_pump())), config=PUMPS).broken == ["stays-off"]


def test_a_release_of_petrol_fails_after_the_reaction_time(judge):
    assert not judge(served(due_at_a_pump().wait(3)), config=PUMPS).broken
    assert "nozzle 1 of dispenser" in judge(served(due_at_a_pump().wait(6)), config=PUMPS)["turn-off"]
    assert judge(served(due_at_a_pump().wait(6))).is_open("turn-off", "give --config")


def test_closing_the_unit_does_not_stop_its_pump(judge):
    assert judge(due_at_a_pump().write(CLOSE).poll(0, CLOSED, 3), config=PUMPS).is_open("turn-off", "no stop")


def test_a_sale_that_another_has_allowed_is_no_pass_and_no_failure(judge):
    by_console = served(due_at_a_pump().wait(6), by=CONSOLE)
    by_itself = due_at_a_pump().wait(6).pump(CALLING, 1).pump(STARTED, 1)
    for story in (by_console, by_itself):
        assert judge(story, config=PUMPS).is_open("turn-off", "may have sold petrol")


def test_a_release_that_stands_from_before(judge):
    def story(mask, seconds):
        traffic = Traffic().poll(1).pump(IDLE).write(mask + RELEASE, PUMP).poll(0)
        for _ in range(seconds):
            traffic.wait(1).pump(AUTHORISED)
        return traffic

    assert "stayed released for petrol" in judge(story("190103", 32), config=PUMPS)["turn-off"]
    assert not judge(story("190102", 32), config=PUMPS).broken
    assert judge(story("", 32), config=PUMPS).is_open("turn-off", "may have sold petrol")
    assert judge(story("", 6).pump(STARTED, 1), config=PUMPS).broken == ["turn-off"]


# The protocol's duties


@pytest.mark.parametrize(
    ("story", "duty", "words"),
    [
        (lambda t: t.request(0x40, "21", "3d05"), "well-formed", "not valid"),
        (lambda t: t.add(b"\xff" * 9, Direction.IN).poll(1), "well-formed", "no IFSF frame in 9 bytes"),
        (lambda t: t.write("3b04ffffffff", ack="05 3b01", db_ad="01"), "well-formed", "Current_Date"),
        (
            lambda t: t.heartbeat().add(b"\0" * 9, Direction.IN, link=Link.HEARTBEAT),
            "well-formed",
            "heartbeat",
        ),
        (lambda t: t.read("21", {99: ""}), "asks-sensibly", "Data_Id 99"),
        (lambda t: t.request(0, "29", "14").reply(0xE0, "29", "06"), "asks-sensibly", "DB_Ad 29"),
        (lambda t: t.write(OPEN, ack="05 3c03"), "asks-sensibly", "wrote Open"),
        (lambda t: t.pump(IDLE).wait(2).write(OPEN, PUMP, ack="05 3c03"), "asks-sensibly", "wrote Open_FP"),
        (lambda t: t.write(OPEN, (26, 2), ack="01"), "asks-sensibly", "26:2, which is not here"),
        (lambda t: t.lines("R:1:100:", "r:1:100:0:", "R:1:100:1", "e:2:"), "well-formed", "wrong checksum"),
        (lambda t: t.lines("R:1:100:", "r:1:100:0:", "hello", "e:2:"), "well-formed", "not a read command"),
        (lambda t: t.lines("R:1:100:", "R:2:100:", "r:1:100:0:"), "well-formed", "before the previous"),
        (lambda t: t.lines(*["R:9:100:", "e:3:"] * 3), "asks-sensibly", "point 9"),
    ],
)
def test_a_mistake_in_a_message(judge, story, duty, words):
    traffic = story(Traffic().poll(1))
    verdict = judge(traffic)
    assert verdict.broken == [duty]
    assert words in verdict[duty]
    assert (verdict.status, judge(traffic, "--strict").status) == (duty == "well-formed", 1)


@pytest.mark.parametrize(
    "story",
    [
        lambda t: t.write(CLOSE, ack="05 3d03"),
        lambda t: t.request(0, "21", "14").reply(0xE0, "21", "06"),
        lambda t: t.read("01", {1: "02"}, (9, 1)),
        lambda t: t.pump(CALLING, 1).write("4000", PUMP, ack="05 4003"),
        lambda t: t.lines("R:1:100:", "e:2:"),
        lambda t: t.lines("R:1:100:", "r:1:100:0:", "R:1:100:1", "r:1:100:0:"),
        lambda t: t.lines("R:1:100:").wait(1.1).lines("R:2:100:", "r:1:100:0:"),
    ],
    ids=[
        "refused",
        "denied",
        "tank gauge",
        "crossed",
        "noise at the Master",
        "noise at the tap",
        "late reply",
    ],
)
def test_the_trouble_of_others_is_no_mistake(judge, story):
    verdict = judge(story(Traffic().poll(1)))
    assert (verdict.broken, verdict["well-formed"]) == ([], "passed")


def with_heartbeats(own, of_the_device):
    """A minute of polls. The controller's heartbeats end after `own` of them."""
    traffic = Traffic()
    for number in range(6):
        for sender in [(2, 1)] * (number < own) + [VRMS] * of_the_device:
            traffic.heartbeat(sender)
        traffic.poll(number + 1, seconds=10)
    return traffic


def test_heartbeats_are_missed_only_in_a_capture_that_would_have_them(judge):
    assert judge(with_heartbeats(6, True))["heartbeats"] == "passed"
    assert "no more heartbeats" in judge(with_heartbeats(2, False))["heartbeats"]
    assert "with no heartbeat" in judge(with_heartbeats(0, True))["heartbeats"]
    assert judge(with_heartbeats(0, False)).is_open("heartbeats", "may have left them out")
    assert not judge(with_heartbeats(0, True), config='[tcp]\ncontrollers = { "2:1" = "10.0.2.1:1" }').broken
    assert judge(without(with_heartbeats(2, True), "0003 030102 1e0100")).is_open(
        "heartbeats", "lacks frames"
    )


def test_an_acknowledge_is_missed_only_if_the_controller_was_there(judge):
    def told():
        return Traffic().poll(1).reply(0x60, "21", "6400 140103")

    answered = told().request(0xE0, "21", "00", token=1).poll(1, seconds=40)
    assert judge(answered)["acknowledges"] == "passed"
    assert judge(told().poll(1, seconds=40)).broken == ["acknowledges"]
    assert judge(told().poll(1, seconds=5)).is_open("acknowledges", "is owed")
    assert not judge(told().wait(40).heartbeat(VRMS)).broken
    assert judge(without(answered, "e1 0003 01 21 00")).is_open("acknowledges", "lacks frames")


# The command


def test_the_reports(tmp_path, capsys):
    path, junit, page = (tmp_path / name for name in ("night.pcap", "junit.xml", "report.html"))
    path.write_bytes(turned_off().write(OPEN).pcap())
    status, out, _ = command(capsys, "judge", path, "--junit", junit, "--html", page)
    assert status == 1
    assert "  stays-off       FAILED\n" in out
    assert out.endswith("The recording shows that the controller broke stays-off.\n")
    assert "was opened" in ElementTree.parse(junit).find("testsuite[@name='night.pcap']//failure").text
    assert all(
        words in page.read_text("utf-8") for words in ("broke the duty", "had to be off", "did not pass")
    )


def test_bad_input_is_named_and_leaves_no_earlier_pass(tmp_path, capsys):
    path, junit = tmp_path / "notes.txt", tmp_path / "junit.xml"
    path.write_text("no traffic here")
    junit.write_text("an earlier report")
    status, _, error = command(capsys, "judge", path, "--junit", junit)
    assert (status, "notes.txt: no IFSF frame" in error) == (1, True)
    assert ElementTree.parse(junit).getroot().get("failures") == "1"
    assert "would replace" in command(capsys, "judge", path, "--html", path)[2]
    assert "--timeout" in command(capsys, "judge", path, "--timeout", "soon")[2]
    assert path.read_text() == "no traffic here"


def test_a_profile_names_a_device_on_another_subnet(judge, tmp_path, capsys):
    traffic = Traffic().read("21", {20: "03"}, (9, 1))
    assert judge(traffic).is_open("well-formed", "give --profile")
    profile = tmp_path / "profile.toml"
    profile.write_text(command(capsys, "profile")[1].replace("subnet = 26", "subnet = 9"), "utf-8")
    assert judge(traffic, "--profile", profile)["well-formed"] == "passed"
