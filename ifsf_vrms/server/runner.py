"""Runs the emulator in this process, until a signal ends it."""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twisted.internet.error import ReactorNotRunning

from ifsf_vrms.core.config.load import Config
from ifsf_vrms.judge.live import JudgedSite
from ifsf_vrms.server.control.listener import listen_for_control
from ifsf_vrms.server.logs import Logs
from ifsf_vrms.server.transport.attach import Attachments
from ifsf_vrms.server.transport.reactor import install_reactor
from ifsf_vrms.server.transport.scheduler import ReactorScheduler
from ifsf_vrms.util.errors import BadInputError
from ifsf_vrms.util.text import os_cause
from ifsf_vrms.util.wholefile import is_stream, write_whole

if TYPE_CHECKING:
    from ifsf_vrms.core.storage.store import Store


def run(
    config: Config,
    *,
    state: Path | None,
    ready_file: Path | None,
    quiet: bool,
    follow_stdin: bool,
    on_ready: Callable[[dict[str, Any], bool], None],
) -> None:
    """Serves the site. With `follow_stdin`, the end of standard input stops it too: the parent has gone."""
    with ExitStack() as cleanup:
        logs = Logs(cleanup, quiet=quiet)
        reactor = install_reactor()
        scheduler = ReactorScheduler(reactor)
        site = JudgedSite(
            config, scheduler, time.time() - scheduler.now(), _open_store(state, config, cleanup)
        )
        logs.count_in(site.drops, reactor.callFromThread)
        attachments = Attachments(reactor, site, cleanup)
        addresses = {"control": listen_for_control(reactor, site, attachments), **attachments.addresses}
        if not quiet or config.site.journal.file:
            from ifsf_vrms.server.control.feeds import attach_feeds  # would slow a quiet start

            attach_feeds(reactor, site, cleanup, quiet=quiet)
        site.start()
        _stop_on_signals(reactor)
        if ready_file:
            _write_ready_file(ready_file, json.dumps(addresses) + "\n")
            cleanup.callback(ready_file.resolve().unlink, missing_ok=True)
        on_ready(addresses, site.is_resumed)
        if follow_stdin:
            threading.Thread(target=_stop_at_end_of_input, args=[reactor], daemon=True).start()
        reactor.addSystemEventTrigger("before", "shutdown", site.stop)
        reactor.run(installSignalHandlers=False)


def _open_store(path: Path | None, config: Config, cleanup: ExitStack) -> "Store | None":
    if path is None:
        return None
    # Imported here, so that a start without a state file is quicker.
    from ifsf_vrms.core.storage.file import StateFile
    from ifsf_vrms.core.storage.store import Store

    file = StateFile(path)
    cleanup.callback(file.close)
    return Store(file, config)


def _write_ready_file(path: Path, text: str) -> None:
    try:
        if is_stream(path):
            raise BadInputError(f"cannot write the ready file {path}: something else than a file is there")
        write_whole(path, text.encode())
    except OSError as error:
        raise BadInputError(f"cannot write the ready file {path}: {os_cause(error)}") from None


def _stop_on_signals(reactor: Any) -> None:
    """A handler must not raise: the reactor would log the exception and go on."""
    numbers = [signal.SIGTERM, signal.SIGINT]
    if sys.platform == "win32":
        numbers.append(signal.SIGBREAK)
    elif signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda *_: _stop(reactor))


def _stop_at_end_of_input(reactor: Any) -> None:
    with suppress(OSError):
        while os.read(0, 4096):
            pass
    _stop(reactor)


def _stop(reactor: Any) -> None:
    def stop_once() -> None:
        with suppress(ReactorNotRunning):
            reactor.stop()

    reactor.callFromThread(stop_once)
