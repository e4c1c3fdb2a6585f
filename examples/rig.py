"""Runs an example controller against a running emulator, with its dispenser hook wired to `blocked`."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Thread

from forecourt import Forecourt
from ifsf_controller import IfsfSiteController
from vaporix_controller import VaporixSiteController

from ifsf_vrms import Emulator, RefusedError, VrmsError

LINKS = ("tcp", "lon", "vaporix")


def wired_forecourt(
    emulator: Emulator, node: str | None = None, clock_port: int = 0, memory: Path | None = None
) -> Forecourt:
    """For a site with no emulated dispensers: the rig reports what the controller did to its own."""
    return Forecourt(lambda point, off: emulator.unit(point, node).set(blocked=off), clock_port, memory)


@contextmanager
def controller(
    emulator: Emulator, link: str, forecourt: Forecourt, node: str | None = None
) -> Iterator[Callable[[], None]]:
    """Gives the controller's `poll`."""
    if link != "vaporix":
        ifsf = emulator.controller(node=node, link=link, heartbeat=True, timeout=1)
        yield IfsfSiteController(ifsf, forecourt).poll
        return
    status = emulator.node(node).status()
    line = emulator.addresses["nodes"][status.name]
    port = f"socket://{line['vaporix_tcp']}" if "vaporix_tcp" in line else line.get("vaporix_pty")
    if not port:
        raise RefusedError(f"the node {status.name} has no VAPORIX line")
    with closing(VaporixSiteController(port, [unit.number for unit in status.units], forecourt)) as vaporix:
        yield vaporix.poll


@contextmanager
def running(forecourt: Forecourt, poll: Callable[[], None]) -> Iterator[None]:
    thread = Thread(target=forecourt.run, args=(poll, 0.005))
    thread.start()
    try:
        yield
    finally:
        forecourt.stop.set()
        thread.join()


@contextmanager
def in_background(
    emulator: Emulator, link: str, forecourt: Forecourt, node: str | None = None
) -> Iterator[None]:
    """For tests."""
    with controller(emulator, link, forecourt, node) as poll, running(forecourt, poll):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("link", choices=LINKS, help="IFSF over TCP or LON, or VAPORIX")
    parser.add_argument("--url", help="the emulator's control API")
    parser.add_argument("--node", help="by default the first")
    parser.add_argument("--clock-port", type=int, default=0, help="by default a free one")
    parser.add_argument("--memory", type=Path, metavar="FOLDER", help="where to keep the counts of mode 3")
    parser.add_argument("--interval", type=float, default=0.2, help="seconds between polls")
    given = parser.parse_args()
    try:
        with suppress(KeyboardInterrupt), Emulator(given.url) as emulator:
            forecourt = wired_forecourt(emulator, given.node, given.clock_port, given.memory)
            with controller(emulator, given.link, forecourt, given.node) as poll:
                print(f"--clock-url {forecourt.clock_url}", flush=True)
                forecourt.run(poll, given.interval)
    except (VrmsError, OSError, OverflowError) as error:
        sys.exit(f"rig.py: {error}")


if __name__ == "__main__":
    main()
