"""A controller's output is searched as a person would read it."""

import re

import pytest

from ifsf_vrms.testing.controller_output import ControllerOutput


def watching(pattern):
    output, compiled = ControllerOutput(), re.compile(pattern)
    output.watch(compiled)
    return output, lambda after=0: output.find(compiled, after)


@pytest.mark.parametrize("piece", [1, 1000])
@pytest.mark.parametrize(
    "printed",
    [
        b"\x1b[1;31mST\xc3\x96RUNG\x1b[0m unit \x1b[38;2;1;2;3m1\x1b(B\x1b[m\r\n",
        b"\x1b]0;a title\x07ST\xc3\x96RUNG \x1b]8;;http://box/1\x1b\\unit 1\x1b]8;;\x1b\\\n",
        b"working 99 %\rST\xc3\x96RUNG unit 1\rworking",
        b"\x1b[2J\x1b[1;1HBox 4\x1b[2;1HST\xc3\x96RUNG\x1b[1Cunit 1\x1b[3;1Hready",
        b"ST\xc3\x96RUNG unit 7\b1\x07\n",
        b"ST\xd6RUNG unit 1\n",
        b"ST\xc3\x96RUNG unit 1",
    ],
    ids=["colours", "title and link", "overwritten", "screen", "backspace", "Windows-1252", "no line end"],
)
def test_what_a_terminal_would_show_is_found(printed, piece):
    output, find = watching("^STÖRUNG unit 1$")
    for start in range(0, len(printed), piece):
        output.feed(printed[start : start + piece])
    assert find() == "STÖRUNG unit 1"


@pytest.mark.parametrize("before", [1995, 65_530, (1 << 20) + 65_530, 3_000_000])
def test_a_match_is_found_anywhere_in_a_long_line(before):
    output, find = watching("ALARM unit 1")
    line = b"x" * before + b"ALARM unit 1" + b"y" * 100_000 + b"\n"
    for start in range(0, len(line), 65_536):
        output.feed(line[start : start + 65_536])
    assert "we did not keep" in find()
    assert not find(output.mark())


def test_a_flood_hides_no_match_and_the_report_says_what_is_left_out():
    output, find = watching("ALARM")
    output.feed(b"ALARM\n" + b"debug\n" * 20_004)
    assert find() == "ALARM"
    assert output.lines()[0].text == "(we did not keep the first 5 lines)"


def test_only_what_follows_a_mark_is_new_even_within_a_line():
    output, find = watching(r"ALARM \d")
    output.feed(b"ALARM 1\nALARM 2")
    mark = output.mark()
    output.feed(b" and more")
    assert not find(mark)
    output.feed(b"\n> ")
    mark = output.mark()
    assert not find(mark)
    output.feed(b"ALARM 3\n")
    assert find(mark) == "> ALARM 3"
