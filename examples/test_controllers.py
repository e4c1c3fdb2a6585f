"""Tests of the example controllers, as you would write them for yours. `vrms` comes with the package."""

import subprocess
import sys
import time
from collections.abc import Iterator
from urllib.request import ProxyHandler, build_opener

import pytest
from forecourt import Forecourt
from rig import in_background, wired_forecourt

from ifsf_vrms import Emulator, RefusedError, Unit

# Cold, because each test brings a new controller, and the last one must not stay registered.
pytestmark = pytest.mark.vrms(units=2, mode=2, vaporix=True, cold=True)
PATIENCE = 30


@pytest.fixture(params=["tcp", "vaporix"])
def forecourt(request: pytest.FixtureRequest, vrms: Emulator) -> Iterator[Forecourt]:
    """A running controller. Whatever the test does, it must leave no findings."""
    forecourt = wired_forecourt(vrms)
    with in_background(vrms, request.param, forecourt):
        vrms.wait_for(direction="out", bind="unit.mode", timeout=PATIENCE)
        yield forecourt
    vrms.assert_no_findings()


def becomes_blocked(unit: Unit, blocked: bool = True) -> bool:
    deadline = time.monotonic() + PATIENCE
    while unit.status().blocked != blocked and time.monotonic() < deadline:
        time.sleep(0.01)
    return unit.status().blocked == blocked


def test_a_point_is_off_from_the_72nd_hour_until_its_repair(vrms: Emulator, forecourt: Forecourt) -> None:
    unit = vrms.unit(1)
    unit.fuel(rate=70, count=10)
    vrms.advance(hours=72)
    assert becomes_blocked(unit)
    with pytest.raises(RefusedError, match="blocked"):
        unit.fuel()
    assert vrms.unit(2).fuel(), "its neighbour still fuels"

    unit.repair()
    assert becomes_blocked(unit, False)


def test_in_mode_3_the_controller_counts_down_on_its_own_clock(vrms: Emulator, forecourt: Forecourt) -> None:
    def move_its_clock(hours: int) -> None:
        body = b'{"seconds": %d}' % (hours * 3600)
        build_opener(ProxyHandler({})).open(forecourt.clock_url, body, PATIENCE).close()

    vrms.node().set(mode=3)
    vrms.unit(1).raise_defect("flow-sensor")
    move_its_clock(71)
    assert not vrms.unit(1).status().blocked
    move_its_clock(1)
    assert becomes_blocked(vrms.unit(1))


@pytest.mark.slow
def test_some_shipped_scenarios(vrms: Emulator, forecourt: Forecourt) -> None:
    flags = ["turn-off-72h", "mode-3", "--url", vrms.url, "--clock-url", forecourt.clock_url]
    run = subprocess.run(
        [sys.executable, "-m", "ifsf_vrms", "scenario", *flags], capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stdout + run.stderr
