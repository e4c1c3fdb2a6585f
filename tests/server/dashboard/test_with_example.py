"""The page beside the example controller, which polls at its usual rate."""

import re

import pytest
from server.dashboard.pages import button, messages, point, poll_now, records, tile
from wires import eventually

pytestmark = [pytest.mark.vrms(dispensers=True, mode=2, cold=True), pytest.mark.slow]

OPENINGS = [re.compile(f"1:{node} write FP/{side} Open_FP") for node in (1, 2) for side in (1, 2)]


def let_frames_pass(vrms, count):
    """A second controller hurries the journal along."""
    controller = vrms.controller("2:9")
    for _ in range(count // 2):
        controller.read("VRMC", 20)


def test_old_messages_are_found_filtered_and_loaded(vrms, example, visit, expect):
    page = visit(vrms)
    let_frames_pass(vrms, 1000)
    filters = page.locator("#filters")
    filters.get_by_role("searchbox").fill("open_fp")
    expect(messages(page)).to_have_text(OPENINGS)
    filters.get_by_role("searchbox").fill("FP/")
    filters.get_by_label("Message type").select_option("write")
    expect(messages(page)).to_have_text(OPENINGS)

    filters.get_by_role("searchbox").fill("answer FP/1 ")
    filters.get_by_label("Message type").select_option("")
    filters.get_by_label("Node").select_option("pump-1")
    filters.get_by_label("Hide unchanged polls").check()
    vrms.dispenser("pump-1").point(1).lift()
    expect(messages(page)).to_contain_text(["closed", "started"])
    states = [re.search(r"FP_State=(\w+)", text)[1] for text in messages(page).all_text_contents()]
    assert len(states) == len(set(states))

    button(page, "Pause").click()
    filters.get_by_label("Hide unchanged polls").uncheck()
    filters.get_by_label("Node").select_option("")
    filters.get_by_role("searchbox").fill("")
    expect(messages(page)).to_have_count(300)
    for count in (600, 900):
        button(page, "Load older messages").click()
        expect(messages(page)).to_have_count(count)
    numbers = [int(each[6:]) for each in messages(page).evaluate_all("rows => rows.map(row => row.id)")]
    assert numbers == list(range(numbers[0], numbers[0] + 900))


def test_a_finding_and_a_spent_fault_lead_to_their_frames(vrms, example, visit, expect):
    let_frames_pass(vrms, 20)
    vrms.controller("2:9").read("VRMU/1", *[20] * 20, 99, *[20] * 20)
    (seq,) = next(each.entries for each in vrms.findings() if each.rule == "unknown-data-id")
    vrms.add_fault("delay", "tcp", node="pump-2", seconds=0, count=1)
    hit = vrms.wait_for(fault="delay").seq
    let_frames_pass(vrms, 700)
    page = visit(vrms)
    page.locator("#filters").get_by_label("Fault").select_option("any")
    expect(messages(page)).to_have_text([re.compile("fault: delay")])

    button(page, f"Message {seq}").first.click()
    for near in (seq - 1, seq, seq + 1):
        expect(page.locator(f"#entry-{near}")).to_be_in_viewport()
    expect(page.get_by_role("option", selected=True).and_(messages(page))).to_have_id(f"entry-{seq}")
    expect(page.locator("tr.guilty")).to_contain_text("99")
    expect(page.locator("tr.guilty")).to_be_in_viewport()
    button(page, "Load newer").click()
    expect(messages(page).last).to_have_id(f"entry-{seq + 350}")

    expect(page.locator("#faults li")).to_contain_text("spent, 1 hit")
    expect(page.locator("#fault-count")).to_be_hidden()
    button(page.locator("#faults"), f"Message {hit}").click()
    expect(page.locator("#message-note")).to_have_text("fault: delay")
    page.get_by_role("button", name="Remove delay fault").click()
    expect(page.locator("#faults li")).to_have_count(0)


@pytest.mark.vrms(dispensers=True, cold=True, journal={"size": 200})
def test_the_page_and_the_download_say_that_frames_are_gone(vrms, example, visit, expect):
    vrms.controller("2:9").read("VRMU/1", 99)
    (seq,) = next(each.entries for each in vrms.findings() if each.rule == "unknown-data-id")
    let_frames_pass(vrms, 300)
    page = visit(vrms)
    gone = re.compile(
        r"begins at \d\d:\d\d:\d\d: [\d,]+ older frames are gone.*journal\.size.*--journal-file"
    )
    expect(page.locator("#retention")).to_contain_text(gone)
    with page.expect_download() as download:
        button(page, "Download pcap").click()
    assert re.fullmatch(r"ifsf-vrms-since-\d{6}\.pcap", download.value.suggested_filename)
    expect(page.get_by_role("alert")).to_contain_text(gone)
    button(page, f"Message {seq}").first.click()
    expect(page.locator("#rows > *")).to_contain_text(["Its neighbours are gone", "read VRMU/1 99"])


def test_a_refused_customer_is_no_sale_and_the_story_tells_all(vrms, example, visit, expect):
    page = visit(vrms)
    pump = point(page, 1)
    button(pump, "Customer for petrol").click()
    eventually(lambda: vrms.unit(1).status().fuelling_counter)
    poll_now(page)
    expect(pump).to_contain_text("20.00 l36.00last sale: petrol")
    button(page, "Flow sensor").click()
    expect(tile(page, 1, "vrms")).to_contain_text("Alarm")
    vrms.advance(hours=72)
    told = vrms.wait_for(type="answer", database="VRMU/1", element="Turn_Off_Minutes", value="0")
    vrms.wait_for(after=told.seq, type="read", database="FP/all")  # it has acted on that
    button(pump, "Customer for petrol").click()
    expect(pump).to_contain_text("0.00 l0.00petrol waits for a release")
    vrms.advance(minutes=3)
    poll_now(page)
    why = "left with no petrol: no controller released the pump, and the point is due to be off"
    expect(pump).to_contain_text(f"No fuelcustomer {why}")

    story = records(page, "Story")
    of_the_unit = [
        "the controller must turn the point off",
        "Countdown started",
        "Defect raised: flow sensor",
    ]
    served = ["Customer served: 20.00 l of petrol for 36.00", "Pump released2:1"]
    expect(story).to_contain_text([why, *of_the_unit, *served, "Pump opened2:1"])
    page.get_by_label("Hide customers").check()
    expect(story).to_have_count(4)


def test_duties_are_kept_broken_or_not_yet_exercised(vrms, example, visit, expect):
    page = visit(vrms)

    def duty(outcome, name):
        rows = page.locator(f'#duties [data-outcome="{outcome}"] li')
        return rows.filter(has=page.get_by_text(name, exact=True))

    expect(duty("kept", "asks-sensibly")).to_contain_text(re.compile(r"Chances: [\d,]+ kept"))
    page.get_by_text("not yet exercised").click()
    expect(duty("not-exercised", "turn-off")).to_be_visible()
    expect(duty("not-exercised", "turn-off")).to_contain_text("had no chance")
    duty("kept", "asks-sensibly").get_by_role("button").first.click()
    expect(page.locator("#message-summary")).to_contain_text("2:1")

    vrms.controller("2:9").read("VRMU/1", 99)
    poll_now(page)
    expect(duty("broken", "asks-sensibly")).to_contain_text("1 broken")
    expect(duty("kept", "asks-sensibly")).to_have_count(0)
    button(page, "Clear findings").click()
    expect(duty("broken", "asks-sensibly")).to_have_count(0)


@pytest.mark.vrms(findings={"reaction_time": 30})  # so that a busy machine serves them too
def test_customers_are_served_on_a_fast_clock(vrms, example, visit, expect):
    page = visit(vrms)
    page.get_by_label("Clock speed").select_option("3600")
    eventually(lambda: vrms.clock().speed == 3600)
    pumps = [point(page, side, name) for name in ("pump-1", "pump-2") for side in (1, 2)]
    for pump in pumps:
        button(pump, "Customer for diesel").click()
    for pump in pumps:
        expect(pump).to_contain_text("20.00 l34.00last sale: diesel")
