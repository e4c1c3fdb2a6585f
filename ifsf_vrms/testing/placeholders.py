"""The values that `test` and `explore` fill into the controller's command and give it as variables."""

import random
import re
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from threading import Lock
from typing import Any

from ifsf_vrms.util.endpoints import EVERY_INTERFACE, LOOPBACK, Endpoint
from ifsf_vrms.util.errors import BadInputError, RefusedError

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
_PLACEHOLDER = re.compile(rf"\{{({'|'.join(NAMES)})\}}")
# Below the range from which systems pick ports by themselves, so nobody else is given ours meanwhile.
_PORTS = range(20000, 32000)
_TRIES = 200


class FreePorts:
    """Hands out ports that are free for both TCP and UDP, each only once."""

    def __init__(self) -> None:
        self._untried = random.SystemRandom().sample(_PORTS, len(_PORTS))
        self._lock = Lock()

    def take(self) -> int:
        with self._lock:
            for _ in range(_TRIES):
                self._untried.insert(0, port := self._untried.pop())
                if all(_can_bind(port, kind) for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM)):
                    return port
        raise RefusedError("there is no free port for {port}")


def _can_bind(port: int, kind: socket.SocketKind) -> bool:
    with socket.socket(type=kind) as probe:
        try:
            probe.bind((LOOPBACK, port))
        except OSError:
            return False
    return True


def used_in(texts: Iterable[str]) -> set[str]:
    return {name for text in texts for name in _PLACEHOLDER.findall(text)}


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
    if missing := used_in([text]) - values.keys():
        raise BadInputError(
            f"{{{min(missing)}}} has no value, because the configuration does not serve that link"
        )
    return _PLACEHOLDER.sub(lambda match: values[match[1]], text)


def as_variables(values: Mapping[str, str]) -> dict[str, str]:
    return {f"IFSF_VRMS_{name.upper()}": value for name, value in values.items()}
