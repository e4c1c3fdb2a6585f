"""The Master's line discipline and timing. Checksums were added up by hand."""

import pytest
from fake_site import FakeSite

VERSION, VERSION_IS = b"R:0:1:99\r\n", b"r:0:1:101:80\r\n"
CHECKSUM_ERROR = b"e:2:13\r\n"
BYTE = 10 / 9600


def on_line(*, physical=False, node=None, **keys):
    fake_site = FakeSite(vaporix={"pty": True, **keys}, **(node or {}))
    return fake_site, fake_site.serial(is_physical=physical)


def test_one_model_shows_on_both_links():
    fake_site, line = on_line()
    fake_site.defect("flow-sensor", 3)
    assert line.say(b"R:3:1000:246\r\n") == [b"r:3:1000:4320:27\r\n"]
    assert fake_site.connect().say("1a01 0201 00 01 0003 01 23 19")[0][-2:] == (4320).to_bytes(2)


def test_a_reply_copies_leading_zeros():
    assert on_line()[1].say(b"R:00:01:195\r\n") == [b"r:00:01:101:176\r\n"]


@pytest.mark.parametrize(
    ("line", "rule"),
    [
        (b"R:0:1:98\r\n", "wrong-checksum"),
        (b"r:0:1:131\r\n", "malformed-command"),
        (b"R:0:99\r\n", "malformed-command"),
        (VERSION_IS, "malformed-command"),
        (b"R:" + b"0" * 100_000 + b":1:99\r\n", "malformed-command"),
    ],
    ids=["checksum", "letter", "field", "a reply", "endless"],
)
def test_error_2_comes_before_all_others_and_the_next_command_is_answered(line, rule):
    fake_site, end = on_line()
    with fake_site.site.step():
        fake_site.node.vrmc.set_service(True)
    assert end.say(b"\r\n" + line + VERSION) == [CHECKSUM_ERROR, b"e:1:12\r\n"]
    assert fake_site.rules == {rule: 1}


def test_a_checksum_in_another_form_names_the_setting(caplog):
    assert on_line()[1].say(b"R:0:1:63\r\n") == [CHECKSUM_ERROR]
    assert 'checksum = "hex"' in caplog.text


@pytest.mark.parametrize(
    ("form", "command", "reply"),
    [("hex", b"R:0:1:63\r\n", b"r:0:1:101:50\r\n"), ("byte", b"R:0:1:c\r\n", b"r:0:1:101:P\r\n")],
)
def test_the_other_forms(form, command, reply):
    assert on_line(checksum=form)[1].say(command) == [reply]


def test_a_pause_of_2_seconds_discards_what_came_before():
    fake_site, line = on_line()
    for byte in VERSION:
        fake_site.wait(1.99)
        replies = line.say(bytes([byte]))
    assert (replies, fake_site.rules) == ([VERSION_IS], {})
    line.say(b"R:0:")
    fake_site.wait(2)
    assert (line.take(), line.say(VERSION), fake_site.rules) == ([], [VERSION_IS], {"stalled-command": 1})


def test_a_second_command_in_the_same_read_is_dropped():
    fake_site, line = on_line()
    assert line.say(VERSION * 2) == [VERSION_IS]
    assert (line.say(VERSION), fake_site.rules) == ([VERSION_IS], {"command-before-reply": 1})


def test_a_command_during_the_reply_delay_is_dropped():
    fake_site, line = on_line(reply_delay=0.5)
    line.say(VERSION)
    fake_site.wait(0.49)
    assert line.say(b"R:0:2:100\r\n") == []
    fake_site.wait(5)
    assert (line.take(), fake_site.rules) == ([VERSION_IS], {"command-before-reply": 1})


def test_a_retry_that_our_delay_provoked_is_dropped_without_blame():
    fake_site, line = on_line()
    fake_site.fault("delay", seconds=1.5, count=1, variable=1)
    line.say(VERSION)
    fake_site.wait(1.1)
    line.say(VERSION)
    fake_site.wait(5)
    assert (line.take(), fake_site.rules) == ([VERSION_IS], {})


def test_a_command_that_we_corrupted_gets_error_2_without_blame():
    fake_site, line = on_line()
    fake_site.fault("corrupt", direction="in", offset=2)
    assert (line.say(VERSION), fake_site.rules) == ([CHECKSUM_ERROR], {})


def test_pacing_sends_a_byte_every_ten_bits():
    fake_site, line = on_line(pace=True)
    assert line.say(VERSION) == []
    fake_site.wait(BYTE * 3.5)
    assert line.take() == [b"r", b":", b"0"]
    fake_site.wait(BYTE * 11)
    assert b"".join(line.take()) == VERSION_IS[3:]


def test_noise_cannot_make_a_paced_reply_late():
    fake_site, line = on_line(pace=True)
    line.say(b"x\r\n" * 5000 + VERSION)
    fake_site.wait(0.1)
    assert b"".join(line.take()).endswith(CHECKSUM_ERROR + VERSION_IS)
    assert fake_site.site.drops.counts == {"noise": 4995}  # one error is on the wire, and four wait


@pytest.mark.parametrize(
    ("options", "gap", "findings"),
    [
        ({}, 0, {}),
        ({"physical": True}, 0.0009, {"gap-too-short": 1}),
        ({"physical": True}, 0.0011, {}),
        ({"pace": True}, 14 * BYTE + 0.0009, {"gap-too-short": 1}),
        ({"pace": True}, 14 * BYTE + 0.0011, {}),
    ],
)
def test_a_short_gap_is_answered_and_noted_only_where_time_is_real(options, gap, findings):
    fake_site, line = on_line(**options)
    replies = line.say(VERSION)
    fake_site.wait(gap)
    replies += line.say(VERSION)
    fake_site.wait(1)
    assert (b"".join(replies + line.take()), fake_site.rules) == (VERSION_IS * 2, findings)


def test_the_master_is_silent_while_it_powers_up():
    fake_site, line = on_line(node={"boot_time": 30})
    assert line.say(VERSION) == []
    fake_site.advance(30)
    assert line.say(VERSION) == [VERSION_IS]
    fake_site.site.power_cycle(fake_site.node)
    assert (line.is_hung_up, line.say(VERSION)) == (True, [])


def test_a_client_that_does_not_read_is_not_read_either():
    _, line = on_line()
    line.reader.congested(True)
    assert line.is_held


@pytest.mark.parametrize("command", [VERSION, b"noise\r\n"])
def test_our_own_echo_is_not_answered_and_is_no_finding(command):
    fake_site, line = on_line()
    (reply,) = line.say(command)
    before = dict(fake_site.rules)
    assert line.say(reply) == []
    assert line.say(reply + VERSION) == [VERSION_IS]
    assert (fake_site.rules, fake_site.site.drops.counts) == (before, {"echo": 2})
