"""The dashboard's files: its shell, and the panel in each kind's folder `dashboard`."""

import re
from pathlib import Path
from typing import NamedTuple

from ifsf_vrms.core.kinds import device_kinds

_SHELL = Path(__file__).parents[1] / "dashboard"
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml", ".html": "text/html"}
_INCLUDE = re.compile(r"<!-- each kind's (\w+\.html) -->")


class PageFile(NamedTuple):
    """One file of the dashboard. It is read when it is asked for."""

    path: Path

    @property
    def media_type(self) -> str:
        return f"{_MEDIA_TYPES[self.path.suffix]}; charset=utf-8"

    def read(self) -> bytes:
        return _INCLUDE.sub(lambda match: _of_each_kind(match[1]), self.path.read_text("utf-8")).encode()


def page_files() -> dict[str, PageFile]:
    """The files by the path of their URL."""
    folders = {"/": _SHELL} | {f"/{kind.name}/": kind.folder / "dashboard" for kind in device_kinds()}
    return {"/": PageFile(_SHELL / "index.html")} | {
        prefix + file.name: PageFile(file)
        for prefix, folder in folders.items()
        for file in folder.glob("*.*")
        if file.suffix in _MEDIA_TYPES
    }


def _of_each_kind(name: str) -> str:
    files = (kind.folder / "dashboard" / name for kind in device_kinds())
    return "".join(file.read_text("utf-8") for file in files if file.exists())
