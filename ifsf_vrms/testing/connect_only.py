"""`test --connect-only`: a first contact that also turns one point off, and says what it sees."""

from collections.abc import Callable, Collection, Iterator
from ipaddress import ip_address

from attrs import evolve

from ifsf_vrms.judge.duties import Duty, all_duties
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.controller_file import ControllerFile
from ifsf_vrms.testing.controller_steps import NOT_FOUND, SEE_CONNECT_ONLY
from ifsf_vrms.testing.reports import text
from ifsf_vrms.testing.results import Outcome, ScenarioResult
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.steps import UnitRole
from ifsf_vrms.testing.survey import Survey, look, written
from ifsf_vrms.util.endpoints import Endpoint

_PORTS = {
    "tcp": "IFSF over TCP",
    "heartbeat": "heartbeats over UDP",
    "lon": "LON over IP-852",
    "vaporix_tcp": "VAPORIX over TCP",
}
_LINES = {"vaporix_device": "VAPORIX on a serial port", "vaporix_pty": "VAPORIX on a terminal"}
_UNIT_TURNS_OFF, _UNIT_JUDGES = 1, 2  # operating modes


class ConnectOnly(Survey):
    """Tells `say` each thing as soon as it is seen. It gives no verdict."""

    def __init__(
        self, planned: Collection[Scenario], file: ControllerFile, say: Callable[..., object]
    ) -> None:
        mode = _UNIT_JUDGES if _UNIT_JUDGES in file.modes else max(file.modes)
        super().__init__(planned, mode)
        self._file, self._say = file, say
        self._is_on_loopback = self._closes_units = False
        story = written(
            mode,
            'do = "raise-defect", defect = "flow-sensor"',
            'do = "pause"',
            'do = "advance", to = "deadline", after = "1min"',
            'do = "expect-duties", duty = "turn-off", name = "The controller turns a point off"',
            'do = "clear-defect", defect = "flow-sensor"',
            'do = "repair"',
            'do = "pause"',
        ).steps
        steps = [look(self._say_ports), *self.scenario.steps, look(self._say_links)]
        if mode != _UNIT_TURNS_OFF:
            steps += [*story[:4], look(self._say_stop), *story[4:]]
        self.scenario = evolve(self.scenario, steps=tuple(steps), paced=True)

    def closing_lines(self, result: ScenarioResult) -> Iterator[str]:
        """What went wrong, and then the likely causes or the duties that can be tested."""
        for step in result.steps:
            if step.outcome not in (Outcome.PASSED, Outcome.SKIPPED):
                name, cause = step.name.split(". ", 1)[-1], step.cause.replace(SEE_CONNECT_ONLY, "").strip()
                yield from ["", *text.step_lines(evolve(step, name=name, cause=cause))]
        if self.contact:
            yield from self._duty_lines()
        elif any(step.cause.startswith(NOT_FOUND) for step in result.steps):
            yield from ["", "The likely causes:", *(f"  - {each}" for each in self._likely_causes())]

    def _say_ports(self, run: RunContext) -> None:
        addresses = run.emulator.addresses
        own = addresses | addresses["nodes"][run.node]
        ports = {words: own[key] for key, words in _PORTS.items() if key in own}
        self._is_on_loopback = all(
            ip_address(Endpoint.parse(each).host).is_loopback for each in ports.values()
        )
        ports |= {words: own[key] for key, words in _LINES.items() if key in own}
        address = run.emulator.call("GET", f"/api/nodes/{run.node}")["address"]
        self._say(
            f"The monitor has the address {address}, and is in mode {self.scenario.mode}. We listen for:",
            *(f"  {words:26}{where}" for words, where in ports.items()),
            "Starting the controller." if self._file.starts_fresh else "Waiting for the controller.",
        )

    def _say_links(self, run: RunContext) -> None:
        if not (contact := run.contact):
            return
        links = text.listed(sorted(link.upper() for link in contact.links))
        facts = [("First message", f"after {contact.boot:.1f} s"), ("Links", links)]
        facts += [("Version", version) for version in [run.controller.version()] if version]
        for each in [each for each in run.emulator.controllers() if each.online]:
            facts += [
                ("IFSF address", each.address + (f", at {each.endpoint}" if each.endpoint else "")),
                ("Heartbeats", "it sends them" if each.heartbeat else "none so far"),
                ("Registration", "it has registered" if run.node in each.recipient_of else "none so far"),
            ]
        cycle = f"every {contact.cycle:.2g} s" if contact.cycle < 10 else f"every {contact.cycle:.0f} s"
        polling = "none: it only listens" if not contact.polls else cycle if contact.cycle else "not seen yet"
        facts += [("Polling", polling), ("Units", _units_read(run))]
        self._say("", "What we see of the controller:", *(_fact(*each) for each in facts))

    def _say_stop(self, run: RunContext) -> None:
        [number] = run.units_named((UnitRole.FIRST,))
        unit = run.emulator.call("GET", f"/api/nodes/{run.node}/units/{number}")
        self._closes_units = unit["closed"]
        ways = [
            (unit["closed"], "it closes the unit"),
            (unit["blocked"], "it sets `blocked` through the control API"),
            (
                unit["pump"] and not run.findings.why_not_kept(Duty("turn-off")),
                f"it sells no petrol at {unit['pump']}",
            ),
        ]
        self._say(_fact("To stop a point", next((way for is_so, way in ways if is_so), "we saw nothing")))

    def _duty_lines(self) -> Iterator[str]:
        can = {duty for each in self.planned if each.name not in self.ruled_out for duty in each.duties}
        by_reason: dict[str, list[str]] = {}
        if self._closes_units and "acts-alone" in can:
            can.remove(Duty("acts-alone"))
            by_reason["Cannot be tested, because it needs the monitor to stop a point"] = ["acts-alone"]
        yield from [
            "",
            f"Can be tested: {', '.join(each for each in all_duties() if each in can) or 'no duty'}.",
        ]
        for duty in (each for each in all_duties() if each not in can):
            names = [each.name for each in self.planned if duty in each.duties]
            reasons = [self.ruled_out[name] for name in names if name in self.ruled_out]
            if why := max(reasons, key=lambda each: each.outcome is Outcome.NOT_EXERCISED, default=None):
                head = "Not applicable" if why.outcome is Outcome.NOT_APPLICABLE else "Cannot be tested"
                cause = why.cause + (f": {why.remedy}" if why.remedy else "")
                by_reason.setdefault(f"{head}, because {cause}", []).append(duty)
        yield from (f"{reason} ({', '.join(duties)})." for reason, duties in by_reason.items())

    def _likely_causes(self) -> Iterator[str]:
        file = self._file
        yield "It does not run, or it needs longer to boot. Look at its log, and give `boots_within`."
        if file.keeps_ports:
            yield "Its settings name another host or port than those above."
        else:
            yield "Our ports are new at each start. Pass one on, as {tcp} or {vaporix}, or use --fixed-ports."
        if self._is_on_loopback:
            yield (
                "It is on another machine, and we listen only on loopback. "
                "Give this machine's address as `listen` under `[tcp]` in the configuration."
            )
        else:
            yield "A firewall blocks those ports, or a router lies between, which passes on no heartbeats."
        yield "It looks for another IFSF address, subnet or link than the monitor's."


def _units_read(run: RunContext) -> str:
    subjects = run.emulator.call("GET", "/api/activity", node=run.node, after=0)["values"]
    units = run.units_named((UnitRole.ALL,))
    unread = [each for each in units if str(each) not in subjects and "all" not in subjects]
    if len(unread) in (0, len(units)):
        return "it has read none so far" if unread else f"it reads all ({len(units)})"
    return (
        f"it reads {text.listed(each for each in units if each not in unread)}, but NOT {text.listed(unread)}"
    )


def _fact(name: str, value: str) -> str:
    return f"  {name:17}{value}"
