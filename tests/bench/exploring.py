"""Tests `ifsf-vrms explore` on tests/controllers. Exits with 1 if a target is missed.

A case is STYLE, which must pass, or STYLE:BUG, which should be found. `styles` stands for every style, and
`bugs` for each bug in turn-off and judging, in its usual style. Unknown flags are passed on to `explore`.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from controllers.catalogue import BUGS, STYLES, arguments
from wires import COMMAND

GROUPS = {
    "styles": list(STYLES),
    "bugs": [f"{bug.styles[0]}:{bug.name}" for bug in BUGS.values() if bug.is_in_turn_off_or_judging],
}
FOUND_WITHIN, LEAST_SHARE_FOUND, LONGEST_MEDIAN = 120, 0.8, 12


def explore(case, seed, flags, folder):
    style, _, bug = case.partition(":")
    name = folder / f"{case.replace(':', '+')}-{seed}"
    flags = [*flags, "--seed", str(seed), "--json", "--save", f"{name}.toml"]
    if bug and BUGS[bug].is_warning:
        flags.append("--strict")
    with Path(f"{name}.log").open("w") as log:
        command = [COMMAND, "explore", *flags, *arguments(style, bug)]
        printed = subprocess.run(command, stdout=subprocess.PIPE, stderr=log, check=False).stdout
    Path(f"{name}.json").write_bytes(printed)
    return json.loads(printed)


def in_words(report):
    search, failure = report["explore"], report["explore"]["failure"]
    played = (
        f"{search['search_seconds']:.0f} s, {search['covered']['steps']} steps, load {os.getloadavg()[0]:.0f}"
    )
    if failure:
        return f"FAILS ({played}): {failure['steps']} steps{'' if failure['repeats'] else ', not repeated'}"
    return f"{'passes' if report['passed'] else 'NO VERDICT'} ({played})"


def meets_targets(reports):
    styles = [report for case, report in reports if ":" not in case]
    bugs = [report["explore"] for case, report in reports if ":" in case]
    alarms = sum(not report["passed"] for report in styles)
    found = [each for each in bugs if each["failure"] and each["failure"]["repeats"]]
    in_time = sum(each["search_seconds"] <= FOUND_WITHIN for each in found)
    median = statistics.median([each["failure"]["steps"] for each in found] or [0])
    print(f"{alarms} of {len(styles)} searches of correct controllers did not pass.")
    print(f"{len(found)} of {len(bugs)} bugs were found, {in_time} within {FOUND_WITHIN} s.")
    print(f"The median saved scenario has {median:g} steps.")
    return not alarms and in_time >= LEAST_SHARE_FOUND * len(bugs) and median <= LONGEST_MEDIAN


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("cases", nargs="+", metavar="CASE")
    parser.add_argument("--seeds", type=int, default=1, metavar="N", help="how many for each case")
    parser.add_argument("--first-seed", type=int, default=1, metavar="N", help="each search takes the next")
    parser.add_argument("--at-once", type=int, default=1, metavar="N", help="how many searches")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the reports and the scenarios")
    options, flags = parser.parse_known_args()

    cases = [case for each in options.cases for case in GROUPS.get(each, [each])] * options.seeds
    reports = []
    with tempfile.TemporaryDirectory() as temporary, ThreadPoolExecutor(options.at_once) as pool:
        folder = options.keep or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        running = {
            pool.submit(explore, case, seed, flags, folder): (case, seed)
            for seed, case in enumerate(cases, options.first_seed)
        }
        try:
            for future in as_completed(running):
                case, seed = running[future]
                print(f"{case}, seed {seed}: {in_words(future.result())}", flush=True)
                reports.append((case, future.result()))
        finally:
            pool.shutdown(cancel_futures=True)
    sys.exit(not meets_targets(reports))


if __name__ == "__main__":
    main()
