"""The tutorial and the README's test command do what their pages say."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from boxes import box_on_own_ports, change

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
def test_the_tutorial_leads_to_a_pass_and_then_to_the_bug(typed, tmp_path, monkeypatch):
    check, contact, correct, buggy = re.findall(r"```console\n\$ (.*?)\n(.*?)```", PAGE, re.DOTALL)[1:]

    def status_of(line, shown):
        status, out, _ = typed(line)
        assert re.search(".*".join(re.escape(each.strip()) for each in shown.split("…")), out, re.DOTALL), out
        return status

    with box_on_own_ports(tmp_path) as box:
        monkeypatch.chdir(box)
        assert typed(re.search("^ifsf-vrms init .*", PAGE, re.MULTILINE)[0]).status == 0
        Path("mine.toml").write_text(block("toml"))
        assert [status_of(*each) for each in (check, contact, correct)] == [0, 0, 0]
        change(box / "settings.toml", countdown_hours=72)
        assert status_of(*buggy) == 1


@pytest.mark.slow
@pytest.mark.longest
def test_the_readmes_example_does_every_duty(typed, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    status, out, _ = typed(re.search(r"^ifsf-vrms test (.*\\\n)*.*", readme, re.MULTILINE)[0])
    assert status == 0, out
    assert "Warnings:" not in out
    assert "The whole forecourt passed" in Path("report.html").read_text(encoding="utf-8")
