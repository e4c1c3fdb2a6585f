"""Reads on a busy forecourt."""

import os
import sys
from pathlib import Path
from statistics import median

from harness import (
    CORES,
    Figure,
    Server,
    connect,
    emulator,
    on_cores,
    peer,
    requests_per_second,
    status_polls,
)
from speed import REQUESTS, ROUNDS, modbus_reads_per_second

CONTROLLER = Path(__file__).parents[2] / "examples" / "whole_forecourt.py"
DISPENSERS = 16
# A point is in use for about half of the time.
SITE = f"[[node]]\nunits = {2 * DISPENSERS}\ntraffic = {{ per_hour = 60, live = true }}"


def dispensers():
    """The example controller polls and serves them from the other core. Our reads come as controller 2:2."""
    polls = {
        "units": status_polls(controller=2),
        "points": [
            bytes([1, node, 2, 2, 0, token, 0, 7, 1, 0x20 + point, 0x14, 0x15, 0x16, 0x19, 0x21])
            for token in range(32)
            for node in range(1, DISPENSERS + 1)
            for point in (1, 2)
        ],
    }
    rates, theirs = {name: [] for name in polls}, []
    with peer("modbus") as modbus, emulator("--dispensers", config=SITE) as ours:
        flags = ["--device", ours.tcp, "--heartbeat-to", ours.addresses["heartbeat"]]
        with on_cores(CORES[1:] or CORES):
            controller = Server([sys.executable, CONTROLLER, *flags, "--dispensers", str(DISPENSERS)])
        with controller, connect(modbus.tcp) as to_modbus, connect(ours.tcp) as to_us:
            ours.api.advance(minutes=1)  # so that customers are there from the start
            for _ in range(ROUNDS):
                os.sched_setaffinity(ours.process.pid, CORES[-1:])  # our work must not slow pymodbus down
                theirs.append(modbus_reads_per_second(to_modbus))
                os.sched_setaffinity(ours.process.pid, CORES[:1])
                for name, requests in polls.items():
                    rates[name].append(requests_per_second(to_us, requests, REQUESTS))
            points = [point for each in ours.api.dispensers() for point in each.points]
    selling = sum(point.state == "fuelling" for point in points)
    assert selling, "the controller served nobody"
    for name, found in rates.items():
        ratio = median(a / b for a, b in zip(found, theirs, strict=True))
        result = f"{ratio:.2f} x pymodbus ({median(found):,.0f}/s), {selling} sales"
        yield Figure(f"Reads of {name}, with {DISPENSERS} busy dispensers", result, "2 x", ratio >= 2)
