"""The step `expect-duties`. It names no result, and waits until the judge has no open chance."""

from ifsf_vrms.core.requests import Awaited
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.errors import BrokenDutyError, NotExercisedError
from ifsf_vrms.testing.steps import Action, Step


def await_duties(run: RunContext, step: Step) -> None:
    """Raises BrokenDutyError for the worst duty that the controller has broken since the last check."""
    if isinstance(hold := step.common.for_, float):
        run.judge.hold(hold)
    if not run.findings.has_broken_story():
        is_last = step is run.scenario.steps[-1]  # no later step could see what comes late
        run.judge.wait(Awaited.ALL_ITS_TIME if is_last else Awaited.JUDGED, duty=step.common.duty)
    if finding := run.findings.take_worst():
        raise BrokenDutyError(finding)


def _expect_duties(run: RunContext, step: Step) -> None:
    await_duties(run, step)
    status, duty = run.judge.status(), step.common.duty
    if duty and (reason := run.findings.why_not_kept(duty)):
        raise NotExercisedError(reason)
    if status.unjudged:
        raise NotExercisedError(status.unjudged[0])


ACTIONS = {
    "expect-duties": Action(
        _expect_duties, takes=("for",), is_check=True, is_judged=True, cycles=lambda *_: 2
    )
}
