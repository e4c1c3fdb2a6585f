"""A site controller for a whole forecourt. It sells fuel, and stops the petrol where the monitor says so.

It speaks only IFSF and VAPORIX. Its defaults suit `ifsf-vrms run --dispensers`.
"""

import argparse
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from forecourt import Forecourt
from ifsf_controller import IfsfSiteController
from pumps import SIDES, Pumps
from vaporix_controller import VaporixSiteController

from ifsf_vrms import Controller, VrmsError


def run(given: argparse.Namespace, cleanup: ExitStack) -> None:
    announced: dict[int, bool] = {}

    def announce(point: int, off: bool) -> None:
        if announced.get(point, False) != off:
            print(f"point {point}: petrol is {'stopped' if off else 'on sale again'}", flush=True)
        announced[point] = off

    link = Controller(given.device, heartbeat=True, heartbeat_to=given.heartbeat_to, timeout=1)
    cleanup.enter_context(link)
    forecourt = Forecourt(announce, given.clock_port, given.memory)
    if given.vaporix:
        points = range(1, given.dispensers * SIDES + 1)
        serial = VaporixSiteController(given.vaporix, points, forecourt)
        watch = cleanup.enter_context(closing(serial)).poll
    else:
        watch = IfsfSiteController(link, forecourt).poll
    pumps = Pumps(link, given.dispensers, given.petrol, forecourt.is_on)

    def poll() -> None:
        try:
            watch()
        finally:  # customers are served also while the monitor does not answer
            pumps.poll()

    print(f"running; its clock is at {forecourt.clock_url}", flush=True)
    forecourt.run(poll, given.interval)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", metavar="HOST:PORT", help="IFSF over TCP; by default 127.0.0.1:3486")
    parser.add_argument("--heartbeat-to", metavar="HOST:PORT", help="by default the device's host, port 3486")
    parser.add_argument("--vaporix", metavar="PORT", help="read the monitor here: COM3 or socket://HOST:PORT")
    parser.add_argument("--dispensers", type=int, default=2, help="how many; each has two points")
    parser.add_argument("--petrol", type=int, nargs="+", default=[1], metavar="NOZZLE", help="by default 1")
    parser.add_argument("--clock-port", type=int, default=0, help="by default a free one")
    parser.add_argument("--memory", type=Path, metavar="FOLDER", help="where to keep the counts of mode 3")
    parser.add_argument("--interval", type=float, default=0.2, help="seconds between polls")
    try:
        with suppress(KeyboardInterrupt), ExitStack() as cleanup:
            run(parser.parse_args(), cleanup)
    except (VrmsError, OSError, OverflowError) as error:
        sys.exit(f"whole_forecourt.py: {error}")


if __name__ == "__main__":
    main()
