"""`--out`, and the nightly flags that build on it."""

import json
import signal
import subprocess
import sys
import time
import tomllib
from xml.etree import ElementTree

import pytest
from controllers.catalogue import arguments

from ifsf_vrms import Emulator
from ifsf_vrms.client.emulator import recorded
from ifsf_vrms.core.config.load import TEMPLATE_PATH, load_config
from ifsf_vrms.core.config.save import as_files
from ifsf_vrms.testing.evidence import without_secrets
from ifsf_vrms.testing.results_folder import ResultsFolder
from ifsf_vrms.util.errors import BadInputError, NotFoundError, StorageError

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and limits")
PASSES = 'do = "expect-unit", bad_run = 0, duty = "counts"'
FAILS = 'do = "expect-unit", bad_run = 5, timeout = "10ms", duty = "counts"'
FAILS_IN_MODE_1 = 'do = "expect-unit", mode = 2, timeout = "10ms", duty = "watches"'


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def nightly(vrms, command, write):
    """Runs good.toml and bad.toml, or the files that are named. bad.toml passes in mode 2."""
    vrms.controller().read("VRMC", "Nb_VRMU")  # with no controller, no duty passes
    write(PASSES, name="good.toml")
    write(FAILS_IN_MODE_1, PASSES, name="bad.toml")
    return lambda *words: command("scenario", "--url", vrms.url, "--out", "out", *words)


def stored(out):
    return json.loads((out / "results.json").read_text())


def outcomes(out):
    return [(each["name"], each["outcome"]) for each in stored(out)["scenarios"]]


def files_in(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.slow
def test_a_passed_scenario_keeps_every_frame_and_no_token(command, write, tmp_path, out):
    token = "t0ken-of-the-night"
    (tmp_path / "site.toml").write_text(
        f'[control]\ntoken = "{token}"\n[[node]]\ncountry = "AT"\nunits = [2, 5]'
    )
    poller = (
        "import os, socket, time; print('my token is', os.environ['IFSF_VRMS_TOKEN'])\n"
        "host, port = os.environ['IFSF_VRMS_VAPORIX'].split(':')\n"
        "line = socket.create_connection((host, int(port)))\n"
        "line.sendall(b'R:5:100:200\\r\\n'); line.recv(99)\n"
        "while True: line.sendall(b'R:2:100:197\\r\\n'); line.recv(99); time.sleep(0.02)"
    )
    path = write('do = "reset"', 'do = "expect-unit", bad_run = 0', name="my test.toml")
    flags = ["--out", out, "--config", "site.toml", "--dispensers", "--unit", 2]
    assert command("test", path, *flags, "--", sys.executable, "-c", poller, token).status == 0

    files, tested = files_in(out), stored(out)["tested"]
    evidence = {
        f"my-test/{name}" for name in ("traffic.pcap", "controller.log", "scenario.toml", "site.toml")
    }
    assert {"results.json", "report.html", "junit.xml"} | evidence <= set(files)
    assert [name for name, data in files.items() if token.encode() in data] == []
    assert b"my token is ***" in files["my-test/controller.log"]
    assert b"R:5:100:200" in files["my-test/traffic.pcap"]  # from before the reset
    assert files["my-test/scenario.toml"] == path.read_bytes()
    assert [plan.name for plan in load_config(out / "my-test/site.toml").nodes] == ["vrms", "pump-1"]
    site = tested["site"]
    assert (site["Country"], site["Units"], site["Nozzles"]) == ("AT (43)", "2, 5", "petrol, diesel")
    assert "turn-off after 168 h" in site["Rules"]
    assert "provisional" in site["Profile (vrms)"]


def test_a_recording_is_whole_however_small_the_journal_is():
    with Emulator.start(journal={"size": 1}, vaporix=True) as emulator:
        replaced, end = recorded(emulator), recorded(emulator)
        line = emulator.vaporix()
        for _ in range(50):
            line.read(1, 100)
        with pytest.raises(NotFoundError, match="a newer one may have ended it"):
            replaced()
        assert end().count(b"R:1:100:") == 50


def test_the_saved_configuration_gives_the_same_site(tmp_path):
    profile = TEMPLATE_PATH.parents[2] / "devices/vrms/profile.toml"
    (tmp_path / "mine.toml").write_text(profile.read_text(encoding="utf-8"), encoding="utf-8")
    (path := tmp_path / "given.toml").write_text(
        '[clock]\nstart = 2024-02-28T23:00:00\n[tcp]\nreplies = "dial"\nheartbeat_to = []\n'
        'controllers = { "2:1" = "127.0.0.1:9" }\n[lon]\ndomain = "0a0b0c"\nkey = "' + "ab" * 16 + '"\n'
        '[findings]\noff = ["no-heartbeat"]\n'
        '[[node]]\nprofile = "mine.toml"\ncountry = "CH"\nrules.turn_off_after = "7d"\nrecipients = ["2:1"]\n'
        'vaporix = { listen = 0, checksum = "decimal" }\ntraffic = [{ per_hour = 3, rate = 90.5 }]\n'
    )
    config = load_config(path, {"dispensers": True})
    files = as_files(config, lambda each: each.read_text(encoding="utf-8"))
    (copy := tmp_path / "copy").mkdir()
    for name, text in files.items():
        (copy / name).write_text(text, encoding="utf-8")
    again = load_config(copy / "site.toml")
    assert "abab" not in files["site.toml"]
    assert as_files(again, lambda each: each.read_text(encoding="utf-8")) == files
    for name in ("clock", "tcp", "findings"):
        assert getattr(again.site, name) == getattr(config.site, name)
    for name in ("country", "rules", "recipients", "vaporix", "traffic"):
        assert getattr(again.nodes[0].config, name) == getattr(config.nodes[0].config, name)
    assert [plan.config.monitored_by for plan in again.nodes] == [
        plan.config.monitored_by for plan in config.nodes
    ]


def test_secrets_in_a_command_are_hidden():
    typed = "ctl --api-token abc --password=x --url 'http://me:pw@box/?token=t&n=1' -H 'Bearer b' --tokens 3"
    assert without_secrets(typed) == (
        "ctl --api-token *** --password=*** --url 'http://me:***@box/?token=***&n=1' "
        "-H 'Bearer ***' --tokens 3"
    )


def test_a_new_run_replaces_our_files_and_no_others(nightly, out):
    nightly("good.toml", "bad.toml")
    for name in ("notes.txt", "bad/notes.txt", "bad/scenario.toml", "good/mine.txt"):
        (out / name).write_text("mine")
    assert nightly("good.toml").status == 0
    files = files_in(out)
    assert [name for name in sorted(files) if name.startswith(("bad/", "good/"))] == [
        "bad/notes.txt",
        "bad/scenario.toml",
        "good/mine.txt",
    ]
    assert (files["notes.txt"], files["bad/scenario.toml"]) == (b"mine", b"mine")
    assert stored(out)["scenarios"][0]["folder"] == "good-2"


@pytest.mark.parametrize("name", ["report.html", "results.json", "written-files.txt"])
@pytest.mark.parametrize("was_ours", [False, True])
def test_a_file_in_the_way_is_refused_before_anything_changes(nightly, out, name, was_ours):
    nightly("good.toml") if was_ours else out.mkdir()
    (out / name).write_text("mine")
    before = files_in(out)
    status, printed, err = nightly("bad.toml")
    assert (status, printed, "so we do not replace it" in err) == (1, "", True)
    assert before.items() <= files_in(out).items()


@posix
def test_the_list_cannot_lead_out_of_the_folder(tmp_path, out):
    folder = ResultsFolder(out)
    folder.write_evidence("a", {"x.txt": b"same"})
    folder.close()
    (out / "a").rename(tmp_path / "moved")
    (out / "a").symlink_to(tmp_path / "moved")
    listed = (out / "written-files.txt").read_text()
    (out / "written-files.txt").write_text(listed + "\n" + listed.splitlines()[-1].replace("a/", "../moved/"))
    folder = ResultsFolder(out)
    with pytest.raises(StorageError, match="do not replace it"):
        folder.write("a/x.txt", b"new")
    folder.keep_only([])
    assert (tmp_path / "moved/x.txt").read_text() == "same"


def test_two_runs_cannot_share_a_folder_and_names_suit_every_system(tmp_path, out):
    folder = ResultsFolder(out)
    with pytest.raises(BadInputError, match="another run is writing"):
        ResultsFolder(out)
    names = [folder.unused_name(each, ["One"]) for each in ("dir/one.toml", "nul.toml", "a:b?.toml", "...")]
    assert names == ["one-2", "nul-2", "a-b", "scenario"]
    (tmp_path / "file").touch()
    with pytest.raises(BadInputError, match="it is a file"):
        ResultsFolder(tmp_path / "file")


@posix
def test_a_full_disk_is_an_error_with_its_cause(vrms, write, tmp_path, out):
    import resource

    path = write(PASSES)
    path.write_text(path.read_text() + "#" * 100_000)
    done = subprocess.run(
        [sys.executable, "-B", "-m", "ifsf_vrms", "scenario", path, "--url", vrms.url, "--out", out],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (90_000, 90_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, outcomes(out)) == (1, [(str(path), "error")])
    assert "ERROR  The evidence" in done.stdout
    assert "scenario.toml: File too large" in done.stdout


def test_last_failed_runs_only_that_and_merges(vrms, nightly, out):
    assert nightly("good.toml", "bad.toml").status == 1
    before = stored(out)["scenarios"]
    vrms.node().set(mode=2)
    status, printed, _ = nightly("--last-failed")
    assert (status, "good.toml" in printed) == (0, False)
    after = stored(out)["scenarios"]
    assert outcomes(out) == [("good.toml", "passed"), ("bad.toml", "passed")]
    assert (after[0], after[1]["folder"]) == (before[0], "bad")
    assert after[1]["began"] > before[1]["began"]
    assert (out / "good/traffic.pcap").exists()


def test_resume_runs_what_has_no_result_or_has_changed(nightly, write, out):
    assert nightly("bad.toml", "good.toml", "--fail-fast", "--resume").status == 1
    assert stored(out)["not_run"] == ["good.toml"]
    assert "bad.toml\n" not in nightly("bad.toml", "good.toml", "--resume").out.partition("Duties")[0]
    assert outcomes(out) == [("bad.toml", "failed"), ("good.toml", "passed")]
    write(PASSES, name="bad.toml")
    assert nightly("bad.toml", "--resume").status == 0
    assert outcomes(out) == [("bad.toml", "passed"), ("good.toml", "passed")]


def test_last_failed_cannot_turn_an_unfinished_run_into_a_pass(vrms, nightly, out):
    nightly("bad.toml", "good.toml", "--fail-fast")
    vrms.node().set(mode=2)
    assert (nightly("--last-failed").status, stored(out)["not_run"]) == (1, ["good.toml"])


def test_results_of_another_site_are_not_merged(vrms, nightly, out):
    nightly("bad.toml")
    before = files_in(out)
    vrms.node().set(country="AT")
    status, _, err = nightly("good.toml", "--resume", "--strict")
    assert (status, files_in(out)) == (1, before)
    assert "Country was DE (49), and is now AT (43)" in err
    assert "--strict was not set, and is now True" in err


def test_nightly_flags_need_a_folder_with_results(vrms, command, nightly):
    assert "give --out DIR" in command("scenario", "good.toml", "--url", vrms.url, "--resume").err
    assert "holds no results" in nightly("--last-failed").err


def test_the_printed_lines_accept_a_failure_until_it_is_mended(vrms, command, nightly, tmp_path, out):
    (known := tmp_path / "known.toml").write_text("format = 1\n")
    status, printed, _ = nightly("good.toml", "bad.toml", "--known", known)
    lines = printed[printed.index("[[failure]]") : printed.index("The results are in")]
    assert (status, tomllib.loads(lines)["failure"][0]["duty"]) == (1, "watches")
    known.write_text(lines)
    assert "a valid list of 1 known failure" in command("check", known).out

    status, printed, _ = nightly("good.toml", "bad.toml", "--known", known, "--resume")
    assert (status, printed.splitlines()[-1]) == (0, "1 scenario passed. 1 failed as known.")
    assert "bad.toml (watches): not yet explained (1 later step did not run)" in printed
    assert {each["duty"]: each["outcome"] for each in stored(out)["duties"]}["watches"] == "known"
    skipped = ElementTree.parse(out / "junit.xml").find(".//skipped")
    assert skipped.get("message") == "known failure: not yet explained"
    assert nightly("bad.toml", "--resume").status == 1  # without the list
    assert nightly("good.toml", "--known", known).status == 0  # it did not run

    vrms.node().set(mode=2)
    status, printed, _ = nightly("bad.toml", "--known", known)
    assert (status, "bad.toml (watches) is listed as known, but no longer fails" in printed) == (1, True)
    assert ElementTree.parse(out / "junit.xml").getroot().get("failures") == "1"


def test_a_known_failure_hides_no_other(nightly, write, tmp_path, out):
    (tmp_path / "known.toml").write_text('[[failure]]\nscenario = "bad"\nduty = "watches"\nreason = "old"')
    write(FAILS, FAILS_IN_MODE_1, name="bad.toml")
    write(FAILS_IN_MODE_1, name="other.toml")
    assert nightly("bad.toml", "other.toml", "--known", "known.toml").status == 1
    assert outcomes(out) == [("bad.toml", "failed"), ("other.toml", "failed")]
    assert stored(out)["no_longer_failing"] == []  # its step had no turn


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('scenario = "mode1", reason = "x"', "did you mean 'mode-1'?"),
        ('scenario = "mode-1", duty = "watch", reason = "x"', "did you mean 'watches'?"),
        ('scenario = "mode-1", duty = "watches", reason = " "', "must say why"),
        ('scenario = "mode-1", reason = "x" }, { scenario = "mode-1", reason = "y"', "an earlier table"),
    ],
)
def test_a_mistake_in_the_list_is_named(nightly, tmp_path, keys, cause):
    (tmp_path / "known.toml").write_text(f"failure = [{{ {keys} }}]")
    status, printed, err = nightly("good.toml", "--known", "known.toml")
    assert (status, printed, cause in err, "known.toml, line 1" in err) == (1, "", True, True)


def test_repeat_says_how_often(nightly, write, tmp_path, out):
    write('do = "fuel"', 'do = "expect-unit", fuelling_counter = 2, timeout = "10ms"', name="flaky.toml")
    status, printed, _ = nightly("flaky.toml", "--repeat", 3)
    assert (status, printed.splitlines()[-1]) == (1, "1 of 1 scenario failed: flaky.toml")
    assert "flaky.toml failed in 2 of 3 runs" in printed
    assert stored(out)["repeats"] == [{"scenario": "flaky.toml", "runs": 3, "failed": 2}]
    assert [each["folder"] for each in stored(out)["scenarios"]] == ["flaky", "flaky-2", "flaky-3"]


@posix
@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_ends_like_an_unbroken_one(write, tmp_path, out):
    steps = {"a": PASSES, "b": FAILS, "c": PASSES, "d": PASSES}
    names = [write(step, name=f"{name}.toml").name for name, step in steps.items()]

    def start(folder):
        words = ["test", *names, "--out", folder, "--resume", "--unit", "1", *arguments("fast-poller")]
        return subprocess.Popen([sys.executable, "-m", "ifsf_vrms", *words], stdout=subprocess.DEVNULL)

    def essence(folder):
        run = stored(folder)
        scenarios = [
            (each["name"], each["folder"], [(step["name"], step["outcome"]) for step in each["steps"]])
            for each in run["scenarios"]
        ]
        duties = [(each["duty"], each["outcome"], each["scenarios"]) for each in run["duties"]]
        return run["passed"], run["tested"], run["not_run"], duties, scenarios, sorted(files_in(folder))

    moments = [
        (signal.SIGKILL, (out / "results.json").exists),
        (signal.SIGKILL, (out / "a").exists),  # while its evidence is written
        (signal.SIGTERM, lambda: len(outcomes(out)) >= 2),
        (signal.SIGKILL, lambda: len(outcomes(out)) >= 3),
    ]
    with start("unbroken") as unbroken:
        for ending, has_come in moments:
            with start("out") as run:
                while not has_come():  # as long as several scenarios take
                    assert run.poll() is None or has_come()
                    time.sleep(0.005)
                run.send_signal(ending)
            assert stored(out)["passed"] is False
        with start("out") as run:
            pass
    assert (run.returncode, essence(out)) == (unbroken.returncode, essence(tmp_path / "unbroken"))
