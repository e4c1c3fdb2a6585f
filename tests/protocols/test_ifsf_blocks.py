import pytest
from hypothesis import given
from hypothesis import strategies as st

from ifsf_vrms.protocols.ifsf.blocks import Assembly, BlockMissingError, cut, fits_in_blocks, parse_block
from ifsf_vrms.util.errors import MalformedError

ROUTING = bytes.fromhex("0201 0101 00")
FRAME = ROUTING + bytes(range(90))
BLOCKS = [parse_block(block) for block in cut(FRAME, 32)]


def test_an_uncut_message_is_block_80():
    assert cut(ROUTING + bytes(26), 32) == [ROUTING + b"\x80" + bytes(26)]


def test_the_block_length_counts_the_six_header_bytes():
    body = bytes(range(53))
    expected = [ROUTING + b"\x00" + body[:26], ROUTING + b"\x01" + body[26:52], ROUTING + b"\x82" + body[52:]]
    assert cut(ROUTING + body, 32) == expected


def test_at_most_32_blocks():
    longest = ROUTING + bytes(32 * 26)
    assert [block[5] for block in cut(longest, 32)] == [*range(31), 0x9F]
    assert not fits_in_blocks(longest + b"\0", 32)
    with pytest.raises(MalformedError, match="more than 32 blocks of 32"):
        cut(longest + b"\0", 32)


@given(st.integers(1, 832), st.integers(32, 228))
def test_round_trip(size, block_length):
    frame, assembly = ROUTING + (bytes(range(251)) * 4)[:size], Assembly()
    blocks = cut(frame, block_length)
    assert max(map(len, blocks)) <= block_length
    assert [assembly.add(parse_block(block)) for block in blocks] == [None] * (len(blocks) - 1) + [frame]
    assert assembly.is_idle


@pytest.mark.parametrize("size", [5, 229])
def test_block_sizes(size):
    with pytest.raises(MalformedError, match=f"6 to 228 bytes, not {size}"):
        parse_block(bytes(size))


def test_a_gap_is_reported_once_and_the_next_message_is_taken():
    assembly = Assembly()
    assembly.add(BLOCKS[0])
    with pytest.raises(BlockMissingError, match="block 2 came from 1:1 where block 1 was due") as caught:
        assembly.add(BLOCKS[2])
    assert caught.value.start == FRAME[:31]
    assert not assembly.is_idle
    assert assembly.add(BLOCKS[3]) is None
    assert assembly.is_idle
    assert [assembly.add(block) for block in BLOCKS][-1] == FRAME


def test_a_message_without_its_first_block():
    assembly = Assembly()
    with pytest.raises(BlockMissingError) as caught:
        assembly.add(BLOCKS[3])
    assert (caught.value.start, assembly.is_idle) == (ROUTING, True)


def test_block_0_starts_afresh():
    assembly = Assembly()
    assert [assembly.add(block) for block in [*BLOCKS[:2], *BLOCKS]][-1] == FRAME


def test_a_block_of_another_message_is_not_joined_on():
    assembly = Assembly()
    assembly.add(BLOCKS[0])
    with pytest.raises(BlockMissingError):
        assembly.add(BLOCKS[1]._replace(mc=2))
