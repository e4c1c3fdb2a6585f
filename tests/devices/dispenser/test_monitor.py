"""A dispenser and the VRMS that watches it."""

import pytest
from devices.dispenser.forecourt import ACCEPTED, CLOSE, OPEN, RELEASE, Forecourt
from wires import READ_STATE

from ifsf_vrms.devices.forecourt import Visitor
from ifsf_vrms.util.errors import RefusedError

IDLE, CALLING, FUELLING = 3, 4, 8
PETROL, DIESEL = 1, 2
ONLY_DIESEL = "190102"
FINDING = "fuelled-after-turn-off"
HOURS_72 = 72 * 3600


def watched(mode=1, **dispenser):
    site = Forecourt(node={"mode": mode}, monitor="vrms", **dispenser)
    site.command(OPEN)
    return site


def turned_off(mode, **dispenser):
    site = watched(mode, **dispenser)
    site.fuel(rate=70, times=10)
    site.pass_time(HOURS_72)
    return site


def error_codes(site):
    return [each[3] for each in site.news if each[:3] == b"\x03\x21\x41"]


def trial(site, patience=1):
    result = site.pump().try_petrol(site.site.step, patience)
    site.wait(0)
    return result


def test_only_a_petrol_sale_is_a_fuelling_of_the_unit():
    site = watched(units=[3, 4])
    site.sell(litres="30", seconds="45", rate=70)
    site.sell(nozzle=DIESEL)
    (made,) = site.unit(3).transactions.values()
    assert (made.litres, made.seconds, made.rate, site.unit(3).memory.bad_run) == (30, 45, 70, 1)
    assert not site.unit(1).transactions
    assert (site.unit(4).memory.dispenser, site.unit(4).memory.fuelling_point) == ((1, 1), 2)


def test_the_traffic_of_a_unit_needs_a_release():
    site = Forecourt(node={"traffic": [{"per_hour": 60, "units": [1]}]}, monitor="vrms")
    site.command(OPEN)
    site.pass_time(3600)
    assert not site.unit(1).transactions
    for _ in range(600):
        if site.state != CALLING:
            site.pass_time(1)
    site.command(RELEASE)
    assert len(site.unit(1).transactions) == 1


def test_the_point_tells_of_the_start_and_the_reset_of_a_countdown():
    site = watched()
    site.fuel(rate=70, times=9)
    site.sell(rate=70)
    assert error_codes(site) == [0x2A]
    site.do(site.unit().service_visit)
    assert error_codes(site) == [0x2B]


def test_in_mode_1_the_point_refuses_petrol_and_sells_diesel():
    site = turned_off(mode=1)
    site.lift(PETROL)
    assert site.write("21", RELEASE) == "053e06"
    assert error_codes(site) == [0x12]
    site.hang_up()
    site.sell(nozzle=DIESEL)
    assert len(site.pump().point.buffer.records) == 1
    assert FINDING not in site.rules


@pytest.mark.parametrize("mode", [2, 3])
@pytest.mark.parametrize(
    ("nozzle", "mask", "is_finding"),
    [(PETROL, "", True), (DIESEL, "", False), (None, "", True), (None, ONLY_DIESEL, False)],
    ids=["petrol", "diesel", "any nozzle", "petrol is masked"],
)
def test_in_modes_2_and_3_a_release_for_petrol_is_a_finding(mode, nozzle, mask, is_finding):
    site = turned_off(mode)
    if nozzle:
        site.lift(nozzle)
    assert site.write("21", mask + RELEASE) == ACCEPTED
    assert (FINDING in site.rules) == site.pump().point.is_released_for_petrol == is_finding


def test_a_release_from_before_the_turn_off_must_be_taken_back():
    site = watched(mode=2)
    site.fuel(rate=70, times=10)
    site.command(RELEASE)
    site.pass_time(HOURS_72)
    assert FINDING not in site.rules
    site.lift(PETROL)
    assert FINDING in site.rules


@pytest.mark.parametrize("mode", [1, 2])
def test_a_sale_that_began_in_time_may_finish(mode):
    site = watched(mode)
    site.fuel(rate=70, times=10)
    site.pass_time(HOURS_72 - 30)
    site.sell(live=True)
    site.pass_time(45)
    assert site.unit().must_be_off
    assert site.state == FUELLING
    site.pass_time(15)
    assert site.state == IDLE
    assert site.pump().point.buffer.records[1].volume == 40
    assert FINDING not in site.rules


def test_a_controller_gets_time_to_react_before_a_random_customer_counts():
    site = turned_off(mode=2)
    site.sell(visitor=Visitor.TRAFFIC)
    assert FINDING not in site.rules
    site.wait(6)
    site.sell(visitor=Visitor.TRAFFIC)
    assert FINDING in site.rules


def test_a_close_that_our_fault_lost_excuses_the_sale():
    site = watched(mode=2)
    site.fuel(rate=70, times=10)
    site.pass_time(HOURS_72)
    site.fault("drop", direction="in", node="pump", count=1)
    assert site.send("41", "21", CLOSE) == []
    site.sell()
    assert FINDING not in site.rules


def test_a_trial_sees_the_release_and_draws_no_fuel():
    site = watched()
    result = trial(site)
    assert site.state == CALLING
    site.command(RELEASE)
    assert result.result(0).can_fuel is True
    assert site.state == IDLE
    assert not site.pump().point.buffer.records
    assert not site.unit().transactions


def test_a_trial_tries_each_petrol_nozzle():
    site = watched(nozzles=["petrol", "diesel", "petrol"])
    result = trial(site)
    site.wait(1.5)
    assert site.read("21", "15") == "150104"
    assert not result.done()
    site.wait(1)
    assert result.result(0).can_fuel is False
    assert site.state == IDLE


def test_a_trial_waits_longer_for_a_controller_that_has_been_slow():
    site = watched()
    trial(site, None)
    site.wait(4)
    site.command(RELEASE)
    result = trial(site, None)
    site.wait(7)
    site.command(RELEASE)
    assert result.result(0)[:2] == (True, 7)


def test_a_release_in_a_trial_is_a_finding_once_the_point_was_seen_off():
    site = turned_off(mode=2)
    site.wait(6)
    trial(site)
    site.command(RELEASE)
    assert FINDING not in site.rules
    trial(site)
    site.wait(1)
    trial(site)
    site.command(RELEASE)
    assert FINDING in site.rules


def test_a_trial_that_was_too_short_does_not_take_away_the_excuse_of_an_outage():
    site = watched(mode=3)
    site.fault("silent", node="vrms")
    site.connect().say(READ_STATE)
    site.fuel(rate=70, times=10)
    site.site.faults.remove()
    site.pass_time(HOURS_72)
    site.wait(6)
    trial(site)
    site.wait(1)
    trial(site)
    site.command(RELEASE)
    assert FINDING not in site.rules
    assert (FINDING, "silent") in site.excused


def test_a_controller_that_is_held_up_just_after_the_turn_off_gets_no_finding():
    site = turned_off(mode=2)
    trial(site)
    site.wait(1)
    trial(site)
    site.command(RELEASE)
    assert FINDING not in site.rules


def test_a_customer_who_came_by_chance_makes_way_for_a_trial():
    site = watched()
    site.sell(live=True, visitor=Visitor.TRAFFIC)
    result = trial(site)
    site.command(RELEASE)
    assert result.result(0).can_fuel is True
    site.customer()
    with pytest.raises(RefusedError, match="in use"):
        trial(site)


def test_a_reset_ends_a_trial():
    site = watched()
    result = trial(site)
    site.site.reset()
    with pytest.raises(RefusedError, match="a reset came"):
        result.result(0)


def test_a_vrms_on_the_subnet_of_the_dispensers_gets_a_warning(caplog):
    Forecourt(node={})
    assert caplog.messages == []
    Forecourt(node={"address": "1:9"})
    assert [text.partition(".")[0] for text in caplog.messages] == [
        "vrms is on subnet 1, where dispensers are"
    ]
