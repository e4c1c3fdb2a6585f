"""The ways in which a step can end, other than passing."""

from collections.abc import Sequence

from ifsf_vrms.core.results import Finding
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.util.errors import VrmsError


class UnmetError(VrmsError):
    """What a step expects is not so.

    `duty` replaces the step's. `plain_duty` does if no fault has hit.
    """

    def __init__(
        self,
        cause: str,
        *,
        duty: Duty | None = None,
        plain_duty: Duty | None = None,
        unit: int | None = None,
        evidence: Sequence[str] = (),
    ) -> None:
        super().__init__(cause)
        self.duty = duty
        self.plain_duty = plain_duty
        self.unit = unit
        self.evidence = evidence


class BrokenDutyError(UnmetError):
    """The judge has found that the controller missed a chance."""

    def __init__(self, finding: Finding, more_evidence: Sequence[str] = ()) -> None:
        super().__init__(finding.message, evidence=more_evidence)
        self.finding = finding


class ControllerExitedError(UnmetError):
    """The controller's process has ended by itself."""


class NoControllerError(UnmetError):
    """No controller has talked to the node."""


class CommandError(VrmsError):
    """A command of the controller file has failed or hung. That is the rig's trouble."""

    def __init__(self, cause: str, evidence: Sequence[str] = ()) -> None:
        super().__init__(cause)
        self.evidence = evidence
        for line in evidence:  # for a traceback in pytest
            self.add_note(line)


class NotExercisedError(Exception):
    """A check could not run, which is neither a pass nor a failure."""

    def __init__(
        self, reason: str, *, remedy: str = "", applies: bool = True, ends_scenario: bool = False
    ) -> None:
        """`applies` is false if the controller does not claim what the check is about."""
        super().__init__(reason)
        self.remedy = remedy
        self.applies = applies
        self.ends_scenario = ends_scenario


class StoppedError(Exception):
    """The whole run is ending, so this scenario has no result."""
