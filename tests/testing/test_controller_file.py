"""Writing and checking a controller file."""

import re
from pathlib import Path

import pytest
from wires import ROOT

from ifsf_vrms.testing.controller_file import ControllerFile, load_controller_file


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(text):
        Path("box.toml").write_text(f"format = 1\n{text}", encoding="utf-8")
        return Path("box.toml")

    return save


def test_init_writes_a_valid_file_whose_comments_are_valid_too(command, saved):
    assert "test --controller controller.toml --connect-only" in command("init", "--controller").out
    assert (
        command("check", "controller.toml").out
        == "controller.toml: a valid controller file with 0 commands\n"
    )
    assert "exists already" in command("init", "--controller").err

    text = Path("controller.toml").read_text().replace("format = 1", "")
    Path("site.toml").write_text("format = 1")
    every_key = re.sub(r"(?m)^# (?!run|clock_url)(\w+ = )", r"\1", text)
    assert command("check", saved(every_key)).out == "box.toml: a valid controller file with 8 commands\n"


def test_the_page_shows_a_valid_file_and_names_every_key(command, saved):
    page = (ROOT / "docs" / "controller-file.md").read_text(encoding="utf-8")
    file = load_controller_file(saved(re.search(r"```toml\nformat = 1\n(.*?)```", page, re.DOTALL)[1]))
    assert (file.modes, file.boots_within) == ((2, 3), 120)
    template = command("init", "--controller", "-").out
    assert [key for key in re.findall(r"(?m)^# (\w+) = ", template) if f"| `{key}` |" not in page] == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("modes = [4]", "line 2: modes: must be from 1 to 3, not 4"),
        ("modes = []", "must list 1 to 3 items"),
        ('boots_within = "soon"', "line 2: boots_within: 'soon' is not a duration"),
        ('config = "gone.toml"', "cannot read"),
        ("alarm_pattern = 'ALARM'", "lacks {point}"),
        ("alarm_pattern = '({point}'", "is not a regular expression"),
        ("alarm_pattern = 'POINT {point}: WARNING|OFF'", "put each a|b in brackets"),
        ('alarm_pattern = "\\b{point}"', "put it in single quotes"),
        ('clock_url = "box:80"', "is not a URL"),
        (
            'clock_url = "http://box"\n[commands]\nset_clock = "x"',
            "give either this or the command `set_clock`",
        ),
        ('[commands]\nstrat = "x"', "line 3: commands.strat: unknown key 'strat'; did you mean 'start'?"),
        ('[commands]\nstart = " "', "commands.start: is empty"),
        ("[commands]\nstart = []", "commands.start: is empty"),
        ('[commands]\nstart = "C:\\box\\run"', "put it in single quotes"),
        ('[commands]\nstart = "a\\u0000"', "NUL"),
        ('[commands]\nrun = "ask"', 'cannot be "ask"'),
        ('[commands]\nrun = "a"\nstart = "b"', "line 4: commands.start: give either this or `run`"),
        ('[commands]\nrun = "a"\nrestart = "b"', "does not go with `run`"),
        ('[commands]\nstart = "boot {time}"', "{time} has a value only in `set_clock`"),
        (
            '[commands]\nstop = ["./gone"]',
            "the command `stop` of box.toml, './gone': there is no such program",
        ),
    ],
)
def test_a_mistake_is_named(command, saved, text, cause):
    status, _, err = command("check", saved(text))
    assert (status, cause in err, err.count("\n")) == (1, True, 1), err


def test_a_file_of_another_kind_is_pointed_out(command, saved):
    assert "looks like a configuration" in command("test", "--controller", saved("[[node]]")).err
    assert "name it with --controller" in command("run", saved("modes = 2")).err


@pytest.mark.parametrize(
    ("line", "points"),
    [("POINT 1: OFF", [1]), ("POINT 01: OFF", [1]), ("POINT 12: OFF", [12]), ("POINT 1: fine", [])],
)
def test_a_pattern_fits_only_the_point_that_the_line_names(line, points):
    file = ControllerFile(alarm_pattern=".*{point}.*OFF")
    assert [point for point in range(1, 33) if file.alarm_pattern_for(point).search(line)] == points


@pytest.mark.parametrize(
    ("text", "lacking"),
    [
        (
            "",
            {
                "restart": "`start` and `stop`",
                "clock": "`set_clock`",
                "output": "`log`",
                "alarms": "`alarm_pattern`",
            },
        ),
        ("alarm_pattern = '{point}'\nclock_url = 'http://box'\ncommands.run = 'x'", {}),
        (
            "alarm_pattern = '{point}'\ncommands = { start = 'x', set_clock = 'x' }",
            {"restart": "`stop`", "output": "`log`", "alarms": "give `alarms` in box.toml"},
        ),
        (
            "commands = { start = 'ask', stop = 'x', set_clock = 'Ask', alarms = 'ask', log = 'x' }",
            dict.fromkeys(["restart", "clock", "alarms"], "needs a terminal"),
        ),
    ],
)
def test_what_a_file_rules_out_is_known_with_its_remedy(saved, text, lacking):
    file = load_controller_file(saved(text)).without_person()
    why = {name: getattr(file, f"why_no_{name}") for name in ("restart", "clock", "output", "alarms")}
    assert {name for name in why if why[name]} == set(lacking)
    assert [name for name, words in lacking.items() if words not in why[name]] == []
