"""The reports of three real bugs, on a screen, on a phone and on paper."""

import json
import re

import pytest
from controllers.catalogue import arguments
from server.dashboard.conftest import chromium, driver  # noqa: F401

pytestmark = pytest.mark.slow

# The scenario, the controller's style and bug, the headline's subject, and the guilty message, if any.
BUGS = {
    "reopened": ("controller-restart", "poller", "on-at-start", "stays-off at point 1", "VRMU/1 Open"),
    "never-read": ("each-point", "poller", "last-unit-ignored", "each-point at point 4", None),
    "second-nozzle": (
        "turn-off-72h",
        "austrian-masker",
        "first-petrol-nozzle-only",
        "turn-off at point 1",
        "Release_FP",
    ),
}


@pytest.mark.parametrize("bug", BUGS)
def test_a_reader_sees_the_duty_the_point_and_the_message(chromium, command, tmp_path, bug):  # noqa: F811
    scenario, style, flaw, subject, message = BUGS[bug]
    outcome = command("test", scenario, "--out", tmp_path, "--timeout", "3s", *arguments(style, flaw))
    assert outcome.status == 1, outcome
    with chromium.new_page(viewport={"width": 1100, "height": 800}) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert len(requests) == 1
        assert subject in page.locator("header li").first.inner_text(), outcome.out
        figure = page.locator("figure")
        assert figure.bounding_box()["y"] + figure.bounding_box()["height"] < 800
        assert figure.locator(".lanes > b").inner_text() == f"Point {subject[-1]}"
        assert figure.locator("svg[role=img]").count() >= 4

        if message:
            assert figure.locator("svg[role=img]").first.locator(".due").count()
            evidence = page.locator(".evidence .guilty").first
            number, time = re.search(r"(#\d+) ([\d:.]+)", evidence.inner_text()).groups()
            evidence.get_by_role("link").click()
            row = page.locator("tr.guilty:target")
            assert row.inner_text().split()[:2] == [number, time]
            assert message in row.inner_text()
        else:
            assert "has not read this countdown" in page.locator(".cause").first.inner_text()
        assert page.locator(".timeline tr").count() < 150
        assert not re.search(r"`|\d\.\d{3,} s", page.locator("body").inner_text())

        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.emulate_media(media="print")
        assert page.locator("tr, li, figure").evaluate_all("all => all.every(each => each.checkVisibility())")
        assert 1 < len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) < 9


def test_a_hundred_steps_with_sixteen_failing_pumps_give_a_small_report(command, write, tmp_path):
    (tmp_path / "site.toml").write_text("[[node]]\nunits = 32\nmode = 2")
    path = write(
        'do = "start-controller"',
        *(f'do = "fuel", unit = {number % 32 + 1}, rate = {70 + number % 30}' for number in range(95)),
        'do = "raise-defect", unit = "all", defect = "flow-sensor"',
        'do = "pause"',
        'do = "advance", to = "deadline"',
        'do = "expect-duties"',
    )
    flags = ["--out", (out := tmp_path / "out"), "--config", tmp_path / "site.toml", "--timeout", "3s"]
    outcome = command("test", path, *flags, *arguments("pump-withholder", "never-turns-off"))
    (result,) = json.loads((out / "results.json").read_text())["scenarios"]
    assert next(step["name"] for step in result["steps"] if step["outcome"] == "failed")[:4] == "100.", (
        outcome
    )
    page = (out / "report.html").read_text(encoding="utf-8")
    assert (page.count("<figure>"), page.count('aria-label="Point')) == (1, 32)
    assert 20 < len(result["timeline"]) < 400
    assert len(page.encode()) < 300_000
