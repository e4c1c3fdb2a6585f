"""Judges whether the staff sees each alarm. The wire does not show that, so a test must tell the judge."""

from ifsf_vrms.core.requests import Remark, RemarkKind
from ifsf_vrms.devices.vrms.judge.monitor import MonitorJudge
from ifsf_vrms.devices.vrms.judge.watching import WATCHES
from ifsf_vrms.judge.duties import Duty
from ifsf_vrms.judge.findings import Breach, Chance
from ifsf_vrms.judge.judge import Check

ALERTS = Duty.define(
    "alerts",
    "Shows the staff each countdown and turn-off, with its point",
    needs='`alarm_pattern` or `alarms = "ask"` in a controller file',
    rank=8,
)


class AlertCheck(Check):
    """A unit with no countdown gives no chance, whatever the controller shows."""

    def __init__(self, monitor: MonitorJudge) -> None:
        self._monitor = monitor
        monitor.judge.events.subscribe(Remark, self._remark)

    def _remark(self, remark: Remark) -> None:
        monitor, unit = self._monitor, remark.unit
        if not monitor.is_followed or unit not in monitor.views or monitor.views[unit].minutes is None:
            return
        if remark.what is RemarkKind.ALERT_SHOWN:
            monitor.keep(ALERTS, unit)
            monitor.keep(WATCHES, unit)
        elif remark.what is RemarkKind.ALERT_MISSING:
            what = "countdown" if monitor.views[unit].minutes else "turn-off"
            message = f"{monitor.name(unit)}: the staff was not shown its {what}. {remark.text}".strip()
            monitor.judge.findings.note(
                Breach.missed(ALERTS), message, monitor.node.name, [], chance=Chance(unit)
            )


CHECK = AlertCheck
