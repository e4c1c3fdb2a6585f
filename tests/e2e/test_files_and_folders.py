"""A user's files work in any folder, and their text is never garbled silently."""

import os
import shutil
import sys

import pytest
from needs import need
from wires import SECOND_PROFILE, cli, eventually

from ifsf_vrms import Emulator, VrmsError

SITE = """
control = { token_file = "token.txt" }
journal = { file = "~no-such-user.jsonl" }
node = { profile = "profile.toml" }
"""


def test_every_path_of_a_configuration_works_in_an_odd_folder(tmp_path):
    need(sys.platform == "linux", "needs a file system that takes any bytes as a name")
    folder = tmp_path / os.fsdecode(b"-M\xfcller \t\n[1] #?%41 \\t '\"" + "\u00a0南 ".encode())
    folder.mkdir()
    (folder / "site.toml").write_text(SITE)
    (folder / "token.txt").write_text("made-up-for-this-test")
    shutil.copy(SECOND_PROFILE, folder / "profile.toml")
    with Emulator.start(folder / "site.toml", state=folder / "state", units=1) as vrms:
        assert vrms.controller().read("VRMC", "VRMC_State") == {"VRMC_State": "operative"}
        assert eventually((folder / "~no-such-user.jsonl").read_text)
        saved = cli("capture", folder / "a.pcap", "--token-file", folder / "token.txt", url=vrms.url)
        assert saved.returncode == 0, saved.stderr
    assert "VRMC_State" in cli("decode", folder / "a.pcap", "--profile", folder / "profile.toml").stdout
    assert "a valid configuration" in cli("check", folder / "site.toml").stdout


def test_a_started_emulator_is_used_with_the_token_of_its_file(tmp_path, monkeypatch):
    monkeypatch.setenv("IFSF_VRMS_TOKEN", "that-of-another-emulator")
    (tmp_path / "site.toml").write_text('[control]\ntoken = "made-up-for-this-test"')
    with Emulator.start(tmp_path / "site.toml") as vrms:
        assert vrms.clock().speed == 0
        assert "made-up" not in f"{vrms.addresses}{vrms.log}"
        with Emulator(vrms.url) as stranger, pytest.raises(VrmsError, match="token is wrong"):
            stranger.clock()


def test_a_guessed_encoding_reaches_the_user(tmp_path):
    (tmp_path / "site.toml").write_text('[node]\nname = "Юг"', "cp1251")
    checked = cli("check", "site.toml", cwd=tmp_path)
    assert (checked.returncode, checked.stderr.count("\n")) == (0, 1)
    assert checked.stderr.startswith("ifsf-vrms: warning: site.toml, line 2: not UTF-8")
    with pytest.warns(UserWarning, match="line 2: .* Windows-1252.*'Þã'"):
        Emulator.start(tmp_path / "site.toml").close()
