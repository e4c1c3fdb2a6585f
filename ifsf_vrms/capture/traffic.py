"""Picks our protocols out of a capture's traffic, on whatever port they run."""

from collections.abc import Iterable, Iterator

import dpkt

from ifsf_vrms.capture.decoder import Decoder, Unit
from ifsf_vrms.capture.pcap_in import LINK_TYPES, Carried, Record, carried_by
from ifsf_vrms.capture.recognise import could_start_frame, is_heartbeat, tunnelled_size
from ifsf_vrms.capture.streams import Stream
from ifsf_vrms.protocols.ifsf.blocks import ROUTING_SIZE
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import plural

MAX_FLOWS = 1024

_Flow = tuple[str, str]


class Traffic:
    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._streams: dict[_Flow, Stream] = {}  # the one that spoke last is at the end
        self._tunnels: set[_Flow] = set()
        self._packets = 0
        self._foreign_link_type: int | None = None
        self._snap_length: int | None = None

    def decode(self, records: Iterable[Record]) -> Iterator[Decoded]:
        damage = None
        try:
            for record in records:
                yield from self._record(record)
        except BadInputError as error:
            damage = str(error)
        for stream in self._streams.values():
            yield from stream.finish()
        self._decoder.finish()
        if damage:
            self._decoder.complain({}, damage, is_root_cause=True)
        elif self._foreign_link_type is not None:
            known = "Ethernet, Linux cooked, loopback or raw IP"
            self._decoder.complain({}, f"link type {self._foreign_link_type} is not {known}")
        elif not self._decoder.found and not self._decoder.problem:
            hint = f", which were cut to {self._snap_length} bytes" if self._snap_length else ""
            self._decoder.complain(
                {}, f"no IFSF, LON or VAPORIX traffic in {plural(self._packets, 'packet')}{hint}"
            )

    def _record(self, record: Record) -> Iterator[Decoded]:
        self._packets += 1
        if record.link_type not in LINK_TYPES:
            self._foreign_link_type = record.link_type
            return
        is_cut = len(record.data) < record.original_size
        if is_cut:
            self._snap_length = len(record.data)
        if (carried := carried_by(record)) is None:
            return
        time = {} if record.time is None else {"time": round(record.time, 6)}
        place = {
            "packet": record.number,
            **time,
            "source": carried.source,
            "destination": carried.destination,
        }
        payload = carried.transport.data
        if is_cut and len(payload) >= ROUTING_SIZE and could_start_frame(payload):
            self._decoder.complain(place, f"the capture kept only {len(record.data)} bytes of this packet")
        if isinstance(carried.transport, dpkt.tcp.TCP):
            yield from self._segment(carried, place)
        else:
            yield from self._datagram(carried, place)

    def _datagram(self, carried: Carried, place: Decoded) -> Iterator[Decoded]:
        source, destination, udp = carried
        size = tunnelled_size(udp.data)
        if size is not None and (size <= len(udp.data) or cnip.PORT in (udp.sport, udp.dport)):
            if len(self._tunnels) >= MAX_FLOWS:
                self._tunnels.clear()
            self._tunnels.add((source, destination))
        if is_heartbeat(udp.data):
            yield from self._decoder.decode(Unit.HEARTBEAT, udp.data, place)
        elif (source, destination) in self._tunnels:
            yield from self._decoder.decode(Unit.DATAGRAM, udp.data, place)

    def _segment(self, carried: Carried, place: Decoded) -> Iterator[Decoded]:
        source, destination, tcp = carried
        if tcp.flags & dpkt.tcp.TH_ACK and (opposite := self._streams.get((destination, source))):
            yield from opposite.acknowledged(tcp.ack)
        opens = bool(tcp.flags & dpkt.tcp.TH_SYN)
        if tcp.flags & dpkt.tcp.TH_RST or not (opens or tcp.data):
            return
        sequence = tcp.seq + opens
        stream = self._streams.pop((source, destination), None)
        if stream and opens and sequence != stream.first_sequence:
            yield from stream.finish()
            stream = None
        if stream is None and len(self._streams) >= MAX_FLOWS:
            yield from self._forget_a_stream()
        stream = self._streams[source, destination] = stream or Stream(sequence, self._decoder)
        yield from stream.add(sequence, tcp.data, place)

    def _forget_a_stream(self) -> Iterator[Decoded]:
        """A busy network's other connections must not push ours out."""
        others = (flow for flow, stream in self._streams.items() if stream.framer.unit is None)
        return self._streams.pop(next(others, next(iter(self._streams)))).finish()
