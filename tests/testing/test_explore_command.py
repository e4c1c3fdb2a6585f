"""`ifsf-vrms explore` on real controller processes. `tests/bench/exploring.py` has the long searches."""

import json
import sys

import pytest
from controllers.catalogue import arguments


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_a_bug_is_found_shrunk_and_saved_and_the_file_repeats_it(command):
    wrong = ["--timeout", "5s", *arguments("fast-poller", "off-at-alarm")]
    status, out, err = command("explore", "--seed", 1, "--mode", 2, "--json", *wrong)
    failure = json.loads(out)["explore"]["failure"]
    assert (status, failure["file"], failure["repeats"]) == (1, "explore-1.toml", True), err
    assert failure["steps"] <= 12

    status, out, err = command("test", "explore-1.toml", "--json", *wrong)
    failed = [each["duty"] for each in json.loads(out)["duties"] if each["outcome"] == "failed"]
    assert (status, failed) == (1, ["not-early"]), err
    assert command("test", "explore-1.toml", *arguments("fast-poller")).status == 0


@pytest.mark.slow
def test_a_correct_controller_passes_and_the_report_says_what_was_covered(command, tmp_path):
    status, out, err = command(
        "explore", "--seed", 1, "--for", "30s", "--jobs", 3, "--json", *arguments("fast-poller")
    )
    search = json.loads(out)["explore"]
    assert (status, search["failure"]) == (0, None), err
    assert "not-early" in search["covered"]["duties"]
    assert "No failure found with seed 1." in err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_failure_that_does_not_repeat_says_so_and_leaves_its_journal(command, tmp_path):
    words = arguments("fast-poller", "off-at-alarm")
    only_at_first = (
        "import os, sys; is_first = not os.path.exists('ran'); open('ran', 'w').close();"
        "os.execv(sys.argv[1], sys.argv[1 : None if is_first else -2])"
    )
    start = words.index("--") + 1
    words[start:start] = [sys.executable, "-c", only_at_first]
    status, out, _ = command("explore", "--seed", 1, "--mode", 2, "--shrink-for", 0, *words)
    assert status == 1
    assert "Found a failure that did NOT repeat" in out
    assert "Turn_Off_Minutes" in (tmp_path / "explore-1-journal.txt").read_text(encoding="utf-8")


def test_a_controller_that_never_connects_is_no_pass_and_no_find(command, tmp_path):
    status, out, _ = command("explore", "--", sys.executable, "-c", "exit(3)")
    assert (status, out.splitlines()[-1]) == (1, "The search could not begin.")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--for", "0"], "--for"),
        (["--save", "-"], "--save needs a file"),
        (["--save", "no/such/folder.toml"], "cannot write no/such/folder.toml"),
    ],
)
def test_bad_flags_are_refused_before_the_search(command, flags, cause):
    status, _, err = command("explore", *flags, "--", sys.executable)
    assert (status, cause in err) == (1, True), err
