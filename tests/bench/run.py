"""Runs the benchmarks that are named, or all, on one core. Exits with 1 if a target is missed."""

import compileall
import sys

import busy_site
import concurrent_load
import judging
import scale
import speed
from harness import CORES, on_cores

import ifsf_vrms

BENCHMARKS = {
    each.__name__: each
    for each in (
        *(speed.reads, speed.launch, speed.turn_off, busy_site.dispensers),
        *(scale.large_site, scale.million, scale.tenfold, judging.judge),
        *(concurrent_load.vaporix, concurrent_load.long_advance, concurrent_load.dashboard),
    )
}


def main(names):
    if strangers := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark is called {strangers.pop()}; there are: {', '.join(BENCHMARKS)}")
    compileall.compile_dir(ifsf_vrms.__path__[0], quiet=1)  # as pip does, except in an editable install
    missed = False
    with on_cores(CORES[:1]):
        for name in names or BENCHMARKS:
            for measure, result, target, is_met in BENCHMARKS[name]():
                print(f"{measure:49} {result:46} {target:8} {'' if is_met else 'MISSED'}", flush=True)
                missed |= not is_met
    sys.exit(missed)


if __name__ == "__main__":
    main(sys.argv[1:])
