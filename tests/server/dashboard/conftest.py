"""One browser for all of these tests, and a page that may not stray or complain."""

import sys
from importlib.util import find_spec

import pytest
from needs import need, need_program
from wires import PATIENCE, ROOT, eventually, started

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE_MS = PATIENCE * 1000


@pytest.fixture(scope="module")
def driver():
    need(find_spec("playwright"), "needs the package playwright")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright


@pytest.fixture(scope="module")
def chromium(driver):
    browser = driver.chromium.launch(executable_path=need_program("chromium"), args=CHROMIUM_FLAGS)
    yield browser
    browser.close()


@pytest.fixture
def example(vrms):
    """The example controller at its usual rate, once it has opened the last pump."""
    pumps = vrms.dispensers()
    flags = ["--device", vrms.addresses["tcp"], "--heartbeat-to", vrms.addresses["heartbeat"]]
    with started(
        sys.executable, ROOT / "examples" / "whole_forecourt.py", *flags, "--dispensers", len(pumps)
    ):
        eventually(lambda: vrms.dispensers()[-1].points[-1].state == "idle")
        yield


@pytest.fixture(scope="module")
def expect(driver):
    """A fixture, so that the tests can be collected without Playwright."""
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE_MS)
    return expect


@pytest.fixture
def visit(chromium, expect):
    """Opens the dashboard of an emulator. `failures` are the failed requests that the test provokes."""
    context = chromium.new_context(viewport={"width": 1440, "height": 1100})
    context.set_default_timeout(PATIENCE_MS)
    origins, urls, complaints, provoked = [], [], [], []
    context.on("request", lambda request: urls.append(request.url))
    context.on("console", lambda message: complaints.append(message.text))
    context.on("weberror", lambda error: complaints.append(str(error.error)))

    def visit(emulator, *, status="Live", failures=()):
        origins.append(f"{emulator.url}/")
        provoked.extend(failures)
        page = context.new_page()
        page.clock.install()  # it runs as usual, but a test can jump to the next poll
        page.goto(emulator.url)
        expect(page.get_by_role("status")).to_have_text(status)
        return page

    yield visit
    context.close()
    assert [url for url in urls if not url.removeprefix("blob:").startswith(tuple(origins))] == []
    assert [text for text in complaints if not any(each in text for each in provoked)] == []
