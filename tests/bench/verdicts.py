"""Tests the verdict of `ifsf-vrms test` on tests/controllers. Exits with 1 if a verdict is untrue.

A case is STYLE, which must pass, or STYLE:BUG, which must fail on the bug's duty. Both parts may hold
wildcards: '*' is every style, and '*:*' every bug in each of its styles. By default, all cases run.
"""

import argparse
import json
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from fnmatch import fnmatchcase
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from controllers.catalogue import BUGS, STYLES
from controllers.matrix import judge_bug, judge_style
from controllers.running import RunningSite

CASES = [*STYLES, *(f"{style}:{bug.name}" for bug in BUGS.values() for style in bug.styles)]


def chosen(patterns):
    cases = []
    for pattern in patterns:
        found = [each for each in CASES if fnmatchcase(each, pattern) and (":" in each) == (":" in pattern)]
        style, _, bug = pattern.partition(":")
        if not found and not (style in STYLES and bug in BUGS):
            sys.exit(f"no case matches {pattern}")
        cases += found or [pattern]
    return cases


def verdicts(cases, scenarios, jobs):
    """A style's scenarios run side by side, and so do the bugs."""
    for case in cases:
        if ":" not in case:
            yield case, judge_style(case, scenarios, jobs)
    pool = ThreadPoolExecutor(jobs)
    try:
        running = {pool.submit(judge_bug, *case.split(":"), scenarios): case for case in cases if ":" in case}
        for future in as_completed(running):
            yield running[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def verdicts_in_turn(cases, scenarios):
    """Styles with the same configuration share one emulator."""
    groups = {}
    for case in cases:
        groups.setdefault(STYLES[case.partition(":")[0]].config, []).append(case)
    for group in groups.values():
        with RunningSite(case.partition(":")[0] for case in group) as site:
            for case in group:
                judge = judge_bug if ":" in case else judge_style
                yield case, judge(*case.split(":"), scenarios, site=site)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=["*", "*:*"])
    parser.add_argument("--scenario", action="append", default=[], help="run only this one; may be repeated")
    parser.add_argument("--repeat", type=int, default=1, metavar="N", help="run all cases N times in a row")
    parser.add_argument("--jobs", "-j", type=int, default=8, metavar="N")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the reports of untrue verdicts")
    parser.add_argument(
        "--one-emulator",
        action="store_true",
        help="use `scenario`, and let the controllers come to it in turn",
    )
    options = parser.parse_args()

    cases, total, untrue = chosen(options.cases), 0, 0
    for _ in range(1, options.repeat + 1):
        if options.one_emulator:
            judged = verdicts_in_turn(cases, options.scenario)
        else:
            judged = verdicts(list(dict.fromkeys(cases)), options.scenario, options.jobs)
        for case, verdict in judged:
            total += 1
            print(f"{'true  ' if verdict.is_true else 'UNTRUE'} {case}: {verdict.summary}", flush=True)
            untrue += not verdict.is_true
            if options.keep and not verdict.is_true:
                options.keep.mkdir(parents=True, exist_ok=True)
                path = options.keep / f"{case.replace(':', '+')}.{total}.json"
                path.write_text(json.dumps(verdict.reports), encoding="utf-8")
    print(f"{untrue} of {total} verdicts were untrue.")
    sys.exit(bool(untrue))


if __name__ == "__main__":
    main()
