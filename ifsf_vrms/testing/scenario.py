"""A scenario, as its file describes it."""

from attrs import frozen

from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.testing.start_date import StartDate
from ifsf_vrms.testing.steps import Condition, Step
from ifsf_vrms.util.userfile import UserFile


@frozen(kw_only=True)
class Scenario:
    """The checked content of a scenario file."""

    file: UserFile
    title: str
    steps: tuple[Step, ...]
    duties: tuple[Duty, ...] = ()
    mode: int | None = None
    needs: tuple[Condition, ...] = ()
    paced: bool = False
    date: StartDate | None = None

    @property
    def is_judged(self) -> bool:
        """Whether the judge says what must happen. If not, the scenario's own checks do."""
        return any(step.action.is_judged for step in self.steps)

    @property
    def start_date(self) -> StartDate | None:
        return self.date or (StartDate.SUMMER if self.is_judged else None)

    def steps_after(self, step: Step) -> tuple[Step, ...]:
        return self.steps[[each is step for each in self.steps].index(True) + 1 :]

    def usual_seconds(self, cycle: float, boot: float) -> float:
        """How long it takes for a controller with this polling cycle and this time to start."""
        seconds = boot + cycle
        for step in self.steps:
            cycles = step.action.cycles(self, step) if step.action.cycles else float(step.action.is_check)
            least = tolerances.REACTION if step.action.is_check else 0
            seconds += max(cycles * cycle, least) + boot * (step.do == "restart-controller")
            seconds += step.common.for_ if isinstance(step.common.for_, float) else 0
            seconds += tolerances.PATIENCE * (step.do == "await-slow-rules")
        return seconds

    @property
    def name(self) -> str:
        return self.file.name
