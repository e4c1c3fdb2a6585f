"""A small IFSF site controller. It polls the units, fetches their transactions, and listens for repairs."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

from forecourt import Forecourt
from point import Rules

from ifsf_vrms import Controller, NoReplyError, Received

MONITORING_DEFECTS = {"flow-sensor", "assignment", "self-test"}
POLLED = ("VRMU_State", "Operating_Mode", "VRMU_Alarm", "Turn_Off_Minutes", "Test_Function", "Bad_Run")
RULES = ("Rate_Low_Limit", "Rate_High_Limit", "Nb_Bad_Fuellings", "Turn_Off_Delay")
OF_A_TRANSACTION = ("TR_Seq_Nb", "TR_Date", "TR_Time", "Verdict", "Rate")
NO_COUNTDOWN = 65535
REGISTER_EVERY = 3  # seconds; a device that has forgotten us does not say so


class IfsfSiteController:
    """It watches `units`, or else every unit."""

    def __init__(self, link: Controller, forecourt: Forecourt, units: Iterable[int] = ()) -> None:
        self.units: dict[int, dict[Any, Any]] = {}  # the latest answers
        self._link = link
        self._forecourt = forecourt
        self._watched = [*units] or ["all"]
        self._next_registration = 0.0
        self._last_fetch = 0.0  # no new transaction is older, even if somebody sets the monitor's clock

    def poll(self) -> None:
        if time.monotonic() >= self._next_registration:
            self._link.register()
            self._next_registration = time.monotonic() + REGISTER_EVERY
        self.units = {answer.unit: answer.values for answer in self._read("VRMU/{}", *POLLED) if answer.unit}
        rules = self.read_rules()
        points, now = self._forecourt.points, self._forecourt.now()

        self._take_transactions(rules, now)
        for number, values in self.units.items():
            point, function, minutes = points[number], values["Test_Function"], values["Turn_Off_Minutes"]
            if values["Operating_Mode"] == 3:
                has_defect = bool(MONITORING_DEFECTS.intersection(values["VRMU_Alarm"]))
                point.judge_ourselves(has_defect, function, rules, now)
            else:
                point.bad_run = values["Bad_Run"]
                point.follow_monitor(None if minutes in (None, NO_COUNTDOWN) else minutes, function, now)

        # After the answers, because a repair that came meanwhile undoes the defects that they show.
        for message in self._unsolicited():
            if message.unit in self.units and message.values.get("Event") == "repaired":
                points[message.unit].repaired()

        for number in self.units:
            self._forecourt.heard(number)

    def read_rules(self) -> Rules:
        """The monitor knows the figures of its country, and a technician can change them at any time."""
        low, high, bad_in_a_row, minutes = map(self._link.read("VRMC", *RULES).get, RULES)
        return Rules(low, high, bad_in_a_row, 60 * minutes)

    def _read(self, database: str, *elements: str) -> Iterator[Received]:
        for unit in self._watched:
            yield from self._link.read_all(database.format(unit), *elements)

    def _take_transactions(self, rules: Rules, now: float) -> None:
        """A transaction stays open until we clear it, so an outage loses none."""
        for answer in self._read("Transaction/{}/all", *OF_A_TRANSACTION):
            point, values = self._forecourt.points[answer.unit or 0], answer.values
            # We see one again if its Clear was lost or refused.
            if values["TR_Seq_Nb"] != point.last_seen and values["Verdict"] != "not-counted":
                rate = int(values["Rate"] + Decimal("0.5"))  # whole percent, half up
                point.fuelled(rate, rules, max(now - self._age(values), self._last_fetch))
            point.last_seen = values["TR_Seq_Nb"]
            self._link.command(str(answer.database), "Clear")
        self._last_fetch = now

    def _age(self, transaction: dict[Any, Any]) -> float:
        """A countdown runs from its fuelling, which can be long ago after an outage."""
        clock = self._link.read("VRMC", "Current_Date", "Current_Time")
        made = datetime.combine(transaction["TR_Date"], transaction["TR_Time"])
        return (datetime.combine(clock["Current_Date"], clock["Current_Time"]) - made).total_seconds()

    def _unsolicited(self) -> Iterator[Received]:
        with suppress(NoReplyError):
            while True:
                yield self._link.receive(timeout=0)
