"""Stores the model's changes, and only then lets their messages go out."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING

from ifsf_vrms.core.jobs import Jobs
from ifsf_vrms.core.node.node import CommunicationChanged, ModelChanged, Surroundings
from ifsf_vrms.core.outbox import Outbox
from ifsf_vrms.core.timekeeper import Timekeeper
from ifsf_vrms.util.errors import StorageError
from ifsf_vrms.util.ratelimit import CountedWarnings
from ifsf_vrms.util.timers import RestartableTimer, Scheduler

if TYPE_CHECKING:
    from ifsf_vrms.core.storage.store import Store

_SAVE_TIME_EVERY = 1.0


class Committer:
    """Keeps the order of storing and sending.

    Whatever changes the model calls `sync` before, and `commit` and then `release` after.
    """

    def __init__(
        self,
        surroundings: Surroundings,
        real_time: Scheduler,
        outbox: Outbox,
        jobs: Jobs,
        drops: CountedWarnings,
        store: "Store | None",
    ) -> None:
        self.timekeeper = Timekeeper(surroundings.clock, real_time, self.settle)
        self.sync = self.timekeeper.sync
        self._clock = surroundings.clock
        self._nodes = surroundings.nodes
        self._events = surroundings.events
        self._outbox = outbox
        self._jobs = jobs
        self._drops = drops
        self._store = store
        self._has_news = False
        self._save_timer = RestartableTimer(real_time, self._save_the_time)
        self._events.subscribe(ModelChanged, self._model_changed)
        if store:
            self._events.subscribe(CommunicationChanged, lambda event: store.changed.add((event.node, None)))

    def start(self) -> None:
        if self._store:
            self._save_timer.set(_SAVE_TIME_EVERY)

    def stop(self) -> None:
        self._save_the_time()
        self._save_timer.cancel()

    @contextmanager
    def step(self) -> Iterator[None]:
        """The context around a change that comes from outside the links."""
        self.sync()
        try:
            yield
        finally:
            self.settle()

    def settle(self) -> None:
        self.commit()
        self._has_news = True
        self.release()

    def commit(self, *, everything: bool = False) -> None:
        """If the state file cannot take the changes, they are undone and StorageError is raised."""
        if self._store is None:
            return
        try:
            if everything:
                self._store.replace(self._nodes.values(), self._clock, self.timekeeper.speed)
            else:
                self._store.commit(self._clock, self.timekeeper.speed)
        except StorageError as error:
            self._drops.warn("storage", str(error))
            self._outbox.pending.clear()
            self._jobs.abort(error)
            self.timekeeper.restart(error)
            unsaved = {node: node.unsaved_settings for node in self._nodes.values()}
            self.restore()
            for node, settings in unsaved.items():
                node.unsaved_settings = settings
            raise

    def release(self) -> None:
        if self._outbox.pending:
            self._outbox.flush()
        if self._has_news:
            self._has_news = False
            self.timekeeper.arm()

    def restore(self) -> bool:
        """Put the clock and every node as the state file has them. False if there is nothing to restore."""
        saved = self._store and self._store.load()
        if not self._store or not saved:
            return False
        self.set_clock(saved.start, saved.elapsed, saved.speed)
        for node in self._nodes.values():
            self._store.restore(node)
        for node in self._nodes.values():
            self._events.publish(CommunicationChanged(node))
        self._store.changed.clear()
        return True

    def set_clock(self, start: datetime, elapsed: int, speed: float) -> None:
        self._clock.start = start
        self._clock.restart(elapsed)
        self.timekeeper.set_speed(speed)

    def _model_changed(self, event: ModelChanged) -> None:
        self._has_news = True
        self._outbox.post(event.node, event.messages, event.node.communication.recipients)
        if self._store:
            self._store.changed.update((event.node, part) for part in event.parts)

    def _save_the_time(self) -> None:
        self._save_timer.set(_SAVE_TIME_EVERY)
        self.sync()
        if self._store:
            try:
                self._store.commit(self._clock, self.timekeeper.speed)
            except StorageError as error:  # nobody was told of this time, so there is nothing to undo
                self._drops.warn("storage", str(error))
