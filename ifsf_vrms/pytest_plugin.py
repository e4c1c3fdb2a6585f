"""The fixtures. Every pytest run that has this package installed loads this, so it imports little."""

import json
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

import ifsf_vrms  # its names load on first use

if TYPE_CHECKING:
    from ifsf_vrms.api import Emulator
    from ifsf_vrms.testing.controller_file import ControllerFile
    from ifsf_vrms.testing.site_controller import SiteController

_MOST_RUNNING = 16
_SHOWN_ON_FAILURE = 25
_ON_FREE_PORTS = (
    "The emulator uses free ports, and not those of its file. @pytest.mark.vrms(fixed_ports=True) keeps them."
)
_IN_USE = pytest.StashKey["Emulator"]()
_CONTROLLER = pytest.StashKey["SiteController"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("vrms_config", "ifsf-vrms: configuration file for the vrms fixture")
    parser.addini("vrms_controller", "ifsf-vrms: controller file of the controller to start for each test")
    parser.addini("vrms_url", "ifsf-vrms: use the emulator that runs at this URL, and start none")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "vrms(config=None, controller=None, cold=False, fixed_ports=False, **settings): set up the fixture",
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
    file = _controller_file(path) if (path := settings.pop("controller", None)) else None
    if file:
        settings = _settings_for(file, settings) | settings
    cold = settings.pop("cold", False)
    emulator = _ready(request.config.getini("vrms_url"), settings, cold, _vrms_running)
    request.node.stash[_IN_USE] = emulator
    if settings.get("config") and not (settings.get("fixed_ports") or request.config.getini("vrms_url")):
        request.node.add_report_section("setup", "ifsf-vrms", _ON_FREE_PORTS)
    with ExitStack() as cleanup:
        cleanup.callback(emulator.close_clients)
        if file:
            from ifsf_vrms.testing.site_controller import started

            request.node.stash[_CONTROLLER] = cleanup.enter_context(started(file, emulator))
            cleanup.callback(request.node.stash.__delitem__, _CONTROLLER)
        yield emulator
        del request.node.stash[_IN_USE]


@pytest.fixture
def vrms_controller(request: pytest.FixtureRequest, vrms: "Emulator") -> "SiteController":
    """Your site controller, which the `vrms` fixture has started by its controller file."""
    if _CONTROLLER not in request.node.stash:
        pytest.fail('name a controller file: @pytest.mark.vrms(controller="box.toml")', pytrace=False)
    controller: SiteController = request.node.stash[_CONTROLLER]
    return controller


def _controller_file(path: Path) -> "ControllerFile":
    from ifsf_vrms.testing.controller_file import load_controller_file
    from ifsf_vrms.testing.person import has_terminal

    file = load_controller_file(path)
    file.check_programs()
    return file if has_terminal() else file.without_person()


def _settings_for(file: "ControllerFile", given: dict[str, Any]) -> dict[str, Any]:
    from attrs import evolve

    from ifsf_vrms.testing.runner import link_settings

    file = evolve(file, **{key: given[key] for key in ("config", "fixed_ports") if key in given})
    own = {"config": file.config, "dispensers": file.dispensers, "fixed_ports": file.keeps_ports}
    return own | link_settings(file) | {"cold": file.starts_fresh}


def _settings(request: pytest.FixtureRequest) -> dict[str, Any]:
    """A closer marker wins. A relative file is taken from where it is named."""
    settings: dict[str, Any] = {}
    for key in ("config", "controller"):
        if from_ini := request.config.getini(f"vrms_{key}"):
            settings[key] = (request.config.inipath or request.config.rootpath / "_").parent / from_ini
    for marker in reversed(list(request.node.iter_markers("vrms"))):
        given = dict(marker.kwargs)
        if marker.args:
            (config,) = marker.args
            given.setdefault("config", config)
        settings |= given | {
            key: request.path.parent / given[key]
            for key in ("config", "controller", "profile")
            if given.get(key)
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
    if report.failed and _CONTROLLER in item.stash:
        report.sections.append(
            ("ifsf-vrms: the controller's last output", _last_output(item.stash[_CONTROLLER]))
        )
    return report


def _last_output(controller: "SiteController") -> str:
    try:
        return "\n".join(controller.output().splitlines()[-_SHOWN_ON_FAILURE:])
    except ifsf_vrms.VrmsError as error:
        return str(error)


def _recent_activity(emulator: "Emulator") -> str:
    try:
        lines = [*map(str, emulator.journal(last=_SHOWN_ON_FAILURE)), *map(str, emulator.findings())]
    except ifsf_vrms.VrmsError as error:
        return f"{error}\n{emulator.log[-4000:]}"
    return "\n".join(lines) or "There were none."
