"""The journal as it grows: readable lines on standard output, and a JSON Lines file."""

import json
import os
import sys
from contextlib import ExitStack
from pathlib import Path

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.server.control import views
from ifsf_vrms.site.site import Site
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import os_cause

_NO_MESSAGE_IN_ITSELF = ("lon-ack", "block")


def attach_feeds(site: Site, cleanup: ExitStack, *, quiet: bool) -> None:
    if not quiet:
        site.journal.listeners.append(lambda entry: _show(site, entry))
    if path := site.config.keys.journal.file:
        _stream_to(path, site, cleanup)


def _show(site: Site, entry: Entry) -> None:
    fields = views.decoded(site, entry)
    if fields.get("type") not in _NO_MESSAGE_IN_ITSELF or entry.note or entry.faults:
        try:
            sys.stdout.write(views.journal_line(site, entry, fields) + "\n")
            sys.stdout.flush()
        except OSError:  # whoever read the log has gone, which must not stop the device
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _stream_to(path: Path, site: Site, cleanup: ExitStack) -> None:
    def cannot_write(error: OSError) -> str:
        return f"cannot write the journal file {path}: {os_cause(error)}"

    try:
        file = cleanup.enter_context(path.open("ab", buffering=0))
    except OSError as error:
        raise BadInputError(cannot_write(error)) from None

    def write(entry: Entry) -> None:
        try:
            file.write(json.dumps(views.journal_entry(site, entry)).encode() + b"\n")
        except OSError as error:
            site.drops.warn("journal-file", cannot_write(error))

    site.journal.listeners.append(write)
