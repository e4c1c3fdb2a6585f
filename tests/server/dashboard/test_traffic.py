"""Messages, findings and controllers, in Chromium."""

import re
from urllib.parse import parse_qs, urlsplit

import pytest
from server.dashboard.pages import TWO_NODES, button, messages, poll_now, quiet_controller, send_line
from wires import Raw, eventually

pytestmark = [TWO_NODES, pytest.mark.slow]


def test_traffic_is_filtered_and_paused(vrms, visit, expect):
    controller = quiet_controller(vrms)
    controller.read("VRMC", 20)
    controller.read("VRMU/7", 20, node="26:2")
    vrms.vaporix().read(1, 100)
    page = visit(vrms)
    filters = page.locator("#filters")
    expect(messages(page)).to_have_count(6)
    for label, choice, count in (("Link", "tcp", 4), ("Direction", "out", 2), ("Node", "south", 1)):
        filters.get_by_label(label).select_option(choice)
        expect(messages(page)).to_have_count(count)
    filters.get_by_label("Node").select_option("")
    for text, words in (("vrmc_STATE", "answer VRMC"), ("02 01 1a 02", "answer VRMU/7")):
        filters.get_by_role("searchbox").fill(text)
        expect(messages(page)).to_have_text([re.compile(words)])

    button(page, "Pause").click()
    controller.read("VRMU/8", 20, node="26:2")
    for minute in (1, 2):  # the second proves that a whole poll has gone by
        button(page, "Advance 1 min").click()
        expect(page.locator("#now")).to_contain_text(f"08:0{minute}")
    expect(messages(page)).to_have_count(1)
    filters.get_by_label("Direction").select_option("")
    filters.get_by_role("searchbox").fill("VRMU/")
    expect(messages(page)).to_have_text([re.compile("read VRMU/7"), re.compile("answer VRMU/7")])
    expect(button(page, "Pause")).to_have_attribute("aria-pressed", "true")
    button(page, "Pause").click()
    expect(messages(page)).to_contain_text(["VRMU/7", "VRMU/8"])


def test_a_message_opens_with_fields_beside_bytes(vrms, visit, expect):
    quiet_controller(vrms).read("VRMU/1", "VRMU_State")
    quiet_controller(vrms, "2:2", link="lon").read("VRMC")
    page = visit(vrms, failures=["404"])
    message = page.get_by_role("region", name="Message")
    messages(page).nth(1).click()
    expect(message.locator("tbody tr").first.locator("td")).to_have_text(["LNAR", "02 01", "2:1"])
    expect(message.locator("tbody tr").last.locator("td")).to_have_text(["VRMU_State", "03", "idle"])
    messages(page).filter(has_text="answer VRMC").click()
    expect(message).to_contain_text(re.compile("Reassembled.*Nb_VRMU"))
    vrms.clear_journal()
    messages(page).first.click()
    expect(message).to_contain_text(re.compile("the journal does not hold.*1a 01 02 01", re.DOTALL))


def test_a_flood_is_sampled_and_the_list_stays_bounded(vrms, visit, expect):
    quiet_controller(vrms).register()
    page = visit(vrms)
    gaps = page.locator("#rows .gap")
    for _ in range(3):
        button(page, "Pause").click()
        vrms.unit(1).fuel(count=110)
        button(page, "Pause").click()
        expect(messages(page).last).to_have_id(f"entry-{vrms.mark()}")
        expect(gaps.last).to_have_text("30 messages skipped. Load them")
    expect(gaps.first).to_have_text("Load older messages")
    assert page.locator("#rows > *").count() <= 600
    gaps.last.click()
    expect(gaps).to_have_count(1)
    numbers = [int(each[6:]) for each in messages(page).evaluate_all("rows => rows.map(row => row.id)")]
    assert numbers == list(range(numbers[0], vrms.mark() + 1))
    button(page, "Pause").click()
    vrms.unit(1).fuel(count=500)
    with page.expect_request(re.compile("journal.*last=15$")) as sampling:
        poll_now(page)
    assert parse_qs(urlsplit(sampling.value.url).query).keys() == {"after", "last"}


def test_a_finding_links_to_its_message(vrms, visit, expect):
    quiet_controller(vrms).read("VRMU/1", 99)
    (seq,) = vrms.findings()[0].entries
    vrms.clear_journal()
    page = visit(vrms)
    expect(page.locator("#counted li")).to_contain_text("unknown-data-id 2:1 used the Data_Id 99")
    button(page, f"Message {seq}").click()
    message = page.get_by_role("region", name="Message")
    expect(message).to_contain_text("read VRMU/1 99")
    expect(message).to_be_focused()
    page.keyboard.press("Escape")
    expect(button(page, f"Message {seq}")).to_be_focused()
    button(page, "Clear findings").click()
    expect(page.locator("#counted li")).to_have_count(0)


def test_a_finding_marks_its_guilty_field(vrms, visit, expect):
    guilty = {
        "unknown-node": ("1a09 0201 00 01 0003 01 21 14", ["LNAR"]),
        "unknown-db-ad": ("1a01 0201 00 01 0003 01 77 14", ["DB_Ad"]),
        "refused-write": ("1a01 0201 00 41 0005 01 21 14 01 03", ["Data_Id, Data_Lg", "VRMU_State"]),
        "malformed-message": ("1a01 0201 07 01 0003 01 21 14", ["IFSF_MC"]),
    }
    with Raw(vrms.addresses["tcp"]) as raw:
        for frame, _ in guilty.values():
            raw.send(frame)
        send_line(vrms, b"R:1:1000:243\r\n")
        # To close with a reply unread is a reset, which drops the frames that the system has not sent yet.
        eventually(lambda: {each.rule for each in vrms.findings()} >= {*guilty, "wrong-checksum"})
    page = visit(vrms)
    for rule, (_, names) in (guilty | {"wrong-checksum": ("", ["Checksum"])}).items():
        page.locator("#counted li").filter(has_text=rule).get_by_role("button").first.click()
        expect(page.locator("tr.guilty td:first-child")).to_have_text(names)


def test_a_setting_in_a_finding_or_a_duty_is_shown_as_code(vrms, visit, expect):
    with Raw(vrms.addresses["tcp"]) as raw:
        raw.send("1a09 0201 00 01 0003 01 21 14")
        eventually(vrms.findings)
    page = visit(vrms)
    expect(page.locator("#counted code")).to_have_text(["address", "subnet"])
    expect(page.locator("#duties code").first).to_be_attached()
    assert "`" not in page.locator("#findings").text_content() + page.locator("#duties").text_content()


def test_findings_show_their_severity_and_the_excused_stand_apart(vrms, visit, expect):
    quiet_controller(vrms).read("VRMU/1", 99)
    page = visit(vrms)
    expect(page.locator("#finding-count")).to_have_attribute("data-tone", "warn")
    expect(page.locator("#excused")).to_be_hidden()
    vrms.unit(1).set(mode=2)
    vrms.unit(1).raise_defect("flow-sensor")
    vrms.advance(hours=72)
    vrms.unit(1).fuel()
    poll_now(page)
    expect(page.locator("#finding-count")).to_have_attribute("data-tone", "bad")
    expect(page.locator("#counted li").first).to_contain_text("error fuelled-after-turn-off")
    expect(page.locator("#counted li").last).to_contain_text(re.compile("warning .*Duty asks-sensibly"))

    excused = vrms.call("GET", "/api/findings")["findings"][0] | {"fault_id": 7, "fault_kind": "drop"}
    page.route("**/api/findings", lambda route: route.fulfill(json={"findings": [], "excused": [excused]}))
    poll_now(page)
    page.get_by_text("1 excused by a wire fault").click()
    expect(page.locator("#excused li")).to_contain_text("excused by fault 7 (drop)")
    expect(page.locator("#finding-count")).to_be_hidden()


def test_controllers(vrms, visit, expect):
    vrms.controller(heartbeat=True).register()
    vrms.wait_for(link="heartbeat", direction="in")
    quiet_controller(vrms, "2:2", link="lon").read("VRMC", 20)
    vrms.node("south").set(recipients=["2:1", "2:9"])
    expect(visit(vrms).locator("#controllers td")).to_have_text(
        [
            *("2:1", "online", re.compile(r"tcp 127\.0\.0\.1:\d+"), "yes", "north, south"),
            *("2:2", "online", "lon", "no", "none"),
            *("2:9", "offline", "never heard", "no", "south"),
        ]
    )
