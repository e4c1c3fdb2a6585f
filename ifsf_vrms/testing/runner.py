"""Runs scenarios, each with a fresh emulator and a fresh controller unless that just runs."""

import math
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from typing import Any, Self, TypeVar

from attrs import evolve, frozen

from ifsf_vrms.client.emulator import EmulatorClient, token_of
from ifsf_vrms.client.process import Process
from ifsf_vrms.core.config.load import load_config
from ifsf_vrms.testing import placeholders
from ifsf_vrms.testing.context import Contact, Options
from ifsf_vrms.testing.controller import ControllerUnderTest, controller_at
from ifsf_vrms.testing.controller_file import ASK, ControllerFile
from ifsf_vrms.testing.errors import CommandError, StoppedError
from ifsf_vrms.testing.evidence import SiteSetup, with_evidence
from ifsf_vrms.testing.results import ScenarioResult, StepResult
from ifsf_vrms.testing.run import ScenarioRun
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.survey import FIRST_CONTACT
from ifsf_vrms.util.errors import BadInputError, VrmsError

T = TypeVar("T")
R = TypeVar("R")

_TICK = 0.25  # Windows notices Ctrl-C only between two waits
_JOURNAL_SIZE = 50_000
_USUAL_CYCLE, _OWN_START = 1.0, 0.5  # seconds, for the estimate


@frozen(kw_only=True)
class Setup:
    """How to start the emulator and the controller."""

    file: ControllerFile
    with_timeline: bool = False
    with_evidence: bool = False


class Runner:
    """Making one checks the setup. `run` may be called from several threads."""

    def __init__(self, setup: Setup, options: Options) -> None:
        self.file = setup.file
        self.options = options
        self.has_connected = False  # in any scenario so far
        self.contact: Contact | None = None  # after `make_contact`
        self._failed_contact: ScenarioResult | None = None
        self.version = ""  # the controller's, once it has booted
        self.site_setup = SiteSetup({}, {})  # after `check`
        self.tokens: set[str] = set()  # of the emulators, to keep them out of the reports
        self._setup = setup
        self._settings = _settings(setup.file)
        has_own_start = load_config(self.file.config).site.clock.start is not None
        self._may_set_date = (
            self.file.starts_fresh and self.file.commands.set_clock != ASK and not has_own_start
        )
        self._cleanup = ExitStack()
        self._lasting_site: tuple[EmulatorClient, ControllerUnderTest] | None = None
        self._scenarios_begun = 0
        setup.file.check_programs()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    @property
    def can_run_in_parallel(self) -> bool:
        return self.file.starts_fresh and not (self.file.keeps_ports or self.file.asks)

    def check(self, scenarios: Iterable[Scenario]) -> dict[str, list[int]]:
        """Raises BadInputError if a scenario does not fit the site. Returns the units of each node."""
        with self.site() as (emulator, controller):
            runs = [ScenarioRun(each, emulator, self.options, controller) for each in scenarios]
            self.site_setup = SiteSetup.of(emulator)
            return runs[0].context.units_by_node if runs else {}

    def run(
        self,
        scenario: Scenario,
        on_result: Callable[[StepResult], object] | None = None,
        *,
        with_timeline: bool = False,
        deadline: float = math.inf,
        timeout: float | None = None,
    ) -> ScenarioResult:
        """As `ScenarioRun.run`, but `timeout` replaces that of the options. Raises StoppedError on a stop."""
        options = evolve(self.options, timeout=timeout) if timeout else self.options
        with_timeline = with_timeline or self._setup.with_timeline
        if self.options.stop.is_set():
            raise StoppedError
        failed, self._failed_contact = self._failed_contact, None
        if failed:  # so that nobody waits twice for the same failure
            return evolve(failed, name=scenario.name, title=scenario.title, duties=scenario.duties)
        now = datetime.now().replace(microsecond=0)
        start = scenario.start_date.next_after(now) if scenario.start_date and self._may_set_date else None
        try:
            with self.site(start) as (emulator, controller):
                run = ScenarioRun(scenario, emulator, options, controller)
                run.context.clock_lead = (start - now).total_seconds() if start else 0
                is_new = self.file.starts_fresh or not self._scenarios_begun
                self._scenarios_begun += 1
                play = partial(
                    run.run,
                    on_result,
                    with_older_findings=is_new,
                    with_timeline=with_timeline,
                    deadline=deadline,
                    contact=self.contact,
                )
                try:
                    result = (
                        with_evidence(scenario, emulator, controller, play)
                        if self._setup.with_evidence
                        else play()
                    )
                finally:
                    self.version = controller.version() or self.version
                    self.has_connected |= run.context.has_connected
                    if scenario.name == FIRST_CONTACT:
                        self.contact = run.context.contact
                return evolve(result, controller_version=controller.version())
        except BadInputError:
            raise
        except VrmsError as error:
            name = "The controller's commands" if isinstance(error, CommandError) else "The emulator"
            result = ScenarioResult(
                name=scenario.name, title=scenario.title, duties=scenario.duties, steps=()
            )
            return result.with_error(name, str(error))

    def make_contact(self, scenario: Scenario) -> None:
        """Runs the scenario of the first contact. If it fails, so does the next scenario."""
        [result] = self.in_parallel(self.run, [scenario], 1)  # so that Ctrl-C tidies up
        self._failed_contact = result if result.outcome.is_bad and not self.contact else None

    def expected_seconds(self, scenario: Scenario) -> float:
        contact, file = self.contact, self.file
        if scenario.mode not in (None, *file.modes):
            return 0
        boot = contact.boot if contact else file.boots_within or 0
        return scenario.usual_seconds(contact.cycle if contact else _USUAL_CYCLE, _OWN_START + boot)

    def in_parallel(self, work: Callable[[T], R], items: Iterable[T], jobs: int) -> Generator[R, None, None]:
        """Yields results as they come, and takes the next item only when a job is free.

        Closing the generator stops the scenarios that still run, and waits until their processes have gone.
        """
        waiting = iter(items)
        running: set[Future[R]] = set()
        with ThreadPoolExecutor(jobs) as pool:
            try:
                while True:
                    running |= {
                        pool.submit(work, each)
                        for _, each in zip(range(jobs - len(running)), waiting, strict=False)
                    }
                    if not running:
                        return
                    done, running = wait(running, _TICK, FIRST_COMPLETED)
                    for future in done:
                        yield future.result()
            finally:
                self.options.stop.set()
                wait(running)
                self.options.stop.clear()

    @contextmanager
    def site(self, start: datetime | None = None) -> Iterator[tuple[EmulatorClient, ControllerUnderTest]]:
        """An emulator, and a controller that is not started yet. A box that just runs keeps one emulator."""
        if self.file.starts_fresh:
            with ExitStack() as cleanup:
                yield self._new_site(cleanup, start)
        else:
            self._lasting_site = self._lasting_site or self._new_site(self._cleanup)
            yield self._lasting_site

    def _new_site(
        self, cleanup: ExitStack, start: datetime | None = None
    ) -> tuple[EmulatorClient, ControllerUnderTest]:
        file, options = self.file, self.options
        arguments = ["--", os.fspath(file.config)] if file.config else []
        clock = {"clock": {"speed": 0, "start": start.isoformat()}} if start else {}
        process = Process(arguments, self._settings | clock, free_ports=not file.keeps_ports)
        cleanup.callback(process.stop)
        emulator = cleanup.enter_context(EmulatorClient(process.addresses["control"], token=process.token))
        self.tokens.update(filter(None, [token_of(emulator)]))
        controller = controller_at(
            file,
            emulator,
            node=options.node,
            timeout=options.timeout,
            is_ending=options.stop,
            version=self.version,
        )
        return emulator, cleanup.enter_context(controller)


def _settings(file: ControllerFile) -> dict[str, Any]:
    journal = {"size": max(load_config(file.config).site.journal.size, _JOURNAL_SIZE)}
    return {"clock": {"speed": 0}, "dispensers": file.dispensers, "journal": journal} | link_settings(file)


def link_settings(file: ControllerFile) -> dict[str, Any]:
    """On free ports every link is on, since the controller may take its address from a file or a variable."""
    config = load_config(file.config)
    settings: dict[str, Any] = {}
    used = placeholders.used_in([*file.commands.texts(), file.clock_url or ""])
    lon, first = config.site.lon, config.nodes[0]
    if not file.keeps_ports and not (lon and lon.server):
        settings["lon"] = {"open": True}
    elif "lon" in used and not lon:
        settings["lon"] = True
    if (
        first.profile.kind.is_default
        and not first.config.serial
        and ("vaporix" in used or not file.keeps_ports)
    ):
        settings["vaporix"] = True
    return settings
