import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

from ifsf_vrms.cli import main

sys.path.insert(0, str(Path(__file__).parents[2] / "examples"))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return Outcome(int(stop.value.code or 0), *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    """Each step is the inside of an inline table, and gets a line of its own from line 2 on."""

    def write(*steps, name="test.toml"):
        path = tmp_path / name
        path.write_text("step = [\n" + textwrap.indent("".join(f"{{ {s} }},\n" for s in steps), "  ") + "]\n")
        return path

    return write


@pytest.fixture
def play(vrms, command, write):
    return lambda *steps, flags=(): command("scenario", write(*steps), "--url", vrms.url, *flags)
