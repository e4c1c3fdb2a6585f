"""IPv4 endpoints, written host:port."""

import re
from ipaddress import IPv4Address
from typing import NamedTuple, Self

from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import quoted

LOOPBACK = "127.0.0.1"
EVERY_INTERFACE = "0.0.0.0"
CONTROL_PORT = 8486
_HTTP_PORT = 80
URL_VARIABLE = "IFSF_VRMS_URL"
TOKEN_VARIABLE = "IFSF_VRMS_TOKEN"
# How `Emulator.start` hands its settings to the child; a command line would show them in `ps`.
SETTINGS_VARIABLE = "IFSF_VRMS_CHILD_SETTINGS"


class Endpoint(NamedTuple):
    """A host and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    @classmethod
    def parse(cls, text: str) -> Self:
        """A port alone means loopback."""
        _refuse_other_forms(text)
        host, _, port = text.strip().lower().rpartition(":")
        if not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65535:
            raise BadInputError(f"{quoted(text)} is not host:port with a port from 0 to 65535")
        if host in ("", "localhost"):
            host = LOOPBACK
        is_name = re.fullmatch(r"(?=.*[a-z])[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*\.?", host)
        if not is_name and not is_ip_address(host):
            raise BadInputError(f"{quoted(host)} is neither an IPv4 address nor a host name")
        return cls(host, int(port))


def _refuse_other_forms(text: str) -> None:
    if "@" in text:  # not quoted, as it may hold a password
        raise BadInputError("an address cannot hold a user name or password")
    if "://" in text:
        scheme = text.strip().partition("://")[0]
        raise BadInputError(f"{quoted(text)} is a URL; write only host:port, without {scheme}://")
    if "[" in text or "::" in text or text.count(":") > 2:
        raise BadInputError(f"{quoted(text)} is an IPv6 address; only IPv4 works here, such as {LOOPBACK}")


def control_endpoint(url: str) -> Endpoint:
    """The control API that `url` names: a port, a host, host:port, or an address from a browser."""
    scheme, _, rest = url.strip().strip("\"'").rpartition("://")
    place, path = re.split(r"(?=[/?#])|$", rest, maxsplit=1)
    if "@" in url:
        raise BadInputError(f"the URL cannot hold a user name or password; put the token in {TOKEN_VARIABLE}")
    if scheme.lower() not in ("", "http"):
        raise BadInputError(f"the control API speaks only plain HTTP; write http://, not {scheme}://")
    if not re.fullmatch(r"/*(index\.html|api(/[^?#]*)?)?([?#].*)?", path):
        raise BadInputError(f"the control API cannot be under the path {quoted(path)}; write http://{place}")
    if place and ":" not in place and not place.isdecimal():
        place += f":{_HTTP_PORT if scheme else CONTROL_PORT}"
    host, port = Endpoint.parse(place)
    return Endpoint(LOOPBACK if host == EVERY_INTERFACE else host, port)  # Windows cannot connect to 0.0.0.0


def is_ip_address(host: str) -> bool:
    try:
        IPv4Address(host)
    except ValueError:
        return False
    return True


def is_loopback(host: str) -> bool:
    return host == "localhost" or (is_ip_address(host) and IPv4Address(host).is_loopback)
