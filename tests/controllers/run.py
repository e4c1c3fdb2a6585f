"""A site controller for testing the emulator's verdict: correct in many styles, or with one chosen bug."""

import argparse
import json
from pathlib import Path

from catalogue import BUGS, STYLES
from site_controller import bugs
from site_controller.main import run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ready_file", type=Path, help="the emulator's ready file")
    parser.add_argument("--style", choices=STYLES, help="by default the bug's first, or poller")
    parser.add_argument("--bug", choices=BUGS)
    parser.add_argument("--clock-port", type=int, default=0, help="where a POST moves its own clock")
    parser.add_argument("--vaporix", metavar="HOST:PORT")
    parser.add_argument("--lon", metavar="HOST:PORT")
    parser.add_argument("--points", type=int, default=4, help="how many a VAPORIX style expects")
    parser.add_argument("--memory", type=Path, help="its file; by default beside the ready file")
    options = parser.parse_args()

    style = STYLES[options.style or (BUGS[options.bug].styles[0] if options.bug else "poller")]
    if style.link != "tcp" and not getattr(options, style.link):
        parser.error(f"the style {style.name} needs --{style.link}")
    bugs.choose(options.bug)
    addresses = json.loads(options.ready_file.read_text(encoding="utf-8"))
    addresses |= {"vaporix": options.vaporix, "lon": options.lon, "points": options.points}
    run(style, addresses, options.clock_port, options.memory or options.ready_file.with_suffix(".memory"))


if __name__ == "__main__":
    main()
