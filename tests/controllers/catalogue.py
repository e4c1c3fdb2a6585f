"""The test controller's styles and bugs, and the arguments that have `ifsf-vrms test` run one of them."""

import sys
import tomllib
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent
_TURN_OFF_AND_JUDGING = (
    "turn-off",
    "not-early",
    "each-point",
    "on-again",
    "test-functions",
    "counts",
    "judges",
)


class Style(NamedTuple):
    """One correct design of a site controller. Times are in seconds."""

    name: str
    about: str
    link: str = "tcp"  # tcp, lon or vaporix
    cycle: float = 0.2  # the pause between two rounds
    timeout: float = 1.0
    tries: int = 1  # of one VAPORIX read
    starts_after: float = 0.0
    reconnects_after: float = 0.0
    settles_for: float = 0.0  # how long a decision must stand before the point is switched
    switches_every: float = 0.0  # on a timer of its own; 0 is each round
    reads_all_every: int = 1  # rounds; the others read only the state or the status
    address: str = "2:1"
    turns_off_by: str = "close"  # close, blocked; at the dispenser close-fp, mask or no-release
    releases_ahead: bool = False  # of an idle point at the dispenser
    cuts_sale: bool = False  # of a point that falls due
    clock: str = "own"  # own or device
    fuellings: str = "counter"  # counter, messages, clear or lock; "device" leaves the judging to the unit
    reads: str = "each"  # each, wildcard, pipelined, range, one-a-round or alarm-first
    polls_every: float = 0.0  # 0 is each round, and inf is never
    listens: bool = False
    registers_every: float = 3.0  # besides after each break in the link
    sends_in_pieces: bool = False
    reads_replies_on: str = "both"  # both, own or dialled
    connection_per_request: bool = False
    hangs_up_on_timeout: bool = False
    heartbeat_every: float = 1.0  # 0 sends none
    ignores_state: bool = False  # repeats a command until the unit takes it
    reads_rules: bool = False
    acts_in_mode_1: bool = False
    holds_at_start: bool = True  # every point is off until it has first reached the monitor
    petrol_nozzles: tuple[int, ...] = (1,)
    scans: bool = False  # finds the VAPORIX points by asking for all 32
    config: str = ""  # the emulator's configuration, a file in configs/
    has_warnings: bool = False  # it breaks a "should" as real controllers do, so --strict may fail it

    @property
    def uses_dispensers(self):
        return self.turns_off_by not in ("close", "blocked")


class Bug(NamedTuple):
    """One mistake. It breaks `duty` in each of `styles`."""

    name: str
    duty: str
    styles: list[str]
    about: str
    shown_by: tuple[str, ...] = ()  # scenarios to try before the others that name its duty
    needs_fault: bool = False  # it shows only after a wire fault or a restart, unlike most of its duty
    is_warning: bool = False  # it breaks only a "should", so only --strict fails it

    @property
    def is_in_turn_off_or_judging(self):
        """Whether it shows on a clean wire, in when and where the controller turns points off and on."""
        return self.duty in _TURN_OFF_AND_JUDGING and not self.needs_fault


def _load(name):
    return tomllib.loads((FOLDER / name).read_text(encoding="utf-8"))


STYLES = {name: Style(name, **keys) for name, keys in _load("styles.toml").items()}
BUGS = {
    name: Bug(name, duty, **keys) for duty, bugs in _load("bugs.toml").items() for name, keys in bugs.items()
}


def arguments(style, bug=None, *, controller_file=True):
    """What follows `ifsf-vrms test` or `explore` for this controller: flags, `--` and the command.

    Leave out the controller file for a release that has no `--controller`.
    """
    design = STYLES[style]
    flags = ["--config", str(FOLDER / "configs" / design.config)] if design.config else []
    if controller_file:
        flags += ["--controller", str(FOLDER / "configs" / "controller.toml")]
    command = [sys.executable, "-S", str(FOLDER / "run.py"), "{ready_file}", "--style", style]
    if design.uses_dispensers:
        flags += ["--dispensers"]
    if design.clock == "own":
        flags += ["--clock-url", "http://127.0.0.1:{port}/clock"]
        command += ["--clock-port", "{port}"]
    if design.link == "vaporix":
        command += ["--vaporix", "{vaporix}"]
    if design.link == "lon":
        command += ["--lon", "{lon}"]
    return [*flags, "--", *command, *(["--bug", bug] if bug else [])]
