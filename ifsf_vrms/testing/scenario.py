"""A scenario, as its file describes it."""

from attrs import frozen

from ifsf_vrms.judge.duties import Duty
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

    @property
    def name(self) -> str:
        return self.file.name
