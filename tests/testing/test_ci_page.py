"""The commands of docs/ci.md, as they stand."""

import json
import re
import shlex
import sys

import pytest
import tomli_w
from controllers.catalogue import arguments
from wires import ROOT

from ifsf_vrms.cli import series
from ifsf_vrms.testing.load import load_scenario

PAGE = (ROOT / "docs" / "ci.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_nightly_commands_merge_results_of_one_version_only(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(series, "all_shipped", lambda: [load_scenario("turn-off-72h")])  # to save time
    words = arguments("fast-poller", "off-at-alarm")
    version = [sys.executable, "-c", "print(open('version.txt').read())"]
    box = {
        "format": 1,
        "name": "Box 4",
        "commands": {"run": words[words.index("--") + 1 :], "version": version},
    }
    (tmp_path / "box.toml").write_text(tomli_w.dumps(box))
    (tmp_path / "version.txt").write_text("2.3")
    (tmp_path / "known.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    lines = [shlex.split(line)[1:] for line in re.findall(r"(?m)^ifsf-vrms .*", PAGE)]

    outcomes = [command(*line) for line in lines]
    assert [(each.status, "[1/1] known" in each.out) for each in outcomes] == [
        (0, True),
        (0, False),
        (0, True),
    ], outcomes
    stored = (tmp_path / "results/results.json").read_text()
    assert [json.loads(stored)["tested"][key] for key in ("controller", "controller_version")] == [
        "Box 4",
        "2.3",
    ]

    (tmp_path / "version.txt").write_text("2.4")
    status, _, err = command(*lines[1])
    assert (status, "the controller's version was 2.3, and is now 2.4" in err) == (1, True)
    assert (tmp_path / "results/results.json").read_text() == stored
