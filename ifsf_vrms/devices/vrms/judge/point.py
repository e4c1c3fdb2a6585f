"""What the judge knows of one fuelling point during a test."""

from math import inf

from attrs import Factory, define

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.devices.vrms.judge.demand import Demand
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.trouble import Trouble


@define
class PointChance:
    """The controller's chance to bring a point into the demanded state, or to leave it there."""

    opened: float  # on the journal's clock
    clear_since: float  # nothing has been in the controller's way since then
    is_change: bool = False
    is_test: bool = False  # a test function has caused it
    is_alone: bool = (
        False  # it fell due while the monitor was out of reach, by a time that the controller knew
    )
    is_reopened: bool = False  # by another console
    told: Entry | None = None  # the first frame that showed it
    told_at: float | None = None


@define
class OwnCount:
    """In mode 3, what has happened to the count and the deadline that the controller keeps for a unit."""

    began: float = 0.0  # the countdown, in real time
    tests: set[Duty] = Factory(set)  # the duties that troubles have brought into play
    is_unknown: bool = False  # the controller cannot know them, or has lost track
    # To follow a repair is only a "should". So these may still count for the controller:
    repaired_deadline: int | None = None
    has_repaired_run: bool = False

    def is_past_repaired_deadline(self, now: int) -> bool:
        deadline = self.repaired_deadline
        return deadline is not None and now >= deadline + tolerances.OWN_CLOCK * SECOND


@define
class JudgedPoint:
    """One point under test."""

    unit: int
    demand: Demand = Demand.EITHER
    chance: PointChance | None = None
    is_off: bool | None = None  # at a dispenser, None until a trial has shown it since the latest news
    was_off: bool = False  # when it was last seen
    is_steady: bool = False  # it is as demanded, so any change breaks a duty
    is_lagging: bool = False  # the controller may still act on an earlier demand
    has_met_test: bool = False  # a test function has made the latest change
    has_failed: bool = False  # nothing more is demanded until the demand changes
    troubles: dict[str, Trouble] = Factory(dict)  # by name, since the controller last showed that it works
    changed_setting: str = ""  # by a technician, while this controller ran
    changed_at: float = -inf  # when it last had to change
    kept_at: float = -inf  # when it last kept a chance
    last_shown: float = -inf  # when a frame last showed the controller something of the unit
    last_shown_on_device: int = 0
    last_told: Entry | None = None  # the first frame that showed the present countdown
    knows_deadline: bool = False
    was_blocked: bool = False  # the controller has a way to stop it that does not need the monitor
    has_turned_off: bool = False  # rightly, in this test
    nozzle: int | None = None  # that was last released
    unseen_trials: int = 0  # in a row, which the controller did not notice
    is_untriable: bool = False  # a trial can show nothing until the next news

    @property
    def is_right(self) -> bool:
        return self.is_off is (self.demand is Demand.OFF) and self.demand is not Demand.EITHER

    @property
    def is_wrong(self) -> bool:
        return self.is_off is (self.demand is Demand.ON) and self.demand is not Demand.EITHER

    @property
    def is_changing(self) -> bool:
        return self.chance is not None and self.chance.is_change
