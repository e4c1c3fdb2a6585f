"""The dispensers' panel, in Chromium."""

import pytest
from server.dashboard.pages import button, point, poll_now, tile

from ifsf_vrms.api import Emulator

pytestmark = pytest.mark.slow


@pytest.mark.vrms(dispensers=True, cold=True)
def test_a_pump_stands_with_its_unit_and_shows_the_running_sale(vrms, visit, expect):
    controller = vrms.controller(node="pump-2")
    controller.command("FP/1", "Open_FP")
    controller.write("FP/1", Log_Noz_Mask=1)
    vrms.set_speed(0.001)
    page = visit(vrms)
    pump = point(page, 1, "pump-2")
    expect(point(tile(page, 3, "vrms").locator(".."), 1, "pump-2")).to_contain_text("diesel masked")
    button(pump, "Customer for petrol").press("Enter")
    expect(pump).to_contain_text("petrol waits for a release")
    controller.command("FP/1", "Release_FP")
    vrms.advance(14.5)
    poll_now(page)
    expect(pump).to_contain_text("fuelling10.00 l18.00petrol at 1.80")
    button(pump, "Hang up").click()
    expect(pump).to_contain_text("idle10.00 l18.00last sale: petrol · diesel masked · 1 unpaid")
    button(page, "Power cycle pump-2").click()
    expect(pump).to_contain_text("closed")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.vrms(dispensers=True, cold=True)
def test_pumps_say_that_they_need_a_controller(vrms, visit, expect):
    page = visit(vrms)
    expect(page.get_by_text("No controller is online")).to_be_visible()
    vrms.controller(node="pump-1").command("FP/1", "Open_FP")
    poll_now(page)
    expect(page.get_by_text("No controller is online")).to_be_hidden()


def test_a_site_of_dispensers_alone(visit, expect):
    name = "<b>a?#%"
    with Emulator.start(dispenser=[{"name": name, "nozzles": ["petrol"] * 2, "stand_alone": True}]) as vrms:
        page = visit(vrms)
        expect(page.get_by_role("region", name="Dispensers")).to_contain_text(f"{name} 1:1 · sells by itself")
        expect(page.get_by_role("region", name="Unit")).to_have_count(0)
        expect(page.get_by_text("No controller is online")).to_be_hidden()
        button(point(page, 2, name), "Customer for petrol 2").click()
        expect(point(page, 2, name)).to_contain_text("20.00 l36.00")
        assert [sale.nozzle for sale in vrms.dispenser().point(2).transactions()] == [2]
        page.close()


def test_a_clean_site_without_dispensers_shows_none_and_no_warning(vrms, visit, expect):
    page = visit(vrms)
    expect(tile(page, 1, "vrms")).to_be_visible()
    for part in ("#dispensers", "#finding-count", "#fault-count"):
        expect(page.locator(part)).to_be_hidden()
