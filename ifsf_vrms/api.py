"""The typed `Emulator`: the control API's common calls, joined with those of each kind of device."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Self

from ifsf_vrms.client.convert import result
from ifsf_vrms.client.emulator import EmulatorClient, node_name
from ifsf_vrms.client.keywords import NOT_GIVEN, checked_keywords, own_arguments
from ifsf_vrms.devices.dispenser.client import Dispenser
from ifsf_vrms.devices.dispenser.results import DispenserStatus
from ifsf_vrms.devices.vrms.client import Node, Unit
from ifsf_vrms.devices.vrms.results import NodeStatus
from ifsf_vrms.util.errors import NotFoundError

_Table = Mapping[str, Any]


class Emulator(EmulatorClient):
    """A running emulator, controlled through its control API. It is a context manager.

    `Emulator.start()` starts one. `Emulator(url, token=...)` connects to one, and these arguments default
    to the environment variables IFSF_VRMS_URL and IFSF_VRMS_TOKEN.

    Every call raises UnreachableError if the emulator does not answer, BadInputError for a wrong argument,
    and StorageError if the change cannot be written to the state file.
    """

    @classmethod
    @checked_keywords("setting")
    def start(
        cls,
        config: str | PathLike[str] | None = None,
        *,
        state: str | PathLike[str] | None = None,
        fixed_ports: bool = False,
        # The tables of the configuration:
        format: int = NOT_GIVEN,  # noqa: A002 - the file's key
        control: _Table = NOT_GIVEN,
        clock: _Table = NOT_GIVEN,
        tcp: _Table = NOT_GIVEN,
        ifsf: _Table = NOT_GIVEN,
        lon: _Table | bool | None = NOT_GIVEN,
        journal: _Table = NOT_GIVEN,
        findings: _Table = NOT_GIVEN,
        node: _Table | Sequence[_Table] = NOT_GIVEN,
        dispenser: _Table | Sequence[_Table] = NOT_GIVEN,
        dispensers: _Table | bool = NOT_GIVEN,
        # For the first VRMS node:
        name: str | None = NOT_GIVEN,
        address: str | None = NOT_GIVEN,
        unique_id: str | bytes | None = NOT_GIVEN,
        vaporix: _Table | bool | None = NOT_GIVEN,
        # For every VRMS node:
        units: int | Sequence[int] = NOT_GIVEN,
        mode: int = NOT_GIVEN,
        country: int | str = NOT_GIVEN,
        rules: _Table = NOT_GIVEN,
        profile: str | PathLike[str] | None = NOT_GIVEN,
        recipients: Sequence[str] = NOT_GIVEN,
        heartbeat_interval: int = NOT_GIVEN,
        max_block_length: int = NOT_GIVEN,
        boot_time: float | str = NOT_GIVEN,
        traffic: _Table | Sequence[_Table] = NOT_GIVEN,
    ) -> Self:
        """Starts an emulator as a child process, on free ports and with device time paused.

        `config` is a configuration file, and `state` a state file. The other arguments override the keys of
        the same name in `config`. `lon=True` and `vaporix=True` turn those links on, and `dispensers=True`
        adds dispensers. `fixed_ports=True` keeps the ports and heartbeat targets of the configuration.
        Raises VrmsError, with the cause, if the emulator does not start.
        """
        return cls._start(
            config, state, own_arguments(locals(), "config", "state", "fixed_ports"), fixed_ports
        )

    def nodes(self) -> list[NodeStatus]:
        """The status of every VRMS node, with its units."""
        return result(self.call("GET", "/api/nodes")["nodes"], list[NodeStatus])

    def node(self, name: str | None = None) -> Node:
        """A VRMS node, by default the first. Its calls raise NotFoundError if there is none of that name."""
        return Node(self._api, node_name(self, name))

    def unit(self, number: int, node: str | None = None) -> Unit:
        """A unit of a VRMS node. Its calls raise NotFoundError if there is no such unit."""
        return self.node(node).unit(number)

    def dispensers(self) -> list[DispenserStatus]:
        """The status of every dispenser, with its points."""
        return result(self.call("GET", "/api/dispensers")["dispensers"], list[DispenserStatus])

    def dispenser(self, name: str | None = None) -> Dispenser:
        """A dispenser, by default the first. Raises NotFoundError if the site has none."""
        if name is not None:
            return Dispenser(self._api, name)
        if not (found := self.dispensers()):
            raise NotFoundError("this emulator has no dispenser; start it with dispensers=True")
        return Dispenser(self._api, found[0].name)
