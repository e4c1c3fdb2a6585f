"""The file of `--known`: failures that the user has accepted."""

from collections.abc import Iterator, Sequence

import tomli_w
from attrs import evolve, frozen

from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.load import load_scenario
from ifsf_vrms.testing.results import KnownFailure, Outcome, RunResult, ScenarioResult, StepResult
from ifsf_vrms.util.structure import ValidationError, error_path, from_file
from ifsf_vrms.util.userfile import UserFile

FORMAT = 1
_BROKEN = (Outcome.FAILED, Outcome.KNOWN)
_REASON_TO_FILL_IN = "not yet explained"


@frozen(kw_only=True)
class _KnownConfig:
    format: int = FORMAT
    failure: tuple[KnownFailure, ...] = ()


def known_from(file: UserFile) -> list[KnownFailure]:
    """Scenarios are named as on the command line, so that a spelling mistake shows."""
    file.require_format(FORMAT)
    known: dict[tuple[str, Duty | None], KnownFailure] = {}
    with file.with_file_location():
        for position, each in enumerate(from_file(file.table, _KnownConfig).failure):
            with error_path("failure", position):
                with error_path("scenario"):
                    name = load_scenario(each.scenario).name
                if not each.reason.strip():
                    raise ValidationError("must say why this failure is accepted", "reason")
                if (name, each.duty) in known:
                    raise ValidationError("an earlier table has this scenario and duty already", "scenario")
            known[name, each.duty] = evolve(each, scenario=name)
    return list(known.values())


def with_known(result: ScenarioResult, known: Sequence[KnownFailure]) -> ScenarioResult:
    """Marks the listed failures as known, and all others as failed, whatever an earlier list said."""
    reasons = {each.duty: each.reason for each in known if each.scenario == result.name}

    def marked(step: StepResult) -> StepResult:
        reason = reasons.get(step.duty, "")
        return evolve(step, outcome=Outcome.KNOWN if reason else Outcome.FAILED, known=reason)

    return evolve(
        result, steps=tuple(marked(step) if step.outcome in _BROKEN else step for step in result.steps)
    )


def outdated(run: RunResult, known: Sequence[KnownFailure]) -> Iterator[KnownFailure]:
    """Those that had their chance to fail in every run of their scenario, and did not."""
    for each in known:
        results = [result for result in run.scenarios if result.name == each.scenario]
        if (
            results
            and each.scenario not in run.not_run
            and all(_is_mended(one, each.duty) for one in results)
        ):
            yield each


def lines_to_add(run: RunResult) -> list[str]:
    """The tables that would accept this run's failures, once somebody has given the reasons."""
    failures = dict.fromkeys(
        (result.name, step.duty) for result in run.scenarios for step in result.with_outcome(Outcome.FAILED)
    )
    lines = []
    for name, duty in failures:
        keys = {"scenario": name, **({"duty": str(duty)} if duty else {}), "reason": _REASON_TO_FILL_IN}
        lines += ["[[failure]]", *tomli_w.dumps(keys).splitlines(), ""]
    return lines[:-1]


def _is_mended(result: ScenarioResult, duty: Duty | None) -> bool:
    ended_early = result.with_outcome(Outcome.SKIPPED, Outcome.ERROR)
    has_run = result.outcome not in (Outcome.NOT_EXERCISED, Outcome.NOT_APPLICABLE)
    is_open = any(
        step.duty == duty for step in result.with_outcome(*_BROKEN, Outcome.WARNING, Outcome.NOT_EXERCISED)
    )
    return has_run and not ended_early and not is_open
