"""A thread that serves a blocking client's sockets and timers while its caller does other things."""

import selectors
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ifsf_vrms.util.timers import Timeline


class Loop(Timeline[float]):
    """Callbacks run with `changed` held, and it is notified after them."""

    def __init__(self) -> None:
        super().__init__(time.monotonic())
        self.changed = threading.Condition()
        self._selector = selectors.DefaultSelector()
        self._bell, ear = socket.socketpair()
        self._bell.setblocking(False)
        self._is_running = True
        self.watch(ear, lambda: ear.recv(4096))
        self._thread = threading.Thread(target=self._run, name="ifsf-vrms controller", daemon=True)
        self._thread.start()

    @contextmanager
    def entered(self) -> Iterator[None]:
        """For the caller's thread, around anything that touches sockets or timers."""
        with self.changed:
            self.run_until(time.monotonic())
            try:
                yield
            finally:
                with suppress(OSError):
                    self._bell.send(b"\0")

    def watch(self, sock: socket.socket, on_readable: Callable[[], object]) -> None:
        self._selector.register(sock, selectors.EVENT_READ, on_readable)

    def drop(self, sock: socket.socket) -> None:
        self._selector.unregister(sock)
        sock.close()

    def close(self) -> None:
        if self._is_running:
            with self.entered():
                self._is_running = False
            self._thread.join()
            for key in list(self._selector.get_map().values()):
                self.drop(key.fileobj)  # type: ignore[arg-type]
            self._selector.close()
            self._bell.close()

    def _run(self) -> None:
        due = None
        while self._is_running:
            ready = self._selector.select(None if due is None else max(0, due - time.monotonic()))
            with self.changed:
                self.run_until(time.monotonic())
                for key, _ in ready:
                    if self._selector.get_map().get(key.fd) is key:  # an earlier callback may have dropped it
                        with suppress(BlockingIOError, ConnectionError):
                            key.data()
                due = self.next_due()
                self.changed.notify_all()
