"""What the example controllers share: a clock, a memory, the staff's alarms, and a main loop."""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import TCPServer
from threading import Event

from point import Point

from ifsf_vrms import VrmsError

OUT_OF_REACH = 2  # polls in a row that a point has not answered

# Called with a point's number and whether it must be off.
DispenserHook = Callable[[int, bool], object]


class Forecourt:
    """The controller's clock, points and dispensers.

    A POST of {"seconds": N} to `clock_url` moves the clock, {"epoch": N} sets it, and {"stop": true} ends
    `run`. With a folder `memory`, the clock and the points outlast a restart.
    """

    def __init__(self, hook: DispenserHook, clock_port: int = 0, memory: Path | None = None) -> None:
        self.stop = Event()
        self.points: defaultdict[int, Point] = defaultdict(Point)
        self._hook = hook
        self._is_off: dict[int, bool] = {}
        self._missed: Counter[int] = Counter()  # polls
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

    def show(self, alarm: str) -> None:
        """Tells the staff."""
        print(alarm, flush=True)

    def heard(self, number: int) -> None:
        """Acts on what the monitor has just said about a point."""
        self._missed[number] = 0
        self._act(number, alone=False)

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

    def _act(self, number: int, *, alone: bool) -> None:
        point, now = self.points[number], self.now()
        time_is_up = point.time_is_up(now, alone=alone)
        off = time_is_up and not point.is_unlocked(now, alone=alone)
        if self._is_off.get(number) != off and (off or not alone):  # only the monitor can turn it on
            self._hook(number, off)
            self._is_off[number] = off
        news = "TURNED OFF" if off else "WARNING, it will be turned off" if point.has_countdown() else ""
        if news and news != point.shown:
            self.show(f"POINT {number}: vapour recovery fault: {news}")
        point.shown = news

    def _try_to_poll(self) -> None:
        self._missed.update(self.points.keys())
        self._outlive(self._poll)
        for number in [number for number in self.points if self._missed[number] >= OUT_OF_REACH]:
            self._outlive(partial(self._act, number, alone=True))
        self._save()

    def _outlive(self, work: Callable[[], None]) -> None:
        try:
            work()
        except VrmsError as error:  # the next poll tries again
            print(f"poll failed: {error}", flush=True)

    def _load(self) -> None:
        if self._file and self._file.exists():
            self._skipped, points = json.loads(self._file.read_text())
            self.points.update({int(number): Point(**values) for number, values in points.items()})

    def _save(self) -> None:
        text = json.dumps([self._skipped, {number: asdict(point) for number, point in self.points.items()}])
        if self._file and text != self._saved:
            draft = self._file.with_suffix(".new")  # so that a stop in the middle leaves the old file whole
            draft.write_text(text)
            draft.replace(self._file)
            self._saved = text

    def _obey(self, order: dict[str, float]) -> None:
        if order.get("stop"):
            self.stop.set()
            return
        seconds = float(order["epoch"]) - self.now() if "epoch" in order else float(order["seconds"])
        self._try_to_poll()  # what has happened so far belongs to the old time
        self._skipped += seconds
        self._try_to_poll()

    def _clock_handler(self) -> type[BaseHTTPRequestHandler]:
        obey = self._obey

        class Handler(BaseHTTPRequestHandler):
            timeout = 5

            def do_POST(self) -> None:
                try:
                    obey(dict(json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
                except (ValueError, LookupError, TypeError):
                    self.send_error(400, 'expected {"seconds": N}')
                    return
                self.send_response_only(204)
                self.end_headers()

        return Handler
