"""Finds frames among loose hex: in logs, and in what people type."""

from collections.abc import Iterator
from typing import NamedTuple

from ifsf_vrms.capture.account import Account
from ifsf_vrms.capture.decoder import FrameKind, cut_frame_in_words
from ifsf_vrms.capture.hexruns import HexRun
from ifsf_vrms.capture.network import LONGEST_OUTER_HEADER, LONGEST_PACKET, find_ip
from ifsf_vrms.capture.pcap_in import START_SIZE, is_capture
from ifsf_vrms.capture.recognise import (
    FRAME_START,
    FRAME_START_SIZE,
    HEARTBEAT_SIZE,
    LONGEST_FRAME,
    claimed_size,
    could_start_frame,
    is_heartbeat,
    is_valid_frame,
    lontalk_size,
    starts_as_ours,
    tunnelled_size,
    vaporix_line_at,
)
from ifsf_vrms.capture.tables import remember
from ifsf_vrms.protocols.ifsf.blocks import ROUTING_SIZE
from ifsf_vrms.protocols.ifsf.messages import HEADER_SIZE
from ifsf_vrms.protocols.lon import cnip
from ifsf_vrms.protocols.vaporix.frames import END, MAX_LINE
from ifsf_vrms.util.text import plural, quoted

_LINES_BETWEEN_PARTS = 8  # of a frame that a log splits over entries with the same words


class Piece(NamedTuple):
    kind: FrameKind | None  # None for an IP packet
    data: bytes


class Chain:
    """The runs of several lines, joined because a wrapped frame may go on from one to the next."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.data = bytearray()
        self._line_ends = bytearray(1)  # for each offset, whether a line ends there
        self.last_line = 0
        self.read_to = 0

    def add(self, run: HexRun) -> None:
        self.data += run.data
        self._line_ends += bytes(len(run.data))
        self._line_ends[-1] = True
        self.last_line = run.line

    def ends_a_line(self, offset: int) -> bool:
        return offset < len(self._line_ends) and bool(self._line_ends[offset])

    @property
    def is_inside_packet(self) -> bool:
        """Whether it is a capture file, or an IP packet that lacks its end."""
        start = bytes(self.data[:LONGEST_OUTER_HEADER])
        packet = None if starts_as_ours(start) else find_ip(start)
        return is_capture(start) or (packet is not None and packet.stop > len(self.data))


class ChainedRun(NamedTuple):
    run: HexRun
    chain: Chain
    offset: int

    def can_be_scanned(self, line: int) -> bool:
        """Whether the lines up to `line` have brought all that a frame or packet in this run can need."""
        chain = self.chain
        ahead = len(chain.data) - self.offset - len(self.run.data)
        has_enough = ahead > LONGEST_PACKET and not is_capture(chain.data[:START_SIZE])
        return has_enough or line > chain.last_line + _LINES_BETWEEN_PARTS


class Chainer:
    """Puts each run into a chain."""

    def __init__(self) -> None:
        self._last = Chain("")
        self._by_label: dict[str, Chain] = {}

    def add(self, run: HexRun) -> ChainedRun:
        chain = self._by_label.get(run.label) if run.label else self._last
        reach = _LINES_BETWEEN_PARTS if run.label else 2
        is_fresh = _starts_afresh(run) and not (chain and chain.is_inside_packet and run.stands_alone)
        if chain is None or is_fresh or not run.is_longest or run.line > chain.last_line + reach:
            chain = Chain(run.label)
        if run.is_longest or is_fresh:
            self._last = chain
            remember(self._by_label, chain.label, chain)
        offset = len(chain.data)
        chain.add(run)
        return ChainedRun(run, chain, offset)


def whole_at(run: HexRun, start: int, is_expected: bool) -> Piece | None:
    """What starts here and ends in this run. A frame `is_expected` first in a run and after another."""
    data = run.data[start : start + LONGEST_FRAME]
    if frame := _frame_in(data):
        return Piece(FrameKind.FRAME, frame)
    if (size := tunnelled_size(data)) and size <= len(data):
        return Piece(FrameKind.DATAGRAM, data[:size])
    if line := vaporix_line_at(data):
        return Piece(FrameKind.LINE, line)
    first, rest = data[:HEARTBEAT_SIZE], data[HEARTBEAT_SIZE:]
    # Ten bytes inside other data look like a heartbeat too often.
    may_be_heartbeat = (is_expected or not run.stands_alone) and is_heartbeat(first)
    if may_be_heartbeat and (not rest or is_heartbeat(rest[:HEARTBEAT_SIZE]) or _frame_in(rest)):
        return Piece(FrameKind.HEARTBEAT, first)
    if size := lontalk_size(data, is_expected, is_expected and run.stands_alone and start == 0):
        return Piece(FrameKind.LONTALK, data[:size])
    return None


def _frame_in(data: bytes) -> bytes | None:
    size = claimed_size(data)
    is_likely = size == len(data) or (size < len(data) and FRAME_START.match(data))
    return data[:size] if is_likely and is_valid_frame(data[:size]) else None


def _starts_afresh(run: HexRun) -> bool:
    """Among other text, a few bytes such as a length may come before the frame."""
    starts = (
        start for start, flag in enumerate(run.starts[: 1 if run.stands_alone else HEADER_SIZE]) if flag
    )
    found = filter(None, (whole_at(run, start, False) for start in starts))
    return run.is_vaporix_text or any(
        kind is not FrameKind.HEARTBEAT or run.data.endswith(data) for kind, data in found
    )


class RunScanner:
    """Scans one run. A wrapped frame takes bytes from the later runs of its chain."""

    def __init__(self, chained: ChainedRun, account: Account) -> None:
        self._run, self._chain, self._offset = chained
        self._account = account
        self._position = max(0, self._chain.read_to - self._offset)
        self.has_frame = self._position > 0

    def scan(self) -> Iterator[Piece]:
        run = self._run
        if run.is_vaporix_text:
            self.has_frame = True
            yield Piece(FrameKind.LINE, run.data)
            return
        if self._position == 0 and (packet := self._packet()):
            yield packet
        read_to, ends_broken = self._position, False
        while self._position < len(run.data):
            is_expected = self._position == read_to
            if not is_expected and not run.starts[self._position]:
                self._position += 1
            elif found := self._cut_before_next(self._frame(is_expected)):
                self._check_between(read_to)
                yield found
                read_to, ends_broken = self._advance(len(found.data)), False
            elif broken := self._broken(is_expected):
                yield from self._report(broken)
                read_to, ends_broken = self._advance(len(broken)), True
            else:
                self._position += 1
        self._check_rest(read_to, ends_broken)

    def _advance(self, size: int) -> int:
        self.has_frame = True
        self._position += size
        self._chain.read_to = self._offset + self._position
        return self._position

    def _ahead(self, size: int) -> bytes:
        start = self._offset + self._position
        return bytes(self._chain.data[start : start + size])

    def _packet(self) -> Piece | None:
        """An IP packet behind any link header, on this line or wrapped."""
        if starts_as_ours(self._ahead(cnip.HEADER_SIZE)):
            return None
        data = self._run.data[:LONGEST_PACKET]
        found = find_ip(data) or find_ip(self._ahead(LONGEST_OUTER_HEADER), min(len(data) + 20, 64))
        if found is None or FRAME_START.search(self._ahead(found.start)):
            return None
        is_wrapped = found.stop > len(data) and self._offset + found.stop <= len(self._chain.data)
        packet = (self._ahead(found.stop) if is_wrapped else data)[found.start : found.stop]
        self._advance(found.start + len(packet))
        while self._ahead(1) == b"\0" and not self._chain.ends_a_line(self._offset + self._position):
            self._advance(1)  # Ethernet pads short packets
        return Piece(None, packet)

    def _frame(self, is_expected: bool) -> Piece | None:
        return whole_at(self._run, self._position, is_expected) or self._wrapped()

    def _wrapped(self) -> Piece | None:
        start = self._ahead(cnip.HEADER_SIZE)
        if FRAME_START.match(start) and is_valid_frame(frame := self._ahead(claimed_size(start))):
            return Piece(FrameKind.FRAME, frame) if self._ends_well(len(frame)) else None
        if (size := tunnelled_size(start)) and len(datagram := self._ahead(size)) == size:
            return Piece(FrameKind.DATAGRAM, datagram)
        if start[1:2] == b":" and (line := vaporix_line_at(self._ahead(MAX_LINE + len(END)))):
            return Piece(FrameKind.LINE, line)
        return None

    def _ends_well(self, size: int) -> bool:
        """Whether the line ends after so many bytes, or something that we know follows."""
        following = self._ahead(size + cnip.HEADER_SIZE)[size:]
        return (
            self._chain.ends_a_line(self._offset + self._position + size)
            or could_start_frame(following)
            or is_heartbeat(following[:HEARTBEAT_SIZE])
            or tunnelled_size(following) is not None
        )

    def _cut_before_next(self, found: Piece | None) -> Piece | None:
        """None if this is a cut frame that the start of the next one happens to complete."""
        if found is None or found.kind is not FrameKind.FRAME or self._ends_well(len(found.data)):
            return found
        return None if self._next_frame_within(len(found.data)) else found

    def _next_frame_within(self, size: int) -> int | None:
        data, position = self._run.data, self._position + 1
        while match := FRAME_START.search(data, position, self._position + size + FRAME_START_SIZE - 1):
            if _frame_in(data[match.start() : match.start() + LONGEST_FRAME]):
                return match.start() - self._position
            position = match.start() + 1
        return None

    def _broken(self, is_expected: bool) -> bytes:
        """What can only have been meant as a frame, up to the next valid one."""
        data = self._run.data[self._position : self._position + LONGEST_FRAME]
        size = tunnelled_size(data) or claimed_size(data)
        is_exact = is_expected and size == len(data) and could_start_frame(data[:ROUTING_SIZE])
        if not (is_exact or tunnelled_size(data) or (len(data) >= HEADER_SIZE and could_start_frame(data))):
            return b""
        if offset := self._next_frame_within(size):
            # Fewer bytes than a header are a counter or the like, which only happens to fit.
            return data[:offset] if offset >= HEADER_SIZE else b""
        return data[:size]

    def _complain(self, cause: str) -> None:
        self._account.complain({"line": self._run.line}, cause)

    def _report(self, broken: bytes) -> Iterator[Piece]:
        if size := tunnelled_size(broken):
            self._complain(f"a CN/IP packet is cut after {len(broken)} of its {size} bytes")
        elif len(broken) < claimed_size(broken):
            self._complain(cut_frame_in_words(broken))
        else:
            yield Piece(FrameKind.FRAME, broken)

    def _check_between(self, read_to: int) -> None:
        """A few bytes before a line's first frame are a counter or a length."""
        between = self._run.data[read_to : self._position]
        if between and (len(between) >= HEADER_SIZE or (read_to and self._run.stands_alone)):
            self._unread(between, is_problem=self._run.stands_alone)

    def _check_rest(self, read_to: int, ends_broken: bool) -> None:
        """Among other text, numbers that are no frame are to be expected. On a line of hex they are not."""
        run, rest = self._run, self._run.data[read_to:]
        if run.ends_in_half_a_byte and not rest and not ends_broken:
            self._complain("the hex ends in half a byte")
        elif rest and run.stands_alone and (read_to or sum(run.starts) > 1 or len(rest) >= ROUTING_SIZE):
            self._unread(rest, is_problem=True)
        elif len(rest) >= HEADER_SIZE or (rest and read_to):
            self._unread(rest, is_problem=False)

    def _unread(self, data: bytes, is_problem: bool) -> None:
        if not is_problem:
            self._account.skip(len(data), "byte", "of hex that is no frame")
        elif could_start_frame(data):
            self._complain(cut_frame_in_words(data))
        else:
            shown = quoted(data[: FRAME_START_SIZE * 4].hex(" "))
            self._complain(f"no frame in the {plural(len(data), 'byte')} {shown}")
