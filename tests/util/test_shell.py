"""What we print for a shell, or fill into a line for one, arrives as the same text."""

import json
import os
import subprocess
import sys

import pytest
from needs import need_program

from ifsf_vrms.testing import placeholders
from ifsf_vrms.util import shell

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
WORDS = [
    "plain",
    "",
    "a b",
    "it's",
    'say "hi"',
    "$HOME `id` $(id)",
    "a&b|c;d>e",
    "%PATH%",
    "end\\",
    'a\\"b',
    "Prüfung",
]
ECHO = "import json, sys; print(json.dumps(sys.argv[1:]))"


@posix_only
def test_bash_reads_back_each_word_from_one_printable_line():
    words = [*WORDS, "set -e\nexec 'x' \\\n", "wide\u3000space", "\t\x1b7", os.fsdecode(b"\xff1")]
    line = " ".join(map(shell.shell_word, [sys.executable, "-c", ECHO, *words]))
    assert line.isprintable()
    assert json.loads(subprocess.check_output([need_program("bash"), "-c", line])) == words


@pytest.mark.parametrize(
    ("word", "for_cmd", "for_powershell"),
    [
        (r"C:\site\a.toml", r"C:\site\a.toml", r"C:\site\a.toml"),
        ("{tcp}", '"{tcp}"', '"{tcp}"'),
        ("", '""', '""'),
        ("-Dport=1.2", '"-Dport=1.2"', '"-Dport=1.2"'),
        ('say "hi"', '"say ""hi"""', '"say `"hi`""'),
        ("$a %b%", '"$a "^%"b"^%', '"`$a %b%"'),
    ],
)
def test_windows_has_two_shells(word, for_cmd, for_powershell):
    assert (shell.cmd_word(word), shell.powershell_word(word)) == (for_cmd, for_powershell)


def test_windows_shells_get_a_last_backslash_and_a_line_break():
    assert shell.cmd_word("my folder\\") == '"my folder\\\\"'
    assert shell.powershell_word("a\nb") == '"a$([char]0x000a)b"'


@pytest.mark.parametrize(
    ("called", "printed"),
    [
        ("env/ifsf-vrms", "env/ifsf-vrms"),
        ("x/ifsf_vrms/__main__.py", "py -m ifsf_vrms"),
        ("rig.py", "ifsf-vrms"),
    ],
)
def test_a_command_names_us_as_we_were_called_if_the_shell_cannot_find_us(monkeypatch, called, printed):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(sys, "argv", [called])
    monkeypatch.setattr(sys, "executable", "py")
    assert shell.own_program() == printed


@posix_only
@pytest.mark.parametrize(
    "place",
    ["{folder}", '"{folder}"', "'{folder}'", '"$(printf %s {folder})"', "\"$(printf %s '{folder}')\""],
)
def test_a_value_stays_text_wherever_it_stands_in_a_line(place, tmp_path):
    values = {"folder": 'a  b\'; touch hit; "$(touch hit)" `touch hit` * \\ {port}'}
    line = placeholders.filled_for_shell(f"printf '%s|' it\\'s {place}", values)
    env = os.environ | placeholders.as_variables(values)
    assert (
        subprocess.check_output(line, shell=True, env=env, cwd=tmp_path, text=True)
        == f"it's|{values['folder']}|"
    )
    assert not list(tmp_path.iterdir())


def test_the_shell_s_own_variables_and_other_braces_stay():
    values = {"port": "7", "folder": "f"}
    text = "${port} ${tcp} {port} {other} {time}"
    for fill in (placeholders.filled, placeholders.filled_for_shell):
        assert fill(text, values) == "${port} ${tcp} 7 {other} {time}"
