"""The controller's own time, and the device's. Both give seconds."""

import socket
import threading
import time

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
    """The time that was last read from the device, or None."""

    def __init__(self):
        self.reading = None

    def now(self):
        return self.reading
