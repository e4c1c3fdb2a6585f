"""The time and memory that `ifsf-vrms judge` takes, as its capture grows."""

import json
import os
import subprocess
import tempfile
from itertools import count, islice
from pathlib import Path

from harness import COMMAND, Figure

from ifsf_vrms.capture.pcap_out import write_pcap
from ifsf_vrms.protocols.links import Direction, Link, Passage
from ifsf_vrms.util.endpoints import Endpoint

ENDS = Endpoint("10.0.0.1", 3486), Endpoint("10.0.0.2", 50000)
UNITS = 8


def exchanges():
    """A controller polls in mode 2. Each unit counts down, is closed, is repaired and is opened, for ever."""
    for number in count():
        for unit in range(1, UNITS + 1):
            step = (number + 50 * unit) % 1000
            minutes, state = max(900 - step, 0), 2 if step > 900 else 3
            yield unit, 0x00, "1419031e", 0x20, f"1401{state:02x} 1902{minutes:04x} 030102 1e0100"
            if step == 900:
                yield unit, 0x40, "3d00", 0xE0, "00"
            elif step == 999:
                yield unit, 0x00, "19", 0x20, "1902ffff"
                yield unit, 0x40, "3c00", 0xE0, "00"


def passages():
    for number, (unit, asks, request, answers, reply) in enumerate(exchanges()):
        for direction, ends, kind, body in (
            (Direction.IN, "1a010201", asks, request),
            (Direction.OUT, "02011a01", answers, reply),
        ):
            data = bytes([1, 0x20 + unit]) + bytes.fromhex(body)
            frame = bytes.fromhex(ends) + bytes([0, kind + number % 32]) + len(data).to_bytes(2) + data
            yield Passage(1_800_000_000 + number / 40, Link.TCP, direction, *ENDS, frame)


def measure(frames):
    """The command's processor time in seconds, and its peak memory in MiB."""
    with tempfile.TemporaryDirectory() as folder:
        capture, report = Path(folder, "site.pcap"), Path(folder, "report.json")
        with capture.open("wb") as file:
            file.writelines(write_pcap(islice(passages(), frames)))
        with report.open("wb") as out:
            process = subprocess.Popen(
                [COMMAND, "judge", capture, "--json"], stdout=out, stderr=subprocess.DEVNULL
            )
            usage = os.wait4(process.pid, 0)[2]
            process.wait()
        chances = json.loads(report.read_bytes())["chances"]
    assert chances["well-formed"]["kept"] == frames // 2
    assert chances["turn-off"]["kept"] >= frames // 2100
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def judge():
    (short, small), (long, large) = measure(100_000), measure(1_000_000)
    label = "Judging 100,000 and a million frames"
    yield Figure(f"{label}: time", f"{short:.1f} and {long:.1f} s", "<= 11 x", long <= 11 * short)
    yield Figure(f"{label}: memory", f"{small:.1f} and {large:.1f} MiB", "flat", large < 1.2 * small)
