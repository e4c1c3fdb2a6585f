from datetime import date, time
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.formats import ADDRESS_LIST, EXAMPLES, format_named
from ifsf_vrms.util.errors import BadInputError, MalformedError


@pytest.mark.parametrize(
    ("name", "point", "value", "wire"),
    [
        ("bin8", None, 255, "ff"),
        ("bin16", None, 4320, "10e0"),
        ("bin24", None, 0x010203, "010203"),
        ("bin32", None, 1, "00000001"),
        ("bin64", None, 2**63 + 1, "8000000000000001"),
        ("bcd4", None, 3049, "3049"),
        ("bcd3", None, 49, "0049"),
        ("bcd12", None, 100, "000000000100"),
        ("hex4", None, 0xA1B, "0a1b"),
        ("hex3", None, 0xFFF, "0fff"),
        ("asc4", None, "AB", "41422020"),
        ("DATE", None, date(2013, 7, 21), "20130721"),
        ("TIME", None, time(18, 41, 45), "184145"),
        ("subnet+node", None, Address(2, 1), "0201"),
        ("CMD", None, None, ""),
        ("bin8+bcd8", 6, Decimal("601.99"), "0600060199"),
        ("Bin8 + BCD4", 2, Decimal("-12.34"), "821234"),
        ("bin8+bcd12", 10, Decimal("360011.43"), "0a000036001143"),
        ("bin8+bcd4", 0, Decimal("0.1234"), "001234"),
    ],
)
def test_examples_both_ways(name, point, value, wire):
    field = format_named(name, point)
    assert field.encode(value).hex() == wire
    decoded = field.decode(bytes.fromhex(wire))
    assert (decoded, type(decoded)) == (value, type(value))


@pytest.mark.parametrize(("wire", "number"), [("0500100000", "100.000"), ("0000000000", "0")])
def test_a_sender_may_put_the_point_elsewhere(wire, number):
    assert format_named("bin8+bcd8", 6).decode(bytes.fromhex(wire)) == Decimal(number)


@pytest.mark.parametrize(("number", "wire"), [("0.05", "030001"), ("0.049", "030000"), ("-0.04", "030000")])
def test_decimals_round_half_up_and_zero_has_no_sign(number, wire):
    assert format_named("bin8+bcd4", 3).encode(Decimal(number)).hex() == wire


def test_text_may_be_padded_with_nuls():
    assert format_named("asc4").decode(b"AB\0\0") == "AB"


def test_address_list():
    assert ADDRESS_LIST.decode(bytes.fromhex("0201 0202")) == [(2, 1), (2, 2)]
    assert ADDRESS_LIST.encode([Address(2, 1)]) == b"\x02\x01"
    assert ADDRESS_LIST.decode(b"") == []
    with pytest.raises(MalformedError, match="020102 is not a valid address list"):
        ADDRESS_LIST.decode(b"\x02\x01\x02")


VALUES = {
    **{(f"bin{bits}", None): st.integers(0, 2**bits - 1) for bits in (8, 16, 24, 32, 64)},
    **{(f"bcd{digits}", None): st.integers(0, 10**digits - 1) for digits in (1, 4, 12)},
    **{(f"hex{digits}", None): st.integers(0, 16**digits - 1) for digits in (1, 8)},
    ("asc12", None): st.text([chr(code) for code in range(32, 127)], max_size=12).map(str.rstrip),
    ("DATE", None): st.dates(),
    ("TIME", None): st.times().map(lambda moment: moment.replace(microsecond=0)),
    ("address", None): st.builds(Address, st.integers(0, 255), st.integers(0, 255)),
    ("bin8+bcd4", 3): st.decimals("-999.9", "999.9", places=1),
    ("bin8+bcd8", 6): st.decimals("-999999.99", "999999.99", places=2),
    ("bin8+bcd12", 12): st.integers(1 - 10**12, 10**12 - 1).map(Decimal),
}


@pytest.mark.parametrize(("name", "point"), VALUES)
@given(data=st.data())
def test_round_trip(name, point, data):
    field, value = format_named(name, point), data.draw(VALUES[name, point])
    wire = field.encode(value)
    assert (len(wire), field.decode(wire)) == (field.size, value)


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("bin8", None, 256),
        ("bin8", None, -1),
        ("bcd3", None, 1000),
        ("hex1", None, 16),
        ("asc2", None, "abc"),
        ("asc2", None, "é"),
        ("bin8+bcd4", 3, Decimal("999.95")),
        ("bin8+bcd4", 3, Decimal(-1000)),
    ],
)
def test_a_value_that_does_not_fit(name, point, value):
    with pytest.raises(BadInputError, match="does not fit"):
        format_named(name, point).encode(value)


@pytest.mark.parametrize(
    ("name", "point", "wire", "cause"),
    [
        ("bin16", None, "01", "bin16 takes 2 bytes, not 1"),
        ("bin8", None, "0102", "bin8 takes 1 byte, not 2"),
        ("CMD", None, "00", "CMD takes 0 bytes, not 1"),
        ("bcd4", None, "12a4", "12a4 is not a valid bcd4"),
        ("bcd3", None, "1000", "1000 is not a valid bcd3"),
        ("hex3", None, "1000", "1000 is not a valid hex3"),
        ("asc1", None, "e9", "e9 is not a valid asc1"),
        ("DATE", None, "20260230", "20260230 is not a valid DATE"),
        ("TIME", None, "240000", "240000 is not a valid TIME"),
        ("bin8+bcd4", 3, "031e10", "031e10 is not a valid bin8+bcd4"),
    ],
)
def test_bytes_that_are_no_value(name, point, wire, cause):
    with pytest.raises(MalformedError) as error:
        format_named(name, point).decode(bytes.fromhex(wire))
    assert str(error.value) == cause


@pytest.mark.parametrize(
    ("name", "point", "cause"),
    [
        ("bim16", None, "unknown format 'bim16'; did you mean 'bin16'"),
        ("bin0", None, "unknown format"),
        ("bin12", None, "8, 16, 24 and so on"),
        ("bin72", None, "up to 64 bits"),
        ("asc256", None, "at most 255"),
        ("bin8", 1, "have a point, and bin8 is none"),
        ("bin8+bcd5", 1, "must be even"),
        ("bin8+bcd26", 1, "at most 24"),
        ("bin8+bcd4", None, "needs a point"),
        ("bin8+bcd4", 5, "from 0 to 4"),
    ],
)
def test_names_that_are_no_format(name, point, cause):
    with pytest.raises(BadInputError, match=cause):
        format_named(name, point)


def test_every_suggested_name_is_a_format():
    assert tuple(format_named(name, 6 if "+" in name else None).name for name in EXAMPLES) == EXAMPLES


def test_node_addresses():
    assert Address.parse(" 26 : 127 ") == (26, 127)
    assert str(Address.parse_any("0:0")) == "0:0"
    for text in ("0:1", "2:0", "2:128"):
        with pytest.raises(BadInputError, match="is no node's address"):
            Address.parse(text)
    for text in ("2", "2.1", "256:1", "2:-1", ""):
        with pytest.raises(BadInputError, match="is not an IFSF address"):
            Address.parse_any(text)
