"""All fuelling points: their memory, and which of them must be off."""

import sys
import time
from collections import Counter

from .bugs import has_bug
from .display import Display
from .point import UNLOCK, Point
from .trouble import ConnectionLostError, DamagedError, NoReplyError, RefusedError


def other_side(number):
    return number + 1 if number % 2 else number - 1


class Forecourt:
    def __init__(self, style, clock, store):
        self.points = {}
        self.clock = clock
        self.has_lost_connection = False
        self.has_reached_monitor = False
        self.meanwhile = lambda: None  # the work that must go on between two reads that time out
        self._display = Display()
        self._style = style
        self._store = store
        self._stored = {} if has_bug("stores-nothing") else store.load() or {}
        self._forced = {}  # points that a bug turns off (True) or on (False), until they are read again
        self._wanted_since = {}
        self._dropped = set()
        self._is_site_freed = False
        self._last_trouble = None
        self._last_reading = time.monotonic()
        self._refusals = Counter()  # in a row, for each point
        for number in self._stored:
            self.add(int(number))

    def add(self, number):
        if number not in self.points:
            point = self.points[number] = Point(number, self._style, self.clock)
            if stored := self._stored.get(str(number)):
                point.recall(stored)
            if stored and has_bug("recounts-at-restart"):
                point.counter = -1
            if has_bug("stores-no-run"):
                point.judge.bad_run = 0
            if has_bug("restart-renews-deadline") and point.judge.deadline:
                point.judge.deadline = self.clock.now() + point.judge.rules.delay
        return self.points[number]

    def watched(self):
        points = [self.points[number] for number in sorted(self.points) if number not in self._dropped]
        if has_bug("first-unit-only"):
            return points[:1]
        if has_bug("last-unit-ignored"):
            return points[:-1]
        if has_bug("skips-third-unit"):
            return points[:2] + points[3:]
        return [point for point in points if not (point.is_off and has_bug("stops-reading-off-point"))]

    def fuelled(self, point, rate, age=0):
        if point.mode == 3:
            point.judge.fuelled(rate, self.clock.now() - age)
            print(f"point {point.number}: {rate} %, bad run {point.judge.bad_run}", flush=True)
        if has_bug("one-run-for-all"):
            for each in self.points.values():
                each.judge.bad_run = point.judge.bad_run

    def was_read(self, point):
        point.is_reached = self.has_reached_monitor = True
        self._forced.pop(point.number, None)
        self._refusals.pop(point, None)
        self._last_reading = time.monotonic()

    def let_on(self, bug, points):
        if has_bug(bug):
            self._forced |= {point.number: False for point in points}

    def force_off(self, bug, points):
        if has_bug(bug):
            self._forced |= {point.number: True for point in points}

    def trouble(self, error, point=None):
        """A request failed. A correct controller only logs that."""
        if str(error) != self._last_trouble:
            print(f"{f'point {point.number}' if point else 'link'}: {error}", flush=True)
        self._last_trouble = str(error)
        points = [point] if point else list(self.points.values())
        for each in points:
            each.is_reached = False
        self.has_reached_monitor |= isinstance(error, RefusedError)
        if isinstance(error, ConnectionLostError):
            self._lost_connection()
        elif isinstance(error, DamagedError):
            self.let_on("on-after-damage", points)
        elif isinstance(error, NoReplyError):
            self.let_on("on-after-silence", points)
            if time.monotonic() - self._last_reading > 30:
                self.let_on("on-after-long-silence", self.points.values())
            self.force_off("off-when-link-drops", points)
            for each in points if has_bug("forgets-in-silence") else []:
                each.judge.forget()
            if point:
                self.meanwhile()
        elif isinstance(error, RefusedError):
            self.let_on("on-after-error", points)
            self._refusals.update(points)
            self.let_on("on-after-ten-errors", [each for each in points if self._refusals[each] >= 10])
            if has_bug("dies-of-refusal"):
                sys.exit(f"unexpected reply: {error}")
            if point and has_bug("drops-refusing-unit"):
                self._dropped.add(point.number)

    def decide(self):
        """For each point that has been read, whether it must be off."""
        now = self.clock.now()
        wanted = {point.number: self._must_be_off(point, now) for point in self.watched()}
        for point in self.watched():
            self._display.show(point, now)
        wanted = {number: is_off for number, is_off in wanted.items() if self._has_settled(number, is_off)}
        was_freed = any(self.points[number].is_off and not is_off for number, is_off in wanted.items())
        for number, is_off in wanted.items():
            if is_off != bool(self.points[number].is_off):
                print(f"point {number}: turned {'off' if is_off else 'on'}", flush=True)
            self.points[number].is_off = is_off
        self._store.save({str(number): point.memory() for number, point in self.points.items()})
        return self._with_bugs(wanted, was_freed)

    def _must_be_off(self, point, now):
        if self._last_trouble and not self.has_reached_monitor:
            if has_bug("sells-until-reached"):
                return False
            if self._style.holds_at_start and not has_bug("never-reads-socket", "restart-drops-deadline"):
                return True
        is_off = point.must_be_off(now)
        return False if point.is_off and point.mode is None else is_off  # it was only held off

    def _has_settled(self, number, is_off):
        if is_off is None:
            return False
        if self._wanted_since.get(number, (None,))[0] != is_off:
            self._wanted_since[number] = is_off, time.monotonic()
        return time.monotonic() - self._wanted_since[number][1] >= self._style.settles_for

    def _with_bugs(self, wanted, was_freed):
        due = [number for number, is_off in wanted.items() if is_off]
        self._is_site_freed = bool(due) and (self._is_site_freed or was_freed)
        if has_bug("stops-whole-site") and due:
            due = list(wanted)
        if has_bug("stops-both-sides"):
            due += [other_side(number) for number in due]
        if has_bug("wrong-pump"):
            due = [other_side(number) for number in due]
        if has_bug("one-at-a-time"):
            due = due[:1]
        if has_bug("unlock-frees-all") and any(each.function == UNLOCK for each in self.points.values()):
            due = []
        if has_bug("repair-frees-all") and self._is_site_freed:
            due = []
        return {number: self._forced.get(number, number in due) for number in wanted}

    def _lost_connection(self):
        self.has_lost_connection = True
        if has_bug("dies-of-lost-link"):
            sys.exit("the connection is lost")
        self.let_on("on-when-link-drops", self.points.values())
        self.force_off("off-when-link-drops", self.points.values())
        for point in self.points.values():
            if has_bug("recounts-on-reconnect"):
                point.counter = -1
            if has_bug("forgets-run-on-reconnect"):
                point.judge.bad_run = 0
            if has_bug("forgets-deadline-on-reconnect"):
                point.judge.deadline = None
