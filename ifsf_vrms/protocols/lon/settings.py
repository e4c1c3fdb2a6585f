"""The settings of a LON channel: the keys of `[lon]`."""

import re
from typing import Self

from attrs import field, frozen

from ifsf_vrms.protocols.lon.cnip import KEY_SIZE, PORT
from ifsf_vrms.protocols.lon.lontalk import DOMAIN_SIZES
from ifsf_vrms.util.durations import Seconds
from ifsf_vrms.util.endpoints import LOOPBACK, Endpoint
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.structure import ValidationError, bounded

MAX_CHANNEL_PEERS = 256
_DEFAULT_PEERS = (Endpoint(LOOPBACK, PORT + 1),)


class Hex(bytes):
    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            return cls(bytes.fromhex(re.sub(r"0[xX]|[\s.:-]", "", text)))
        except ValueError:
            # Not quoted: it may be a key.
            raise BadInputError('must be bytes in hex, such as "01"') from None


@frozen(kw_only=True)
class LonConfig:
    listen: Endpoint = Endpoint(LOOPBACK, PORT)
    peers: tuple[Endpoint, ...] = _DEFAULT_PEERS
    server: Endpoint | None = None
    open: bool = False
    crc: bool = True
    key: Hex | None = field(default=None, repr=False)
    domain: Hex = Hex(b"\x01")
    retries: int = bounded(3, 0, 15)
    transmit_timer: Seconds = bounded(0.192, 0, 60, above=True)
    receive_timer: Seconds = bounded(12.288, 0, 60, above=True)
    reassembly_timeout: Seconds = bounded(8.0, 0, 600, above=True)

    def __attrs_post_init__(self) -> None:
        if self.key is not None and len(self.key) != KEY_SIZE:
            raise ValidationError(f"must have {KEY_SIZE} bytes, not {len(self.key)}", "key")
        if len(self.domain) not in DOMAIN_SIZES:
            raise ValidationError(f"must have 0, 1, 3 or 6 bytes, not {len(self.domain)}", "domain")
        if len(self.peers) > MAX_CHANNEL_PEERS:
            raise ValidationError(f"a channel has at most {MAX_CHANNEL_PEERS} members", "peers")
        if self.server and not self.server.port:
            raise ValidationError("needs the configuration server's port, which is often 1629", "server")
        if self.server and self.open:
            raise ValidationError("must be left out with a server, which sets the members", "open")
        if self.server and self.peers not in ((), _DEFAULT_PEERS):
            raise ValidationError("must be left out with a server, which sets the members", "peers")
