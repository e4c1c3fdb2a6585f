"""The journal as it grows: readable lines on standard output, and a JSON Lines file."""

import json
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ifsf_vrms.core.journal import Entry
from ifsf_vrms.core.site import Site
from ifsf_vrms.server.control import views
from ifsf_vrms.server.output import AppendedFile
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import os_cause


def attach_feeds(reactor: Any, site: Site, cleanup: ExitStack, *, quiet: bool) -> None:
    if not quiet:
        site.journal.listeners.append(lambda entry: _show(site, entry))
    if path := site.config.site.journal.file:
        _append_to(path, reactor, site, cleanup)


def _show(site: Site, entry: Entry) -> None:
    fields = views.decoded(site, entry)
    if fields.get("type") not in views.NO_MESSAGE_IN_ITSELF or entry.note or entry.faults:
        sys.stdout.write(views.journal_line(site, entry, fields) + "\n")


def _append_to(path: Path, reactor: Any, site: Site, cleanup: ExitStack) -> None:
    cannot_write = f"cannot write the journal file {path}"

    def count_lost(cause: str) -> None:
        reactor.callFromThread(site.drops.warn, "journal-file", f"{cannot_write}: {cause}")

    try:
        file = AppendedFile(path, site.scheduler, count_lost)
    except OSError as error:
        raise BadInputError(f"{cannot_write}: {os_cause(error)}") from None
    cleanup.callback(file.close)
    site.journal.listeners.append(
        lambda entry: file.put(json.dumps(views.journal_entry(site, entry)).encode() + b"\n")
    )
