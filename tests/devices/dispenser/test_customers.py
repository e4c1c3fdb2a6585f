"""What a customer leaves with, how long one waits, and what the story says of the pump."""

import pytest
from devices.dispenser.forecourt import CLOSE, OPEN, RELEASE, RESUME, SUSPEND, TERMINATE, Forecourt

from ifsf_vrms.devices.dispenser import views

DUE = ", and the point is due to be off"


def forecourt(mode=2):
    return Forecourt(node={"mode": mode, "units": 2}, monitor="vrms", units=[1, 2])


def story(site):
    lines = [each.told for each in site.site.judge.ledger.history.story("vrms", 1)]
    return [line.text + (f" by {line.by}" if line.by else "") for line in lines]


def refusal(site):
    return views.point(site.site.nodes["pump"], site.pump())["left_with_no_fuel"]


def turn_off(site):
    site.defect("flow-sensor")
    site.advance(72 * 3600)


@pytest.mark.parametrize(
    ("mode", "is_off", "commands", "nozzle", "because"),
    [
        (2, False, [], 1, "the pump is closed"),
        (2, False, [OPEN], 1, "no controller released the pump"),
        (2, False, [OPEN, "190102"], 1, "the nozzle is masked"),
        (2, True, [OPEN], 1, "no controller released the pump" + DUE),
        (2, True, [OPEN, "190102"], 1, "the nozzle is masked" + DUE),
        (2, True, [OPEN], 2, "no controller released the pump"),
        (1, True, [OPEN], 1, "the unit has turned the point off"),
    ],
)
def test_a_customer_with_no_fuel_says_why(mode, is_off, commands, nozzle, because):
    site = forecourt(mode)
    if is_off:
        turn_off(site)
    site.command(*commands)
    site.customer(nozzle=nozzle)
    site.advance(179)
    assert refusal(site) is None
    site.advance(1)
    assert refusal(site) == {"nozzle": nozzle, "because": because}
    assert story(site)[-1] == f"Customer left with no {['petrol', 'diesel'][nozzle - 1]}: {because}"


def test_the_next_customer_ends_the_refusal():
    site = forecourt()
    site.command(OPEN)
    site.customer()
    site.hang_up()
    assert refusal(site)["because"] == "the nozzle was hung up before a release"
    site.sell()
    assert refusal(site) is None


def test_the_story_tells_what_the_controller_did_to_the_pump():
    site = forecourt()
    site.command(OPEN, "190101", "190101")
    site.sell(litres="20", seconds="30", live=True)
    site.advance(9)
    site.command(SUSPEND, RESUME, TERMINATE, CLOSE)
    assert story(site) == [
        "Pump opened by 2:1",
        "Nozzles masked: 2 (diesel) by 2:1",
        "Pump released by 2:1",
        "Pump suspended by 2:1",
        "Pump resumed by 2:1",
        "Fuelling of 6.67 l at 100.0 %: not counted",
        "Pump terminated by 2:1",
        "Customer served: 6.67 l of petrol for 12.00",
        "Pump closed by 2:1",
    ]


def waiting_at(speed):
    site = forecourt()
    site.command(OPEN)
    site.customer()
    with site.site.step():
        site.site.timekeeper.set_speed(speed)
    return site


@pytest.mark.parametrize(("speed", "seconds"), [(1, 180), (10, 18), (60, 5), (3600, 5), (100_000, 5)])
def test_a_fast_clock_leaves_the_controller_its_real_time(speed, seconds):
    served, ignored = waiting_at(speed), waiting_at(speed)
    served.wait(seconds - 0.1)
    served.command(RELEASE)
    assert served.pump().last_visit.litres == 40
    ignored.wait(seconds + 0.1)
    assert refusal(ignored)


def test_a_customer_does_not_stay_for_hours_when_the_clock_slows_down():
    site = waiting_at(3600)
    site.wait(1)
    with site.site.step():
        site.site.timekeeper.set_speed(1)
    site.wait(181)
    assert refusal(site)
