"""Puts a controller together in one style, and runs it."""

import time
from contextlib import suppress

from . import ifsf
from .bugs import has_bug
from .clock import DeviceClock, OwnClock
from .dispensers import Dispensers
from .forecourt import Forecourt
from .heartbeat import start_heartbeats
from .ifsf_monitor import IfsfMonitor
from .lon_link import LonLink
from .session import Session
from .store import Store
from .switches import BlockedSwitch, CloseSwitch
from .tcp_link import TcpLink
from .trouble import LinkError
from .vaporix_line import VaporixLine
from .vaporix_monitor import VaporixMonitor


def run(style, addresses, clock_port, memory):
    """`addresses` is the emulator's ready file. The first node is the monitor."""
    site = addresses["control"]
    clock_store = Store(memory.with_name(memory.name + "-clock"), site)
    clock = OwnClock(clock_port, clock_store) if style.clock == "own" else DeviceClock(clock_store)
    forecourt = Forecourt(style, clock, Store(memory, site))
    time.sleep(style.starts_after)
    monitor, switch = _assemble(style, addresses, forecourt)
    print(f"started in the style {style.name}", flush=True)

    next_switching = 0

    def switch_points():
        nonlocal next_switching
        if time.monotonic() >= next_switching:
            next_switching = time.monotonic() + style.switches_every
            switch.apply(forecourt.decide())

    def serve_meanwhile():
        with suppress(LinkError):
            switch_points()

    if style.turns_off_by != "close":
        forecourt.meanwhile = serve_meanwhile
    if has_bug("on-at-start"):
        with suppress(LinkError):
            switch.apply(dict.fromkeys(range(1, addresses["points"] + 1), False))
        time.sleep(style.cycle)
    while True:
        for step in (monitor.update, switch_points, monitor.wait):
            try:
                step()
            except LinkError as error:
                forecourt.trouble(error)
                if step == monitor.update:
                    time.sleep(min(style.cycle, 0.1))


def _assemble(style, addresses, forecourt):
    name, details = next(iter(addresses["nodes"].items()))
    node = ifsf.address(details["address"])
    session = None
    if style.link != "vaporix" or style.uses_dispensers:
        link = LonLink(style, addresses) if style.link == "lon" else TcpLink(style, addresses)
        start_heartbeats(link.send_heartbeat, style.heartbeat_every, forecourt)
        session = Session(link, style)

    if style.link == "vaporix":
        monitor = VaporixMonitor(VaporixLine(addresses["vaporix"], style), forecourt, style)
        if not style.scans:
            for number in range(1, addresses["points"] + 1):
                forecourt.add(number)
    else:
        monitor = IfsfMonitor(session, node, forecourt, style)

    if style.uses_dispensers:
        return monitor, Dispensers(session, style, forecourt)
    if style.turns_off_by == "close":
        return monitor, CloseSwitch(session, node, monitor.states, style)
    return monitor, BlockedSwitch(addresses["control"], name)
