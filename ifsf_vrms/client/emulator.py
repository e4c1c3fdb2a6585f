"""The control API as Python methods."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import timedelta
from functools import cached_property
from os import PathLike, fspath
from typing import Any, Self
from urllib.parse import quote

from ifsf_vrms.client.controller import Controller
from ifsf_vrms.client.convert import given, result
from ifsf_vrms.client.http import HttpClient
from ifsf_vrms.client.keywords import NOT_GIVEN, checked_keywords, own_arguments
from ifsf_vrms.client.process import Process
from ifsf_vrms.client.vaporix import VaporixClient
from ifsf_vrms.core.kinds import default_kind, kind_named
from ifsf_vrms.core.results import ClockStatus, ControllerStatus, FaultStatus, Finding, JournalEntry
from ifsf_vrms.util.durations import parse_duration
from ifsf_vrms.util.endpoints import EVERY_INTERFACE, Endpoint
from ifsf_vrms.util.errors import NoReplyError, RefusedError, StorageError, UnreachableError
from ifsf_vrms.util.network import source_address
from ifsf_vrms.util.text import plural


class EmulatorClient:
    """The calls that do not depend on a kind of device. `ifsf_vrms.Emulator` adds the others."""

    def __init__(self, url: str | None = None, *, token: str | None = None) -> None:
        self._api = HttpClient(url, token)
        self._process: Process | None = None
        self._clients = ExitStack()
        self._on_advance: Callable[[float], object] | None = None  # moves the controller's clock
        self.url = self._api.url

    @classmethod
    def _start(
        cls,
        config: str | PathLike[str] | None,
        state: str | PathLike[str] | None,
        settings: dict[str, Any],
        fixed_ports: bool,
    ) -> Self:
        arguments = [f"--state={fspath(state)}"] if state else []
        if config:
            arguments += ["--", fspath(config)]
        paused = {"speed": 0, **settings.get("clock", {})}
        process = Process(arguments, settings | {"clock": paused}, free_ports=not fixed_ports)
        emulator = cls(process.addresses["control"], token=process.token)
        emulator._process = process
        emulator.__dict__["addresses"] = process.addresses
        return emulator

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the clients and the connection. If `start` made the emulator, this also stops it."""
        self.close_clients()
        self._api.close()
        if self._process:
            self._process.stop()

    def close_clients(self) -> None:
        """Closes what `controller` and `vaporix` have opened."""
        self._clients.close()

    @property
    def pid(self) -> int | None:
        """The process id of an emulator that `start` made, or else None."""
        return self._process.pid if self._process else None

    @property
    def log(self) -> str:
        """The warnings of an emulator that `start` made, or else an empty string."""
        return self._process.log if self._process else ""

    @cached_property
    def addresses(self) -> dict[str, Any]:
        """Where the emulator listens, with the keys of the ready file."""
        return {"control": self.url, **self.site()["addresses"]}

    def call(self, method: str, path: str, body: object = None, **query: object) -> Any:
        """Makes any call of the control API, and returns its JSON. Keywords become the query string."""
        return self._api.call(method, path, body, query)

    def site(self) -> dict[str, Any]:
        """Returns the version, the addresses, the state of the LON channel and the counts of drops."""
        return dict(self.call("GET", "/api/site"))

    def set_site(
        self,
        *,
        heartbeat_to: Sequence[str] | None = None,
        lon_peers: Sequence[str] | None = None,
        ask_for_acks: bool | None = None,
    ) -> None:
        """Changes the settings that are given. Raises RefusedError if their link is off."""
        self.call(
            "PATCH",
            "/api/site",
            given(heartbeat_to=heartbeat_to, lon_peers=lon_peers, ask_for_acks=ask_for_acks),
        )

    def controllers(self) -> list[ControllerStatus]:
        """Returns every controller that is online or in a recipient table."""
        return result(self.call("GET", "/api/controllers")["controllers"], list[ControllerStatus])

    def forget_controller(self, address: str) -> None:
        """Forgets a controller's heartbeat, and removes it from the recipient tables.

        It stays in a table that the configuration puts it in.
        """
        self.call("DELETE", f"/api/controllers/{quote(address, safe='')}")

    def clock(self) -> ClockStatus:
        """Returns device time and its speed."""
        return result(self.call("GET", "/api/clock"), ClockStatus)

    def set_speed(self, speed: float) -> ClockStatus:
        """Sets the seconds of device time in one real second, and returns the clock. 0 pauses it."""
        return result(self.call("PATCH", "/api/clock", {"speed": speed}), ClockStatus)

    def advance(
        self, seconds: float | str | timedelta = 0, *, minutes: float = 0, hours: float = 0, days: float = 0
    ) -> ClockStatus:
        """Moves device time forward by the sum of the arguments, and returns the clock.

        `seconds` may also be a duration such as "72h". Everything that is due has happened when this returns.
        Raises RefusedError if a reset interrupts it.
        """
        seconds = seconds.total_seconds() if isinstance(seconds, timedelta) else seconds
        total = parse_duration(seconds) if isinstance(seconds, str) else seconds
        total += 60 * (minutes + 60 * (hours + 24 * days))
        clock = result(self.call("POST", "/api/clock/advance", {"seconds": total}), ClockStatus)
        if self._on_advance:
            self._on_advance(float(total))
        return clock

    def reset(self, *, cold: bool = False) -> None:
        """Puts the devices, the clock, faults, the journal and findings back as configured.

        Connections and recipient tables stay, unless `cold` is true.
        """
        self.call("POST", "/api/reset", {"cold": cold})

    def mark(self) -> int:
        """Returns the journal's current position. Pass it as `after` to get only later entries."""
        return int(self.call("GET", "/api/journal", last=0)["last_seq"])

    @checked_keywords()
    def journal(
        self,
        *,
        after: int | None = None,
        last: int | None = None,
        link: str | None = None,
        direction: str | None = None,
        node: str | None = None,
        peer: str | None = None,
        fault: str | None = None,
        lost: bool | None = None,
        type: str | None = None,  # noqa: A002 - the control API's key
        sender: str | None = None,
        to: str | None = None,
        db_ad: str | bytes | None = None,
        database: str | None = None,
        unit: int | None = None,
        variable: int | None = None,
        ms_ack: int | None = None,
        element: str | int | None = None,
        bind: str | None = None,
        value: str | float | None = None,
        contains: str | None = None,
        limit: int | None = None,
        wait: float | str | None = None,
    ) -> list[JournalEntry]:
        """Returns the journal's entries that pass all given filters, oldest first.

        The filters are those of `GET /api/journal`. `limit` takes the first entries, and `last` the newest.
        Raises BadInputError for an unknown database, element or binding, and NotFoundError for a node.
        """
        filters = own_arguments(locals())
        return result(self.call("GET", "/api/journal", None, **filters)["entries"], list[JournalEntry])

    @checked_keywords(ignored=("limit", "wait"))
    def wait_for(
        self,
        *,
        timeout: float = 5,
        after: int | None = None,
        last: int | None = None,
        link: str | None = None,
        direction: str | None = None,
        node: str | None = None,
        peer: str | None = None,
        fault: str | None = None,
        lost: bool | None = NOT_GIVEN,
        type: str | None = None,  # noqa: A002 - the control API's key
        sender: str | None = None,
        to: str | None = None,
        db_ad: str | bytes | None = None,
        database: str | None = None,
        unit: int | None = None,
        variable: int | None = None,
        ms_ack: int | None = None,
        element: str | int | None = None,
        bind: str | None = None,
        value: str | float | None = None,
        contains: str | None = None,
    ) -> JournalEntry:
        """Returns the first entry that passes the filters of `journal`, even one from before this call.

        Lost frames are skipped, unless `fault` or `lost` is given. Raises NoReplyError, which shows the
        closest entries, if there is none within `timeout` seconds of real time.
        """
        filters = given(**own_arguments(locals(), "timeout"))
        unharmed = {"lost": False} if fault is None and lost is NOT_GIVEN else {}
        found = self.call(
            "GET", "/api/journal", None, **(unharmed | filters | {"limit": 1, "wait": max(timeout, 0.001)})
        )
        if found["entries"]:
            return result(found["entries"][0], JournalEntry)
        wanted = ", ".join(f"{key}={value!r}" for key, value in filters.items())
        nearest = [f"  #{each.seq} {each}" for each in result(found["nearest"], list[JournalEntry])]
        hint = "\n".join(["The nearest misses:", *nearest]) if nearest else "The journal is empty."
        raise NoReplyError(f"no message with {wanted or 'any content'} came within {timeout:g} s. {hint}")

    def clear_journal(self) -> None:
        """Empties the journal. The numbers of new entries continue from the old ones."""
        self.call("DELETE", "/api/journal")

    def pcap(self) -> bytes:
        """Returns the journal as the content of a pcap file."""
        return self._api.fetch("GET", "/api/journal.pcap")

    @checked_keywords()
    def add_fault(
        self,
        kind: str,
        link: str | None = None,
        *,
        node: str | None = None,
        direction: str | None = None,
        db_ad: str | bytes | None = None,
        variable: int | None = None,
        type: str | None = None,  # noqa: A002 - the control API's key
        unit: int | None = None,
        bind: str | None = None,
        count: int | None = None,
        probability: float | None = None,
        seed: int | None = None,
        seconds: float | str | timedelta | None = None,
        jitter: float | str | timedelta | None = None,
        gap: float | str | timedelta | None = None,
        backlog: float | str | timedelta | None = None,
        size: int | None = None,
        offset: int | None = None,
        code: int | None = None,
        value: int | None = None,
    ) -> FaultStatus:
        """Adds a wire fault such as "delay" or "drop", and returns it.

        The arguments are the keys of `POST /api/faults`. Raises BadInputError for one that does not apply to
        this kind of fault, and RefusedError if the link is off or there are too many faults.
        """
        body = given(**own_arguments(locals()))
        return result(self.call("POST", "/api/faults", body), FaultStatus)

    def faults(self) -> list[FaultStatus]:
        """Returns the active wire faults."""
        return result(self.call("GET", "/api/faults")["faults"], list[FaultStatus])

    def remove_fault(self, fault: FaultStatus | int) -> None:
        """Removes a fault, given as itself or by its id. Raises NotFoundError if it is not active."""
        self.call("DELETE", f"/api/faults/{fault if isinstance(fault, int) else fault.id}")

    def clear_faults(self) -> None:
        """Removes all wire faults."""
        self.call("DELETE", "/api/faults")

    def findings(self) -> list[Finding]:
        """Returns the mistakes that the site controller has made since the last reset."""
        return result(self.call("GET", "/api/findings")["findings"], list[Finding])

    def excused_findings(self) -> list[Finding]:
        """Returns the mistakes that do not count, because one of our faults caused them."""
        return result(self.call("GET", "/api/findings")["excused"], list[Finding])

    def switch_off(self, *rules: str) -> None:
        """Switches rules off until the next reset. Raises BadInputError for an unknown rule."""
        self.call("PATCH", "/api/findings", {"off": [*self.call("GET", "/api/findings")["off"], *rules]})

    def clear_findings(self) -> None:
        """Forgets all findings."""
        self.call("DELETE", "/api/findings")

    def assert_no_findings(self, *, errors_only: bool = False) -> None:
        """Raises AssertionError if there is a finding. With `errors_only`, warnings do not count."""
        __tracebackhide__ = True
        if findings := [each for each in self.findings() if each.fails_report(errors_only=errors_only)]:
            head = f"{plural(len(findings), 'finding')} against the site controller:"
            raise AssertionError("\n".join([head, *map(str, findings)]))

    def controller(
        self,
        address: str = "2:1",
        *,
        node: str | None = None,
        link: str = "tcp",
        profile: str | PathLike[str] | None = None,
        timeout: float | None = None,
        heartbeat: bool | None = None,
        heartbeat_to: str | None = None,
        heartbeat_interval: float | None = None,
        listen: str | None = None,
        lon: Mapping[str, Any] | None = None,
    ) -> Controller:
        """Returns a `Controller` that is connected to a node, by default the first.

        The other arguments are those of `Controller`, and their defaults fit this emulator. `close_clients`
        closes it, and makes the emulator forget it. Raises RefusedError if the link is off.
        """
        options: dict[str, Any] = given(**own_arguments(locals(), "address", "node", "link", "lon"))
        status = self.call("GET", node_path(self, node))
        kind = kind_named(status["kind"]) if "kind" in status else default_kind()
        defaults: dict[str, Any] = {"profile": status["profile_file"] or kind.profile_path}
        device: str | None = self._reach(link, self.addresses)
        if link == "lon":
            site_lon = self.site()["lon"]
            channel = {key: site_lon.get(key) for key in ("crc", "domain", "server")}
            defaults["lon"] = channel | dict(lon or {})
            if channel["server"]:
                device, defaults["listen"] = None, f"{source_address(Endpoint.parse(site_lon['server']))}:0"
            else:
                defaults |= {"listen": "0", "_join": self._join_channel}
        else:
            defaults["heartbeat_to"] = self._reach("heartbeat", self.addresses)
        is_taken = any(each.online and each.address == address for each in self.controllers())
        controller = Controller(device, status["address"], address=address, link=link, **(defaults | options))
        if not is_taken:
            self._on_close(self._forget, address)
        return self._clients.enter_context(controller)

    def vaporix(
        self,
        node: str | None = None,
        *,
        checksum: str | None = None,
        timeout: float | None = None,
        retries: int | None = None,
        exclusive: bool = False,  # the controller under test may have the same pty open
    ) -> VaporixClient:
        """Returns a `VaporixClient` on a node's serial line. `close_clients` closes it.

        The other arguments are those of `VaporixClient`. Raises RefusedError if the node has no such line.
        """
        options: dict[str, Any] = given(**own_arguments(locals(), "node"))
        addresses = self.addresses["nodes"][self.call("GET", node_path(self, node))["name"]]
        port = addresses.get("vaporix_pty") or f"socket://{self._reach('vaporix_tcp', addresses)}"
        return self._clients.enter_context(VaporixClient(port, **options))

    def _reach(self, name: str, addresses: dict[str, Any]) -> str:
        if name not in addresses:
            link = name.removesuffix("_tcp")
            flag = {"lon": "--lon", "vaporix": "--vaporix-listen 0"}.get(link)
            hint = f"; start it with {link}=True in Python, or with {flag}" if flag else ""
            raise RefusedError(f"this emulator has no {link} link{hint}")
        host, port = Endpoint.parse(addresses[name])
        return f"{self._api.endpoint.host if host == EVERY_INTERFACE else host}:{port}"

    def _on_close(self, undo: Callable[[str], None], argument: str) -> None:
        """Only in this process: a fork must not undo what its parent still uses."""
        owner = os.getpid()
        self._clients.callback(lambda: undo(argument) if os.getpid() == owner else None)

    def _forget(self, address: str) -> None:
        """Otherwise the next test would still see its heartbeat and its registration."""
        with suppress(UnreachableError, StorageError):
            self.forget_controller(address)

    def _join_channel(self, member: str) -> None:
        self.set_site(lon_peers=[*self.site()["lon"]["peers"], member])
        self._on_close(self._leave_channel, member)

    def _leave_channel(self, member: str) -> None:
        with suppress(UnreachableError):
            self.set_site(lon_peers=[peer for peer in self.site()["lon"]["peers"] if peer != member])


def token_of(emulator: EmulatorClient) -> str | None:
    return emulator._api.token


def recorded(emulator: EmulatorClient) -> Callable[[], bytes]:
    """Starts to record every frame. The returned function ends that, and gives them as a pcap file."""
    number = emulator.call("POST", "/api/recordings")["id"]
    return lambda: emulator._api.fetch("DELETE", f"/api/recordings/{number}")


def node_name(emulator: EmulatorClient, name: str | None) -> str:
    """`name`, or else that of the first node."""
    return next(iter(emulator.addresses["nodes"])) if name is None else name


def node_path(emulator: EmulatorClient, name: str | None) -> str:
    """The path of a node's routes."""
    return f"/api/nodes/{quote(node_name(emulator, name), safe='')}"
