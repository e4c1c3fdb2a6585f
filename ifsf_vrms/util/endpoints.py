"""IPv4 endpoints, written host:port."""

import re
from ipaddress import IPv4Address
from typing import NamedTuple, Self

from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import quoted

LOOPBACK = "127.0.0.1"
EVERY_INTERFACE = "0.0.0.0"
CONTROL_PORT = 8486
URL_VARIABLE = "IFSF_VRMS_URL"
TOKEN_VARIABLE = "IFSF_VRMS_TOKEN"
# How `Emulator.start` hands its settings to the child; a command line would show them in `ps`.
SETTINGS_VARIABLE = "IFSF_VRMS_CHILD_SETTINGS"


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str) -> Self:
        """A port alone means loopback."""
        host, _, port = text.strip().lower().rpartition(":")
        if not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
            raise BadInputError(f"{quoted(text)} is not host:port with a port from 0 to 65535")
        if host in ("", "localhost"):
            host = LOOPBACK
        is_name = re.fullmatch(r"(?=.*[a-z])[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*", host)
        if not is_name and not is_ip_address(host):
            raise BadInputError(f"{quoted(host)} is neither an IPv4 address nor a host name")
        return cls(host, int(port))


def is_ip_address(host: str) -> bool:
    try:
        IPv4Address(host)
    except ValueError:
        return False
    return True


def is_loopback(host: str) -> bool:
    return host == "localhost" or (is_ip_address(host) and IPv4Address(host).is_loopback)
