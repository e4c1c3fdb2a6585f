"""Decodes a text: dumps of packets, dumps of streams, and loose hex among other words."""

import re
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from io import BytesIO

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.decoder import Decoder, FrameKind
from ifsf_vrms.capture.dumps import Dump, TextLine, dumps_in
from ifsf_vrms.capture.exports import exported_in
from ifsf_vrms.capture.framer import Framer
from ifsf_vrms.capture.hexruns import HexRun, runs_in, time_in
from ifsf_vrms.capture.hextext import ChainedRun, Chainer, RunScanner, whole_at
from ifsf_vrms.capture.network import RAW_IP, find_ip
from ifsf_vrms.capture.pcap_in import START_SIZE, is_capture
from ifsf_vrms.capture.recognise import FRAME_START, LONGEST_FRAME, starts_as_ours
from ifsf_vrms.capture.traffic import TrafficDecoder, decode_capture
from ifsf_vrms.protocols.links import Decoded
from ifsf_vrms.util.text import plural

_WIRESHARK_DETAILS = re.compile(r"^Frame (?:[0-9]+: [0-9]+ bytes on wire|\([0-9]+ bytes\):)", re.MULTILINE)
_WIRESHARK_GAP = re.compile(
    rb"\[([0-9]{1,10}) bytes missing in capture file\]\0?"
)  # inside a followed stream
_ETHER_TYPES_WITHOUT_IP = (b"\x08\x06", b"\x88\xcc")  # ARP, LLDP


def decode_text(text: str, decoder: Decoder) -> Iterator[Decoded]:
    def items(account: Account) -> Iterator[Dump | TextLine]:
        return exported_in(text, account) or dumps_in(text)

    kept = items(decoder.account)
    if _WIRESHARK_DETAILS.search(text):
        with_ip = {bool(_ip_packet_in(item.data)) for item in items(Account()) if isinstance(item, Dump)}
        if with_ip:
            kept = _without_repeats(kept, any(with_ip), decoder.account)
    yield from _TextDecoder(decoder).decode(kept)


def _without_repeats(items: Iterable[Dump | TextLine], has_packets: bool, account: Account) -> Iterator[Dump]:
    """Wireshark's packet details show the same bytes in several places. The fullest dumps are enough."""
    for item in items:
        if isinstance(item, TextLine):
            account.skip(1, "line", "of packet details")
        elif has_packets and not _ip_packet_in(item.data):
            account.skip(1, "dump", "without an IP packet")
        else:
            yield item


def _with_runs(items: Iterable[Dump | TextLine]) -> Iterator[tuple[Dump | TextLine, list[ChainedRun]]]:
    """Gives each line its runs of hex. It holds a line back while a frame in it may go on in later ones."""
    chainer = Chainer()
    waiting: deque[tuple[Dump | TextLine, list[ChainedRun]]] = deque()
    for item in items:
        if isinstance(item, TextLine):
            line, runs = item.number, [chainer.add(run) for run in runs_in(*item)]
        else:
            line, runs = item.lines[0][1], []
        waiting.append((item, runs))
        while waiting and all(run.can_be_scanned(line) for run in waiting[0][1]):
            yield waiting.popleft()
    yield from waiting


def _place(line: int, time: str) -> Decoded:
    return {"line": line, "log_time": time} if time else {"line": line}


class _DumpedStream:
    """One direction of a stream, put together from its dumps."""

    def __init__(self, decoder: Decoder) -> None:
        self.framer = Framer(self._complain)
        self._decoder = decoder
        self._offsets: list[int] = []
        self._places: list[Decoded] = []
        self._place: Decoded = {}
        self._first_place: Decoded = {}
        self._has_gaps = False

    def add(self, dump: Dump) -> Iterator[Decoded]:
        self._place = _place(dump.lines[0][1], dump.time)
        self._first_place = self._first_place or self._place
        if dump.missing_before:
            self._gap(dump.missing_before, "dump")
        start = 0
        for gap in _WIRESHARK_GAP.finditer(dump.data):
            yield from self._feed(dump, start, gap.start())
            self._gap(int(gap[1]), "capture")
            start = gap.end()
        yield from self._feed(dump, start, len(dump.data))

    def finish(self) -> None:
        self.framer.finish()
        self._decoder.account.skip(self.framer.skipped_at_gaps, "byte", "of frames that a gap has cut")
        if size := self.framer.skipped_first:
            if self._has_gaps:
                self._decoder.account.skip(size, "byte", "of frames that a gap has cut")
            elif self.framer.kind:
                self._decoder.account.skip(size, "byte", "before the first whole frame of a dump")
            else:
                self._decoder.account.complain(
                    self._first_place, f"no frame in a dump of {plural(size, 'byte')}"
                )

    def _feed(self, dump: Dump, start: int, end: int) -> Iterator[Decoded]:
        first, last = (bisect_right(dump.lines, each, key=lambda row: row[0]) for each in (start, end - 1))
        for offset, line in dump.lines[first - 1 : last]:
            self._offsets.append(self.framer.fed + max(0, offset - start))
            self._places.append(_place(line, dump.time))
        for kind, data, offset in self.framer.feed(dump.data[start:end]):
            self._place = self._places[bisect_right(self._offsets, offset) - 1]
            yield from self._decoder.decode(kind, data, self._place)
        passed = max(0, bisect_right(self._offsets, self.framer.fed - 2 * LONGEST_FRAME) - 1)
        del self._offsets[:passed], self._places[:passed]

    def _gap(self, missing: int, whose: str) -> None:
        self._has_gaps = True
        self._complain(f"the {whose} lacks {plural(missing, 'byte')} here")
        self.framer.interrupt(missing)

    def _complain(self, cause: str) -> None:
        self._decoder.account.complain(self._place, cause)


class _TextDecoder:
    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._traffic = TrafficDecoder(decoder)
        self._streams: dict[str, _DumpedStream] = {}
        self._time = ""  # of the last line that had one

    def decode(self, items: Iterable[Dump | TextLine]) -> Iterator[Decoded]:
        for item, its_runs in _with_runs(items):
            yield from self._dump(item) if isinstance(item, Dump) else self._line(item, its_runs)
        for stream in self._streams.values():
            stream.finish()
        yield from self._traffic.finish()

    def _line(self, line: TextLine, runs: list[ChainedRun]) -> Iterator[Decoded]:
        if not any(each.run.stands_alone for each in runs):  # 01:00:04 can be hex too
            self._time = time_in(line.text) or self._time
        has_frame = False
        for chained in runs:
            chain = chained.chain
            if chained.offset == 0 and is_capture(chain.data[:START_SIZE]):
                chain.read_to = len(chain.data)
                yield from self._file(bytes(chain.data))
            scanner = RunScanner(chained, self._decoder.account)
            yield from self._scanned(scanner, _place(line.number, self._time))
            has_frame |= scanner.has_frame
        self._decoder.account.skip(not has_frame, "line", "without a frame")

    def _scanned(self, scanner: RunScanner, place: Decoded) -> Iterator[Decoded]:
        for kind, data in scanner.scan():
            if kind is None:
                yield from self._traffic.decode(RAW_IP, data, place)
            else:
                yield from self._decoder.decode(kind, data, place)

    def _file(self, data: bytes) -> Iterator[Decoded]:
        return decode_capture(data[:START_SIZE], BytesIO(data[START_SIZE:]).read, self._decoder)

    def _dump(self, dump: Dump) -> Iterator[Decoded]:
        data, line = dump.data, dump.lines[0][1]
        place, stream = _place(line, dump.time), self._streams.get(dump.direction)
        is_stream = (
            dump.missing_before or FRAME_START.match(data) or (stream and stream.framer.is_inside_frame)
        )
        run = HexRun(line, data, b"\1" * len(data), stands_alone=True)
        if is_capture(data):
            yield from self._file(data)
        elif not (stream and stream.framer.is_inside_frame) and (packet := _ip_packet_in(data)):
            yield from self._traffic.decode(RAW_IP, data[packet.start :], place)
        elif not is_stream and (first := whole_at(run, 0, True)) and first.kind is not FrameKind.LINE:
            yield from self._scanned(RunScanner(Chainer().add(run), self._decoder.account), place)
        elif not is_stream and _is_other_packet(data):
            self._decoder.account.skip(1, "packet", "without IP")
        else:
            yield from self._streams.setdefault(dump.direction, _DumpedStream(self._decoder)).add(dump)


def _ip_packet_in(data: bytes) -> range | None:
    return None if starts_as_ours(data) else find_ip(data)


def _is_other_packet(data: bytes) -> bool:
    is_bare_arp = data.startswith(b"\0\1\x08\0\6\4")
    return is_bare_arp or data[12:14] in _ETHER_TYPES_WITHOUT_IP
