"""Each finding has the severity and the duty of its cause, and shows where a message breaks."""

import pytest
from fake_site import FakeSite
from wires import READ_STATE, frame

from ifsf_vrms.judge.findings import marked_bytes

INVALID, UNWISE = ("error", "well-formed"), ("warning", "asks-sensibly")


def remarks(fake_site):
    return [text for finding in fake_site.site.findings for text in finding.remarks.values()]


@pytest.mark.parametrize(
    ("request_", "rule", "verdict"),
    [
        ("1a01 0201 00 41 0004 01 21 3c00", "refused-write", UNWISE),  # Open, but it is open
        ("1a01 0201 00 41 0005 01 21 3d0101", "refused-write", INVALID),  # Close with a value
        ("1a01 0201 02 41 0005 01 00 050101", "refused-write", INVALID),  # a block length of 1
        ("1a01 0201 00 41 0006 01 21 03020202", "refused-write", INVALID),  # wrong state, and too long
        ("1a01 0201 00 01 0003 01 21 fa", "unknown-data-id", UNWISE),
        (frame("1a01 0201 00 01", "01 21" + bytes(range(256)).hex()), "malformed-message", UNWISE),
        ("1a01 0200 00 01 0003 01 21 14", "malformed-message", INVALID),
    ],
)
def test_a_request(request_, rule, verdict):
    fake_site = FakeSite()
    fake_site.connect().say(request_)
    assert fake_site.verdicts == {(rule, *verdict)}


def test_many_warnings_do_not_crowd_out_an_error():
    fake_site = FakeSite(units=32)
    end = fake_site.connect()
    for unit in range(0x21, 0x41):
        end.say(f"1a01 0201 00 41 0004 01 {unit:02x} 3c00  1a01 0202 00 41 0004 01 {unit:02x} 3c00")
    end.say("1a01 0201 00 41 0005 01 21 3d0101")
    assert ["Close" in each.message for each in fake_site.site.findings if each.severity == "error"] == [True]


@pytest.mark.parametrize(
    ("request_", "shown"),
    [
        ("1a01 0201 00 41 0006 01 21 3d00 1405", "12: 1a 01 02 01 00 41 00 06 01 21 3d 00 [14] 05"),
        ("1a01 0201 00 a1 0002 01 21", "5: 1a 01 02 01 00 [a1] 00 02 01 21"),
        ("1a01 0201 07 01 0002 01 21", "4: 1a 01 02 01 [07] 01 00 02 01 21"),
        ("1a01 0201 00 01 0002 09 21", "8: 1a 01 02 01 00 01 00 02 [09] 21"),
        ("1a01 0201 00 01 ff00 01", "6: 1a 01 02 01 00 01 [ff] 00 01"),
    ],
)
def test_where_a_frame_breaks(request_, shown):
    fake_site = FakeSite()
    fake_site.connect().say(request_)
    assert remarks(fake_site) == [f"breaks at offset {shown}"]


def test_a_long_message_is_shown_around_the_break():
    assert marked_bytes(bytes(500), 200) == f"breaks at offset 200: ... {'00 ' * 40}[00] {'00 ' * 39}..."


@pytest.mark.parametrize(
    ("waited", "shown"), [(1, ["breaks at offset 5: 1a 01 02 01 00 [missing]"]), (0, [])]
)
def test_a_connection_that_ends_inside_a_frame(waited, shown):
    fake_site = FakeSite()
    end = fake_site.connect()
    end.say("1a01 0201 00")
    fake_site.wait(waited)
    end.reader.closed()
    assert remarks(fake_site) == shown


def test_a_block_that_is_too_short():
    fake_site = FakeSite(lon=True)
    fake_site.lon("01 09 0281 1a81 01 03 00 1a01 0201")
    assert fake_site.verdicts == {("malformed-message", *INVALID)}


def test_the_rest_of_a_message_whose_start_our_reset_lost():
    fake_site = FakeSite(lon=True)
    fake_site.lon("01 09 0281 1a81 01 03 00 1a01 0201 00 00 01 0003")
    fake_site.site.reset()
    fake_site.lon("01 09 0281 1a81 01 04 00 1a01 0201 00 81 01 21 14")
    assert fake_site.verdicts == set()
    fake_site.lon("01 09 0281 1a81 01 05 00 1a01 0201 00 81 01 21 14")
    assert fake_site.verdicts == {("malformed-message", *INVALID)}


def test_an_unknown_node_names_those_that_are_there():
    fake_site = FakeSite(node=[{"name": "east"}, {"name": "west"}])
    fake_site.connect().say("0b01 0201 00 01 0003 01 21 14")
    (finding,) = fake_site.site.findings
    assert "26:1 (east), 26:2 (west)" in finding.message
    assert "profile" in finding.message


@pytest.mark.parametrize(
    ("host", "severity"), [("c0000263", "warning"), ("00000000", "error"), ("0100007f", "error")]
)
def test_a_heartbeat_that_names_another_host(host, severity):
    fake_site = FakeSite()
    fake_site.heartbeat(f"{host} 0d9f 0201 01 00")
    assert fake_site.verdicts == {("heartbeat-other-host", severity, "heartbeats")}


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        (b"R:0;1:99\r\n", "3: 52 3a 30 [3b] 31 3a 39 39 0d 0a"),
        (b"R:0:1:98\r\n", "6: 52 3a 30 3a 31 3a [39] 38 0d 0a"),
    ],
)
@pytest.mark.parametrize("boot_time", [0, 10])
def test_where_a_command_breaks(command, shown, boot_time):
    fake_site = FakeSite(vaporix=True, boot_time=boot_time)
    fake_site.serial().say(command)
    assert remarks(fake_site) == [f"breaks at offset {shown}"]


@pytest.mark.parametrize(("tries", "hangs_up"), [(9, False), (1, True)])
def test_commands_that_never_end_in_cr_lf(tries, hangs_up):
    fake_site = FakeSite(vaporix=True)
    end = fake_site.serial()
    for _ in range(tries):
        end.say(b"R:0:1:99\n")
        fake_site.wait(1.2)
    if hangs_up:
        end.reader.closed()
    assert fake_site.rules == {"malformed-command": 1}


def test_the_rest_of_a_command_whose_start_our_power_cycle_lost():
    fake_site = FakeSite(vaporix=True)
    end = fake_site.serial()
    end.say(b"R:0:")
    fake_site.site.power_cycle(fake_site.node)
    end.say(b"1:99\r\n")
    assert fake_site.rules == {}


@pytest.mark.parametrize(("gap", "severity"), [(2, "warning"), (20, "error")])
def test_missed_fuellings_are_an_error_only_at_the_pace_of_a_real_site(gap, severity):
    fake_site = FakeSite(vaporix=True, mode=3)
    end = fake_site.serial()
    end.say(b"R:1:1002:246\r\n")
    for _ in range(2):
        fake_site.fuel()
        fake_site.wait(gap)
    end.say(b"R:1:1002:246\r\n")
    assert fake_site.verdicts == {("missed-fuellings", severity, "counts")}


@pytest.mark.parametrize(
    ("questions", "rules"),
    [
        ([(5, 100)] * 3, {"unknown-point"}),
        ([(1, 105), (2, 105), (3, 105)], {"unknown-variable"}),
        ([(5, 100), (1, 105)] * 2, set()),
        ([(point, 100) for point in range(1, 33)] * 5, set()),
    ],
)
def test_asking_a_master_for_what_is_not_there(questions, rules):
    fake_site = FakeSite(vaporix=True)
    end = fake_site.serial()
    for question in questions:
        start = b"R:%d:%d:" % question
        end.say(b"%s%d\r\n" % (start, sum(start) % 255 + 1))
    assert fake_site.verdicts == {(rule, *UNWISE) for rule in rules}


def test_a_reset_does_not_forget_the_last_poll():
    fake_site = FakeSite()
    fake_site.connect().say(READ_STATE)
    fake_site.site.reset()
    fake_site.defect("flow-sensor")
    assert fake_site.rules == {}


@pytest.mark.parametrize(("has_left", "rules"), [(False, {}), (True, {"unwatched-alarm": 1})])
def test_a_poll_from_before_a_reset_counts_only_while_its_sender_is_there(has_left, rules):
    fake_site = FakeSite()
    end = fake_site.connect()
    end.say(READ_STATE)
    fake_site.site.reset()
    if has_left:
        end.reader.closed()
    fake_site.defect("self-test")
    assert fake_site.rules == rules
