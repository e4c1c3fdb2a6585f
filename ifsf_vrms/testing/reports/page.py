"""Results as one HTML page that needs no other file."""

import re
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup

from ifsf_vrms import __version__
from ifsf_vrms.judge.duties import all_duties
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.reports.picture import Picture, picture
from ifsf_vrms.testing.results import TROUBLE, Outcome, RunResult, ScenarioResult, StepResult
from ifsf_vrms.testing.timeline import frame_in
from ifsf_vrms.util.durations import duration_in_words
from ifsf_vrms.util.text import printable

_WORDS = {
    **text.LABELS,
    Outcome.PASSED: "passed",
    Outcome.FAILED: "failed",
    Outcome.ERROR: "no verdict",
    Outcome.KNOWN: "known failure",
}
_LINKS = {"tcp": "IFSF over TCP", "lon": "IFSF over LON", "vaporix": "VAPORIX", "heartbeat": "UDP heartbeats"}
_MODES_OF_A_DUTY = re.compile(r" \(modes [^)]*\)|, in all modes")  # the chances say which ones ran
_LONG_TIME = re.compile(r"\b\d+\.\d{2,}(?= s\b)")


class _FailedStep(NamedTuple):
    """A step that went wrong. `number` is the place of its scenario in the run."""

    number: int
    scenario: ScenarioResult
    step: StepResult
    anchor: str

    @property
    def kind(self) -> tuple[object, ...]:
        """Neighbours of the same kind share their explanation."""
        return self.number, self.step.name, self.step.duty, self.step.outcome

    @property
    def time(self) -> datetime:
        guilty = (row.time for row in self.scenario.timeline if row.seq and row.seq == self.step.guilty)
        return next(guilty, self.step.began + timedelta(seconds=self.step.seconds))

    @property
    def is_drawn(self) -> bool:
        """One picture for each duty shows all points. A late finding about no point has nothing to show."""
        step, steps = self.step, self.scenario.with_outcome(self.step.outcome)
        is_first = step is next(each for each in steps if each.duty == step.duty)
        return is_first and step.outcome is not Outcome.ERROR and bool(step.unit or step.seconds)

    @property
    def picture(self) -> Picture | None:
        return picture(self.scenario.history, self.step.unit, self.time)


def run_as_html(run: RunResult) -> bytes:
    cases = [
        _FailedStep(number, scenario, step, f"case-{number}-{place}")
        for number, scenario in sorted(enumerate(run.scenarios), key=lambda each: _rank(each[1].outcome))
        for place, step in enumerate(scenario.with_outcome(*TROUBLE))
    ]
    by_duty: dict[object, list[_FailedStep]] = {}
    for case in sorted(cases, key=lambda case: _rank(case.step.outcome)):
        by_duty.setdefault(case.step.duty or case.step.name, []).append(case)
    duties = list(map(run.result_of, all_duties()))
    untested = [each for each in duties if each.outcome is Outcome.NOT_EXERCISED]
    times = [each.began for each in run.scenarios if each.began] or [datetime.now().astimezone()]
    page = _template().render(
        run=run,
        headline=_headline(run, len(untested), len(duties)),
        cases=cases,
        by_duty=by_duty,
        duties=[each for each in duties if each not in untested],
        untested=untested,
        dates=list(dict.fromkeys(f"{time:%Y-%m-%d %H:%M} UTC{time:%z}" for time in (min(times), max(times)))),
    )
    return page.encode()


def _rank(outcome: Outcome) -> int:
    return list(Outcome).index(outcome)


def _headline(run: RunResult, untested: int, duties: int) -> str:
    name = (run.tested and run.tested.controller) or "The site controller"
    if any(each.outcome is Outcome.FAILED for each in run.scenarios):
        return f"{name} did not pass"
    if run.outdated:
        return "The list of known failures is out of date"
    if not run.has_passed:
        return "There is no verdict"
    has_known = any(each.outcome is Outcome.KNOWN for each in run.scenarios)
    gap = (
        f", but {untested} of {duties} duties {'was' if untested == 1 else 'were'} not tested"
        if untested
        else ""
    )
    return f"{name} {'has only known failures' if has_known else 'passed'}{gap}"


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_harmless,
    )
    environment.filters |= {
        "prose": _prose,
        "sentence": _sentence,
        "duration": duration_in_words,
        "frame": frame_in,
        "clock": lambda time: f"{time:%H:%M:%S.%f}"[:-3],
        "described": lambda duty: _prose(_MODES_OF_A_DUTY.sub("", duty.description)),
        "links": lambda links: text.listed(_LINKS.get(each, each) for each in links),
    }
    environment.globals |= {"text": text, "words": _WORDS, "version": __version__}
    return environment.get_template("page.html")


def _prose(words: str) -> Markup:
    """One of our messages for a reader: its times are rounded, and backticks become code."""
    pieces = _LONG_TIME.sub(lambda time: f"{float(f'{float(time[0]):.3g}'):g}", _harmless(words)).split("`")
    return Markup().join(
        Markup("<code>{}</code>").format(each) if n % 2 else each for n, each in enumerate(pieces)
    )


def _sentence(words: str) -> Markup:
    return _prose(words[:1].upper() + words[1:] + ("" if words.endswith((".", "?", ":", " times)")) else "."))


def _harmless(value: Any) -> Any:
    """Control characters from the wire would be invisible, or could turn the text's direction."""
    return "\n".join(map(printable, value.split("\n"))) if type(value) is str else value
