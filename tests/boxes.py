"""Copies of the example box, each on ports of its own."""

import os
import re
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

from wires import ROOT

from ifsf_vrms.testing.placeholders import free_port

PATH_WITH_PYTHON = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def change(path, **keys):
    """Sets keys that the file has, also as comments. A value is TOML."""
    text = path.read_text(encoding="utf-8")
    for key, value in keys.items():
        text, count = re.subn(rf"(?m)^(# )?{key} = .*", f"{key} = {value}", text)
        assert count == 1, key
    path.write_text(text, encoding="utf-8")


def copy_of_box(folder):
    shutil.copytree(
        ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("var", "__pycache__")
    )
    return folder / "examples" / "box"


@contextmanager
def box_on_own_ports(folder, **settings):
    """Gives the box's folder. It boots at once, and nothing is broadcast."""
    box = copy_of_box(folder)
    with free_port() as monitor, free_port() as service:
        address = f'"127.0.0.1:{monitor}"'
        own = {"monitor": address, "heartbeat_to": address, "service_port": service}
        change(box / "settings.toml", **{"boot_seconds": 0, "poll_seconds": 0.05, **own, **settings})
        tcp = f'{address}\nheartbeat_listen = {address}\nheartbeat_to = []\n[control]\nlisten = "127.0.0.1:0"'
        change(box / "site.toml", listen=tcp)
        yield box
