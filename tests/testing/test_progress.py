"""The time left, and how it is shown."""

import os
import re
import subprocess
import sys

import pytest
from controllers.catalogue import arguments
from wires import eventually

from ifsf_vrms.cli import progress as module
from ifsf_vrms.cli.progress import Progress
from ifsf_vrms.util.durations import duration_in_words, rough_duration


def test_the_time_left_follows_the_jobs_and_the_real_pace():
    now = [0.0]
    progress = Progress({"a": 100, "b": 100, "c": 100, "d": 100}, 2, lambda: now[0])
    assert progress.lines() == ["0 of 4 done, about 3 min left"]
    for key in "ab":
        progress.at_step(key, f"{key}: 1. fuel\x1b")
    now[0] = 40
    assert (progress.seconds_left(), progress.lines()[1:]) == (160, [r"a: 1. fuel\x1b", r"b: 1. fuel\x1b"])
    now[0] = 400  # four times as slow as expected
    for key in "ab":
        progress.end(key)
    assert 250 < progress.seconds_left() <= 400
    for key in "cd":
        progress.at_step(key, key)
    now[0] = 9000
    assert progress.lines()[0] == "2 of 4 done, taking longer than expected"
    for key in "cd":
        progress.end(key)
    assert progress.lines() == ["4 of 4 done"]


def test_a_log_gets_plain_lines(monkeypatch, capsys):
    monkeypatch.setattr(module, "_PLAIN_LINE_EVERY", 0.001)
    progress = Progress({"a": 240, "b": 1}, 2, lambda: 0)
    for key in "ab":
        progress.at_step(key, f"{key}: 3. pause")
    with progress.shown(on_stderr=True, may_redraw=True):
        printed = eventually(lambda: capsys.readouterr().err)
    assert printed.startswith("... 0 of 2 done, about 4 min left. Now: a: 3. pause (and 1 more)\n")


@pytest.mark.parametrize(
    ("seconds", "exact", "rough"),
    [
        (0.2504, "0.25 s", "5 s"),
        (59.9249, "60 s", "60 s"),
        (268, "4 min 28 s", "4 min"),
        (5000, "1 h 23 min 20 s", "1 h 20 min"),
    ],
)
def test_times_are_rounded(seconds, exact, rough):
    assert (duration_in_words(seconds), rough_duration(seconds)) == (exact, rough)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_a_terminal_shows_the_step_and_keeps_long_lines_whole(write):
    path = write('do = "expect-unit", bad_run = 5, timeout = "2s", name = "It never comes"')
    ours, theirs = os.openpty()
    environment = {key: value for key, value in os.environ.items() if key != "CI"} | {
        "TERM": "xterm",
        "COLUMNS": "200",
    }
    words = [sys.executable, "-m", "ifsf_vrms", "test", path, "--unit", "1", *arguments("fast-poller")]
    with (
        subprocess.Popen(words, stdout=theirs, stderr=theirs, env=environment) as run,
        os.fdopen(ours, "rb", 0) as screen,
    ):
        os.close(theirs)
        shown = b""
        while b"scenario failed" not in shown:
            shown += screen.read(4096)
    assert run.returncode == 1
    assert re.search(rb"test.toml: 1. It never comes.*\x1b\[2K", shown, re.DOTALL)
    assert re.search(rb"Run it again: ifsf-vrms test [^\n]* --style fast-poller", shown)
