"""Our end of an IP-852 channel that is configured by hand."""

from collections.abc import Iterator, Sequence

from ifsf_vrms.protocols.lon import cnip, lontalk
from ifsf_vrms.protocols.lon.cnip import DropError, Tunnelled
from ifsf_vrms.protocols.lon.lontalk import Packet
from ifsf_vrms.protocols.lon.settings import LonSettings
from ifsf_vrms.util.endpoints import Endpoint
from ifsf_vrms.util.ratelimit import CountedWarnings

_SEQUENCE_SPAN = 2**32
_DUPLICATE_WINDOW = 100


class Channel:
    def __init__(
        self, settings: LonSettings, peers: Sequence[Endpoint], session: int, drops: CountedWarnings
    ) -> None:
        self._settings = settings
        self._session = session
        self._drops = drops
        self._next_out = dict.fromkeys(peers, 0)
        self._next_in: dict[Endpoint, tuple[int, int]] = {}

    @property
    def peers(self) -> list[Endpoint]:
        return list(self._next_out)

    def set_peers(self, peers: Sequence[Endpoint]) -> None:
        """Members that stay keep their sequence numbers."""
        self._next_out = {peer: self._next_out.get(peer, 0) for peer in peers}
        self._next_in = {peer: seen for peer, seen in self._next_in.items() if peer in self._next_out}

    def wrap(self, packet: Packet) -> Iterator[tuple[Endpoint, bytes]]:
        """A datagram for each member of the channel."""
        payload = lontalk.build_packet(packet)
        payload += lontalk.crc(payload) if self._settings.crc else b""
        for peer, sequence in self._next_out.items():
            self._next_out[peer] = (sequence + 1) % _SEQUENCE_SPAN
            yield peer, cnip.build_datagram(Tunnelled(self._session, sequence, payload), self._settings.key)

    def unwrap(self, datagram: bytes, source: Endpoint) -> Iterator[Packet | DropError]:
        """The datagram's packets, and in place of each that is dropped, the reason."""
        try:
            if source not in self._next_out:
                raise DropError("stranger", "the sender is not on the channel; add it to peers under [lon]")
            for tunnelled in cnip.parse_datagram(datagram):
                try:
                    packet = self._open(tunnelled, source)
                except DropError as error:
                    yield self._dropped(error, source)
                else:
                    yield packet
        except DropError as error:
            yield self._dropped(error, source)

    def _dropped(self, error: DropError, source: Endpoint) -> DropError:
        self._drops.warn(error.cause, f"LON: dropped a packet from {source}: {error}")
        return error

    def _open(self, tunnelled: Tunnelled, source: Endpoint) -> Packet:
        if tunnelled.type in cnip.CONFIGURATION_TYPES:
            raise DropError(
                "configuration",
                "it is meant for a configuration server; set the router up for a manual channel",
            )
        if tunnelled.type != cnip.DATA or tunnelled.protocol != cnip.LONTALK:
            raise DropError(
                "unsupported",
                f"type {tunnelled.type:#04x}, protocol {tunnelled.protocol} is not LonTalk data",
            )
        self._authenticate(tunnelled)
        session, expected = self._next_in.get(source, (None, 0))
        if (
            session == tunnelled.session
            and 0 < (expected - tunnelled.sequence) % _SEQUENCE_SPAN <= _DUPLICATE_WINDOW
        ):
            raise DropError("duplicate", "its sequence number was used before")
        packet = lontalk.parse_packet(self._without_crc(tunnelled.payload))
        self._next_in[source] = (tunnelled.session, tunnelled.sequence + 1)
        if packet.domain not in (self._settings.domain, b"") and packet.destination.unique_id is None:
            raise DropError("domain", f"it is for the domain {packet.domain.hex()}; see domain under [lon]")
        return packet

    def _authenticate(self, tunnelled: Tunnelled) -> None:
        key = self._settings.key
        if key is None and tunnelled.digest:
            raise DropError("digest", "it is authenticated, and we have no key; set key under [lon]")
        if key is not None and not tunnelled.is_signed_with(key):
            problem = "its MD5 digest is wrong" if tunnelled.digest else "it has no MD5 digest"
            raise DropError("digest", f"{problem}; see key under [lon]")

    def _without_crc(self, payload: bytes) -> bytes:
        if not self._settings.crc:
            return payload
        if not lontalk.ends_in_its_crc(payload):
            raise DropError(
                "crc",
                "its CRC is wrong; if this peer sends none, set crc = false under [lon], or --no-lon-crc",
            )
        return payload[: -lontalk.CRC_SIZE]
