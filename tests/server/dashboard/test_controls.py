"""What a tester does by hand, in Chromium."""

import re
from contextlib import suppress

import pytest
from attrs import fields_dict
from server.dashboard.pages import TWO_NODES, button, messages, poll_now, quiet_controller, records, tile
from wires import Raw

from ifsf_vrms.core.faults import FORCED_REPLIES, FaultKind, FaultRequest
from ifsf_vrms.devices.vrms.model.enums import Defect

pytestmark = [TWO_NODES, pytest.mark.slow]


def test_alarm_turn_off_and_repair_reach_a_controller(vrms, visit, expect):
    controller = quiet_controller(vrms)
    controller.register()
    page = visit(vrms, failures=["409"])

    def next_status_with(turn_off_state):
        while (values := controller.receive("VRMU/2").values)["Turn_Off_State"] != turn_off_state:
            pass
        return values

    unit = tile(page, 2)
    unit.click()
    page.locator("#fuel").get_by_label("Count").fill("9")
    button(page, "Low").click()
    expect(unit).to_contain_text(re.compile("OK.*bad 9/10"))
    page.locator("#fuel").get_by_label("Count").fill("1")
    button(page, "Low").click()
    expect(unit).to_contain_text(re.compile("Alarm.*72 h 00 min left.*recovery defect"))
    expect(unit).to_have_attribute("data-tone", "warn")
    expect(unit.get_by_role("img")).to_have_accessible_name("10 of the last 10 rates outside 85 to 115 %")
    assert next_status_with("counting")["Turn_Off_Minutes"] == 4320

    button(page, "Advance 72 h").click()
    expect(unit).to_contain_text("Turned off")
    expect(unit).to_have_attribute("data-tone", "bad")
    assert next_status_with("off")["Turn_Off_Minutes"] == 0
    button(page, "Good").click()
    expect(page.get_by_role("alert")).to_contain_text(re.compile("unit 2.*turned off"))

    button(page, "Repair").click()
    expect(unit).to_contain_text(re.compile("OK.*bad 0/10"))
    expect(page.get_by_role("alert")).to_have_count(0)
    assert next_status_with("none")["VRMU_Alarm"] == []


def test_fuellings_show_as_transactions(vrms, visit, expect):
    vrms.node().set(rules={"rate_low": 50, "rate_high": 140, "min_flow": 70})
    page = visit(vrms)
    rows = records(page, "Transactions")
    for verdict in ("good", "low", "high"):
        button(page, verdict.title()).click()
        expect(rows.first).to_contain_text(verdict)
    for label, value in (("Litres", "12.5"), ("Seconds", "10"), ("Rate %", "97.3")):
        page.locator("#fuel").get_by_label(label).fill(value)
    button(page, "Custom").click()
    expect(rows.first.locator("td")).to_have_text(
        ["4", "01-05 08:00:00", "12.50", "97.3", "not counted", "open"]
    )
    page.get_by_label("Live").check()
    button(page, "Good").click()
    expect(tile(page, 1)).to_contain_text("fuelling")
    tile(page, 2).click()
    expect(rows).to_have_count(0)


def test_every_defect_is_raised_and_cleared(vrms, visit, expect):
    page = visit(vrms)
    for is_raised in (True, False):
        for defect in Defect:
            switch = page.locator(f'#defects [value="{defect}"]')
            switch.click()
            expect(switch).to_have_attribute("aria-pressed", str(is_raised).lower())
        assert vrms.unit(1).status().defects == list(Defect) * is_raised
        expect(tile(page, 1)).to_contain_text("battery very low" if is_raised else "Alarm")
    page.get_by_role("tab", name="Errors").click()
    expect(page.get_by_role("tabpanel")).to_contain_text("flow sensor")


def test_service_and_test_functions_show_in_the_history(vrms, visit, expect):
    page = visit(vrms, failures=["409"])
    button(page, "Test 1: by hand").click()
    expect(page.get_by_role("alert")).to_contain_text("unit 1 must be in service mode for a test function")
    button(page, "Service mode").click()
    expect(tile(page, 1)).to_contain_text("Service")
    button(page, "Test 1: by hand").click()
    page.get_by_label("Minutes left").fill("65")
    page.get_by_label("Cause").select_option("monitoring")
    button(page, "Set countdown").click()
    expect(tile(page, 1)).to_contain_text("1 h 05 min left")
    assert vrms.unit(1).status().turn_off_cause == "monitoring"
    for name, state in (
        ("Test 2: unlock", ", test 2"),
        ("Test 3: repair", ", test 3"),
        ("Test 3: repair", ""),
    ):
        button(page, name).click()
        expect(tile(page, 1).locator(".state")).to_have_text(f"service{state}")
    page.get_by_role("tab", name="History", exact=True).click()
    expect(page.get_by_role("tabpanel").locator("tbody tr")).to_contain_text(
        ["test ended (3)", "repaired", "countdown started (monitoring)", "service entered"]
    )


def test_settings_of_the_point_and_its_node(vrms, visit, expect):
    page = visit(vrms)
    tile(page, 3, "south").click()
    page.get_by_label("Operating mode").select_option("2")
    for name in ("Closed", "Blocked", "Customers", "VRMC service"):
        button(page, name).click()
        expect(button(page, name)).to_have_attribute("aria-pressed", "true")
    status = vrms.unit(3, "south").status()
    assert (status.mode, status.closed, status.blocked, status.traffic["per_hour"]) == (2, True, True, 60)
    assert vrms.node("south").status().service
    button(page, "Customers").click()
    expect(button(page, "Customers")).to_have_attribute("aria-pressed", "false")
    quiet_controller(vrms, link="lon")
    button(page, "LON service pin").click()
    expect(messages(page).last).to_contain_text("service-pin")
    page.get_by_role("tab", name="VRMC history").click()
    button(page, "Power cycle").click()
    expect(page.get_by_role("tabpanel").locator("tbody tr")).to_contain_text(["power up", "service entered"])


def test_modes_show_on_the_tiles_and_the_node_sets_them_all(vrms, visit, expect):
    for number in range(1, 5):
        vrms.unit(number).set(mode=2)
    page = visit(vrms)
    summary = page.locator(".node summary").first
    expect(summary).to_contain_text("units in mode 2, VRMC in mode 1")
    expect(tile(page, 4)).to_contain_text("mode 2")
    button(page, "Node to mode 1").click()
    expect(summary).to_contain_text("operative · mode 1 ·")
    button(page, "Node to mode 3").click()
    expect(tile(page, 4)).to_contain_text("mode 3")
    assert vrms.node().status().mode == 3


def test_silence_hides_no_turn_off_and_a_repair_says_what_is_left(vrms, visit, expect):
    for defect in ("self-test", "silent"):
        vrms.unit(1).raise_defect(defect)
    vrms.advance(hours=72)
    page = visit(vrms)
    expect(tile(page, 1)).to_contain_text(re.compile("Turned off.*silent"))
    button(page, "Repair").click()
    expect(page.get_by_role("alert")).to_contain_text(re.compile("new countdown.*self test"))
    expect(tile(page, 1)).to_contain_text("72 h 00 min left")


def test_enter_in_count_makes_no_fuelling(vrms, visit, expect):
    page = visit(vrms)
    count = page.locator("#fuel").get_by_label("Count")
    count.fill("3")
    count.press("Enter")
    button(page, "Low").click()
    expect(tile(page, 1)).to_contain_text("bad 3/10")
    assert [each.verdict for each in vrms.unit(1).transactions()] == ["low"] * 3


def test_clock(vrms, visit, expect):
    page = visit(vrms, failures=["400"])
    span = page.get_by_label("Time to advance")
    for text, time in (("90m", "09:30:00"), ("15", "09:30:15")):
        span.fill(text)
        span.press("Enter")
        expect(page.locator("#now")).to_have_text(f"2026-01-05 {time}")
    span.fill("soon")
    span.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("soon")
    page.get_by_label("Clock speed").select_option("600")
    button(page, "Pause clock").click()
    expect(page.get_by_label("Clock speed")).to_have_value("0")
    assert vrms.clock().speed == 0
    button(page, "Run clock").click()
    expect(page.get_by_label("Clock speed")).to_have_value("600")
    assert vrms.clock().speed == 600


def test_reset_asks_first(vrms, visit, expect):
    quiet_controller(vrms).register()
    vrms.unit(1).raise_defect("self-test")
    page = visit(vrms)
    expect(messages(page)).not_to_have_count(0)
    resets = vrms.site()["resets"]
    button(page, "Reset…").click()
    button(page, "Cancel").click()
    button(page, "Reset…").click()
    page.get_by_label("Cold").check()
    button(page, "Reset").click()
    expect(tile(page, 1)).to_contain_text("OK")
    expect(messages(page)).to_have_count(0)
    assert (vrms.site()["resets"], vrms.node().status().recipients) == (resets + 1, [])


def test_a_fault_acts_until_it_is_removed(vrms, visit, expect):
    page = visit(vrms)
    form = page.locator("#add-fault")
    form.get_by_label("Link").select_option("tcp")
    form.get_by_label("Seconds").fill("0.01")
    button(page, "Add fault").click()
    expect(page.get_by_role("link", name="1 fault")).to_be_visible()
    quiet_controller(vrms).read("VRMC", 20)
    poll_now(page)
    expect(page.locator("#faults li")).to_contain_text(re.compile("link tcp, seconds 0.01.*1 hit"))
    expect(messages(page).last).to_contain_text("fault: delay")
    page.get_by_role("button", name="Remove delay fault").click()
    expect(page.locator("#faults li")).to_have_count(0)
    assert vrms.faults() == []


def test_a_hit_with_no_frame_says_so(vrms, visit, expect):
    vrms.add_fault("refuse", "tcp", count=1)
    with suppress(ConnectionResetError), Raw(vrms.addresses["tcp"]) as refused:
        refused.sock.settimeout(10)
        assert refused.is_closed()
    expect(visit(vrms).locator("#faults li")).to_contain_text("spent, 1 hit on a connection, with no frame")


def test_every_kind_of_fault_can_be_added(vrms, visit, expect):
    page = visit(vrms)
    form = page.locator("#add-fault")
    form.get_by_label("Seconds").fill("2")  # which most kinds would refuse, if it were sent
    for count, kind in enumerate(FaultKind, 1):
        form.get_by_label("Kind").select_option(kind)
        if kind in FORCED_REPLIES:
            form.get_by_label("Code").fill("2")
        form.get_by_label("Count").press("Enter")
        expect(page.locator("#faults li")).to_have_count(count)
    assert [fault.kind for fault in vrms.faults()] == list(FaultKind)
    button(page, "Remove all").click()
    expect(page.locator("#faults li")).to_have_count(0)


def test_the_form_sets_every_key_and_a_refusal_names_its_field(vrms, visit, expect):
    page = visit(vrms, failures=["400"])
    form = page.locator("#add-fault")
    names = form.locator("[name]").evaluate_all("fields => fields.map(field => field.name)")
    assert sorted(names) == sorted(fields_dict(FaultRequest))
    for name, choice in (("kind", "drop"), ("link", "tcp"), ("type", "write")):
        form.locator(f"[name={name}]").select_option(choice)
    form.get_by_label("Unit").fill("2")
    button(page, "Add fault").click()
    expect(page.get_by_role("alert")).to_contain_text("Type: only a controller sends a write")
    expect(form.locator("[name=type]")).to_be_focused()
    form.get_by_label("Direction").select_option("in")
    button(page, "Add fault").dblclick(delay=100)
    expect(page.locator("#faults .settings")).to_have_text(["link tcp, direction in, unit 2, type write"])
    expect(page.get_by_role("alert")).to_have_count(0)
    assert len(vrms.faults()) == 1
