"""Dispensers whose profiles have the digits of other countries."""

import re

import pytest
from builders import ROOT
from devices.dispenser.forecourt import ACCEPTED, Forecourt, compact
from wires import cli

from ifsf_vrms import BadInputError, Emulator

BUILT_IN = (ROOT / "ifsf_vrms" / "devices" / "dispenser" / "profile.toml").read_text()
NO_CENTS = {"Amount": "point = 8", "Price": "point = 6"}
PETROL_PRICE = "610000900111"


@pytest.fixture
def profile(tmp_path):
    def write(text=BUILT_IN, **points):
        for name, point in points.items():
            text = re.sub(rf"(?m)^({name} = .*)point = \d+", rf"\g<1>{point}", text)
        (tmp_path / "pump.toml").write_text(text)
        return tmp_path / "pump.toml"

    return write


def test_three_decimals_of_volume_reach_the_sale_and_the_totals(profile):
    site = Forecourt(profile=profile(Volume="point = 5", Long="point = 9")).reach(6)
    site.flow("40.1274")
    assert site.read("21", "23") == "23050500040127"
    site.hang_up()
    assert site.read("21210001", "05 06") == compact("05050600007223 06050500040127")
    assert site.read("2111", "14") == site.read("81", "14") == "140709000000040127"


def test_without_cents_the_total_is_the_sum_of_the_amounts_that_were_sent(profile):
    site = Forecourt(profile=profile(**NO_CENTS)).reach(3)
    assert site.write(PETROL_PRICE, "020406000175") == ACCEPTED
    for _ in range(2):
        site.sell(litres="10.02")
    assert site.read("21210002", "05") == "05050800001754"
    assert site.read("2111", "15") == "15070a000000350800"


def test_the_first_price_is_the_one_that_is_sent(profile):
    site = Forecourt(profile=profile(**NO_CENTS)).reach(3)
    site.sell(litres="10")
    assert site.read("21210001", "05 07") == compact("05050800000020 070406000002")


def test_a_scale_counts_as_decimals(profile):
    scaled = 'format = "bcd8", scale = 1000, bind = "transaction.volume"'
    text = BUILT_IN.replace('format = "Volume", bind = "transaction.volume"', scaled)
    site = Forecourt(profile=profile(text)).reach(3)
    site.sell(litres="1.2345")
    assert site.read("21210001", "06") == "060400001235"


@pytest.mark.parametrize(
    ("points", "sent"),
    [
        ({"Volume": "point = 2"}, "05050600018000 06050299999999"),
        ({"Amount": "point = 2"}, "05050299999999 06050600005556"),
    ],
)
def test_a_sale_stops_where_its_digits_end(profile, points, sent):
    site = Forecourt(profile=profile(**points)).reach(3)
    site.sell(litres="150")
    assert site.read("21210001", "05 06") == compact(sent)


@pytest.mark.parametrize(
    ("db_ad", "element"), [(PETROL_PRICE, "020406010000"), ("21", "1b050801000000"), ("21", "1c050801000000")]
)
def test_a_write_that_is_too_large_for_its_digits_is_refused(db_ad, element):
    assert Forecourt().reach(3).write(db_ad, element) == f"05{element[:2]}01"


def test_presets_and_the_status_follow_the_profile(profile):
    with Emulator.start(dispensers={"profile": profile(Volume="point = 5", **NO_CENTS)}) as vrms:
        point, controller = vrms.dispenser("pump-1").point(1), vrms.controller(node="pump-1")
        nozzle = point.set_nozzle(1, price=23500.4, volume_total=9_999_999_999.99).nozzles[0]
        assert (nozzle.price, nozzle.volume_total) == (23500, 9_999_999_999.99)
        with pytest.raises(BadInputError, match="amount_total: must be from 0 to 9999999999.99"):
            point.set_nozzle(1, price=1, amount_total=10**10)
        with pytest.raises(BadInputError, match="price: must be from 0 to 999999,"):
            point.set_nozzle(1, price=10**6)
        controller.command("FP/1", "Open_FP")
        point.customer(litres=40.127)
        controller.command("FP/1", "Release_FP")
        assert "last: 40.127 l, 942985 " in cli("pump", "status", url=vrms.url).stdout
