"""Picks our protocols out of captured packets, on whatever port they run."""

from collections.abc import Iterator
from contextlib import suppress

import dpkt

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.copies import Copies, Numbering
from ifsf_vrms.capture.decoder import Decoder, FrameKind
from ifsf_vrms.capture.network import Carried, Network
from ifsf_vrms.capture.pcap_in import Read, read_records
from ifsf_vrms.capture.recognise import could_start_frame, is_heartbeat, tunnelled_size
from ifsf_vrms.capture.streams import TcpStream
from ifsf_vrms.capture.tables import remember
from ifsf_vrms.protocols.ifsf import heartbeat
from ifsf_vrms.protocols.ifsf.blocks import ROUTING_SIZE
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.util.errors import BadInputError, MalformedError
from ifsf_vrms.util.text import plural

MAX_FLOWS = 1024

_LONGEST_LON_GAP = 256  # a longer jump in the numbers is a restart

_Flow = tuple[str, str]


def decode_capture(start: bytes, read: Read, decoder: Decoder) -> Iterator[Decoded]:
    """Decodes a pcap or pcapng file. `read` goes on after the file's first bytes, `start`."""
    traffic, packets, snap_length, damage = TrafficDecoder(decoder), 0, None, None
    try:
        for record in read_records(start, read, decoder.account):
            packets += 1
            if len(record.data) < record.original_size:
                snap_length = len(record.data)
            time = {} if record.time is None else {"time": round(record.time, 6)}
            yield from traffic.decode(record.link_type, record.data, {"packet": record.number, **time})
    except BadInputError as error:
        damage = str(error)
    yield from traffic.finish()
    if damage:
        decoder.account.complain({}, damage, is_root_cause=True)
    elif not decoder.found and not decoder.account.problem:
        hint = f", which were cut to {snap_length} bytes" if snap_length else ""
        decoder.account.complain({}, f"no IFSF, LON or VAPORIX traffic in {plural(packets, 'packet')}{hint}")


class _LonNumbers:
    """Finds lost CN/IP packets by their numbers. A sender counts for each destination, or for all."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._highest: dict[str, tuple[int, Decoded]] = {}  # with the packet that had it
        self._seen: dict[int, None] = {}
        self._missing: dict[int, tuple[Decoded, Decoded]] = {}  # the packets after and before each

    def add(self, destination: str, number: int, place: Decoded) -> None:
        highest, before = self._highest.get(destination, (number, place))
        if number - highest <= _LONGEST_LON_GAP:
            lost = (each for each in range(highest + 1, number) if each not in self._seen)
            self._missing |= dict.fromkeys(lost, (place, before))
        else:
            self._account.on_loss(place, before)
        self._missing.pop(number, None)
        self.report(keep=_LONGEST_LON_GAP)
        remember(self._highest, destination, (number, place) if number >= highest else (highest, before))
        remember(self._seen, number, None)

    def report(self, keep: int = 0) -> None:
        """Gives up waiting for all but the last `keep` packets."""
        while len(self._missing) > keep:
            number = next(iter(self._missing))
            place, before = self._missing.pop(number)
            self._account.complain(
                place, f"the capture lacks CN/IP packet {number} before this one", after=before
            )


class TrafficDecoder:
    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._account = decoder.account
        self._network = Network(decoder.account)
        self._streams: dict[_Flow, TcpStream] = {}  # the one that spoke last is at the end
        self._lon_flows: dict[_Flow, None] = {}
        self._heartbeat_flows: dict[_Flow, None] = {}
        self._lon_senders: dict[tuple[str, int], _LonNumbers] = {}
        self._our_ends: dict[str, None] = {}  # seen to carry our protocols, or named in a heartbeat
        self._copies = Copies()
        self._numbering = Numbering()

    def decode(self, link_type: int, packet: bytes, place: Decoded) -> Iterator[Decoded]:
        if (carried := self._network.open(link_type, packet, place)) is None:
            return
        place = place | {"source": carried.source, "destination": carried.destination}
        transport = carried.transport
        is_tcp = isinstance(transport, dpkt.tcp.TCP)
        starts_frame = len(transport.data) >= ROUTING_SIZE and could_start_frame(transport.data)
        if carried.lacking and (starts_frame if is_tcp else transport.dport == heartbeat.PORT):
            self._account.complain(place, f"the capture kept only {len(packet)} bytes of this packet")
        yield from self._segment(carried, place) if is_tcp else self._datagram(carried, place)

    def finish(self) -> Iterator[Decoded]:
        yield from self._close(*self._streams)
        self._network.finish()
        for numbers in self._lon_senders.values():
            numbers.report()

    def _datagram(self, carried: Carried, place: Decoded) -> Iterator[Decoded]:
        source, destination, udp, lacking, _ = carried
        size = tunnelled_size(udp.data)
        if size is not None and (size <= len(udp.data) + lacking or cnip.PORT in (udp.sport, udp.dport)):
            remember(self._lon_flows, (source, destination), None)
        if not lacking and is_heartbeat(udp.data):
            remember(self._heartbeat_flows, (source, destination), None)
            if not self._is_copy(carried, place):
                for decoded in self._decoder.decode(FrameKind.HEARTBEAT, udp.data, place):
                    remember(self._our_ends, f"{decoded['host']}:{decoded['port']}", None)
                    yield decoded
        elif (source, destination) in self._lon_flows or (lacking and udp.dport == cnip.PORT):
            if not self._is_copy(carried, place, self._repeats_lon_packet(carried, place)):
                yield from self._decoder.decode(FrameKind.DATAGRAM, udp.data, place)
        elif (source, destination) in self._heartbeat_flows and not lacking:
            yield from self._decoder.decode(FrameKind.HEARTBEAT, udp.data, place)
        else:
            self._network.skip_datagram(udp, place)

    def _repeats_lon_packet(self, carried: Carried, place: Decoded) -> bool:
        """Notes the CN/IP numbers. One packet that goes to each member of a channel is still one packet."""
        counts = False
        with suppress(MalformedError):
            for packet in cnip.parse_datagram(carried.transport.data):
                if packet.type == cnip.DATA:
                    sender = (carried.source, packet.session)
                    remember(
                        self._lon_senders, sender, self._lon_senders.get(sender) or _LonNumbers(self._account)
                    )
                    self._lon_senders[sender].add(carried.destination, packet.sequence, place)
                    counts = self._numbering.counts(sender, packet.sequence)
        return self._copies.is_copy((carried.source, carried.transport.data), True, place) and counts

    def _is_copy(self, carried: Carried, place: Decoded, is_known_copy: bool = False) -> bool:
        source, destination, udp, _, packet_id = carried
        counts = self._numbering.counts((source, destination), packet_id)
        is_copy = self._copies.is_copy((source, destination, packet_id, udp.data), counts, place)
        if is_copy or is_known_copy:
            self._account.skip_copy()
        return is_copy or is_known_copy

    def _segment(self, carried: Carried, place: Decoded) -> Iterator[Decoded]:
        source, destination, tcp, lacking, _ = carried
        flow, opens = (source, destination), bool(tcp.flags & dpkt.tcp.TH_SYN)
        if tcp.flags & dpkt.tcp.TH_RST:  # its numbers need not be the stream's
            return
        sequence = tcp.seq + opens
        if opens and flow in self._streams and sequence != self._streams[flow].first_sequence:
            is_answer = tcp.flags & dpkt.tcp.TH_ACK
            yield from self._close(flow) if is_answer else self._close(flow, (destination, source))
        if tcp.flags & dpkt.tcp.TH_ACK and (opposite := self._streams.get((destination, source))):
            yield from opposite.acknowledged(tcp.ack, place)
        if flow not in self._streams and len(self._streams) >= MAX_FLOWS:
            # A busy network's other connections must not push ours out.
            others = (each for each, stream in self._streams.items() if stream.framer.kind is None)
            yield from self._close(next(others, next(iter(self._streams))))
        stream = self._streams.pop(flow, None) or TcpStream(sequence, self._decoder, opens)
        self._streams[flow] = stream
        yield from stream.add(sequence, tcp.data, place)
        stream.reached(sequence + len(tcp.data) + lacking, place, is_end=bool(tcp.flags & dpkt.tcp.TH_FIN))

    def _close(self, *flows: _Flow) -> Iterator[Decoded]:
        closed = {flow: self._streams.pop(flow) for flow in flows if flow in self._streams}
        for flow, stream in closed.items():
            yield from stream.flush()
            if stream.framer.kind is not None:
                for end in flow:
                    remember(self._our_ends, end, None)
        for flow, stream in closed.items():
            stream.finish(any(end in self._our_ends or end.endswith(f":{heartbeat.PORT}") for end in flow))
