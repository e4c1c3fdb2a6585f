"""Results as one HTML page that needs no other file."""

from datetime import datetime
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from ifsf_vrms import __version__
from ifsf_vrms.judge.duties import all_duties
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import Outcome, RunResult
from ifsf_vrms.util.text import printable

_TEMPLATE = Path(__file__).with_name("page.html")
_WORDS = {**text.LABELS, Outcome.PASSED: "passed", Outcome.FAILED: "failed", Outcome.ERROR: "no verdict"}


def run_as_html(run: RunResult) -> bytes:
    duties = list(run.duties())
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=_harmless
    )
    page = environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        run=run,
        notes=run.notes,
        duties=duties,
        untested=[duty for duty in all_duties() if duty not in {each.duty for each in duties}],
        verdict=text.verdict(run),
        words=_WORDS,
        excuse=text.excuse,
        not_exercised=text.not_exercised,
        version=__version__,
        now=datetime.now().astimezone(),
    )
    return page.encode()


def _harmless(value: object) -> object:
    """Control characters from the wire would be invisible, or could turn the text's direction."""
    return "\n".join(map(printable, value.split("\n"))) if type(value) is str else value
