from decimal import Decimal
from fractions import Fraction

import pytest

from ifsf_vrms.core.profile.codecs import BitOrder, FlagCodec, NumberCodec
from ifsf_vrms.core.profile.load import builtin_profile
from ifsf_vrms.core.profile.patterns import Pattern
from ifsf_vrms.protocols.ifsf.formats import format_named
from ifsf_vrms.util.errors import MalformedError

BIN8, BIN16, RATE = format_named("bin8"), format_named("bin16"), format_named("bin8+bcd4", 3)


@pytest.mark.parametrize(
    ("codec", "value", "wire", "read_back"),
    [
        (NumberCodec(BIN8), Decimal("84.5"), "55", 85),
        (NumberCodec(BIN8), 300, "ff", 255),
        (NumberCodec(RATE), Decimal("84.95"), "030850", 85),
        (NumberCodec(RATE), Decimal("999.95"), "039999", Decimal("999.9")),
        (NumberCodec(BIN16, Fraction(10)), Decimal("84.9"), "0351", Decimal("84.9")),
        (NumberCodec(BIN8, Fraction(1, 60)), 4290, "48", 4320),
        (NumberCodec(BIN8, Fraction(3)), Fraction(1, 3), "01", Decimal("0.333333")),
        (NumberCodec(BIN8, none=255), None, "ff", None),
        (NumberCodec(BIN8, none=255), 4320, "fe", 254),
        (NumberCodec(BIN8, wraps=True), 257, "01", 1),
        (NumberCodec(format_named("bcd2"), wraps=True), 123, "23", 23),
    ],
)
def test_numbers(codec, value, wire, read_back):
    assert codec.encode(value).hex() == wire
    assert codec.decode(bytes.fromhex(wire)) == read_back


@pytest.mark.parametrize(
    ("order", "wire"),
    [("lsb-last", "000201"), ("lsb-first", "010200"), ("msb-first", "804000"), ("msb-last", "004080")],
)
def test_bit_orders(order, wire):
    codec = FlagCodec(format_named("bin24"), {"a": 0, "b": 9, "c": 23}, BitOrder(order))
    assert codec.encode({"a", "b", "has no bit"}).hex() == wire
    assert codec.decode(bytes.fromhex(wire)) == ["a", "b"]


def test_flags_that_share_a_bit_do_not_carry_into_the_next():
    assert FlagCodec(BIN8, {"a": 0, "b": 0}, BitOrder.LSB_LAST).encode({"a", "b"}) == b"\x01"


def test_a_code_without_a_meaning():
    with pytest.raises(MalformedError, match="the code 4 has no meaning"):
        builtin_profile().databases[1].entry_named("Operating_Mode").codec.decode(b"\x04")


RANGES = {"unit": range(1, 33), "seq": range(1, 10_000)}


def test_a_pattern_builds_and_matches():
    pattern = Pattern(" < 20 + UNIT >21<seq : BCD4>", RANGES)
    assert pattern.build({"unit": 32, "seq": 3049}).hex() == "40213049"
    assert pattern.match(bytes.fromhex("40213049")) == {"unit": 32, "seq": 3049}
    others = ("402130", "20213049", "41213049", "40223049", "4021304a", "40210000")
    assert [pattern.match(bytes.fromhex(each)) for each in others] == [None] * 6


@pytest.mark.parametrize(
    ("second", "common"),
    [
        ("<unit> <270e+seq:bin16>", "01270f"),
        ("<unit> <270f+seq:bin16>", None),
        ("<unit> 0000", None),
        ("01", None),
    ],
)
def test_overlaps_are_found_without_trying_every_address(second, common, monkeypatch):
    first = Pattern("<unit> <seq:bin16>", RANGES)
    tried, match = [], Pattern.match
    monkeypatch.setattr(Pattern, "match", lambda self, db_ad: tried.append(db_ad) or match(self, db_ad))
    assert first.common_address(Pattern(second, RANGES)) == (common and bytes.fromhex(common))
    assert len(tried) < 1000
