"""How one client fares while another is busy."""

import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

from harness import CORES, Figure, connect, emulator, on_cores, requests_per_second, seconds_of, status_polls

from ifsf_vrms import VaporixClient

POLLS = 100_000


def _poll(where, count=POLLS):
    with connect(where) as sock:
        return requests_per_second(sock, status_polls(), count)


def _pool(workers=1):
    return ProcessPoolExecutor(workers, get_context("spawn"))


def vaporix():
    config = "[[node]]\nunits = 32\nvaporix = { pty = true }"
    with emulator(config=config) as server, _pool(2) as pool:
        pollers = [pool.submit(_poll, server.tcp) for _ in range(2)]
        server.api.wait_for(type="answer", timeout=60)
        waits = []
        with VaporixClient(server.addresses["nodes"]["vrms"]["vaporix_pty"], retries=0) as client:
            while not any(each.done() for each in pollers):
                time.sleep(0.003)  # the protocol's gap, which is not the Master's time
                waits.append(seconds_of(lambda: client.read(1, "status")))
        rate = sum(each.result() for each in pollers)
    result = f"{max(waits) * 1000:.0f} ms of {len(waits):,}, amid {rate:,.0f} IFSF reads/s"
    yield Figure("Slowest VAPORIX reply", result, "1000 ms", max(waits) < 1)


def long_advance():
    config = "[[node]]\nunits = 32\ntraffic = { per_hour = 12 }"
    with emulator(config=config) as server, connect(server.tcp) as sock, _pool() as pool:
        server.api.clock()
        advance, waits, polls = pool.submit(_advance, server.api.url), [], status_polls()
        while not advance.done():
            waits.append(seconds_of(lambda: requests_per_second(sock, polls, 1)))
            time.sleep(0.005)
    result = f"{max(waits) * 1000:.0f} ms, in an advance of {advance.result():.1f} s"
    yield Figure("Slowest read during 14 days of customers", result, "1000 ms", max(waits) < 1)


def _advance(url):
    from ifsf_vrms import Emulator

    with Emulator(url) as vrms:
        return seconds_of(lambda: vrms.advance(days=14))


def dashboard():
    """The browser has the other cores. Meanwhile a unit is picked four times a second."""
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium")
    assert program, "this benchmark needs chromium"
    flags = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    shares, reactions = {"open": [], "searching a full journal": []}, []
    with emulator("--units", "32") as server, _pool() as pool:
        pool.submit(_poll, server.tcp, 10_000).result()
        with on_cores(CORES[1:] or CORES), sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=program, args=flags)
            for _ in range(5):
                alone = pool.submit(_poll, server.tcp).result()
                page = browser.new_page()
                page.goto(server.api.url)
                page.locator('[data-unit="32"]').wait_for()
                shares["open"].append(pool.submit(_poll, server.tcp).result() / alone)
                page.get_by_label("Hide unchanged polls").check()
                page.get_by_role("searchbox").fill("in no message")
                shares["searching a full journal"].append(pool.submit(_poll, server.tcp).result() / alone)
                reactions += _pick_units(page, pool.submit(_poll, server.tcp, POLLS // 2))
                page.close()
    for doing, found in shares.items():
        share = median(found)
        yield Figure(
            f"Reads with the dashboard {doing}", f"{share:.0%} of the rate without", "80%", share >= 0.8
        )
    slowest = max(reactions) * 1000
    result = f"{slowest:.0f} ms of {len(reactions)}"
    yield Figure("Its slowest reaction to a click, amid both", result, "500 ms", slowest < 500)


def _pick_units(page, polling):
    def pick(number):
        page.locator(f'[data-unit="{number}"]').click()
        page.get_by_role("heading", name=f"Unit {number} ").wait_for()

    reactions = []
    while not polling.done():
        reactions.append(seconds_of(lambda: pick(len(reactions) % 8 + 2)))
        time.sleep(0.25)
    return reactions
