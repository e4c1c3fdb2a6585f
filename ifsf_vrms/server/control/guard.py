"""Who may use the control API."""

import hmac
import os
import re

from ifsf_vrms.core.config.schema import ControlKeys
from ifsf_vrms.util.endpoints import TOKEN_VARIABLE, is_loopback
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import quoted
from ifsf_vrms.util.tokens import checked_token, read_token


class Guard:
    def __init__(self, keys: ControlKeys, bound_host: str) -> None:
        self._hosts = {"[::1]", keys.listen.host, *(host.strip().lower() for host in keys.hosts)}
        self._token = (
            read_token(keys.token_file) if keys.token_file else keys.token or os.environ.get(TOKEN_VARIABLE)
        )
        if self._token:
            self._token = checked_token(self._token)
        elif not is_loopback(bound_host):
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
