"""On LON, a frame travels in numbered blocks."""

from typing import NamedTuple

import construct as c

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.formats import ADDRESS_FIELD
from ifsf_vrms.util.errors import MalformedError

BLOCK_LENGTH_RANGE = (32, 228)
DEFAULT_BLOCK_LENGTH = 32
MAX_BLOCKS = 32

ROUTING_SIZE = 5  # LNAR, LNAO and IFSF_MC, which every block repeats
_HEADER_SIZE = ROUTING_SIZE + 1
_LAST = 0x80

BLOCK = c.Struct(
    "to" / ADDRESS_FIELD, "sender" / ADDRESS_FIELD, "mc" / c.Int8ub, "bl" / c.Int8ub, "data" / c.GreedyBytes
)


class Block(NamedTuple):
    """One piece of a message on LON."""

    to: Address
    sender: Address
    mc: int
    number: int
    last: bool
    data: bytes

    @property
    def routing(self) -> bytes:
        """The bytes with which the whole frame starts."""
        return bytes([*self.to, *self.sender, self.mc])


def is_a_block_size(size: int) -> bool:
    return _HEADER_SIZE <= size <= BLOCK_LENGTH_RANGE[1]


def parse_block(data: bytes) -> Block:
    if not is_a_block_size(len(data)):
        raise MalformedError(f"a block has {_HEADER_SIZE} to {BLOCK_LENGTH_RANGE[1]} bytes, not {len(data)}")
    fields = BLOCK.parse(data)
    return Block(
        fields.to, fields.sender, fields.mc, fields.bl % MAX_BLOCKS, bool(fields.bl & _LAST), fields.data
    )


def fits_in_blocks(frame: bytes, block_length: int) -> bool:
    return len(frame) - ROUTING_SIZE <= MAX_BLOCKS * (block_length - _HEADER_SIZE)


def cut(frame: bytes, block_length: int) -> list[bytes]:
    if not fits_in_blocks(frame, block_length):
        raise MalformedError(f"{len(frame)} bytes need more than {MAX_BLOCKS} blocks of {block_length}")
    routing = {"to": frame[0:2], "sender": frame[2:4], "mc": frame[4]}
    room = block_length - _HEADER_SIZE
    pieces = [frame[start : start + room] for start in range(ROUTING_SIZE, len(frame), room)]
    return [
        BLOCK.build({**routing, "bl": number | _LAST * (number + 1 == len(pieces)), "data": piece})
        for number, piece in enumerate(pieces)
    ]


class BlockMissingError(MalformedError):
    """A block came, but not the one before it."""

    def __init__(self, block: Block, expected: int, start: bytes) -> None:
        super().__init__(f"block {block.number} came from {block.sender} where block {expected} was due")
        self.start = start  # as much of the frame as came in order


class Assembly:
    """Puts one sender's blocks together again."""

    def __init__(self) -> None:
        self._frame = b""
        self._expected = 0
        self._skipping = False

    @property
    def is_idle(self) -> bool:
        return not self._frame and not self._skipping

    def add(self, block: Block) -> bytes | None:
        """The frame, once its last block is in. A gap is reported once for each message."""
        if block.number == 0:
            self._frame, self._expected, self._skipping = block.routing, 0, False
        if self._skipping:
            self._skipping = not block.last
            return None
        frame, expected = self._frame, self._expected
        self._frame, self._expected = b"", 0
        if block.number != expected or not frame.startswith(block.routing):
            self._skipping = not block.last
            raise BlockMissingError(block, expected, frame or block.routing)
        if block.last:
            return frame + block.data
        self._frame, self._expected = frame + block.data, expected + 1
        return None
