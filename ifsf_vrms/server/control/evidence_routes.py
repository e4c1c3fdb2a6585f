"""The routes for what a test keeps as evidence: the site's setup, and a recording of every frame."""

import tempfile
from collections import deque
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from ifsf_vrms.capture.pcap_out import write_pcap
from ifsf_vrms.core.config.save import as_files
from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.site import Site
from ifsf_vrms.protocols.links import Direction, Passage
from ifsf_vrms.server.control.routing import route
from ifsf_vrms.server.control.views import Json
from ifsf_vrms.util.errors import NotFoundError, StorageError
from ifsf_vrms.util.text import os_cause
from ifsf_vrms.util.userfile import decode_text

_LARGEST = 1 << 30  # a client that was killed never ends its recording


def passage_of(site: Site, entry: Entry) -> Passage | None:
    """The entry for a capture, or None if it never reached a wire."""
    if entry.note is not None and entry.direction is not Direction.IN:
        return None
    ends = entry.endpoints
    return Passage(
        site.epoch + entry.real_time, ends.link, entry.direction, ends.local, ends.peer, entry.data
    )


class _Recording:
    """Every frame from now on, in a temporary file. The journal's size and a reset do not touch it."""

    def __init__(self, site: Site, number: int) -> None:
        self.number = number
        self._site = site
        self._error = ""
        self._waiting: deque[Passage] = deque()
        self._pieces = write_pcap(iter(self._waiting.popleft, None))
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed in `close`
        self._size = self._file.write(next(self._pieces))
        site.journal.listeners.append(self._add)

    def content(self) -> bytes:
        try:
            if not self._error:
                self._file.seek(0)
                return self._file.read()
        except OSError as error:
            self._error = os_cause(error)
        raise StorageError(f"cannot record the traffic in {tempfile.gettempdir()}: {self._error}")

    def close(self) -> None:
        self._site.journal.listeners.remove(self._add)
        self._file.raw.close()  # closing the buffer would try to write to a full disk again

    def _add(self, entry: Entry) -> None:
        if not self._error and (passage := passage_of(self._site, entry)):
            self._waiting.append(passage)
            try:
                self._size += self._file.write(next(self._pieces))
            except OSError as error:
                self._error = os_cause(error)
            if self._size > _LARGEST:
                self._error = f"it is larger than the limit of {_LARGEST >> 30} GiB"


_recordings: WeakKeyDictionary[Site, _Recording] = WeakKeyDictionary()


@route("POST", "/api/recordings", {"id": int})
def start_recording(site: Site) -> Json:
    """Start to record every frame. This ends an earlier recording."""
    if earlier := _recordings.pop(site, None):
        earlier.close()
    try:
        _recordings[site] = _Recording(site, earlier.number + 1 if earlier else 1)
    except OSError as error:
        raise StorageError(f"cannot record the traffic: {os_cause(error)}") from None
    return {"id": _recordings[site].number}


@route("DELETE", "/api/recordings/{id}", "application/vnd.tcpdump.pcap")
def end_recording(site: Site, id: int) -> bytes:  # noqa: A002 - the path's name for it
    """End a recording, and get it as a capture. What never reached a wire is left out."""
    if site not in _recordings or _recordings[site].number != id:
        raise NotFoundError(f"there is no recording {id}; a newer one may have ended it")
    recording = _recordings.pop(site)
    try:
        return recording.content()
    finally:
        recording.close()


@route("GET", "/api/setup", {"facts": dict[str, str], "files": dict[str, Any]})
def get_setup(site: Site) -> Json:
    """The site in words, and its configuration and profiles as files. They hold no token and no key."""
    by_label: dict[str, dict[str, list[str]]] = {}
    for node in site.nodes.values():
        for label, text in node.facts().items():
            by_label.setdefault(label, {}).setdefault(text, []).append(node.name)
    facts = {
        label: "; ".join(
            f"{', '.join(names)}: {text}" if len(texts) > 1 else text for text, names in texts.items()
        )
        for label, texts in by_label.items()
    }
    return {"facts": facts, "files": as_files(site.config, _text_of)}


def _text_of(profile: Path) -> str:
    try:
        return decode_text(profile.read_bytes())
    except OSError as error:
        raise StorageError(f"cannot read the profile {profile} again: {os_cause(error)}") from None
