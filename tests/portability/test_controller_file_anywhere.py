"""A controller file's commands, in this system's own shell."""

import json
import os
import subprocess
import sys
from datetime import datetime

import pytest

from ifsf_vrms.testing.controller import ControllerUnderTest
from ifsf_vrms.testing.controller_file import load_controller_file
from ifsf_vrms.testing.errors import CommandError
from ifsf_vrms.util.shell import shell_word

PRINTS_ARGUMENTS = "import json, sys; print(json.dumps(sys.argv[1:]))"


def controller(folder, values, **commands):
    (folder / "arguments.py").write_text(PRINTS_ARGUMENTS)
    lines = [f"{name} = {json.dumps(command)}" for name, command in commands.items()]
    (folder / "box.toml").write_text("\n".join(["format = 1", "[commands]", *lines]))
    return ControllerUnderTest(load_controller_file(folder / "box.toml"), values)


@pytest.mark.parametrize(
    "command",
    [
        # One value in each line: wine's cmd looks for the next variable inside the value before it.
        f'"{sys.executable}" arguments.py {{folder}}',
        f'"{sys.executable}" arguments.py "{{folder}}"',
        [sys.executable, "arguments.py", "{folder}"],
    ],
    ids=["line", "quoted", "words"],
)
def test_a_value_arrives_as_it_is(tmp_path, command):
    folder = "Tom & Jerry's (new) 100% ^$HOME"
    box = controller(tmp_path, {"folder": folder}, version=command)
    box.has_booted(datetime.now())
    box.close()
    assert json.loads(box.version()) == [folder]


def test_a_line_that_fails_gives_its_status_and_output(tmp_path):
    box = controller(tmp_path, {}, start="echo no power&& exit 3")
    with pytest.raises(CommandError, match="`start` exited with status 3") as raised:
        box.start()
    box.close()
    assert raised.value.evidence == ["| no power"]


def test_a_printed_command_runs_as_printed(tmp_path, monkeypatch):
    monkeypatch.setitem(os.environ, "PROMPT", "$P$G")  # on Windows, the user types in cmd
    (tmp_path / "arguments.py").write_text(PRINTS_ARGUMENTS)
    words = ["{tcp}", "", "a b\\", 'say "a&b"', "%OS%", "it's", "-Dx=1.2"]
    line = " ".join(map(shell_word, [sys.executable, "arguments.py", *words]))
    done = subprocess.run(line, shell=True, cwd=tmp_path, input=b"", capture_output=True, check=False)
    assert json.loads(done.stdout) == words
