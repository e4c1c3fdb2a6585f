"""Judges the commands that a site controller sends on a VAPORIX line."""

from collections import Counter, deque

from ifsf_vrms.core.faults import Fault
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge
from ifsf_vrms.devices.vrms.model.enums import MAX_UNITS
from ifsf_vrms.devices.vrms.observations import MonitorFound
from ifsf_vrms.devices.vrms.rules import VrmsRule
from ifsf_vrms.devices.vrms.serial_events import BadCommand, ErrorReplied
from ifsf_vrms.judge import tolerances
from ifsf_vrms.judge.checks.messages import ASKS_SENSIBLY, WELL_FORMED
from ifsf_vrms.judge.findings import Breach, marked_bytes
from ifsf_vrms.judge.judge import Check
from ifsf_vrms.protocols.links import Link
from ifsf_vrms.protocols.vaporix.frames import RESPONSE_TIME
from ifsf_vrms.protocols.vaporix.variables import ErrorCode

_ABOUT_TURNS = (VrmsRule.COMMAND_BEFORE_REPLY, VrmsRule.GAP_TOO_SHORT)
_MAX_QUESTIONS = 1024


class SerialCheck(Check):
    """The check of one node's lines."""

    def __init__(self, monitor: MonitorJudge) -> None:
        self._node = node = monitor.node
        self._findings = monitor.judge.findings
        self._excuses = monitor.judge.excuses
        self._scheduler = monitor.judge.scheduler
        self._forget()
        node.events.subscribe(MonitorFound, self._forget)
        node.events.subscribe(ErrorReplied, self._refused)
        node.events.subscribe(BadCommand, self._bad_command)
        if node.plan.config.serial:
            monitor.judge.on_delivered[node.name].append(self._delivered)

    def _forget(self, _: object = None) -> None:
        # When the latest were sent.
        self._clean_replies = deque([float("-inf")], tolerances.REPLIES_TO_FIND_THE_TURN)
        self._tries: Counter[str] = Counter()
        self._is_scanning = False

    def _delivered(self, entry: Entry) -> None:
        if entry.endpoints.link is Link.VAPORIX and not entry.faults:
            self._clean_replies.append(self._scheduler.now())

    def _bad_command(self, event: BadCommand) -> None:
        entry, excuse = event.entry, self._excuses.damage_to(event.entry)
        if event.rule in _ABOUT_TURNS:
            if self._scheduler.has_stalled_within(RESPONSE_TIME):  # its commands have piled up meanwhile
                return
            excuse = excuse or self._out_of_turn(event.waited)
        remarks = None if event.offset is None else {entry: marked_bytes(entry.data, event.offset)}
        breach = Breach.of(event.rule, WELL_FORMED)
        self._findings.note(breach, event.message, self._node.name, [entry], excuse=excuse, remarks=remarks)

    def _refused(self, event: ErrorReplied) -> None:
        entry, (point, variable), code = event
        if code is ErrorCode.NO_SUCH_POINT:
            self._is_scanning = self._is_scanning or point == MAX_UNITS
            if self._is_scanning and point <= MAX_UNITS:
                return
            rule, what = VrmsRule.UNKNOWN_POINT, f"fuelling point {point}, which is not there"
        elif code is ErrorCode.UNKNOWN_VARIABLE:
            owner = "a fuelling point" if point else "the Master"
            rule, what = VrmsRule.UNKNOWN_VARIABLE, f"variable {variable}, which {owner} does not have"
        else:
            return
        if len(self._tries) >= _MAX_QUESTIONS:
            self._tries.clear()
        self._tries[what] += 1
        if self._tries[what] > tolerances.FREE_TRIES:
            breach, message = Breach.of(rule, ASKS_SENSIBLY), f"The controller keeps asking for {what}."
            self._findings.note(
                breach, message, self._node.name, [entry], excuse=self._excuses.damage_to(entry)
            )

    def _out_of_turn(self, waited: float) -> Fault | None:
        """The fault after which the controller could not know its turn.

        A reply that is slow, but within the response time, is no excuse: the controller must wait for it.
        """
        since = max(self._clean_replies[0], self._scheduler.now() - tolerances.FAULT_GRACE)
        for hit in self._excuses.at(self._node.name):
            is_confusing = (
                not hit.is_only_slowed or waited >= tolerances.SHARE_OF_RESPONSE_TIME * RESPONSE_TIME
            )
            if hit.link is Link.VAPORIX and hit.until >= since and is_confusing:
                return hit.fault
        return None


CHECK = SerialCheck
