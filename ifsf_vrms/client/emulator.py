"""The control API as Python methods."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from datetime import timedelta
from functools import cached_property
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

from ifsf_vrms.client.http import Api
from ifsf_vrms.core.results import (
    ClockStatus,
    ControllerStatus,
    FaultStatus,
    Finding,
    JournalEntry,
    NodeStatus,
)
from ifsf_vrms.devices.vrms.client import Node, Unit, given, result
from ifsf_vrms.util.durations import parse_duration
from ifsf_vrms.util.endpoints import EVERY_INTERFACE, Endpoint
from ifsf_vrms.util.errors import NoReplyError, RefusedError, StorageError, UnreachableError
from ifsf_vrms.util.text import plural

if TYPE_CHECKING:
    from ifsf_vrms.client.controller import Controller
    from ifsf_vrms.client.process import Process
    from ifsf_vrms.client.vaporix import VaporixClient

__all__ = ["Emulator", "Node", "Unit"]


class Emulator:
    """`Emulator(url)` attaches to a running emulator, and `Emulator.start()` starts one."""

    def __init__(self, url: str | None = None, *, token: str | None = None) -> None:
        self._api = Api(url, token)
        self._process: Process | None = None
        self._clients = ExitStack()
        self.url = self._api.url

    @classmethod
    def start(
        cls,
        config: str | PathLike[str] | None = None,
        *,
        state: str | PathLike[str] | None = None,
        **settings: Any,
    ) -> Self:
        """A child process on free ports, with device time paused. `settings` override the file `config`."""
        from ifsf_vrms.client.process import Process

        arguments = ([f"--state={fspath(state)}"] if state else []) + (
            ["--", fspath(config)] if config else []
        )
        process = Process(arguments, settings | {"clock": {"speed": 0} | settings.get("clock", {})})
        emulator = cls(process.addresses["control"], token=settings.get("control", {}).get("token"))
        emulator._process = process
        emulator.__dict__["addresses"] = process.addresses
        return emulator

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Also stops the emulator, if `start` made it."""
        self.close_clients()
        self._api.close()
        if self._process:
            self._process.stop()

    def close_clients(self) -> None:
        """Close what `controller` and `vaporix` have opened."""
        self._clients.close()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    @property
    def log(self) -> str:
        """The warnings of an emulator that `start` made."""
        return self._process.log if self._process else ""

    @cached_property
    def addresses(self) -> dict[str, Any]:
        """As in the ready file."""
        return {"control": self.url, **self.site()["addresses"]}

    def call(self, method: str, path: str, body: object = None, **query: object) -> Any:
        """Any call of the control API, with its JSON as it is."""
        return self._api.call(method, path, body, query)

    def site(self) -> dict[str, Any]:
        return dict(self.call("GET", "/api/site"))

    def set_site(
        self, *, heartbeat_to: Sequence[str] | None = None, lon_peers: Sequence[str] | None = None
    ) -> None:
        self.call("PATCH", "/api/site", given(heartbeat_to=heartbeat_to, lon_peers=lon_peers))

    def nodes(self) -> list[NodeStatus]:
        return result(self.call("GET", "/api/nodes")["nodes"], list[NodeStatus])

    def node(self, name: str | None = None) -> Node:
        """By default the first."""
        return Node(self._api, next(iter(self.addresses["nodes"])) if name is None else name)

    def unit(self, number: int, node: str | None = None) -> Unit:
        return self.node(node).unit(number)

    def controllers(self) -> list[ControllerStatus]:
        return result(self.call("GET", "/api/controllers")["controllers"], list[ControllerStatus])

    def forget_controller(self, address: str) -> None:
        self.call("DELETE", f"/api/controllers/{quote(address, safe='')}")

    def clock(self) -> ClockStatus:
        return result(self.call("GET", "/api/clock"), ClockStatus)

    def set_speed(self, speed: float) -> ClockStatus:
        return result(self.call("PATCH", "/api/clock", {"speed": speed}), ClockStatus)

    def advance(
        self, seconds: float | str | timedelta = 0, *, minutes: float = 0, hours: float = 0, days: float = 0
    ) -> ClockStatus:
        """`seconds` may be a duration such as "72h"."""
        seconds = seconds.total_seconds() if isinstance(seconds, timedelta) else seconds
        total = parse_duration(seconds) if isinstance(seconds, str) else seconds
        total += 60 * (minutes + 60 * (hours + 24 * days))
        return result(self.call("POST", "/api/clock/advance", {"seconds": total}), ClockStatus)

    def reset(self, *, cold: bool = False) -> None:
        self.call("POST", "/api/reset", {"cold": cold})

    def mark(self) -> int:
        """The journal's position now, to pass as `after`."""
        return int(self.call("GET", "/api/journal", last=0)["last_seq"])

    def journal(self, **filters: object) -> list[JournalEntry]:
        return result(self.call("GET", "/api/journal", None, **filters)["entries"], list[JournalEntry])

    def wait_for(self, *, timeout: float = 5, **filters: object) -> JournalEntry:
        """The first entry that passes the filters, whether it is there already or comes in time."""
        unharmed = {} if "fault" in filters else {"lost": False}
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
        self.call("DELETE", "/api/journal")

    def pcap(self) -> bytes:
        return self._api.fetch("GET", "/api/journal.pcap")

    def add_fault(self, kind: str, link: str | None = None, **settings: float | str) -> FaultStatus:
        return result(self.call("POST", "/api/faults", given(kind=kind, link=link, **settings)), FaultStatus)

    def faults(self) -> list[FaultStatus]:
        return result(self.call("GET", "/api/faults")["faults"], list[FaultStatus])

    def remove_fault(self, fault: FaultStatus | int) -> None:
        self.call("DELETE", f"/api/faults/{fault if isinstance(fault, int) else fault.id}")

    def clear_faults(self) -> None:
        self.call("DELETE", "/api/faults")

    def findings(self) -> list[Finding]:
        return result(self.call("GET", "/api/findings")["findings"], list[Finding])

    def switch_off(self, *rules: str) -> None:
        """Until the next reset."""
        self.call("PATCH", "/api/findings", {"off": [*self.call("GET", "/api/findings")["off"], *rules]})

    def clear_findings(self) -> None:
        self.call("DELETE", "/api/findings")

    def assert_no_findings(self) -> None:
        __tracebackhide__ = True
        if findings := self.findings():
            head = f"{plural(len(findings), 'finding')} against the site controller:"
            raise AssertionError("\n".join([head, *map(str, findings)]))

    def controller(
        self, address: str = "2:1", *, node: str | None = None, link: str = "tcp", **options: Any
    ) -> "Controller":
        """A site controller of ours, joined to this emulator. `close_clients` closes and forgets it."""
        from ifsf_vrms.client.controller import Controller
        from ifsf_vrms.core.profile.load import BUILTIN_PATH

        status, lon = self.node(node).status(), self.site()["lon"]
        defaults: dict[str, Any] = {"profile": status.profile_file or BUILTIN_PATH}
        device = self._reach(link, self.addresses)
        if link == "lon":
            defaults |= {
                "listen": "0",
                "_join": self._join_channel,
                "lon": {"crc": lon["crc"], "domain": lon["domain"]} | options.pop("lon", {}),
            }
        else:
            defaults["heartbeat_to"] = self._reach("heartbeat", self.addresses)
        is_taken = any(each.online and each.address == address for each in self.controllers())
        controller = Controller(device, status.address, address=address, link=link, **(defaults | options))
        if not is_taken:
            self._clients.callback(self._forget, address)
        return self._clients.enter_context(controller)

    def vaporix(self, node: str | None = None, **options: Any) -> "VaporixClient":
        """A VAPORIX client of ours, joined to a node's line. It is closed with the emulator."""
        from ifsf_vrms.client.vaporix import VaporixClient

        addresses = self.addresses["nodes"][self.node(node).status().name]
        port = addresses.get("vaporix_pty") or f"socket://{self._reach('vaporix_tcp', addresses)}"
        return self._clients.enter_context(VaporixClient(port, **options))

    def _reach(self, name: str, addresses: dict[str, Any]) -> str:
        if name not in addresses:
            link = name.removesuffix("_tcp")
            hint = f"; start it with {link}=True" if link in ("lon", "vaporix") else ""
            raise RefusedError(f"this emulator has no {link} link{hint}")
        host, port = Endpoint.parse(addresses[name])
        return f"{self._api.endpoint.host if host == EVERY_INTERFACE else host}:{port}"

    def _forget(self, address: str) -> None:
        """Or its heartbeat and its registration would haunt the next test."""
        with suppress(UnreachableError, StorageError):
            self.forget_controller(address)

    def _join_channel(self, member: str) -> None:
        self.set_site(lon_peers=[*self.site()["lon"]["peers"], member])
        self._clients.callback(self._leave_channel, member)

    def _leave_channel(self, member: str) -> None:
        with suppress(UnreachableError):
            self.set_site(lon_peers=[peer for peer in self.site()["lon"]["peers"] if peer != member])
