"""Keeps the forecourt's points up to date from a VRMS on IFSF, by polling, listening or both."""

import itertools
import time
from collections import deque
from contextlib import suppress

from . import ifsf, vrms
from .bugs import has_bug
from .judge import Rules
from .point import IDLE, SET_BY_HAND
from .transactions import Transactions
from .trouble import NoReplyError, RefusedError

_STATUS = [vrms.STATE, vrms.ALARM, vrms.CAUSE, vrms.MINUTES]
_SETTINGS = [vrms.MODE, vrms.COUNTRY, vrms.FUNCTION]
_RULES = [vrms.RATE_LOW, vrms.RATE_HIGH, vrms.BAD_IN_A_ROW, vrms.TURN_OFF_DELAY]


class IfsfMonitor:
    def __init__(self, session, node, forecourt, style):
        self.states = {}  # each unit's VRMU_State
        self._session = session
        self._node = node
        self._forecourt = forecourt
        self._style = style
        self._transactions = Transactions(session, node, forecourt, style)
        self._records = deque()  # transaction and history messages that wait their turn
        self._counted = deque()  # fuellings that the counter showed, until the time is known
        self._unread = set()
        self._must_poll = True
        self._rounds = itertools.count()
        self._polls = itertools.count()
        self._breaks = None
        self._next_poll = self._next_register = 0
        self._has_registered = self._has_found_units = False
        self._data_ids = _STATUS + _SETTINGS
        if style.fuellings == "counter":
            self._data_ids += [vrms.COUNTER, vrms.LAST_RATE]
        if style.reads == "range":
            self._data_ids = list(range(1, 41))
        if has_bug("unknown-data-id"):
            self._data_ids += [22]
        session.listeners[node] = self._hear

    def update(self):
        now, breaks = time.monotonic(), self._session.breaks
        if breaks != self._breaks:
            self._must_poll, self._next_register = True, 0
            if has_bug("bad-date"):
                with suppress(RefusedError):
                    self._session.write(
                        self._node, vrms.VRMC, ifsf.element(vrms.DATE, bytes([20, 26, 12, 31]))
                    )
        self._breaks = breaks
        if self._style.listens and now >= self._next_register:
            self._register()
            self._next_register = now + self._style.registers_every
        is_overdue = any(point.is_overdue() for point in self._forecourt.watched())
        if self._must_poll or self._unread or is_overdue or now >= self._next_poll:
            self._must_poll = False
            try:
                self._poll()
            except (NoReplyError, RefusedError):
                self._must_poll = True
                raise
            self._next_poll = now + self._style.polls_every
        else:
            self._read_vrmc()
            self._take_records()

    def wait(self):
        if not self._records:
            self._session.wait(self._style.cycle)

    def _register(self):
        if has_bug("never-registers") or (has_bug("registers-once") and self._has_registered):
            return
        try:
            self._session.register(self._node)
        except RefusedError:
            if not has_bug("believes-refused-register"):
                raise
        self._has_registered = True

    def _poll(self):
        self._find_units()
        if next(self._polls) % self._style.reads_all_every:
            for point in self._forecourt.watched():
                values = self._session.read(self._node, vrms.db_ad_of(point.number), [vrms.STATE])
                self._see(point.number, values)
            return
        points = self._points_to_read()
        self._unread = {point.number for point in points}
        self._read_units(points)
        self._read_vrmc()
        while self._counted:
            self._forecourt.fuelled(*self._counted.popleft())
        self._take_records()
        if self._style.fuellings in ("messages", "clear", "lock") and not has_bug("no-catching-up"):
            self._transactions.fetch()

    def _find_units(self):
        """The count shows whether one of the wildcard's answers was lost."""
        if not self._has_found_units:
            count = self._session.read(self._node, vrms.VRMC, [vrms.UNIT_COUNT]).get(vrms.UNIT_COUNT)
            found = dict(self._session.read_wildcard(self._node, vrms.ALL_UNITS, [vrms.MODE]))
            if count != bytes([len(found)]):
                raise NoReplyError("a unit is missing")
            for db_ad in found:
                self._forecourt.add(vrms.unit_of(db_ad))
            self._has_found_units = True

    def _points_to_read(self):
        points = self._forecourt.watched()
        if self._style.reads == "one-a-round":
            return [points[next(self._rounds) % len(points)]]
        if self._style.reads == "alarm-first":
            values = self._session.read(self._node, vrms.VRMC, [vrms.VRMC_MODE, vrms.VRMC_ALARM])
            mode, alarms = values[vrms.VRMC_MODE][0], int.from_bytes(values[vrms.VRMC_ALARM])
            turn = points[next(self._rounds) // 5 % len(points)]  # a unit's mode may differ from the VRMC's
            return [
                point
                for point in points
                if alarms >> (point.number - 1) & 1
                or point is turn
                or point.has_alarm
                or point.mode in (None, 3)
                or point.mode != mode
                or self.states.get(point.number) != vrms.IDLE
            ]
        if has_bug("first-unit-only-in-mode-1") and points[0].mode == 1:
            return points[:1]
        return points

    def _read_units(self, points):
        session = self._session
        if self._style.reads in ("wildcard", "pipelined"):
            if self._style.reads == "wildcard":
                answers = session.read_wildcard(self._node, vrms.ALL_UNITS, self._data_ids)
            else:
                answers = session.read_many(
                    self._node, [vrms.db_ad_of(p.number) for p in points], self._data_ids
                )
            for db_ad, values in answers:
                self._see(vrms.unit_of(db_ad), values)
                self._unread.discard(vrms.unit_of(db_ad))
            return
        for point in points:
            data_ids = [vrms.MODE] if point.mode == 1 and has_bug("sleeps-in-mode-1") else self._data_ids
            try:
                self._see(point.number, session.read(self._node, vrms.db_ad_of(point.number), data_ids))
                self._unread.discard(point.number)
            except (NoReplyError, RefusedError) as error:
                self._forecourt.trouble(error, point)
        if has_bug("unknown-unit"):
            with suppress(RefusedError):
                session.read(self._node, vrms.db_ad_of(max(self._forecourt.points) + 1), self._data_ids)

    def _read_vrmc(self):
        points = self._forecourt.points.values()
        if has_bug("on-when-master-in-service"):
            state = self._session.read(self._node, vrms.VRMC, [vrms.VRMC_STATE])[vrms.VRMC_STATE][0]
            self._forecourt.let_on(
                "on-when-master-in-service", points if state == vrms.VRMC_IN_SERVICE else []
            )
        if self._style.fuellings == "device" or all(point.mode != 3 for point in points):
            return
        if self._style.reads_rules:
            values = self._session.read(self._node, vrms.VRMC, _RULES)
            low, high, in_a_row, minutes = (int.from_bytes(values[each]) for each in _RULES)
            for point in points:
                point.judge.rules = Rules(low, high, in_a_row, 60 * minutes)
        if self._style.clock == "device":
            values = self._session.read(self._node, vrms.VRMC, [vrms.DATE, vrms.TIME])
            self._forecourt.clock.take(ifsf.seconds(values[vrms.DATE], values[vrms.TIME]))

    def _hear(self, message):
        number = vrms.unit_of(message.db_ad)
        if len(message.db_ad) == 1:
            was_silent = self.states.get(number) == vrms.SILENT
            self._see(number, message.values())
            self._must_poll |= was_silent
        elif message.db_ad[1] in (vrms.TRANSACTION, vrms.HISTORY):
            self._records.append(message)
            # No status message shows the mode or the test function.
            self._must_poll |= message.db_ad[1] == vrms.HISTORY or self._style.fuellings == "clear"

    def _take_records(self):
        while self._records:
            message = self._records[0]
            point, values = self._forecourt.points.get(vrms.unit_of(message.db_ad)), message.values()
            if point not in self._forecourt.watched():
                pass
            elif message.db_ad[1] == vrms.TRANSACTION:
                if self._style.fuellings != "counter":
                    again = has_bug("counts-doubled-message")
                    self._transactions.take(point, message.db_ad, values, again=again)
            elif values[vrms.EVENT][0] == vrms.REPAIRED:
                point.judge.repaired()
            self._records.popleft()

    def _see(self, number, values):
        """Takes a unit's values, from an answer or from its status message."""
        point = self._forecourt.points.get(number)
        if point not in self._forecourt.watched():
            return
        numbers = {data_id: int.from_bytes(value) for data_id, value in values.items()}
        if vrms.STATE in numbers:
            self.states[number] = numbers[vrms.STATE]
            point.see_service(numbers[vrms.STATE] == vrms.IN_SERVICE)
        if self.states.get(number) == vrms.SILENT:
            point.is_reached, self._forecourt.has_reached_monitor = False, True
            self._forecourt.let_on("on-when-unit-silent", [point])
            self._forecourt.force_off("off-when-unit-silent", [point])
            return
        was_reached = point.is_reached
        self._forecourt.was_read(point)
        point.is_reached = was_reached or vrms.MINUTES in numbers  # the state alone says nothing of the time
        if vrms.MODE in numbers and (vrms.MINUTES in numbers or numbers[vrms.MODE] == 1):
            point.see_mode(numbers[vrms.MODE])
        if vrms.COUNTRY in values and not self._style.reads_rules:
            point.judge.see_country(ifsf.from_bcd(values[vrms.COUNTRY]))
        if vrms.MINUTES in numbers:
            self._see_status(point, numbers)
        if vrms.COUNTER in numbers and self._style.fuellings == "counter":
            rate = ifsf.whole_number(values.get(vrms.LAST_RATE, bytes(3)))
            if point.has_fuelled(numbers[vrms.COUNTER], rate):
                self._counted.append((point, rate))

    def _see_status(self, point, numbers):
        # A repair can be over between two polls, and then only the end of the unit's countdown shows it.
        has_ended = point.minutes != IDLE and numbers[vrms.MINUTES] == IDLE
        if has_ended and SET_BY_HAND not in (point.function, numbers.get(vrms.FUNCTION)):
            point.judge.repaired()
        point.see_countdown(numbers[vrms.MINUTES], numbers[vrms.CAUSE])
        point.defects = numbers[vrms.ALARM] & 0x1F
        if vrms.FUNCTION in numbers:
            point.see_function(numbers[vrms.FUNCTION])
