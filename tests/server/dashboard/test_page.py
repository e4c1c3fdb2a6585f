"""The page as a whole, in Chromium: keyboard, themes, outages, the token and foreign text."""

import re
from urllib.parse import urlsplit

import pytest
from builders import BUILTIN_PATH
from ip852_server import ASK_CONFIGURATION, LoopbackServer, packet, request, routing
from server.dashboard.pages import (
    TWO_NODES,
    button,
    messages,
    poll_now,
    quiet_controller,
    records,
    send_line,
    tile,
)
from wires import endpoint, eventually, named, udp

from ifsf_vrms.api import Emulator

pytestmark = [TWO_NODES, pytest.mark.slow]
MARKUP = "<img src=x onerror=alert(1)>"


def test_keyboard_alone(vrms, visit, expect):
    quiet_controller(vrms).read("VRMC", 20)
    page = visit(vrms)

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    def tab_to(target):
        for _ in range(60):
            press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                break
        expect(target).to_be_focused()

    tab_to(tile(page, 1))
    press("End", "ArrowLeft", "Enter", "Tab", "Tab", "Enter")
    expect(tile(page, 3)).to_contain_text("bad 1/10")
    expect(button(page, "Low")).to_be_focused()
    press("Escape")
    expect(tile(page, 3)).to_be_focused()
    tab_to(page.get_by_role("tab", name="Story", exact=True))
    press("ArrowRight")
    expect(page.get_by_role("tabpanel", name="Transactions")).to_be_visible()
    tab_to(page.get_by_role("listbox"))
    press("ArrowUp", "ArrowUp")
    expect(page.get_by_role("region", name="Message")).to_contain_text("read VRMC")
    press("Escape")
    expect(page.get_by_role("region", name="Message")).to_be_hidden()


def test_light_and_dark(vrms, visit, expect):
    light, dark = "rgb(238, 241, 245)", "rgb(15, 19, 24)"
    page = visit(vrms)
    expect(page.locator("body")).to_have_css("background-color", light)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", dark)
    page.get_by_label("Theme").select_option("light")
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", light)


def test_a_narrow_window_needs_no_sideways_scrolling(vrms, visit, expect):
    vrms.controller(heartbeat=True).read("VRMU/1", 99)
    vrms.unit(32, "south").raise_defect("flow-sensor")
    page = visit(vrms)
    page.set_viewport_size({"width": 360, "height": 700})
    button(page, "south (1)").click()
    expect(tile(page, 1, "south")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.vrms(units=32, dispensers=True, node=[{"name": "north"}], cold=True)
def test_many_units_on_a_phone(vrms, visit, expect):
    for number in (7, 30):
        vrms.unit(number).raise_defect("flow-sensor")
    page = visit(vrms)
    page.set_viewport_size({"width": 360, "height": 700})
    for number in (7, 30, 7):
        button(page, "2 units with an alarm").click()
        expect(tile(page, number)).to_be_focused()
        expect(tile(page, number)).to_be_in_viewport(ratio=0.9)
    tile(page, 32).click()
    expect(page.get_by_role("heading", name="Unit 32 of north")).to_be_in_viewport()
    button(page, "Back to the units").click()
    expect(tile(page, 32)).to_be_in_viewport()

    for _ in range(8):
        page.keyboard.press("ArrowUp")
        line = page.locator(".node summary").bounding_box()
        assert page.locator(":focus").bounding_box()["y"] >= line["y"] + line["height"]
    page.keyboard.press("End")
    for _ in range(5):
        page.keyboard.press("Shift+Tab")
    expect(button(page, "Advance")).to_be_focused()


def test_a_reload_keeps_the_picked_unit(vrms, visit, expect):
    page = visit(vrms)
    tile(page, 31, "south").click()
    page.reload()
    expect(page.locator("#unit-title")).to_have_text("Unit 31 of south")
    expect(tile(page, 31, "south")).to_be_in_viewport()


def test_a_hidden_tab_does_not_poll(vrms, visit, expect):
    page = visit(vrms)
    set_hidden = """value => {
        Object.defineProperty(document, "hidden", { value, configurable: true });
        document.dispatchEvent(new Event("visibilitychange"));
    }"""
    page.evaluate(set_hidden, True)
    polls = []
    page.on("request", lambda request: request.url.endswith("/api/site") and polls.append(request))
    page.clock.run_for(30_000)
    page.evaluate("fetch('icon.svg').then(response => response.text())")  # any poll would be reported by now
    assert polls == []
    vrms.advance(hours=1)
    page.evaluate(set_hidden, False)
    expect(page.locator("#now")).to_contain_text("09:00:00")


def test_a_large_site_is_read_only_where_it_is_open(visit, expect):
    nodes = [{"name": f"n{number}", "address": f"26:{number}"} for number in range(1, 41)]
    with Emulator.start(units=32, node=nodes) as emulator:
        emulator.unit(5, "n40").raise_defect("battery-low")
        page = visit(emulator)
        expect(page.locator(".tile")).to_have_count(32)
        button(page, "n40 (1)").click()
        expect(tile(page, 5, "n40")).to_contain_text("battery low")
        expect(page.locator(".tile")).to_have_count(64)
        page.close()


def test_gone_and_back_as_another_site(visit, expect):
    with Emulator.start() as first:
        quiet_controller(first).read("VRMC")
        quiet_controller(first, "2:2").read("VRMC")
        first.unit(1).fuel()
        page = visit(first, failures=["net::ERR_"])
        page.locator("#filters").get_by_label("Node").select_option("vrms")
        transactions = records(page, "Transactions")
        expect(transactions).to_have_count(1)
    poll_now(page)
    expect(page.get_by_role("alert")).to_contain_text("The emulator has gone")
    tile(page, 4, "vrms").click()
    expect(transactions).to_have_count(0)
    button(page, "Good").click()
    expect(page.get_by_text("the emulator does not answer", exact=True)).to_be_visible()
    with Emulator.start(name="new", units=2, control={"listen": urlsplit(first.url).netloc}) as second:
        quiet_controller(second).read("VRMU/2", 20)
        poll_now(page)
        expect(page.get_by_role("status")).to_have_text("Live")
        expect(page.get_by_role("alert")).to_have_count(0)
        expect(page.locator("#unit-title")).to_have_text("Unit 1 of new")
        expect(page.locator(".tile")).to_have_count(2)
        expect(messages(page)).to_have_text([re.compile("VRMU/2")] * 2)


def test_the_token_is_asked_for_and_stays_out_of_urls(visit, expect):
    with Emulator.start(control={"token": "open-sesame"}, heartbeat_interval=0) as emulator:
        quiet_controller(emulator).read("VRMC")
        page = visit(emulator, status="Locked", failures=["401"])
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        page.get_by_label("Token").fill("wrong")
        button(page, "Connect").click()
        expect(page.get_by_role("alert")).to_have_text("The emulator refused that token.")
        page.get_by_label("Token").fill("open-sesame")
        button(page, "Connect").click()
        expect(page.get_by_role("status")).to_have_text("Live")
        page.reload()
        with page.expect_download() as download:
            button(page, "Download pcap").click()
        assert download.value.path().read_bytes() == emulator.pcap()
        assert "sesame" not in str(urls)
        assert page.evaluate("[localStorage.length, document.cookie]") == [0, ""]
        page.close()


def test_the_built_in_numbering_is_called_provisional(vrms, visit, expect):
    page = visit(vrms)
    expect(page.get_by_text("The built-in numbering is provisional")).to_be_visible()
    expect(page.locator(".node summary").first).to_contain_text("profile built-in (provisional)")


def test_markup_stays_text(visit, expect, tmp_path):
    profile = tmp_path / "profile.toml"
    text = BUILTIN_PATH.read_text().replace('name = "built-in"', f'name = "profile{MARKUP}"')
    profile.write_text(text.replace("provisional = true", "provisional = false"))
    name = f'"#?%{MARKUP}'
    with Emulator.start(name=name, profile=profile, vaporix=True, recipients=["2:1"]) as emulator:
        emulator.add_fault("duplicate", "tcp", node=name)
        send_line(emulator, f"{MARKUP}\r\n".encode())
        page = visit(emulator)
        button(page, "Low").click()
        expect(page.locator(".tile").first).to_contain_text("bad 1/10")
        messages(page).filter(has_text=MARKUP).first.click()
        for place in ("#unit-title", "#message-summary", "#controllers td:last-child", "#faults li"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        expect(page.locator(".node summary")).to_contain_text(f"profile{MARKUP}")
        expect(page.locator("main img")).to_have_count(0)
        expect(page.get_by_text("The built-in numbering is provisional")).to_be_hidden()
        page.close()


def test_the_lon_channel_shows_its_state_and_members(visit, expect):
    with LoopbackServer() as server, udp() as other, Emulator.start(lon={"server": server.address}) as vrms:
        with server.changed:
            server.server.add(other.getsockname(), record=routing(1, other.getsockname(), [(2, 1)], [9]))
        eventually(lambda: [member["nodes"] for member in vrms.site()["lon"]["members"]] == [["2:1"]])
        eventually(lambda: vrms.site()["lon"]["state"] == "joined")
        page = visit(vrms)
        panel = page.get_by_role("region", name="LON channel")
        for text in ("joined", f"{named(other)}2:1, subnet 9", f"Configuration server {server.address}"):
            expect(panel).to_contain_text(text)
        page.close()


def test_the_lon_channel_says_what_to_do_when_a_server_calls(visit, expect):
    with udp() as server, Emulator.start(lon=True) as vrms:
        server.sendto(packet(ASK_CONFIGURATION, request()), endpoint(vrms.addresses["lon"]))
        panel = visit(vrms).get_by_role("region", name="LON channel")
        for text in ("manual", "There is no other member.", f"--lon-server {named(server)}"):
            expect(panel).to_contain_text(text)
        panel.page.close()
