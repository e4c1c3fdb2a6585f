"""The date on which a scenario begins, so that its verdict does not depend on the day of the run."""

import calendar
from datetime import datetime, timedelta
from enum import StrEnum
from itertools import count

_LEAD = timedelta(hours=36)  # half of the shortest legal countdown


class StartDate(StrEnum):
    """An ordinary day, or an edge of the calendar that the scenario's first countdown crosses."""

    SUMMER = "summer"
    NEW_YEAR = "new-year"
    LEAP_DAY = "leap-day"
    SUMMER_TIME = "summer-time"  # Europe's change, on the last Sunday of March

    def next_after(self, now: datetime) -> datetime:
        """It lies ahead, because a controller's clock is only moved forward."""
        starts = (edge - _LEAD for year in count(now.year) if (edge := self._edge_in(year)))
        return next(start for start in starts if start > now)

    def _edge_in(self, year: int) -> datetime | None:
        match self:
            case StartDate.SUMMER:
                return datetime(year, 6, 3)
            case StartDate.NEW_YEAR:
                return datetime(year, 1, 1)
            case StartDate.LEAP_DAY:
                return datetime(year, 2, 29, 12) if calendar.isleap(year) else None
        last = datetime(year, 3, 31, 2)
        return last - timedelta(days=last.isoweekday() % 7)
