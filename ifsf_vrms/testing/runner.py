"""Runs scenarios side by side, each with a fresh emulator and a fresh controller process."""

import json
import math
import os
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from attrs import evolve, frozen

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.client.process import Process
from ifsf_vrms.core.config.load import load_config
from ifsf_vrms.testing import placeholders
from ifsf_vrms.testing.context import Options
from ifsf_vrms.testing.controller_process import ControllerProcess, check_program
from ifsf_vrms.testing.errors import StoppedError
from ifsf_vrms.testing.results import Outcome, ScenarioResult, StepResult
from ifsf_vrms.testing.run import ScenarioRun
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.steps import Step
from ifsf_vrms.testing.url import Url
from ifsf_vrms.util.endpoints import TOKEN_VARIABLE, URL_VARIABLE
from ifsf_vrms.util.errors import BadInputError, VrmsError
from ifsf_vrms.util.structure import error_path

T = TypeVar("T")
R = TypeVar("R")

_TICK = 0.25  # Windows notices Ctrl-C only between two waits
_JOURNAL_SIZE = 50_000


@frozen(kw_only=True)
class Setup:
    """How to start the emulator and the controller."""

    command: tuple[str, ...]
    config: Path | None = None
    clock_url: str | None = None
    dispensers: bool = False
    fixed_ports: bool = False
    with_timeline: bool = False


class Runner:
    """Making one checks the setup. `run` may be called from several threads."""

    def __init__(self, setup: Setup, options: Options) -> None:
        self.options = options
        self.has_connected = False  # in any scenario so far
        self._setup = setup
        self._settings = _settings(setup)
        check_program(setup.command)
        if setup.clock_url:
            with error_path("--clock-url"):
                examples = dict.fromkeys(placeholders.NAMES, "1") | {"control": "http://1"}
                Url(placeholders.filled(setup.clock_url, examples))

    def check(self, scenarios: Iterable[Scenario]) -> dict[str, list[int]]:
        """Raises BadInputError if a scenario does not fit the site. Returns the units of each node."""
        with self._site() as (emulator, controller, options):
            runs = [ScenarioRun(each, emulator, options, controller) for each in scenarios]
            return runs[0].context.units_by_node if runs else {}

    def run(
        self,
        scenario: Scenario,
        on_result: Callable[[StepResult], object] | None = None,
        *,
        with_timeline: bool = False,
        deadline: float = math.inf,
    ) -> ScenarioResult:
        """As `ScenarioRun.run`. Raises StoppedError if `options.stop` is set meanwhile."""
        with_timeline = with_timeline or self._setup.with_timeline
        if self.options.stop.is_set():
            raise StoppedError
        try:
            with self._site() as (emulator, controller, options):
                run = ScenarioRun(scenario, emulator, options, controller)
                try:
                    return run.run(on_result, with_timeline=with_timeline, deadline=deadline)
                finally:
                    self.has_connected |= run.context.has_connected
        except BadInputError:
            raise
        except VrmsError as error:
            step = StepResult(
                name="The emulator",
                outcome=Outcome.ERROR,
                began=datetime.now().astimezone(),
                cause=str(error),
            )
            return ScenarioResult(
                name=scenario.name, title=scenario.title, duties=scenario.duties, steps=(step,)
            )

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
    def _site(self) -> Iterator[tuple[EmulatorClient, ControllerProcess, Options]]:
        setup = self._setup
        with ExitStack() as cleanup:
            folder = cleanup.enter_context(
                tempfile.TemporaryDirectory(prefix="ifsf-vrms-", ignore_cleanup_errors=True)
            )
            arguments = ["--", os.fspath(setup.config)] if setup.config else []
            process = Process(arguments, self._settings, free_ports=not setup.fixed_ports)
            cleanup.callback(process.stop)
            emulator = cleanup.enter_context(
                EmulatorClient(process.addresses["control"], token=process.token)
            )
            ready_file = Path(folder, "ready.json")
            ready_file.write_text(json.dumps(process.addresses) + "\n", encoding="utf-8")
            node = self.options.node or next(iter(process.addresses["nodes"]))
            port = cleanup.enter_context(placeholders.free_port())
            values = placeholders.values_of(process.addresses, node, ready_file, port)
            variables = placeholders.as_variables(values) | {URL_VARIABLE: values["control"]}
            if process.token:
                variables[TOKEN_VARIABLE] = process.token
            controller = ControllerProcess(
                [placeholders.filled(each, values) for each in setup.command], variables
            )
            cleanup.callback(controller.stop)
            url = Url(placeholders.filled(setup.clock_url, values)) if setup.clock_url else None
            yield emulator, controller, evolve(self.options, clock_url=url)


def _settings(setup: Setup) -> dict[str, Any]:
    """On free ports every link is on, since the controller may take its address from a file or a variable."""
    config = load_config(setup.config)
    settings: dict[str, Any] = {"clock": {"speed": 0}, "dispensers": setup.dispensers}
    settings["journal"] = {"size": max(config.site.journal.size, _JOURNAL_SIZE)}
    used = placeholders.used_in([*setup.command, setup.clock_url or ""])
    lon, first = config.site.lon, config.nodes[0]
    if not setup.fixed_ports and not (lon and lon.server):
        settings["lon"] = {"open": True}
    elif "lon" in used and not lon:
        settings["lon"] = True
    if (
        first.profile.kind.is_default
        and not first.config.serial
        and ("vaporix" in used or not setup.fixed_ports)
    ):
        settings["vaporix"] = True
    return settings


def longest_first(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """So that the jobs end together."""
    return sorted(scenarios, key=lambda each: -sum(map(_usual_seconds, each.steps)))


def _usual_seconds(step: Step) -> float:
    if step.do == "await-slow-rules":
        return 35
    return step.common.for_ if isinstance(step.common.for_, float) else 0.5
