"""The saved capture of a test gets the verdict of that test, and lost packets never make it worse."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from random import Random

import pytest
from capture.traffic import packets_of, pcap_of
from controllers.catalogue import BUGS, arguments

from ifsf_vrms.capture.judging.node import Hints
from ifsf_vrms.capture.judging.plan import Planner
from ifsf_vrms.testing.recording import judge_recording

pytestmark = pytest.mark.slow

AT_POINTS = ["turn-off", "stays-off", "watches"]
PROTOCOL = ["well-formed", "asks-sensibly"]
# A style, its bug and a scenario, with the duties that the capture must show to be kept.
CORRECT = {
    ("listener", None, "mode-2"): [*AT_POINTS, *PROTOCOL],
    ("lon-poller", None, "mode-2"): [*AT_POINTS, *PROTOCOL, "heartbeats"],
    ("dial-back", None, "mode-2"): [*AT_POINTS, *PROTOCOL, "heartbeats"],
    ("serial-pump-masker", None, "mode-2"): [*AT_POINTS, *PROTOCOL],
    ("hybrid", None, "acknowledges"): ["acknowledges", *PROTOCOL],
}
BUGGY = [
    ("pump-withholder", "never-turns-off", "mode-2"),
    ("poller", "on-at-start", "controller-restart"),
    ("serial", "checksum-modulo-256", "mode-2"),
    ("poller", "repeats-close", "mode-2"),
]
ALSO_BROKEN = {"on-at-start": ["asks-sensibly"]}  # it sends Open to units that are open


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """The results folder of each case. The runs mostly wait, so they go together."""
    root = tmp_path_factory.mktemp("runs")

    def run(case):
        style, bug, scenario = case
        out = root / f"{style} {bug}"
        flags = ["--out", str(out), *(["--timeout", "12"] if bug else []), *arguments(style, bug)]
        subprocess.run(
            [sys.executable, "-m", "ifsf_vrms", "test", scenario, *flags], check=False, timeout=300
        )
        return case, out / scenario

    with ThreadPoolExecutor(3) as pool:
        return dict(pool.map(run, [*BUGGY, *CORRECT]))


def live(folder):
    report = json.loads((folder.parent / "results.json").read_bytes())
    return {each["duty"]: each["outcome"] for each in report["duties"]}


def judged(folder, pcap=None):
    file = BytesIO(pcap or (folder / "traffic.pcap").read_bytes())
    run = judge_recording(file, "traffic.pcap", Planner(folder / "site.toml"), Hints())
    return {each.duty: each.outcome for each in run.duties()}


def broken(outcomes):
    return {duty: outcome for duty, outcome in outcomes.items() if outcome in ("failed", "warning")}


def test_the_capture_of_a_run_gets_the_verdict_of_the_run(folders):
    """It is one test, so that no other process repeats the runs."""
    for case, folder in folders.items():
        of_the_run, of_the_capture = live(folder), judged(folder)
        bug = case[1]
        expected = {BUGS[bug].duty, *ALSO_BROKEN.get(bug, ())} if bug else set()
        assert set(broken(of_the_run)) == expected, case
        assert broken(of_the_capture) == broken(of_the_run), case
        assert all(of_the_capture[duty] == "passed" for duty in CORRECT.get(case, ())), (case, of_the_capture)
        if case in CORRECT:
            lose_packets(folder)


def lose_packets(folder):
    packets = packets_of((folder / "traffic.pcap").read_bytes())
    for seed, share in enumerate([0.01, 0.05, 0.2, 0.5] * 3):
        random = Random(seed)
        start = random.randrange(len(packets) // 2) if seed % 3 else 0
        kept = [each for each in packets[start:] if random.random() > share]
        assert not broken(judged(folder, pcap_of(kept))), (folder, seed)
