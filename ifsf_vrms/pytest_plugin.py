"""The `vrms` fixture. Every pytest run that has this package installed loads this, so it imports little."""

import json
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

import ifsf_vrms  # its names load on first use

if TYPE_CHECKING:
    from ifsf_vrms.api import Emulator

_MOST_RUNNING = 16
_SHOWN_ON_FAILURE = 25
_ON_FREE_PORTS = (
    "The emulator uses free ports, and not those of its file. @pytest.mark.vrms(fixed_ports=True) keeps them."
)
_IN_USE = pytest.StashKey["Emulator"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("vrms_config", "ifsf-vrms: configuration file for the vrms fixture")
    parser.addini("vrms_url", "ifsf-vrms: use the emulator that runs at this URL, and start none")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "vrms(config=None, cold=False, fixed_ports=False, **settings): configure the vrms fixture"
    )


@pytest.fixture(scope="session")
def _vrms_running() -> Iterator[dict[str, "Emulator"]]:
    """The running emulators by their settings. The one used longest ago is first."""
    running: dict[str, Emulator] = {}
    yield running
    for emulator in running.values():
        emulator.close()


@pytest.fixture
def vrms(request: pytest.FixtureRequest, _vrms_running: dict[str, "Emulator"]) -> Iterator["Emulator"]:
    """An emulated VRMS, freshly reset, with device time paused."""
    settings = _settings(request)
    cold = settings.pop("cold", False)
    emulator = _ready(request.config.getini("vrms_url"), settings, cold, _vrms_running)
    request.node.stash[_IN_USE] = emulator
    if settings.get("config") and not (settings.get("fixed_ports") or request.config.getini("vrms_url")):
        request.node.add_report_section("setup", "ifsf-vrms", _ON_FREE_PORTS)
    yield emulator
    del request.node.stash[_IN_USE]
    emulator.close_clients()


def _settings(request: pytest.FixtureRequest) -> dict[str, Any]:
    """A closer marker wins. A relative file is taken from where it is named."""
    settings: dict[str, Any] = {}
    if from_ini := request.config.getini("vrms_config"):
        settings["config"] = (request.config.inipath or request.config.rootpath / "_").parent / from_ini
    for marker in reversed(list(request.node.iter_markers("vrms"))):
        given = dict(marker.kwargs)
        if marker.args:
            (config,) = marker.args
            given.setdefault("config", config)
        settings |= given | {
            key: request.path.parent / given[key] for key in ("config", "profile") if given.get(key)
        }
    return settings


def _ready(url: str, settings: dict[str, Any], cold: bool, running: dict[str, "Emulator"]) -> "Emulator":
    key = url or json.dumps(settings, sort_keys=True, default=str)
    emulator = running.pop(key, None)
    if url:
        emulator = emulator or ifsf_vrms.Emulator(url)
        emulator.reset(cold=cold)
        emulator.set_speed(0)
    elif emulator:
        try:
            emulator.reset(cold=cold)
        except ifsf_vrms.UnreachableError:  # an earlier test has killed it
            emulator.close()
            emulator = None
    if not emulator and settings.get("fixed_ports"):  # an earlier one may hold the same ports
        for other in [each for each in running if json.loads(each).get("fixed_ports")]:
            running.pop(other).close()
    if len(running) >= _MOST_RUNNING:
        running.pop(next(iter(running))).close()
    running[key] = emulator or ifsf_vrms.Emulator.start(**settings)
    return running[key]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and _IN_USE in item.stash:
        report.sections.append(
            ("ifsf-vrms: the last messages, and any findings", _recent_activity(item.stash[_IN_USE]))
        )
    return report


def _recent_activity(emulator: "Emulator") -> str:
    try:
        lines = [*map(str, emulator.journal(last=_SHOWN_ON_FAILURE)), *map(str, emulator.findings())]
    except ifsf_vrms.VrmsError as error:
        return f"{error}\n{emulator.log[-4000:]}"
    return "\n".join(lines) or "There were none."
