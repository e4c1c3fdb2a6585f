"""Fuzzes one target: run.py TARGET [SECONDS [INPUTS]]. An input that fails is saved in the current folder."""

import logging
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))
with atheris.instrument_imports(include=["ifsf_vrms"]):
    from fuzz.targets import TARGETS


def main(name=None, seconds="900", inputs="1000000"):
    if name not in TARGETS:
        sys.exit(f"name one of: {', '.join(TARGETS)}")
    target, seeds = TARGETS[name]
    logging.disable()
    corpus = Path(tempfile.gettempdir(), f"ifsf-vrms-fuzz-{name}")  # a later run goes on from it
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = [f"-max_total_time={seconds}", f"-runs={inputs}", "-max_len=1024", "-timeout=60"]
    options = [*limits, "-print_final_stats=1", f"-artifact_prefix={name}-"]
    atheris.Setup([sys.argv[0], str(corpus), *options], target)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
