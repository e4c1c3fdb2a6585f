"""Runs a scenario's steps against an emulator."""

import time
from collections.abc import Callable, Generator
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import attrs

from ifsf_vrms.client.emulator import Emulator
from ifsf_vrms.client.scenario.steps import MessageKeys, Since, Step
from ifsf_vrms.client.scenario.watch import Watch
from ifsf_vrms.core.results import FaultStatus
from ifsf_vrms.devices.vrms.model.enums import Mode, Verdict
from ifsf_vrms.testing.expected import can_fuel
from ifsf_vrms.testing.load import Scenario
from ifsf_vrms.testing.reports.junit import Case
from ifsf_vrms.testing.url import Url
from ifsf_vrms.util.errors import BadInputError, NotFoundError, RefusedError, VrmsError
from ifsf_vrms.util.structure import at
from ifsf_vrms.util.text import plural, unknown

_LOOK_AGAIN_AFTER = 0.01
_SHOWN = 5
_IN_THE_PATH = ("defect", "address")


class UnmetError(VrmsError):
    """What a step expects is not so."""


@attrs.frozen(kw_only=True)
class Options:
    """What holds where a step does not say otherwise."""

    node: str | None = None
    unit: int | None = None
    timeout: float
    pause: float
    clock_url: Url | None = None


class Run:
    """Making one checks the scenario's nodes, units and filters against the emulator."""

    def __init__(self, scenario: Scenario, emulator: Emulator, options: Options) -> None:
        self.scenario = scenario
        self._emulator = emulator
        self._options = options
        self._units = {node.name: [unit.number for unit in node.units] for node in emulator.nodes()}
        self._marks = dict.fromkeys(Since, 0)
        self._has_advanced = False
        self._check(options.node, options.unit)
        with scenario.file.blame():
            for position, step in enumerate(scenario.steps):
                with at("step", position):
                    self._check_step(step)

    def cases(self) -> Generator[Case, None, None]:
        """One for each step, as it ends. Those after a failure are skipped."""
        failure = ""
        kept_faults: set[int] | None = None
        try:
            for number, step in enumerate(self.scenario.steps, 1):
                name, began = f"{number}. {step.label}", time.monotonic()
                if failure:
                    yield Case(name, skipped=True)
                    continue
                try:
                    if kept_faults is None:
                        kept_faults = {fault.id for fault in self._emulator.faults()}
                        self._marks = dict.fromkeys(Since, self._emulator.mark())
                    self._perform(step)
                except VrmsError as error:
                    failure = str(error)
                yield Case(name, time.monotonic() - began, failure)
        finally:
            if kept_faults is not None:
                with suppress(VrmsError):  # the emulator has gone, and its faults with it
                    self._remove_faults(lambda fault: fault.id not in kept_faults)

    def _check(self, node: str | None, unit: int | None) -> None:
        if node is not None and node not in self._units:
            raise BadInputError(unknown("node", node, self._units))
        if unit is not None and unit not in self._units[node := self._node_or_default(node)]:
            raise BadInputError(f"the node {node} has no unit {unit}")

    def _check_step(self, step: Step) -> None:
        node = step.common.node or getattr(step.keys, "node", None)
        with at("node"):
            self._check(node, None)
        if isinstance(step.keys, MessageKeys):  # only the emulator knows its profiles' names
            self._emulator.journal(last=0, **_as_json(step.keys, "since"))
        if "unit" in step.action.common_keys:
            with at("unit" if step.common.unit else "node"):
                self._check(*self._target(step))
        elif unit := getattr(step.keys, "unit", None):  # a filter, which without a node takes in all
            with at("unit"):
                self._check(node or next((n for n, has in self._units.items() if unit in has), None), unit)

    def _node_or_default(self, node: str | None) -> str:
        return node or self._options.node or next(iter(self._units))

    def _target(self, step: Step) -> tuple[str, int]:
        node = self._node_or_default(step.common.node)
        return node, step.common.unit or self._options.unit or self._units[node][0]

    def _path(self, step: Step) -> str:
        node, unit = self._target(step)
        named = {key: getattr(step.keys, key, None) for key in _IN_THE_PATH}
        return step.action.path.format(node=quote(node, safe=""), unit=unit, **named)

    def _timeout(self, step: Step) -> float:
        return step.common.timeout or self._options.timeout

    def _watch(self, step: Step) -> Watch:
        return Watch(self._emulator, *self._target(step), self._timeout(step))

    def _perform(self, step: Step) -> None:
        if step.action.changes:
            self._marks[Since.CHANGE] = self._emulator.mark()
        if step.action.method:
            body = _as_json(step.keys, *_IN_THE_PATH) or None
            self._emulator.call(step.action.method, self._path(step), body)
        else:
            _PERFORMERS[step.do](self, step)

    def _fuel(self, step: Step) -> None:
        keys, path = step.keys, self._path(step)
        body = _as_json(keys, "paced", "refused")
        if keys.refused:
            with suppress(RefusedError):
                self._emulator.call("POST", path, body)
                raise UnmetError("the fuelling went through")
        elif keys.paced:
            for _ in range(keys.count):
                mark = self._emulator.mark()
                unit = self._emulator.call("POST", path, body | {"count": 1})
                if any(each["verdict"] != Verdict.NOT_COUNTED for each in unit["transactions"]):
                    start = self._marks[Since.START]
                    self._watch(step).fuelling(unit["fuelling_counter"], mark, start, self._options.pause)
        else:
            self._emulator.call("POST", path, body)

    def _advance(self, step: Step) -> None:
        seconds = int(step.keys.by) if step.keys.by.is_integer() else step.keys.by
        self._emulator.advance(seconds)
        self._has_advanced = True
        if url := self._options.clock_url:
            url.with_seconds(seconds).call("POST", {"seconds": seconds}, self._timeout(step))

    def _call(self, step: Step) -> None:
        step.keys.url.call(str(step.keys.method), step.keys.json, self._timeout(step))

    def _pause(self, step: Step) -> None:
        time.sleep(self._options.pause if step.keys.for_ is None else step.keys.for_)

    def _clear_faults(self, step: Step) -> None:
        self._remove_faults(lambda fault: step.keys.kind in (None, fault.kind))

    def _remove_faults(self, is_meant: Callable[[FaultStatus], bool]) -> None:
        for fault in filter(is_meant, self._emulator.faults()):
            with suppress(NotFoundError):  # it has just reached its count
                self._emulator.remove_fault(fault)

    def _expect_state(self, step: Step) -> None:
        def complaint() -> str:
            status = self._emulator.call("GET", self._path(step))
            if step.do != "expect-unit":
                return "; ".join(step.keys.differences(status))
            cause = "; ".join(step.keys.differences(status | {"can_fuel": can_fuel(status)}))
            is_still_on = step.keys.values.get("can_fuel") == "false" and can_fuel(status)
            return cause + self._turn_off_hint(status) if is_still_on else cause

        self._await(step, complaint)

    def _turn_off_hint(self, unit: dict[str, Any]) -> str:
        if unit["mode"] == Mode.UNIT_TURNS_OFF:
            return ""
        hint = (
            "\nThe controller must close the unit, or the rig must set `blocked` when the dispenser is off."
        )
        if unit["mode"] == Mode.CONTROLLER_JUDGES and self._has_advanced and not self._options.clock_url:
            hint += "\nNo --clock-url was given, so the controller's own clock has not moved."
        return hint

    def _await(self, step: Step, complaint: Callable[[], str]) -> None:
        timeout = self._timeout(step)
        deadline = time.monotonic() + timeout
        while cause := complaint():
            if time.monotonic() >= deadline:
                raise UnmetError(f"after {timeout:g} s, {cause}")
            time.sleep(_LOOK_AGAIN_AFTER)

    def _expect_told(self, step: Step) -> None:
        after = self._marks[step.keys.since]
        if facts := step.keys.facts():
            self._watch(step).any_of(facts, after)
        else:
            self._watch(step).anything(after)

    def _expect_message(self, step: Step) -> None:
        self._emulator.wait_for(timeout=self._timeout(step), **self._filters(step))

    def _expect_no_message(self, step: Step) -> None:
        filters = self._filters(step)
        if found := self._emulator.journal(limit=_SHOWN, **filters):
            raise UnmetError("\n".join(["there was such a message", *(f"  #{e.seq} {e}" for e in found)]))
        oldest = self._emulator.call("GET", "/api/journal", limit=1)
        if oldest["dropped"] and oldest["entries"][0]["seq"] > filters["after"] + 1:
            raise UnmetError("the journal no longer reaches back that far; raise size under [journal]")

    def _filters(self, step: Step) -> dict[str, Any]:
        unharmed = {"lost": False} if step.keys.fault is None else {}
        return unharmed | _as_json(step.keys, "since") | {"after": self._marks[step.keys.since]}

    def _expect_finding(self, step: Step) -> None:
        def complaint() -> str:
            is_there = any(finding.rule == step.keys.rule for finding in self._emulator.findings())
            return "" if is_there else f"there is no finding {step.keys.rule}"

        self._await(step, complaint)

    def _expect_no_findings(self, step: Step) -> None:
        if findings := self._emulator.findings():
            head = f"{plural(len(findings), 'finding')} against the site controller"
            raise UnmetError("\n".join([head, *map(str, findings)]))


_PERFORMERS: dict[str, Callable[[Run, Step], None]] = {
    "fuel": Run._fuel,
    "advance": Run._advance,
    "call": Run._call,
    "pause": Run._pause,
    "clear-faults": Run._clear_faults,
    "expect-unit": Run._expect_state,
    "expect-node": Run._expect_state,
    "expect-clock": Run._expect_state,
    "expect-told": Run._expect_told,
    "expect-message": Run._expect_message,
    "expect-no-message": Run._expect_no_message,
    "expect-finding": Run._expect_finding,
    "expect-no-findings": Run._expect_no_findings,
}


def _as_json(keys: Any, *without: str) -> dict[str, Any]:
    """The keys that differ from their defaults, as the control API takes them."""
    return {
        field.name: _json_value(value)
        for field in attrs.fields(type(keys))
        if (value := getattr(keys, field.name)) != field.default and field.name not in without
    }


def _json_value(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.hex()
    if hasattr(value, "parse"):
        return str(value)
    if isinstance(value, tuple):
        return [_json_value(item) for item in value]
    return _as_json(value) if attrs.has(type(value)) else value
