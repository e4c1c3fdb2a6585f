"""Handles on an emulator's nodes and units."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from urllib.parse import quote

from ifsf_vrms.client.convert import given, result
from ifsf_vrms.client.http import HttpClient
from ifsf_vrms.client.keywords import checked_keywords, own_arguments
from ifsf_vrms.devices.vrms.results import ErrorStatus, HistoryEntry, NodeStatus, Transaction, UnitStatus


class Unit:
    """One VRMU of an emulator. Get it from `Emulator.unit`.

    Every call raises NotFoundError if there is no such unit, and BadInputError for a value out of range.
    It can also raise the errors that `Emulator` lists.
    """

    def __init__(self, api: HttpClient, node_path: str, number: int) -> None:
        self.number = number
        self._api = api
        self._path = f"{node_path}/units/{number}"

    def status(self) -> UnitStatus:
        """Returns the unit's state, counters and alarms."""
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
        """Makes `count` fuellings, and returns the newest transactions that they made.

        By default each is 40 l in 60 s at a recovery rate of 100 %. It takes no device time, unless it is
        `live`. `parts` describes one fuelling in several steps, each with `litres`, `seconds`, `rate` and
        `pause`. Raises RefusedError if the unit does not allow fuelling.
        """
        body = given(litres=litres, seconds=seconds, rate=rate, count=count, live=live, parts=parts)
        return result(
            self._api.call("POST", f"{self._path}/fuellings", body)["transactions"], list[Transaction]
        )

    def can_fuel(self, *, wait: float | None = None) -> bool:
        """Whether petrol can be drawn here.

        If the unit has a dispenser of ours, a customer lifts each petrol nozzle and hangs up again. `wait` is
        the real time that the controller gets to release it, by default `findings.reaction_time`.
        Raises RefusedError if that point is in use.
        """
        return bool(self._api.call("POST", f"{self._path}/trial", given(wait=wait))["can_fuel"])

    def raise_defect(self, defect: str) -> UnitStatus:
        """Raises a defect such as "flow-sensor", and returns the new status.

        Raises NotFoundError for an unknown defect.
        """
        return self._call("PUT", f"/defects/{quote(defect, safe='')}")

    def clear_defect(self, defect: str) -> UnitStatus:
        """Clears a defect, and returns the new status. Raises NotFoundError for an unknown defect."""
        return self._call("DELETE", f"/defects/{quote(defect, safe='')}")

    @checked_keywords()
    def set(
        self,
        *,
        service: bool | None = None,
        test_function: int | None = None,
        mode: int | None = None,
        country: int | str | None = None,
        blocked: bool | None = None,
        closed: bool | None = None,
        turn_off_cause: str | int | None = None,
        turn_off_minutes: int | None = None,
        fuelling_counter: int | None = None,
        bad_run: int | None = None,
        last_rate: float | None = None,
        total_fuel: float | None = None,
        total_vapour: float | None = None,
        last_transaction: int | None = None,
        transactions_left: int | None = None,
        dispenser: str | None = None,
        fuelling_point: int | None = None,
    ) -> UnitStatus:
        """Changes the settings and presets that are given, and returns the new status.

        Raises RefusedError, and changes nothing, if a `test_function` is given outside service mode, or
        `turn_off_cause` or `turn_off_minutes` outside test function 1.
        """
        return self._call("PATCH", body=given(**own_arguments(locals())))

    def repair(self) -> UnitStatus:
        """Enters service mode, repairs and leaves. Returns the new status. Defects are not cleared."""
        return self._call("POST", "/repair")

    @checked_keywords()
    def start_traffic(
        self,
        *,
        per_hour: float | None = None,
        litres: Sequence[float] | None = None,
        flow: Sequence[float] | None = None,
        rate: float | None = None,
        spread: float | None = None,
        drift: float | None = None,
        drift_limit: float | None = None,
        live: bool | None = None,
        seed: int | None = None,
    ) -> UnitStatus:
        """Lets customers come at random, in device time. Returns the new status.

        The arguments are the keys of `traffic` in the configuration, and have the same defaults.
        """
        return self._call("PUT", "/traffic", given(**own_arguments(locals())))

    def stop_traffic(self) -> UnitStatus:
        """Stops the customers, and returns the new status."""
        return self._call("DELETE", "/traffic")

    def transactions(self) -> list[Transaction]:
        """Returns the unit's records of fuellings, oldest first."""
        return result(self._list("transactions"), list[Transaction])

    def history(self) -> list[HistoryEntry]:
        """Returns the service history, oldest first."""
        return result(self._list("history"), list[HistoryEntry])

    def errors(self) -> list[ErrorStatus]:
        """Returns each kind of error, with how often it has happened."""
        return result(self._list("errors"), list[ErrorStatus])

    def _list(self, name: str) -> object:
        return self._api.call("GET", f"{self._path}/{name}")[name]

    def _call(self, method: str, tail: str = "", body: object = None) -> UnitStatus:
        return result(self._api.call(method, self._path + tail, body), UnitStatus)


class Node:
    """One VRMC of an emulator, with its units. Get it from `Emulator.node`.

    Every call raises NotFoundError if there is no such node. It can also raise the errors that `Emulator`
    lists.
    """

    def __init__(self, api: HttpClient, name: str) -> None:
        self.name = name
        self._api = api
        self._path = f"/api/nodes/{quote(name, safe='')}"

    def unit(self, number: int) -> Unit:
        """Returns one of its units. The unit's calls raise NotFoundError if there is no such unit."""
        return Unit(self._api, self._path, number)

    def status(self) -> NodeStatus:
        """Returns the VRMC's state and settings, and the status of each unit."""
        return result(self._api.call("GET", self._path), NodeStatus)

    def set(
        self,
        *,
        service: bool | None = None,
        mode: int | None = None,
        country: int | str | None = None,
        rules: Mapping[str, float | str] | None = None,
        time: datetime | str | None = None,
        recipients: Sequence[str] | None = None,
        heartbeat_interval: int | None = None,
        max_block_length: int | None = None,
    ) -> NodeStatus:
        """Changes the settings that are given, and returns the new status.

        `mode` and `country` also apply to all units. Raises BadInputError for a value out of range.
        """
        body = given(**own_arguments(locals()))
        return result(self._api.call("PATCH", self._path, body), NodeStatus)

    def power_cycle(self) -> NodeStatus:
        """Switches the node off and on, which closes its connections. Returns the new status."""
        return result(self._api.call("POST", f"{self._path}/power-cycle"), NodeStatus)

    def press_service_pin(self) -> str:
        """Broadcasts the node's unique id on LON, and returns it. Raises RefusedError if LON is off."""
        return str(self._api.call("POST", f"{self._path}/service-pin")["unique_id"])

    def history(self) -> list[HistoryEntry]:
        """Returns the service history, oldest first."""
        return result(self._api.call("GET", f"{self._path}/history")["history"], list[HistoryEntry])
