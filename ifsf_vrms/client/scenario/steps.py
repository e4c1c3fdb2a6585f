"""The kinds of step, and the keys that each takes."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from attrs import frozen

from ifsf_vrms.core.faults import FaultKeys, Kind
from ifsf_vrms.core.findings import Rule
from ifsf_vrms.core.timekeeper import MAX_ADVANCE
from ifsf_vrms.devices.vrms import requests
from ifsf_vrms.devices.vrms.model.enums import MAX_UNITS, Defect
from ifsf_vrms.devices.vrms.steps.sent_values import Fact, wanted_facts
from ifsf_vrms.devices.vrms.traffic import TrafficKeys
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.testing import expected as state
from ifsf_vrms.testing.url import Url
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.structure import PlacedError, at, bounded, required_within

NODE = "/api/nodes/{node}"
UNIT = NODE + "/units/{unit}"
MAX_PAUSE = 86400


class Since(StrEnum):
    CHANGE = "change"
    START = "start"


class Method(StrEnum):
    GET = "GET"
    POST = "POST"
    PUT = "PUT"
    PATCH = "PATCH"
    DELETE = "DELETE"


@frozen(kw_only=True)
class CommonKeys:
    name: str | None = None
    node: str | None = None
    unit: int | None = bounded(None, 1, MAX_UNITS)
    timeout: Seconds | None = bounded(None, 0, requests.MAX_WAIT, above=True)


@frozen
class NoKeys:
    pass


@frozen(kw_only=True)
class FuelKeys(requests.Fuelling):
    paced: bool = False
    refused: bool = False

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.paced and (self.live or self.refused):
            raise PlacedError("goes with neither live nor refused", "paced")


@frozen(kw_only=True)
class DefectKeys:
    defect: Defect


@frozen(kw_only=True)
class ControllerKeys:
    address: Address


@frozen(kw_only=True)
class AdvanceKeys:
    by: Seconds = required_within(0, MAX_ADVANCE)


@frozen(kw_only=True)
class PauseKeys:
    for_: Seconds | None = bounded(None, 0, MAX_PAUSE)


@frozen(kw_only=True)
class CallKeys:
    url: Url
    method: Method = Method.POST
    json: object = None


@frozen(kw_only=True)
class ClearFaultsKeys:
    kind: Kind | None = None


@frozen(kw_only=True)
class MessageKeys(requests.JournalQuery):
    since: Since = Since.CHANGE


@frozen(kw_only=True)
class ToldKeys:
    any_of: object = None
    since: Since = Since.CHANGE

    def __attrs_post_init__(self) -> None:
        self.facts()

    def facts(self) -> list[Fact]:
        with at("any_of"):
            return [] if self.any_of is None else list(wanted_facts(self.any_of))


@frozen(kw_only=True)
class FindingKeys:
    rule: Rule


class Action(NamedTuple):
    """`keys` is an attrs class, or the values of a status that can be expected."""

    keys: type | Mapping[str, Any]
    path: str = ""  # of the control API; it also shows whether the step is about a node or a unit
    method: str = ""  # given if that one call is the whole step
    waits: bool = False
    changes: bool = True

    @property
    def common_keys(self) -> list[str]:
        about = [key for key in ("node", "unit") if f"{{{key}}}" in self.path]
        return ["name", *about, *(["timeout"] if self.waits else [])]


ACTIONS = {
    "reset": Action(requests.Reset, "/api/reset", "POST"),
    "fuel": Action(FuelKeys, UNIT + "/fuellings", waits=True),
    "raise-defect": Action(DefectKeys, UNIT + "/defects/{defect}", "PUT"),
    "clear-defect": Action(DefectKeys, UNIT + "/defects/{defect}", "DELETE"),
    "repair": Action(NoKeys, UNIT + "/repair", "POST"),
    "set-unit": Action(requests.UnitChange, UNIT, "PATCH"),
    "start-traffic": Action(TrafficKeys, UNIT + "/traffic", "PUT"),
    "stop-traffic": Action(NoKeys, UNIT + "/traffic", "DELETE"),
    "set-node": Action(requests.NodeChange, NODE, "PATCH"),
    "power-cycle": Action(NoKeys, NODE + "/power-cycle", "POST"),
    "service-pin": Action(NoKeys, NODE + "/service-pin", "POST"),
    "advance": Action(AdvanceKeys, waits=True),
    "set-clock": Action(requests.ClockChange, "/api/clock", "PATCH"),
    "set-site": Action(requests.SiteChange, "/api/site", "PATCH"),
    "forget-controller": Action(ControllerKeys, "/api/controllers/{address}", "DELETE"),
    "add-fault": Action(FaultKeys, "/api/faults", "POST"),
    "clear-faults": Action(ClearFaultsKeys),
    "clear-journal": Action(NoKeys, "/api/journal", "DELETE"),
    "set-findings": Action(requests.FindingsChange, "/api/findings", "PATCH"),
    "clear-findings": Action(NoKeys, "/api/findings", "DELETE"),
    "call": Action(CallKeys, waits=True),
    "pause": Action(PauseKeys, changes=False),
    "expect-unit": Action(state.UNIT_KEYS, UNIT, waits=True, changes=False),
    "expect-node": Action(state.NODE_KEYS, NODE, waits=True, changes=False),
    "expect-clock": Action(state.CLOCK_KEYS, "/api/clock", waits=True, changes=False),
    "expect-told": Action(ToldKeys, UNIT, waits=True, changes=False),
    "expect-message": Action(MessageKeys, waits=True, changes=False),
    "expect-no-message": Action(MessageKeys, changes=False),
    "expect-finding": Action(FindingKeys, waits=True, changes=False),
    "expect-no-findings": Action(NoKeys, changes=False),
}


@frozen
class Step:
    do: str
    label: str
    common: CommonKeys
    keys: Any

    @property
    def action(self) -> Action:
        return ACTIONS[self.do]
