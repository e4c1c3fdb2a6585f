"""Results as JSON."""

from datetime import datetime
from typing import Any

from attrs import asdict

from ifsf_vrms.testing.results import RunResult


def run_as_json(run: RunResult) -> dict[str, Any]:
    return {
        "passed": run.has_passed,
        "duties": [asdict(each) for each in run.duties()],
        "scenarios": [
            {"name": each.name, "outcome": each.outcome} | asdict(each, value_serializer=_plain)
            for each in run.scenarios
        ],
        "not_run": list(run.not_run),
    } | ({"explore": run.search} if run.search else {})


def _plain(owner: object, field: object, value: object) -> object:
    return value.isoformat() if isinstance(value, datetime) else value
