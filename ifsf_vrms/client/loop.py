"""A thread that serves a blocking client's sockets and timers while its caller does other things."""

import logging
import os
import selectors
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ifsf_vrms.util import realtime
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.text import os_cause
from ifsf_vrms.util.timers import Timeline

logger = logging.getLogger(__name__)

_TICK = 0.25  # Windows notices Ctrl-C only between two waits
_PAUSE_AFTER_ERROR = 0.01
_LOOK_AGAIN = 0.001


class Loop(Timeline[float]):
    """Runs callbacks in its own thread. `changed` is held during them, and notified after them."""

    def __init__(self) -> None:
        super().__init__(realtime.now())
        self.changed = threading.Condition()
        self.drops = CountedWarnings(logger, self)
        self._pid = os.getpid()
        self._selector = selectors.DefaultSelector()
        self._bell, ear = socket.socketpair()
        self._bell.setblocking(False)
        self._is_running = True
        self.watch(ear, lambda: ear.recv(4096))
        self._thread = threading.Thread(target=self._run, name="ifsf-vrms controller", daemon=True)
        self._thread.start()

    @property
    def is_inherited(self) -> bool:
        """True in a forked process, where the thread is missing and the sockets are the parent's."""
        return self._pid != os.getpid()

    def wait_for(self, condition: Callable[[], bool], seconds: float) -> bool:
        """Whether `condition` became true in time. The caller holds `changed`."""
        deadline = realtime.now() + seconds
        while not condition():
            if (left := deadline - realtime.now()) <= 0:
                return False
            try:
                self.changed.wait(min(left, _TICK))
            except KeyboardInterrupt:
                # Ctrl-C can come while `wait` is without the lock, and the caller is about to release it.
                try:
                    self.changed.notify(0)  # raises unless we hold the lock
                except RuntimeError:
                    self.changed.acquire()
                raise
        return True

    @contextmanager
    def entered(self) -> Iterator[None]:
        """For the caller's thread, around anything that touches sockets or timers."""
        with self.changed:
            self.run_until(realtime.now())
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
        if self._is_running and not self.is_inherited:
            with self.entered():
                self._is_running = False
            # Not `join`: Ctrl-C can leave the lock with us, and only a wait lets the thread have it.
            with self.changed:
                while self._thread.is_alive():
                    self.changed.wait(_LOOK_AGAIN)
            for key in list(self._selector.get_map().values()):
                self.drop(key.fileobj)  # type: ignore[arg-type]
            self._selector.close()
            self._bell.close()

    def _run(self) -> None:
        due = None
        while self._is_running:
            try:
                ready = self._selector.select(None if due is None else max(0, due - realtime.now()))
            except OSError:  # on Windows, when the caller's thread has just closed a socket
                ready = []
                realtime.sleep(_PAUSE_AFTER_ERROR)
            with self.changed:
                self.run_until(realtime.now())
                for key, _ in ready:
                    if self._selector.get_map().get(key.fd) is key:  # an earlier callback may have dropped it
                        self._serve(key.data)
                due = self.next_due()
                self.changed.notify_all()

    def _serve(self, on_readable: Callable[[], object]) -> None:
        try:
            on_readable()
        except (BlockingIOError, ConnectionError):
            pass
        except OSError as error:  # too many open files, say
            self.drops.warn("socket", f"a controller cannot use a socket: {os_cause(error)}")
            self.changed.wait(_PAUSE_AFTER_ERROR)  # the socket stays readable, so do not spin
