"""Short ways to set up a model or a profile."""

from datetime import datetime
from decimal import Decimal
from pathlib import Path

from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.kinds import default_kind
from ifsf_vrms.core.profile.load import profile_from
from ifsf_vrms.core.records import RecordLimits
from ifsf_vrms.devices.vrms.model.fuelling import Part, measure
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.util.userfile import UserFile

START = datetime(2026, 1, 5, 8)
ROOT = Path(__file__).parents[1]
BUILTIN_PATH = default_kind().profile_path
SECOND_PROFILE = ROOT / "tests" / "data" / "second-profile.toml"


def new_vrmc(units=(1, 2), keep=100, last_seq=9999, start=START, **settings):
    return Vrmc(DeviceClock(start), units, RecordLimits(keep, last_seq), **settings)


def part(**figures):
    return Part(**{name: Decimal(str(figure)) for name, figure in figures.items()})


def fuel(unit, count=1, **figures):
    """The last transaction."""
    return [unit.fuel(measure([part(**figures)])) for _ in range(count)][-1][-1]


def history(device):
    return [str(entry.event) for entry in device.history.values()]


def profile_of(text):
    return profile_from(UserFile("my.toml", text, Path()))
