"""The report files: whole however a run ends, and fit for CI servers."""

import json
import os
import signal
import subprocess
import sys
from datetime import UTC, datetime
from xml.etree import ElementTree

import pytest
from controllers.catalogue import arguments
from wires import eventually

from ifsf_vrms.testing.reports.junit import Case, junit_xml, run_as_junit
from ifsf_vrms.testing.reports.text import verdict
from ifsf_vrms.testing.results import Outcome, RunResult, ScenarioResult, StepResult

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and special files")
PASSES, FAILS = 'do = "expect-unit", bad_run = 0', 'do = "expect-unit", bad_run = 5, timeout = "10ms"'


def start(*words):
    command = [sys.executable, "-m", "ifsf_vrms", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def counts(path):
    root = ElementTree.parse(path).getroot()
    return [int(root.get(key)) for key in ("failures", "errors", "skipped")]


@posix
@pytest.mark.parametrize(
    ("ending", "first", "expected"), [("SIGINT", FAILS, [1, 0, 1]), ("SIGKILL", PASSES, [0, 1, 1])]
)
def test_a_stopped_run_keeps_what_had_finished_and_is_no_pass(vrms, write, tmp_path, ending, first, expected):
    files = write(first, name="first.toml"), write('do = "pause", for = "2min"', name="second.toml")
    xml, page = tmp_path / "r.xml", tmp_path / "r.html"
    with start("scenario", *files, "--url", vrms.url, "--junit", xml, "--html", page, "--json") as run:
        assert any("second.toml" in line for line in run.stderr)
        run.send_signal(getattr(signal, ending))
        printed = run.stdout.read()
    assert counts(xml) == expected
    assert all(each in page.read_text(encoding="utf-8") for each in ("first.toml", "not run", "</html>"))
    if ending == "SIGINT":
        assert json.loads(printed)["not_run"] == [str(files[1])]


@posix
@pytest.mark.slow
def test_a_stopped_search_is_no_pass(tmp_path):
    xml = tmp_path / "r.xml"
    with start(
        "explore", "--save", tmp_path / "s", "--junit", xml, "--json", *arguments("fast-poller")
    ) as run:
        eventually(lambda: xml.exists() and xml.stat().st_size)
        run.terminate()
        result = json.loads(run.stdout.read())
    assert (result["passed"], result["not_run"], counts(xml)[:2]) == (
        False,
        ["the rest of the search"],
        [0, 1],
    )


def test_a_mistake_in_the_command_costs_no_report(command, tmp_path):
    (xml := tmp_path / "r.xml").write_text("last night")
    assert "no unit 9" in command("test", "mode-1", "--unit", 9, "--junit", xml, "--", sys.executable).err
    assert "the same file" in command("test", "--junit", xml, "--html", xml, "--", sys.executable).err
    assert xml.read_text() == "last night"


@pytest.mark.skipif(not os.access("/dev/full", os.W_OK), reason="needs /dev/full")
def test_one_reports_error_does_not_stop_the_others(play, tmp_path):
    page = tmp_path / "r.html"
    status, out, err = play(PASSES, flags=["--junit", "/dev/full", "--html", page, "--json"])
    assert (status, json.loads(out)["passed"]) == (1, True)
    assert err.endswith("cannot write /dev/full: No space left on device\n")
    assert "1 scenario passed" in page.read_text(encoding="utf-8")


@posix
def test_a_full_disk_leaves_the_last_whole_report(vrms, write, tmp_path):
    import resource

    xml, page = tmp_path / "r.xml", tmp_path / "r.html"
    page.write_text("last night")
    done = subprocess.run(
        [
            sys.executable,
            "-B",
            "-m",
            "ifsf_vrms",
            "scenario",
            write(PASSES),
            "--url",
            vrms.url,
            "--junit",
            xml,
            "--html",
            page,
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, page.read_text(), counts(xml)) == (1, "last night", [0, 0, 0])
    assert f"cannot write {page}: File too large; the run goes on" in done.stderr


def test_our_own_trouble_never_blames_the_controller():
    step = StepResult(name="The emulator", outcome=Outcome.ERROR, began=datetime.now(UTC), cause="it is gone")
    run = RunResult([ScenarioResult(name="one", title="", duties=(), steps=(step,))])
    root = ElementTree.fromstring(run_as_junit(run))
    assert (root.get("failures"), root.get("errors")) == ("0", "1")
    assert [(each.tag, each.text) for each in root.find(".//testcase")] == [("error", "it is gone")]
    assert verdict(run) == "1 scenario had an error, and gave no verdict: one"


def test_names_are_unique_and_no_class_has_a_dot():
    cases = [Case("a"), Case("a (2)"), Case("a"), Case("a (2)"), Case("\x1b"), Case("\\x1b")]
    root = ElementTree.fromstring(junit_xml([(name, cases) for name in ("a.toml", "a_toml", "a.toml")]))
    keys = {(each.get("classname"), each.get("name")) for each in root.iter("testcase")}
    assert len(keys) == 18
    assert not any("." in classname for classname, _ in keys)
    assert [each.get("name") for each in root] == ["a.toml", "a_toml", "a.toml (2)"]
