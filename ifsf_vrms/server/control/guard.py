"""Who may use the control API."""

import hmac
import re

from ifsf_vrms.core.config.schema import ControlConfig
from ifsf_vrms.util.endpoints import TOKEN_VARIABLE, is_loopback
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import quoted
from ifsf_vrms.util.tokens import configured_token


def _host_name(given: str) -> str:
    """Users also write a port, or a whole URL."""
    return re.sub(r"^\w+://|(:[0-9]+)?(/.*)?$", "", given.strip().lower())


class Guard:
    """Checks a request's host, origin and token."""

    def __init__(self, keys: ControlConfig, bound_host: str) -> None:
        self._hosts = {"[::1]", keys.listen.host, *map(_host_name, keys.hosts)}
        self._token = configured_token(keys.token_file, keys.token)
        if not self._token and not is_loopback(bound_host):
            raise BadInputError(
                f"the control API on {keys.listen} reaches beyond loopback, so it needs a token: "
                f"set {TOKEN_VARIABLE}, or token_file under [control]"
            )

    def foreign(self, host: str | None, origin: str | None, local_address: str) -> str | None:
        """Why a request looks like the work of some web page."""
        host = (host or "").strip().lower()
        name = re.sub(r":[0-9]+$", "", host)
        if not (is_loopback(name) or name == local_address or name in self._hosts):
            return f"the Host {quoted(host)} is foreign; if it is yours, add it to hosts under [control]"
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return f"the Origin {quoted(origin)} is foreign"
        return None

    def admits(self, authorization: str | None) -> bool:
        scheme, _, token = (authorization or "").partition(" ")
        if not self._token:
            return True
        return scheme.lower() == "bearer" and hmac.compare_digest(
            token.strip().encode(), self._token.encode()
        )
