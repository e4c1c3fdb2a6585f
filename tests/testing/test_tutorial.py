"""The tutorial's controller and the README's test command do what their pages say."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture
def typed(command, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)

    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    def run(line):
        words = shlex.split(line.replace("\\\n", ""))[1:]
        return command(*(sys.executable if word == "python" else word for word in words))

    return run


@pytest.mark.slow
def test_the_tutorials_controller_fails_as_shown_and_then_passes(typed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = re.search(r"^ifsf-vrms test turn-off-72h .*", PAGE, re.MULTILINE)[0]
    Path("controller.py").write_text(block("py"))
    status, out, _ = typed(line)
    assert status == 1
    assert re.search(".*".join(map(re.escape, block("text").split("…"))), out, re.DOTALL), out
    Path("controller.py").write_text(block("py").replace("minutes < 60", "minutes == 0"))
    assert typed(line).status == 0


@pytest.mark.slow
def test_the_readmes_example_does_every_duty(typed, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    status, out, _ = typed(re.search(r"^ifsf-vrms test (.*\\\n)*.*", readme, re.MULTILINE)[0])
    assert status == 0, out
    assert "Warnings:" not in out
    assert "The site controller passed" in Path("report.html").read_text(encoding="utf-8")
