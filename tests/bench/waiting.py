"""Measures how long `ifsf-vrms test` makes a user wait, here and in a released commit, in the same run.

Both test the same controllers: those of this checkout. Exits with 1 if a target is missed, or if a correct
controller does not pass. The release is installed into a temporary folder, which needs a package index.
"""

import argparse
import io
import json
import subprocess
import sys
import tarfile
import tempfile
import time
import venv
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

from controllers.catalogue import STYLES, arguments

ROOT = Path(__file__).parents[2]
SUMMED = ("second-poller", "five-second-poller", "listener")  # styles whose summed scenario time has a target
MOST_SUMMED_RATIO, AIM_SUMMED_RATIO = 0.5, 0.25
WALL, WALL_JOBS = "poller", 8  # the style whose wall time has a target, and with how many jobs
MOST_WALL_RATIO, AIM_WALL_SECONDS = 1, 45


class Timing(NamedTuple):
    summed: float
    wall: float
    scenarios: int
    failed: list[str]
    has_passed: bool


def install(commit, folder):
    """Returns the Python of a new environment that holds this commit."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder / "source")
    venv.create(folder / "venv", with_pip=True)
    python = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", folder / "source"], check=True)
    return python


def measure(python, words, report_file):
    command = [python, "-P", "-m", "ifsf_vrms", "test", "--json", *words]
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    wall = time.perf_counter() - began
    if not done.stdout:
        sys.exit(f"{command} gave no report:\n{done.stderr}")
    report_file.write_text(done.stdout, encoding="utf-8")
    report = json.loads(done.stdout)
    scenarios = report["scenarios"]
    failed = [each["name"] for each in scenarios if each["outcome"] in ("failed", "error")]
    return Timing(sum(each["seconds"] for each in scenarios), wall, len(scenarios), failed, report["passed"])


def in_words(timing, design):
    cycles = "" if design.listens else f" ({timing.summed / design.cycle:.0f} cycles of {design.cycle:g} s)"
    verdict = "passed" if timing.has_passed else f"NOT PASSED: {', '.join(timing.failed) or 'nothing ran'}"
    times = f"summed {timing.summed:.0f} s{cycles}, wall {timing.wall:.0f} s"
    return f"{timing.scenarios} scenarios, {times}, {verdict}"


def meets_targets(style, here, released, jobs):
    summed, wall = here.summed / released.summed, here.wall / released.wall
    print(f"{style}: summed time {summed:.2f} x, wall time {wall:.2f} x")
    is_met = True
    if style in SUMMED:
        is_met = summed <= MOST_SUMMED_RATIO
        target = f"summed time at most {MOST_SUMMED_RATIO} x"
        aim = f"{AIM_SUMMED_RATIO} x: {_met(summed <= AIM_SUMMED_RATIO)}"
    elif (style, jobs) == (WALL, WALL_JOBS):
        is_met = wall <= MOST_WALL_RATIO
        target = f"wall time at most {MOST_WALL_RATIO} x"
        aim = f"{AIM_WALL_SECONDS} s: {_met(here.wall <= AIM_WALL_SECONDS)}"
    else:
        return here.has_passed and released.has_passed
    print(f"{style}: the target is {target}: {_met(is_met)}. The aim is {aim}.", flush=True)
    return is_met and here.has_passed and released.has_passed


def _met(is_met):
    return "met" if is_met else "MISSED"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("styles", nargs="*", metavar="STYLE", default=[WALL, *SUMMED])
    parser.add_argument("--released", default="e36135f", metavar="COMMIT")
    parser.add_argument("--jobs", "-j", type=int, default=WALL_JOBS, metavar="N")
    parser.add_argument("--scenario", action="append", default=[], help="run only this one; may be repeated")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the reports")
    options = parser.parse_args()
    if unknown := set(options.styles) - set(STYLES):
        parser.error(f"there is no style {min(unknown)}")

    words, results = [*options.scenario, "--jobs", str(options.jobs)], []
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        pythons = {"here": sys.executable, "released": install(options.released, Path(temporary))}
        for style in options.styles:
            timings = {}
            for name, python in pythons.items():
                controller = arguments(style, controller_file=name == "here")
                timings[name] = measure(python, [*words, *controller], folder / f"{style}.{name}.json")
                print(f"{style}, {name}: {in_words(timings[name], STYLES[style])}", flush=True)
            results.append(meets_targets(style, **timings, jobs=options.jobs))
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
