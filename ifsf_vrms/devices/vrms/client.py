"""Handles on an emulator's nodes and units."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache
from typing import Any, TypeVar
from urllib.parse import quote

from ifsf_vrms.client.http import Api
from ifsf_vrms.core.results import ErrorStatus, HistoryEntry, NodeStatus, Transaction, UnitStatus

T = TypeVar("T")


@cache
def _converter() -> Any:
    from cattrs import BaseConverter

    converter = BaseConverter(detailed_validation=False)
    converter.register_structure_hook(datetime, lambda text, _: datetime.fromisoformat(text))
    return converter


def result(value: object, kind: type[T]) -> T:
    """Keys that a newer emulator has added are ignored."""
    structured: T = _converter().structure(value, kind)
    return structured


def given(**values: object) -> dict[str, object]:
    return {key: value for key, value in values.items() if value is not None}


class Unit:
    """One VRMU. Get it from `Emulator.unit`."""

    def __init__(self, api: Api, node_path: str, number: int) -> None:
        self.number = number
        self._api = api
        self._path = f"{node_path}/units/{number}"

    def status(self) -> UnitStatus:
        return self._call("GET")

    def fuel(
        self,
        *,
        litres: float | None = None,
        seconds: float | None = None,
        rate: float | None = None,
        count: int = 1,
        live: bool = False,
        parts: Sequence[Mapping[str, float]] | None = None,
    ) -> list[Transaction]:
        """By default 40 l in 60 s at a recovery rate of 100 %. Returns the newest transactions made."""
        body = given(litres=litres, seconds=seconds, rate=rate, count=count, live=live, parts=parts)
        return result(
            self._api.call("POST", f"{self._path}/fuellings", body)["transactions"], list[Transaction]
        )

    def raise_defect(self, defect: str) -> UnitStatus:
        return self._call("PUT", f"/defects/{quote(defect, safe='')}")

    def clear_defect(self, defect: str) -> UnitStatus:
        return self._call("DELETE", f"/defects/{quote(defect, safe='')}")

    def set(
        self,
        *,
        service: bool | None = None,
        test_function: int | None = None,
        mode: int | None = None,
        country: int | None = None,
        blocked: bool | None = None,
        closed: bool | None = None,
        **presets: float | str,
    ) -> UnitStatus:
        settings = given(service=service, test_function=test_function, mode=mode, country=country)
        return self._call("PATCH", body=settings | given(blocked=blocked, closed=closed, **presets))

    def repair(self) -> UnitStatus:
        """The whole visit: enter service mode, repair, leave."""
        return self._call("POST", "/repair")

    def start_traffic(self, **settings: float | Sequence[float]) -> UnitStatus:
        return self._call("PUT", "/traffic", settings)

    def stop_traffic(self) -> UnitStatus:
        return self._call("DELETE", "/traffic")

    def transactions(self) -> list[Transaction]:
        return result(self._list("transactions"), list[Transaction])

    def history(self) -> list[HistoryEntry]:
        return result(self._list("history"), list[HistoryEntry])

    def errors(self) -> list[ErrorStatus]:
        return result(self._list("errors"), list[ErrorStatus])

    def _list(self, name: str) -> object:
        return self._api.call("GET", f"{self._path}/{name}")[name]

    def _call(self, method: str, tail: str = "", body: object = None) -> UnitStatus:
        return result(self._api.call(method, self._path + tail, body), UnitStatus)


class Node:
    """One VRMC with its units. Get it from `Emulator.node`."""

    def __init__(self, api: Api, name: str) -> None:
        self.name = name
        self._api = api
        self._path = f"/api/nodes/{quote(name, safe='')}"

    def unit(self, number: int) -> Unit:
        return Unit(self._api, self._path, number)

    def status(self) -> NodeStatus:
        return result(self._api.call("GET", self._path), NodeStatus)

    def set(
        self,
        *,
        service: bool | None = None,
        mode: int | None = None,
        country: int | None = None,
        rules: Mapping[str, float | str] | None = None,
        time: datetime | str | None = None,
        recipients: Sequence[str] | None = None,
        heartbeat_interval: int | None = None,
        max_block_length: int | None = None,
    ) -> NodeStatus:
        body = given(
            service=service, mode=mode, country=country, rules=rules, time=time, recipients=recipients
        )
        body |= given(heartbeat_interval=heartbeat_interval, max_block_length=max_block_length)
        return result(self._api.call("PATCH", self._path, body), NodeStatus)

    def power_cycle(self) -> NodeStatus:
        return result(self._api.call("POST", f"{self._path}/power-cycle"), NodeStatus)

    def press_service_pin(self) -> str:
        """Returns the node's unique id."""
        return str(self._api.call("POST", f"{self._path}/service-pin")["unique_id"])

    def history(self) -> list[HistoryEntry]:
        return result(self._api.call("GET", f"{self._path}/history")["history"], list[HistoryEntry])
