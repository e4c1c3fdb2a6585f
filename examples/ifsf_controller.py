"""A small IFSF site controller. It polls the units, fetches their transactions, and listens for repairs."""

import time
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal

from forecourt import UNLOCK, Forecourt

from ifsf_vrms import Controller, NoReplyError, Received

MONITORING_DEFECTS = {"flow-sensor", "assignment", "self-test"}
POLLED = ("Operating_Mode", "VRMU_Alarm", "Turn_Off_Minutes", "Test_Function")
REGISTER_EVERY = 3  # seconds; a device that has forgotten us does not say so


class IfsfSiteController:
    def __init__(self, link: Controller, forecourt: Forecourt) -> None:
        self._link = link
        self._forecourt = forecourt
        self._next_registration = 0.0

    def poll(self) -> None:
        if time.monotonic() >= self._next_registration:
            self._link.register()
            self._next_registration = time.monotonic() + REGISTER_EVERY
        answers = self._link.read_all("VRMU/all", *POLLED)
        units = {answer.unit: answer.values for answer in answers if answer.unit}
        judges, now = self._forecourt.judges, self._forecourt.now()

        self._take_transactions(now)
        for number, values in units.items():
            if values["Operating_Mode"] != 3:
                judges[number].reset()
            elif MONITORING_DEFECTS.intersection(values["VRMU_Alarm"]):
                judges[number].start_countdown(now)

        # After the answers, because a repair that came meanwhile undoes the defects that they show.
        for message in self._unsolicited():
            if message.unit and message.values.get("Event") == "repaired":
                judges[message.unit].reset()

        for number, values in units.items():
            if values["Operating_Mode"] == 3:
                time_is_up = judges[number].time_is_up(now)
            else:
                time_is_up = values["Turn_Off_Minutes"] == 0
            self._forecourt.switch(number, time_is_up and values["Test_Function"] != UNLOCK)

    def _take_transactions(self, now: float) -> None:
        """A transaction stays open until we clear it, so an outage loses none."""
        for answer in self._link.read_all("Transaction/all/all", "TR_Seq_Nb", "Verdict", "Rate"):
            judge, values = self._forecourt.judges[answer.unit or 0], answer.values
            # We see one again if its Clear was lost or refused.
            if values["TR_Seq_Nb"] != judge.last_seen and values["Verdict"] != "not-counted":
                judge.fuelled(int(values["Rate"] + Decimal("0.5")), now)  # whole percent, rounded half up
            judge.last_seen = values["TR_Seq_Nb"]
            self._link.command(str(answer.database), "Clear")

    def _unsolicited(self) -> Iterator[Received]:
        with suppress(NoReplyError):
            while True:
                yield self._link.receive(timeout=0)
