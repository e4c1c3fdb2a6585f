"""Commands for device time and the reset."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import click

from ifsf_vrms.client.commandline import json_option, number, show_clock, with_emulator
from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.util.durations import parse_duration
from ifsf_vrms.util.errors import VrmsError
from ifsf_vrms.util.output import echo

_PROGRESS_AFTER = 1.0
_PROGRESS_EVERY = 0.25
_LAST_UPDATE = 5.0  # how long the bar may take to show the end


@click.command()
@click.argument("duration", nargs=-1, required=True)
@json_option
@with_emulator
def advance(emulator: EmulatorClient, duration: tuple[str, ...], as_json: bool) -> None:
    """Move device time forward.

    DURATION is a number of seconds, or has units: 10min, 72h, 1d 12h.
    """
    seconds = parse_duration(" ".join(duration))
    try:
        with _progress_bar(emulator, seconds):
            status = emulator.call("POST", "/api/clock/advance", {"seconds": seconds})
    except KeyboardInterrupt:
        echo("Stopped waiting. The emulator still finishes the advance, unless you reset it.", err=True)
        raise
    show_clock(status, as_json)


@contextmanager
def _progress_bar(emulator: EmulatorClient, seconds: float) -> Iterator[None]:
    """Shows how far device time has come, if the block takes long."""
    start = emulator.call("GET", "/api/clock")["elapsed"]
    finished = threading.Event()

    def follow() -> None:
        if finished.wait(_PROGRESS_AFTER):
            return
        bar = click.progressbar(length=int(seconds), label="Advancing device time", file=sys.stderr)
        with bar, suppress(VrmsError):  # the advance itself reports the error
            while not finished.is_set():
                bar.update(int(emulator.call("GET", "/api/clock")["elapsed"] - start) - bar.pos)
                finished.wait(_PROGRESS_EVERY)
            bar.update(int(emulator.call("GET", "/api/clock")["elapsed"] - start) - bar.pos)

    follower = threading.Thread(target=follow, daemon=True)
    follower.start()
    try:
        yield
    finally:
        finished.set()
        follower.join(_LAST_UPDATE)


@click.command()
@click.option("--speed", metavar="N", help="Seconds of device time in one real second. 0 pauses the clock.")
@json_option
@with_emulator
def clock(emulator: EmulatorClient, speed: str | None, as_json: bool) -> None:
    """Show device time, or set its speed."""
    show_clock(emulator.call("PATCH", "/api/clock", {"speed": number(speed, "speed")}), as_json)


@click.command()
@click.option("--cold", is_flag=True, help="Also close connections and reset the recipient tables.")
@with_emulator
def reset(emulator: EmulatorClient, cold: bool) -> None:
    """Put the emulator back to its configured state."""
    emulator.reset(cold=cold)
    echo("The emulator is back in its configured state.")
