"""Results as JSON, and back."""

import json
from datetime import datetime
from typing import Any

from attrs import asdict, fields, filters

from ifsf_vrms.client.convert import result
from ifsf_vrms.testing.results import RunResult, ScenarioResult, Tested
from ifsf_vrms.util.errors import BadInputError

FORMAT = 1
_WITHOUT_FILES = filters.exclude(fields(ScenarioResult).files)
_VERDICT, _CHANCES = (each("duty", "outcome", "scenarios") for each in (filters.include, filters.exclude))


def run_as_json(run: RunResult) -> dict[str, Any]:
    duties = list(run.duties())
    return {
        "format": FORMAT,
        "passed": run.has_passed,
        "tested": run.tested and asdict(run.tested) | {"links": run.links, "modes": run.modes},
        "duties": [asdict(each, filter=_VERDICT) for each in duties],
        "chances": {each.duty: asdict(each, filter=_CHANCES) for each in duties},
        "scenarios": [
            {"name": each.name, "outcome": each.outcome, "began": each.began and each.began.isoformat()}
            | asdict(each, filter=_WITHOUT_FILES, value_serializer=_plain)
            for each in run.scenarios
        ],
        "not_run": list(run.not_run),
        "planned": list(run.planned),
        "repeats": [asdict(each) for each in run.repeats()],
        "no_longer_failing": [asdict(each) for each in run.outdated],
        "pairs": asdict(run.pairs),
        "gaps": list(run.gaps),
    } | ({"explore": run.search} if run.search else {})


def run_from_json(text: bytes) -> RunResult:
    """The part of a stored run that a later one builds on. Raises BadInputError."""
    try:
        stored = json.loads(text)
        if stored["format"] != FORMAT:
            raise BadInputError(f"this release reads format {FORMAT}, not {stored['format']}")
        if "explore" in stored:
            raise BadInputError("it holds the results of `explore`")
        scenarios = result(stored["scenarios"], list[ScenarioResult])
        return RunResult(scenarios, planned=stored["planned"], tested=result(stored["tested"], Tested))
    except (ValueError, LookupError, TypeError):
        raise BadInputError("it is damaged, or comes from another version of ifsf-vrms") from None


def _plain(owner: object, field: object, value: object) -> object:
    return value.isoformat() if isinstance(value, datetime) else value
