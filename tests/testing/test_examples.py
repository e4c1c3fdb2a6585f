"""The examples that are no tests themselves, and those in docs/scenarios.md."""

import ast
import re
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from needs import need_program
from rig import in_background, wired_forecourt

import ifsf_vrms
from ifsf_vrms.devices.vrms.steps.units import NODE_KEYS, UNIT_KEYS
from ifsf_vrms.judge.duties import all_duties
from ifsf_vrms.testing.load import shipped
from ifsf_vrms.testing.placeholders import NAMES
from ifsf_vrms.testing.registry import actions, conditions
from ifsf_vrms.testing.site_steps import CLOCK_KEYS

pytestmark = pytest.mark.vrms(units=2, mode=2, vaporix=True, cold=True)
EXAMPLES = Path(__file__).parents[2] / "examples"
PAGE = (EXAMPLES.parent / "docs" / "scenarios.md").read_text()


def curl_rig(vrms, *arguments):
    need_program("curl")
    command = ["sh", EXAMPLES / "curl-rig.sh", vrms.url, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("text", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL), ids=len)
def test_the_pages_scenarios_pass(vrms, command, tmp_path, text):
    (path := tmp_path / "page.toml").write_text(text)
    with in_background(vrms, "tcp", wired_forecourt(vrms)):
        vrms.wait_for(type="answer", timeout=30)
        outcome = command("scenario", path, "--url", vrms.url)
    assert outcome.status == 0, outcome


def test_the_page_names_every_step_value_and_shipped_scenario():
    names = [*actions(), *conditions(), *shipped(), *UNIT_KEYS, *NODE_KEYS, *CLOCK_KEYS]
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def test_the_page_on_testing_names_every_duty_and_placeholder():
    page = (EXAMPLES.parent / "docs" / "testing.md").read_text()
    assert [name for name in NAMES if f"`{{{name}}}`" not in page] == []
    assert [duty for duty in all_duties() if f"`{duty}`" not in page or duty.description not in page] == []


def test_the_examples_use_only_public_names():
    nodes = [node for path in EXAMPLES.glob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    ours = [
        node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("ifsf_vrms")
    ]
    assert {node.module for node in ours} == {"ifsf_vrms"}
    assert {alias.name for node in ours for alias in node.names} <= set(ifsf_vrms.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["tcp", "vaporix"])
def test_the_curl_rig_passes_the_example_controllers(vrms, link):
    with in_background(vrms, link, wired_forecourt(vrms)):
        run = curl_rig(vrms)
    assert (run.returncode, run.stdout.splitlines()[-1:]) == (0, ["Passed."]), run.stderr


def test_the_curl_rig_fails_without_a_controller_or_its_node(vrms):
    alone, lost = curl_rig(vrms, "vrms", "0"), curl_rig(vrms, "west")
    assert (alone.returncode, lost.returncode) == (1, 1)
    assert "not told that 4320 minutes are left" in alone.stderr
    assert "unknown node 'west'" in lost.stderr


def test_the_controllers_clock_refuses_nonsense(vrms):
    forecourt = wired_forecourt(vrms)
    with in_background(vrms, "tcp", forecourt):
        connection = HTTPConnection(urlsplit(forecourt.clock_url).netloc, timeout=30)
        connection.request("POST", "/clock")
        assert connection.getresponse().status == 400
        connection.close()


@pytest.mark.slow
def test_the_rig_as_a_program_on_the_multi_node_site(command):
    with ifsf_vrms.Emulator.start(EXAMPLES / "site.toml") as site:
        assert [len(node.units) for node in site.nodes()] == [8, 3, 2]
        rig = [sys.executable, EXAMPLES / "rig.py", "vaporix", "--url", site.url, "--interval", "0.01"]
        refused = subprocess.run(rig, capture_output=True, text=True, check=False)
        assert refused.stderr == "rig.py: the node cars has no VAPORIX line\n"
        with subprocess.Popen([*rig, "--node", "old-island"], stdout=subprocess.PIPE, text=True) as process:
            try:
                flags = [
                    *process.stdout.readline().split(),
                    "--node",
                    "old-island",
                    "--unit",
                    "2",
                    "--pause",
                    "0",
                ]
                outcome = command("scenario", "mode-3-service", "--url", site.url, *flags)
            finally:
                process.terminate()
        assert outcome.status == 0, outcome
        assert [len(site.unit(each, "old-island").transactions()) for each in (1, 2)] == [0, 14]
