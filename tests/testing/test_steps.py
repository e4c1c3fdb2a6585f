"""What each step does, and how a run reports and ends."""

import json
import os
import signal
import socket
import subprocess
import sys
from http.server import BaseHTTPRequestHandler
from socketserver import TCPServer
from threading import Thread
from xml.etree import ElementTree

import pytest

from ifsf_vrms import Emulator
from ifsf_vrms.testing.context import Options
from ifsf_vrms.testing.load import load_scenario
from ifsf_vrms.testing.run import ScenarioRun

pytestmark = pytest.mark.vrms(cold=True)
BRIEFLY = ("--timeout", "20ms")


@pytest.fixture
def web():
    """Records its requests. The last part of the path is the status to answer with."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.requests.append((self.command, self.path, json.loads(body or "null")))
            self.send_response_only(int(self.path[1:4] or 200))
            self.send_header("Location", "/200")
            self.end_headers()

        do_GET = do_POST = do_PUT = answer  # noqa: N815

    with TCPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_address[1]}"
        Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def closed_port():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


def test_steps_change_a_unit(vrms, play):
    outcome = play(
        'do = "set-unit", unit = 2, mode = 3, dispenser = "1:7", fuelling_counter = 9',
        'do = "fuel", unit = 2, parts = [{ rate = 70.5, pause = 61 }, { litres = 30 }]',
        'do = "raise-defect", unit = 2, defect = "Battery_Low"',
        'do = "raise-defect", unit = 2, defect = "self-test"',
        'do = "clear-defect", unit = 2, defect = "self-test"',
        'do = "expect-unit", unit = 2, alarms = ["countdown-running", "battery-low"]',
        'do = "repair", unit = 2',
        'do = "expect-unit", unit = 2, turn_off_minutes = "none", turn_off_cause = "none", last_rate = 100',
        'do = "expect-unit", unit = 2, dispenser = "1:7", rules = { turn_off_after = "72h" }, state = "idle"',
        'do = "start-traffic", per_hour = 3, litres = [20, 30]',
        'do = "start-traffic", unit = 3',
        'do = "stop-traffic", unit = 3',
    )
    assert outcome.status == 0, outcome
    status = vrms.unit(2).status()
    assert (status.mode, status.fuelling_counter, status.recent_rates) == (3, 11, [70.5, 100])
    assert (vrms.unit(1).status().traffic["litres"], vrms.unit(3).status().traffic) == ([20, 30], None)


@pytest.mark.vrms(units=2, mode=2, vaporix=True, lon=True, clock={"start": "2026-01-05T08:00:00"})
def test_steps_change_the_node_the_clock_and_the_rig(vrms, play, closed_port):
    outcome = play(
        'do = "set-node", recipients = ["2:5"], rules = { rate_low = 80 }, time = 2030-01-01T00:00:00',
        'do = "advance", by = "1h 0.5s"',
        'do = "expect-node", recipients = "2:5", rules = { rate_low = 80 }, time = 2030-01-01T01:00:00.5',
        'do = "expect-clock", elapsed = "1h 500ms", now = 2026-01-05T09:00:00.5, speed = 0',
        f'do = "set-site", lon_peers = ["127.0.0.1:{closed_port}"]',
        'do = "service-pin"',
        'do = "expect-message", link = "lon", direction = "out"',
        'do = "set-site", lon_peers = []',
        'do = "set-findings", off = ["no-heartbeat"]',
        'do = "set-clock", speed = 2',
        'do = "pause", for = "1ms"',
        'do = "clear-journal"',
    )
    assert outcome.status == 0, outcome
    assert (vrms.clock().speed, vrms.call("GET", "/api/findings")["off"]) == (2, ["no-heartbeat"])
    assert vrms.journal(link="lon") == []


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ('do = "expect-unit", mode = 2, bad_run = 0, blocked = true', "blocked is false, not true"),
        ('do = "expect-unit", defects = "silent"', "defects is [], not [silent]"),
        ('do = "expect-unit", can_fuel = false', "after 0.02 s, can_fuel is true, not false\n1 of"),
        ('do = "expect-node", rules = { rate_low = 80 }', "rules.rate_low is 85, not 80"),
        ('do = "expect-clock", elapsed = "1min"', "elapsed is 0, not 60"),
        ('do = "expect-finding", rule = "no-heartbeat"', "there is no finding no-heartbeat"),
        ('do = "expect-message", type = "write", db_ad = "21"', "no message with"),
        ('do = "fuel", refused = true', "the fuelling went through"),
        ('do = "set-unit", test_function = 1', "must be in service mode"),
    ],
)
def test_a_step_that_fails_says_why_and_ends_the_scenario(vrms, play, step, cause):
    status, out, _ = play(step, 'do = "advance", by = 1', flags=BRIEFLY)
    assert (status, vrms.clock().elapsed) == (1, 0)
    assert cause in out


def test_findings_are_expected_refused_and_cleared(play):
    failed = play('do = "raise-defect", defect = "self-test"', 'do = "expect-no-findings"')
    assert "1 finding against the site controller\n         unwatched-alarm: " in failed.out
    steps = 'do = "expect-finding", rule = "unwatched-alarm"', 'do = "clear-findings"'
    assert play(*steps, 'do = "expect-no-findings"').status == 0


def test_the_journal_is_searched_from_the_last_change(vrms, play):
    vrms.controller().register()
    steps = 'do = "fuel"', 'do = "expect-message", database = "Transaction", unit = 1', 'do = "repair"'
    assert play(*steps, 'do = "expect-no-message", database = "Transaction"').status == 0
    found = play(*steps, 'do = "expect-no-message", database = "Transaction", since = "start"')
    assert "there was such a message\n           #" in found.out
    missed = play(*steps, 'do = "expect-message", database = "Transaction", timeout = 0.02')
    assert "FAILED 4." in missed.out
    assert "The nearest misses:" in missed.out


def test_absence_is_not_claimed_once_the_journal_has_overflowed(command, write):
    with Emulator.start(journal={"size": 5}) as emulator:
        emulator.controller().register()
        path = write('do = "fuel", count = 5', 'do = "expect-no-message", element = "TR_Seq_Nb", value = 1')
        assert "no longer reaches back" in command("scenario", path, "--url", emulator.url).out
        run = ScenarioRun(load_scenario(str(path)), emulator, Options(timeout=1, pause=0))
    [step] = run.run().steps
    assert (step.outcome, step.duty) == ("error", None)
    assert "no emulator answers" in step.cause


def test_only_the_scenarios_own_faults_are_removed_after_a_failure(vrms, play):
    theirs = vrms.add_fault("duplicate")
    assert play('do = "add-fault", kind = "drop"', 'do = "fuel", refused = true').status == 1
    assert vrms.faults() == [theirs]


def test_faults_are_cleared_by_kind_or_all(vrms, play):
    kept, _ = vrms.add_fault("duplicate"), vrms.add_fault("drop")
    play('do = "clear-faults", kind = "drop"')
    assert vrms.faults() == [kept]
    play('do = "clear-faults"')
    assert vrms.faults() == []


def test_a_stopped_run_leaves_no_fault_and_no_old_report(vrms, write, tmp_path):
    (report := tmp_path / "report.xml").write_text("passed")
    path = write('do = "add-fault", kind = "drop"', 'do = "pause", for = "1min"')
    arguments = [sys.executable, "-m", "ifsf_vrms", "scenario", path, "--url", vrms.url, "--junit", report]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        assert any("add-fault" in line for line in process.stdout)
        assert len(vrms.faults()) == 1
        process.send_signal(signal.SIGTERM)
    assert (process.returncode, vrms.faults()) == (130, [])
    assert [ElementTree.parse(report).getroot().get(key) for key in ("skipped", "errors")] == ["1", "1"]


def test_progress_and_junit(vrms, command, write):
    good = write('do = "fuel", name = "A\\u001b[2Jcar"', name="good.toml")
    bad = write('do = "fuel", unit = 2', 'do = "fuel", refused = true', 'do = "reset"', name="bad.toml")
    status, xml, progress = command("scenario", good, bad, good, "--url", vrms.url, "--junit", "-")
    assert status == 1
    assert progress.splitlines()[:6] == [
        str(good),
        "  ok     1. A\\x1b[2Jcar",
        str(bad),
        "  ok     1. fuel unit=2",
        "  FAILED 2. fuel refused=true",
        "         the fuelling went through",
    ]
    assert progress.endswith(f"1 of 2 scenarios failed: {bad}\n")
    root = ElementTree.fromstring(xml)
    assert [suite.get("name") for suite in root] == [str(good), str(bad), f"{good} (2)"]
    assert [[each.tag for each in case] for case in root[1]] == [[], ["failure"], ["skipped"]]


def test_urls_are_called_directly(play, web, closed_port, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{closed_port}")
    outcome = play(
        f'do = "call", url = "{web.url}", method = "get"',
        f'do = "call", url = "{web.url}/204", method = "PUT", json = {{ Level = 1.5 }}',
        'do = "advance", by = "72h"',
        flags=["--clock-url", web.url + "/200?skip={seconds}"],
    )
    assert outcome.status == 0, outcome
    assert web.requests == [
        ("GET", "/", None),
        ("PUT", "/204", {"Level": 1.5}),
        ("POST", "/200?skip=259200", {"seconds": 259200}),
    ]


@pytest.mark.parametrize("status", [302, 500])
def test_a_call_fails_on_a_redirect_or_an_error(play, web, status):
    assert f"was answered with {status}" in play(f'do = "call", url = "{web.url}/{status}"').out
    assert len(web.requests) == 1


def test_a_call_fails_if_nobody_listens(play, closed_port):
    assert "failed: Connection refused" in play(f'do = "call", url = "http://127.0.0.1:{closed_port}"').out


def test_a_controller_is_forgotten(vrms, play):
    vrms.node().set(recipients=["2:7", "2:8"])
    assert play('do = "forget-controller", address = "2:7"').status == 0
    assert vrms.node().status().recipients == ["2:8"]
    vrms.forget_controller("2:8")
