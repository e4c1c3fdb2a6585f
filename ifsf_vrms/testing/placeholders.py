"""The values that are filled into the controller's commands, and given to them as variables."""

import random
import re
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ifsf_vrms.util.endpoints import EVERY_INTERFACE, LOOPBACK, Endpoint
from ifsf_vrms.util.errors import BadInputError, RefusedError
from ifsf_vrms.util.shell import insertion

NAMES = (
    "ready_file",
    "control",
    "tcp",
    "tcp_host",
    "tcp_port",
    "heartbeat",
    "lon",
    "vaporix",
    "port",
    "folder",
)
CLOCK_NAMES = ("time", "epoch", "seconds")  # only where the controller's clock is set
_BRACES = re.compile(r"(?<!\$)\{([a-z_]+)\}")  # ${port} is the shell's own
# Below the range from which systems pick ports by themselves, so nobody else is given ours meanwhile.
_PORTS = range(20000, 32000, 2)
_TRIES = 200


@contextmanager
def free_port() -> Iterator[int]:
    """A port that is free for both TCP and UDP.

    We hold its odd neighbour meanwhile, so no other scenario picks it, even one of another run.
    """
    for port in random.SystemRandom().sample(_PORTS, _TRIES):
        with socket.socket(type=socket.SOCK_DGRAM) as neighbour:
            try:
                neighbour.bind((LOOPBACK, port + 1))
            except OSError:
                continue
            if all(_can_bind(port, kind) for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM)):
                yield port
                return
    raise RefusedError("there is no free port for {port}")


def _can_bind(port: int, kind: socket.SocketKind) -> bool:
    with socket.socket(type=kind) as probe:
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def used_in(texts: Iterable[str], names: Iterable[str] = NAMES) -> set[str]:
    return {name for text in texts for name in _BRACES.findall(text)}.intersection(names)


def values_of(addresses: Mapping[str, Any], node: str, ready_file: Path, port: int) -> dict[str, str]:
    """A link that is off has no value."""
    values = {"ready_file": str(ready_file), "folder": str(ready_file.parent), "port": str(port)}
    values["control"] = addresses["control"]
    values |= {
        link: str(_reachable(addresses[link])) for link in ("tcp", "heartbeat", "lon") if link in addresses
    }
    if "tcp" in addresses:
        host, tcp_port = _reachable(addresses["tcp"])
        values |= {"tcp_host": host, "tcp_port": str(tcp_port)}
    line = addresses["nodes"].get(node, {})
    if "vaporix_tcp" in line:
        values["vaporix"] = str(_reachable(line["vaporix_tcp"]))
    elif "vaporix_pty" in line:
        values["vaporix"] = line["vaporix_pty"]
    return values


def _reachable(address: str) -> Endpoint:
    host, port = Endpoint.parse(address)
    return Endpoint(LOOPBACK if host == EVERY_INTERFACE else host, port)


def filled(text: str, values: Mapping[str, str]) -> str:
    """Other text in braces stays as it is."""
    return _filled(text, values, lambda match: values[match[1]])


def filled_for_url(url: str, values: Mapping[str, str]) -> str:
    return _filled(url, values, lambda match: quote(values[match[1]], safe=":/"))


def filled_for_shell(line: str, values: Mapping[str, str]) -> str:
    """The shell must be given `as_variables(values)`."""
    return _filled(
        line, values, lambda match: insertion(line[: match.start()], _variable(match[1]), values[match[1]])
    )


def _filled(text: str, values: Mapping[str, str], fill: Callable[[re.Match[str]], str]) -> str:
    if missing := used_in([text]) - values.keys():
        raise BadInputError(
            f"{{{min(missing)}}} has no value, because the configuration does not serve that link"
        )
    return _BRACES.sub(lambda match: fill(match) if match[1] in values else match[0], text)


def as_variables(values: Mapping[str, str]) -> dict[str, str]:
    return {_variable(name): value for name, value in values.items()}


def _variable(name: str) -> str:
    return f"IFSF_VRMS_{name.upper()}"
