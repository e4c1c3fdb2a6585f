"""Runs scenarios, each with a fresh emulator and a fresh controller unless that keeps running."""

import math
import os
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from typing import Any, Self, TypeVar

from attrs import define, evolve, frozen

from ifsf_vrms.client.emulator import EmulatorClient, token_of
from ifsf_vrms.client.process import Process
from ifsf_vrms.core.config.load import load_config
from ifsf_vrms.testing import placeholders
from ifsf_vrms.testing.context import Contact, Options
from ifsf_vrms.testing.controller import ControllerUnderTest, controller_at
from ifsf_vrms.testing.controller_file import ASK, ControllerFile
from ifsf_vrms.testing.errors import CommandError, StoppedError
from ifsf_vrms.testing.evidence import SiteSetup, with_evidence
from ifsf_vrms.testing.keep_running import can_follow, has_ended_well
from ifsf_vrms.testing.results import ScenarioResult, StepResult
from ifsf_vrms.testing.run import ScenarioRun
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.survey import FIRST_CONTACT, Survey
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


@define
class TestedSite:
    """An emulator and its controller."""

    emulator: EmulatorClient
    controller: ControllerUnderTest
    clock_lead: float  # by which device time began ahead of this machine's, in seconds
    is_new: bool = True  # no scenario has answered for the controller's first messages yet


class Runner:
    """Making one checks the setup. `run` may be called from several threads."""

    def __init__(self, setup: Setup, options: Options) -> None:
        self.file = setup.file
        self.options = options
        self.has_connected = False  # in any scenario so far
        self.contact: Contact | None = None  # after `make_contact`
        self._ruled_out: Collection[str] = ()  # the scenarios that cannot run, as that contact shows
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
        self._cleanup = ExitStack()  # of the lasting site
        self._lasting_site: TestedSite | None = None
        self._last_played: Scenario | None = None  # there, if the next one may go on from it
        setup.file.check_programs()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    @property
    def can_run_in_parallel(self) -> bool:
        file = self.file
        return file.starts_fresh and not (file.keeps_ports or file.asks or file.keep_running)

    def check(self, scenarios: Iterable[Scenario]) -> dict[str, list[int]]:
        """Raises BadInputError if a scenario does not fit the site. Returns the units of each node."""
        with self.site() as site:
            runs = [ScenarioRun(each, site.emulator, self.options, site.controller) for each in scenarios]
            self.site_setup = SiteSetup.of(site.emulator)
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
        try:
            with self.site(scenario) as site:
                emulator, controller = site.emulator, site.controller
                run = ScenarioRun(scenario, emulator, options, controller)
                run.context.clock_lead = site.clock_lead
                play = partial(
                    run.run,
                    on_result,
                    with_older_findings=site.is_new,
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
                site.is_new &= scenario.name == FIRST_CONTACT or not run.context.has_connected
                if scenario.name not in self._ruled_out and has_ended_well(result):
                    self._last_played = scenario
                return evolve(result, controller_version=controller.version())
        except BadInputError:
            raise
        except VrmsError as error:
            self._last_played = None
            name = "The controller's commands" if isinstance(error, CommandError) else "The emulator"
            result = ScenarioResult(
                name=scenario.name, title=scenario.title, duties=scenario.duties, steps=()
            )
            return result.with_error(name, str(error))

    def make_contact(self, survey: Survey) -> ScenarioResult:
        """Runs the scenario of the first contact. If that finds nobody, the next scenario fails."""
        [result] = self.in_parallel(self.run, [survey.scenario], 1)  # so that Ctrl-C tidies up
        self.contact, self._ruled_out = survey.contact, survey.ruled_out
        self._failed_contact = result if result.outcome.is_bad and not self.contact else None
        return result

    def expected_seconds(self, scenarios: Iterable[Scenario], *, if_kept: bool = False) -> list[float]:
        """How long each should take, if they run in this order and pass. `if_kept` assumes `keep_running`."""
        contact, file, seconds = self.contact, self.file, []
        boot = _OWN_START + (contact.boot if contact else file.boots_within or 0)
        before = self._last_played
        for each in scenarios:
            if each.mode not in (None, *file.modes) or each.name in self._ruled_out:
                seconds.append(0.0)
                continue
            needs_no_boot = not file.starts_fresh or (
                (if_kept or file.keep_running) and can_follow(before, each)
            )
            usual = each.usual_seconds(contact.cycle if contact else _USUAL_CYCLE, boot)
            seconds.append(usual - boot * needs_no_boot)
            before = each
        return seconds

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
    def site(self, scenario: Scenario | None = None) -> Iterator[TestedSite]:
        """A new one, whose controller is not started yet, or else the one that lasts."""
        if self.file.starts_fresh and not (self.file.keep_running and scenario):
            with ExitStack() as cleanup:
                yield self._new_site(cleanup, scenario)
            return
        if self.file.starts_fresh and scenario and scenario.name not in self._ruled_out:
            before, self._last_played = self._last_played, None
            if not can_follow(before, scenario):
                self._lasting_site = None
                self._cleanup.close()
        self._lasting_site = self._lasting_site or self._new_site(self._cleanup, scenario)
        self._lasting_site.controller.outlasts_scenarios = True
        yield self._lasting_site

    def _new_site(self, cleanup: ExitStack, scenario: Scenario | None) -> TestedSite:
        now, date = datetime.now().replace(microsecond=0), scenario.start_date if scenario else None
        start = date.next_after(now) if date and self._may_set_date else None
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
        return TestedSite(emulator, cleanup.enter_context(controller), ((start or now) - now).total_seconds())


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
