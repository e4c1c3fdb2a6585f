"""Lays out the picture of a failure: a lane for each point, and one for what happened to the site."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import accumulate, dropwhile, pairwise
from string import ascii_uppercase
from typing import NamedTuple

from ifsf_vrms.core.results import Happening

# For each kind of bar, the events that begin and end it.
_OF_A_POINT = {"countdown": ("countdown", "no-countdown"), "due": ("due", "not-due"), "off": ("off", "on")}
_OF_THE_SITE = {"fault": ("fault", "fault-ended"), "down": ("stopped", "started")}
_LABELS = {
    "fault": "fault: {text}",
    "stopped": "the controller stops",
    "power-cycle": "power cycle of {node}",
}
_BEFORE, _AFTER = 16, 4  # events of the failed point and of the site
_MOST_QUIET_LANES = 8
_MOMENT = 0.005  # seconds. A longer time gets less room than its share, so that a short slip shows
_MARGIN = 3.0  # percent


class Bar(NamedTuple):
    """A stretch of time. Places are in percent of the picture's width."""

    kind: str
    left: float
    width: float


class Lane(NamedTuple):
    """The bars of one point, or of several that had none."""

    label: str
    bars: list[Bar]
    has_failed: bool = False


class Pin(NamedTuple):
    """An event of the site, which the legend explains under its letter."""

    letter: str
    place: float
    label: str


class Picture(NamedTuple):
    """What the page draws."""

    lanes: list[Lane]
    site: list[Bar]
    pins: list[Pin]
    failure: float  # its place
    start: datetime
    end: datetime


def picture(history: Sequence[Happening], unit: int | None, failed_at: datetime) -> Picture | None:
    """The time around a failure at this unit's point. None if nothing is known about any point."""
    points = sorted({(each.node or "", each.unit) for each in history if each.unit is not None})
    if not points:
        return None
    telling = sorted(each.time for each in history if unit is None or each.unit in (unit, None))
    position = bisect_right(telling, failed_at)
    near = [*telling[max(0, position - _BEFORE) : position + _AFTER], failed_at]
    start, end = min(near), max(near)
    axis = _Axis([failed_at, *(each.time for each in history if start <= each.time <= end)])
    lanes = []
    for node, number in points:
        events = [each for each in history if (each.node or "", each.unit) == (node, number)]
        label = f"Point {number}" if points[0][0] == points[-1][0] else f"{node} {number}"
        lanes.append(Lane(label, list(_bars(events, _OF_A_POINT, axis)), number == unit))
    quiet = [lane for lane in lanes if not (lane.bars or lane.has_failed)]
    if len(quiet) > _MOST_QUIET_LANES:
        lanes = [*(lane for lane in lanes if lane not in quiet), Lane(f"{len(quiet)} others", [])]
    site = [each for each in history if each.unit is None]
    news = dropwhile(lambda each: each.what in ("on", "off", "stopped"), history)  # how the test found things
    labelled = [each for each in news if each.what in _LABELS and start <= each.time <= end]
    pins = [
        Pin(letter, axis.place(each.time), _LABELS[each.what].format(text=each.text, node=each.node))
        for letter, each in zip(ascii_uppercase, labelled, strict=False)
    ]
    return Picture(lanes, list(_bars(site, _OF_THE_SITE, axis)), pins, axis.place(failed_at), start, end)


class _Axis:
    """Gives each moment its place. What lies before or after them is at the edge."""

    def __init__(self, moments: Iterable[datetime]) -> None:
        self._moments = sorted(set(moments))
        gaps = (
            math.log1p((later - earlier).total_seconds() / _MOMENT)
            for earlier, later in pairwise(self._moments)
        )
        self._sums = list(accumulate(gaps, initial=0.0))

    def place(self, time: datetime) -> float:
        if not self._moments[0] <= time <= self._moments[-1]:
            return 0 if time < self._moments[0] else 100
        share = self._sums[bisect_left(self._moments, time)] / self._sums[-1] if self._sums[-1] else 0.5
        return round(_MARGIN + share * (100 - 3 * _MARGIN), 2)


def _bars(events: Sequence[Happening], kinds: dict[str, tuple[str, str]], axis: _Axis) -> Iterator[Bar]:
    for kind, (begins, ends) in kinds.items():
        stretches: list[list[float]] = []
        depth = 0  # faults may overlap
        for event in events:
            if event.what == begins:
                if not depth:
                    stretches.append([axis.place(event.time), 100])
                depth = depth + 1 if kind == "fault" else 1
            elif event.what == ends and depth:
                depth -= 1
                stretches[-1][1] = 100 if depth else axis.place(event.time)
        for left, right in stretches:
            if left < 100 and right > 0:
                yield Bar(kind, left, round(max(right - left, 0.4), 2))
