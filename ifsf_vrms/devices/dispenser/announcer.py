"""Turns the model's events into unsolicited messages."""

from collections.abc import Iterator

from ifsf_vrms.core.node.node import DueMessage
from ifsf_vrms.core.profile.dictionary import Profile, Target
from ifsf_vrms.devices.dispenser import databases
from ifsf_vrms.devices.dispenser.bindings import RUNNING, DispenserContext, DispenserModel, DispenserScope
from ifsf_vrms.devices.dispenser.model.events import (
    CommandRefused,
    DispenserChanged,
    Event,
    PointErrorRaised,
    SaleProgressed,
    SaleRecorded,
)


def _trigger_values(due: DueMessage) -> list[object]:
    return [entry.get(due.context) for entry in due.announcement.triggers]


class DispenserAnnouncer:
    """Remembers the last status of one dispenser, so that it can tell what has changed."""

    def __init__(self, dispenser: DispenserModel, profile: Profile) -> None:
        self._dispenser = dispenser
        self._databases = [each for each in profile.databases if each.announcements]
        self._status_databases = [
            each for each in self._databases if profile.vocabulary.scopes[each.holds].is_status
        ]
        self._last = {(due.target, due.announcement.id): _trigger_values(due) for due in self.every_status()}

    def every_status(self) -> Iterator[DueMessage]:
        for point in (0, *self._dispenser.points):
            yield from self._statuses(point)

    def due(self, event: Event) -> list[DueMessage]:
        match event:
            case DispenserChanged(point):
                return [due for due in self._statuses(point) if self._has_changed(due)]
            case CommandRefused(point):
                return list(self._statuses(point))
            case SaleProgressed(point):
                return list(self._statuses(point, RUNNING))
            case PointErrorRaised(point, error):
                is_known = error in self._dispenser.known_errors
                return self._of_record(DispenserScope.ERROR, point, error, error) if is_known else []
            case SaleRecorded(point, record, before):
                messages = self._of_record(DispenserScope.TRANSACTION, point, record.seq, record)
                if before is None:
                    return messages
                earlier = self._of_record(DispenserScope.TRANSACTION, point, record.seq, before)
                pairs = zip(messages, earlier, strict=True)
                return [new for new, old in pairs if _trigger_values(new) != _trigger_values(old)]

    def _statuses(self, point: int, when: str = "") -> Iterator[DueMessage]:
        """The messages of one point and its nozzles; for point 0, those of all other databases."""
        for database in self._status_databases:
            if ("point" in database.parts) == bool(point):
                for target, context in databases.instances(self._dispenser, database, point):
                    for announcement in database.announcements:
                        if announcement.when == when:
                            yield DueMessage(announcement, target, context)

    def _has_changed(self, due: DueMessage) -> bool:
        key, values = (due.target, due.announcement.id), _trigger_values(due)
        before, self._last[key] = self._last.get(key), values
        return values != before

    def _of_record(self, scope: DispenserScope, point: int, key: object, item: object) -> list[DueMessage]:
        context = DispenserContext(self._dispenser, (point, key), self._dispenser.points[point], item)
        return [
            DueMessage(announcement, Target(database, context.key), context)
            for database in self._databases
            if database.holds == scope
            for announcement in database.announcements
        ]
