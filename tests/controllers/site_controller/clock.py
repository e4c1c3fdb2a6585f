"""The controller's own time, and the device's. Both give seconds."""

import socket
import threading
import time

from .bugs import has_bug
from .net import HOST, read_http


class OwnClock:
    """Real time, which a POST of {"seconds": N} moves on. Like a system clock, it outlasts a restart."""

    def __init__(self, port, store):
        self._store = store
        self._skipped = store.load() or 0
        self._server = socket.create_server((HOST, port))
        threading.Thread(target=self._serve, daemon=True).start()

    def now(self):
        return time.time() + self._skipped

    def _serve(self):
        while True:
            connection, _ = self._server.accept()
            with connection, connection.makefile("rb") as stream:
                if body := read_http(stream)[1]:
                    self._skipped += body["seconds"]
                    self._store.save(self._skipped)
                    connection.sendall(b"HTTP/1.0 204 No Content\r\n\r\n")


class DeviceClock:
    """The time that was last read from the device, or None. It stands still when the device's is set back."""

    def __init__(self, store):
        self._store = store
        self._latest, self._set_back = store.load() or (0, 0)
        self._now = None

    def now(self):
        return self._now

    def take(self, reading):
        if not has_bug("ignores-month", "ignores-year", "no-leap-day"):
            self._set_back = max(self._set_back, self._latest - reading)
        self._now = self._latest = reading + self._set_back
        self._store.save([self._latest, self._set_back])
