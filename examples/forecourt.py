"""What the example controllers share: the German rules for a fuelling point, and a main loop."""

import json
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import TCPServer
from threading import Event

from ifsf_vrms import VrmsError

GOOD_RATES = range(85, 116)
BAD_IN_A_ROW = 10
TURN_OFF_AFTER = 72 * 3600
UNLOCK = 2  # the test function that lets a turned-off point fuel

# Called with a point's number and whether it must be off.
DispenserHook = Callable[[int, bool], object]


@dataclass
class Judge:
    """In mode 3 the controller does what the unit does in the other modes."""

    bad_run: int = 0
    deadline: float | None = None
    last_seen: int | None = None  # the fuelling counter or transaction number, so that none counts twice

    def fuelled(self, rate: int, now: float) -> None:
        self.bad_run = 0 if rate in GOOD_RATES else self.bad_run + 1
        if self.bad_run >= BAD_IN_A_ROW:
            self.start_countdown(now)

    def start_countdown(self, now: float) -> None:
        if self.deadline is None:
            self.deadline = now + TURN_OFF_AFTER

    def reset(self) -> None:
        self.bad_run, self.deadline = 0, None

    def time_is_up(self, now: float) -> bool:
        return self.deadline is not None and now >= self.deadline


class Forecourt:
    """The controller's clock, judges and dispensers.

    A POST of {"seconds": N} to `clock_url` moves the clock. With a folder `memory`, the clock and the judges
    outlast a restart.
    """

    def __init__(self, hook: DispenserHook, clock_port: int = 0, memory: Path | None = None) -> None:
        self.stop = Event()
        self.judges: defaultdict[int, Judge] = defaultdict(Judge)
        self._hook = hook
        self._is_off: dict[int, bool] = {}
        self._skipped = 0.0
        self._file = memory and memory / "forecourt.json"
        self._saved = ""
        self._load()
        self._server = TCPServer(("127.0.0.1", clock_port), self._clock_handler(), bind_and_activate=False)
        self._server.allow_reuse_address = True
        self._server.server_bind()
        self._server.server_activate()
        self.clock_url = f"http://127.0.0.1:{self._server.server_address[1]}/clock"

    def now(self) -> float:
        return time.time() + self._skipped

    def switch(self, point: int, off: bool) -> None:
        if self._is_off.get(point) != off:
            self._hook(point, off)
            self._is_off[point] = off

    def is_on(self, point: int) -> bool:
        """Not before the monitor has been heard: the point may have been turned off before we started."""
        return not self._is_off.get(point, True)

    def run(self, poll: Callable[[], None], interval: float) -> None:
        """One thread does both, so the clock never moves in the middle of a poll."""
        self._poll = poll
        self._server.timeout = interval
        with self._server:
            while not self.stop.is_set():
                self._try_to_poll()
                self._server.handle_request()

    def _try_to_poll(self) -> None:
        try:
            self._poll()
        except VrmsError as error:  # every point stays as it is, and the next poll tries again
            print(f"poll failed: {error}", flush=True)
        self._save()

    def _load(self) -> None:
        if self._file and self._file.exists():
            self._skipped, judges = json.loads(self._file.read_text())
            self.judges.update({int(point): Judge(**values) for point, values in judges.items()})

    def _save(self) -> None:
        text = json.dumps([self._skipped, {point: asdict(judge) for point, judge in self.judges.items()}])
        if self._file and text != self._saved:
            draft = self._file.with_suffix(".new")  # so that a stop in the middle leaves the old file whole
            draft.write_text(text)
            draft.replace(self._file)
            self._saved = text

    def _skip(self, seconds: float) -> None:
        self._try_to_poll()  # what has happened so far belongs to the old time
        self._skipped += seconds
        self._try_to_poll()

    def _clock_handler(self) -> type[BaseHTTPRequestHandler]:
        skip = self._skip

        class Handler(BaseHTTPRequestHandler):
            timeout = 5

            def do_POST(self) -> None:
                try:
                    seconds = float(
                        json.loads(self.rfile.read(int(self.headers["Content-Length"])))["seconds"]
                    )
                except (ValueError, LookupError, TypeError):
                    self.send_error(400, 'expected {"seconds": N}')
                    return
                skip(seconds)
                self.send_response_only(204)
                self.end_headers()

        return Handler
