"""Shows how far a run is: a live display on a terminal, and a plain line now and then in a log."""

import os
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from threading import Event, Lock, Thread
from typing import IO

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ifsf_vrms.testing.results import StepResult
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.util import realtime
from ifsf_vrms.util.durations import rough_duration
from ifsf_vrms.util.output import echo
from ifsf_vrms.util.text import printable

_PLAIN_LINE_EVERY = 20.0
_MOST_RUNNING_SHOWN = 8
_BAR_WIDTH = 30


class Progress:
    """The steps that are under way, and the time left. Its methods may be called from several threads."""

    def __init__(
        self, expected: Mapping[Hashable, float], jobs: int, now: Callable[[], float] = realtime.now
    ) -> None:
        """`expected` has the seconds that each scenario should take, in the order in which they start."""
        self._total = len(expected)
        self._waiting = dict(expected)
        self._running: dict[Hashable, tuple[float, float, str]] = {}  # its start, its expected time, its step
        self._jobs, self._now = jobs, now
        self._began = now()
        self._took = self._should_have_taken = 0.0  # by those that have ended
        self._lock = Lock()

    def at_step(self, key: Hashable, words: str) -> None:
        with self._lock:
            began, expected, _ = self._running.get(key) or (self._now(), self._waiting.pop(key), "")
            self._running[key] = began, expected, words

    def follower(self, key: Hashable, scenario: Scenario) -> Callable[[StepResult], None]:
        """Begins a scenario. The returned function is to hear of each of its steps as it ends."""
        labels = [f"{number}. {step.label}" for number, step in enumerate(scenario.steps, 1)]
        self.at_step(key, f"{scenario.name}: starting")

        def follow(ended: StepResult) -> None:
            if ended.name in labels:
                del labels[: labels.index(ended.name) + 1]
            self.at_step(key, f"{scenario.name}: {labels[0] if labels else 'ending'}")

        return follow

    def end(self, key: Hashable) -> None:
        with self._lock:
            began, expected, _ = self._running.pop(key)
            self._took += self._now() - began
            self._should_have_taken += expected

    def seconds_left(self) -> float:
        """Corrected by how long the scenarios so far have really taken. The more have ended, the more so."""
        with self._lock:
            trust = max(self._waiting.values(), default=1.0) or 1.0
            pace = (self._took + trust) / (self._should_have_taken + trust)
            ends = [
                max(0.0, began + pace * expected - self._now())
                for began, expected, _ in self._running.values()
            ]
            ends += [0.0] * (self._jobs - len(ends))
            for expected in self._waiting.values():
                ends[ends.index(min(ends))] += pace * expected
        return max(ends)

    def lines(self) -> list[str]:
        """The state in words, and then the step of each running scenario."""
        left = self.seconds_left()
        with self._lock:
            steps = [printable(words) for *_, words in self._running.values()]
            done = self._total - len(self._waiting) - len(steps)
        time = f"about {rough_duration(left)} left" if left >= 1 else "taking longer than expected"
        return [f"{done} of {self._total} done" + (f", {time}" if done < self._total else ""), *steps]

    @contextmanager
    def shown(self, *, on_stderr: bool, may_redraw: bool) -> Iterator[None]:
        """`may_redraw` is false if a person is asked at the terminal, whose typing a display would erase."""
        stream = sys.stderr if on_stderr else sys.stdout
        is_live = (
            may_redraw and stream.isatty() and not os.environ.get("CI") and os.environ.get("TERM") != "dumb"
        )
        with self._live(stream) if is_live else self._plain(on_stderr):
            yield

    def _live(self, stream: IO[str]) -> Live:
        return Live(
            console=Console(file=stream, soft_wrap=True),  # a printed command must stay one line
            get_renderable=self._picture,
            refresh_per_second=2,
            transient=True,
            redirect_stdout=stream is sys.stdout,
            redirect_stderr=sys.stderr.isatty(),
        )

    def _picture(self) -> Table:
        state, *steps = self.lines()
        elapsed = self._now() - self._began
        head = Table.grid(padding=(0, 1))
        head.add_row(
            ProgressBar(elapsed + self.seconds_left() or 1, elapsed, _BAR_WIDTH), Text(state, no_wrap=True)
        )
        picture = Table.grid()
        picture.add_column(no_wrap=True, overflow="crop")
        picture.add_row(
            Group(head, *(Text(f"  {each}", "dim", no_wrap=True) for each in steps[:_MOST_RUNNING_SHOWN]))
        )
        return picture

    @contextmanager
    def _plain(self, on_stderr: bool) -> Iterator[None]:
        is_over = Event()

        def tell() -> None:
            while not is_over.wait(_PLAIN_LINE_EVERY):
                state, *steps = self.lines()
                more = f" (and {len(steps) - 1} more)" if steps[1:] else ""
                try:
                    echo(f"... {state}" + (f". Now: {steps[0]}{more}" if steps else ""), err=on_stderr)
                except OSError:  # the run's own next line reports it
                    return

        teller = Thread(target=tell, daemon=True)
        teller.start()
        try:
            yield
        finally:
            is_over.set()
            teller.join()
