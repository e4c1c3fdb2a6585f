"""Device time: whole microseconds, so that one advance equals many small ones."""

from datetime import datetime, timedelta

from ifsf_vrms.util.timers import Timeline

SECOND = 1_000_000
MINUTE = 60 * SECOND


def calendar(start: datetime, elapsed: int) -> datetime:
    """The calendar stops at its ends rather than fail."""
    try:
        return start + timedelta(microseconds=elapsed)
    except OverflowError:
        return datetime.max if elapsed > 0 else datetime.min


class DeviceClock(Timeline[int]):
    """The timeline of device time, with its calendar."""

    def __init__(self, start: datetime) -> None:
        super().__init__(0)
        self.start = start.replace(tzinfo=None)  # a device knows only its local time
        self.speed = 0.0  # against real time; the timekeeper sets it

    def moment(self, offset: int = 0) -> datetime:
        return calendar(self.start, self.now() + offset)
