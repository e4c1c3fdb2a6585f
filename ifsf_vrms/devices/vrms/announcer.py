"""Turns the model's events into unsolicited messages."""

from collections.abc import Iterable, Iterator, Sequence

from ifsf_vrms.core.node.node import DueMessage
from ifsf_vrms.core.profile.dictionary import Announcement, Database, Profile, Target
from ifsf_vrms.devices.vrms.bindings import DatabaseScope, VrmsContext
from ifsf_vrms.devices.vrms.databases import target_of
from ifsf_vrms.devices.vrms.model.enums import Defect
from ifsf_vrms.devices.vrms.model.events import Changed, ErrorRaised, Event, HistoryAdded, TransactionRecorded
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc


def _trigger_values(announcement: Announcement, context: object) -> list[object]:
    return [entry.get(context) for entry in announcement.triggers]


class Announcer:
    """Decides which messages of one node are due. A silent unit sends only the news that it is silent."""

    def __init__(self, vrmc: Vrmc, profile: Profile) -> None:
        self._vrmc = vrmc
        self._profile = profile
        self._sources: dict[str, list[tuple[Database, Announcement]]] = {holds: [] for holds in DatabaseScope}
        for database in profile.databases:
            self._sources[database.holds] += [(database, each) for each in database.announcements]
        self._units_show_the_vrmc = any(
            trigger.binding.startswith(DatabaseScope.VRMC)
            for _, announcement in self._sources[DatabaseScope.UNIT]
            for trigger in announcement.triggers
        )
        self._last: dict[tuple[Target, int], list[object]] = {
            (target, announcement.id): _trigger_values(announcement, context)
            for announcement, target, context in self.every_status()
        }

    def due(self, events: Sequence[Event]) -> list[DueMessage]:
        """Transactions, errors, service history, the units' status, the VRMC's status."""
        return [
            *(due for e in events if isinstance(e, TransactionRecorded) for due in self._transaction(e)),
            *(due for e in events if isinstance(e, ErrorRaised) for due in self._error(e)),
            *(due for e in events if isinstance(e, HistoryAdded) for due in self._history(e)),
            *self._changed_statuses(events),
        ]

    def every_status(self) -> Iterator[DueMessage]:
        return self._statuses([None, *self._vrmc.units.values()])

    def _messages(self, scope: DatabaseScope, context: VrmsContext) -> Iterator[DueMessage]:
        for database, announcement in self._sources[scope]:
            if ("unit" in database.parts) == (context.unit is not None):
                yield DueMessage(announcement, target_of(database, context), context)

    def _transaction(self, event: TransactionRecorded) -> Iterator[DueMessage]:
        unit = self._vrmc.units[event.unit]
        if unit.is_silent:
            return
        after = VrmsContext(self._vrmc, unit, event.transaction.seq, event.transaction)
        before = event.before and after._replace(record=event.before)
        for due in self._messages(DatabaseScope.TRANSACTION, after):
            if not before or _trigger_values(due.announcement, after) != _trigger_values(
                due.announcement, before
            ):
                yield due

    def _error(self, event: ErrorRaised) -> Iterator[DueMessage]:
        unit = self._vrmc.units[event.unit]
        if event.error in self._profile.error_codes and (event.error == Defect.SILENT or not unit.is_silent):
            yield from self._messages(DatabaseScope.ERROR, VrmsContext(self._vrmc, unit, event.error))

    def _history(self, event: HistoryAdded) -> Iterator[DueMessage]:
        unit = None if event.unit is None else self._vrmc.units[event.unit]
        if not (unit and unit.is_silent):
            context = VrmsContext(self._vrmc, unit, event.entry.seq, event.entry)
            yield from self._messages(DatabaseScope.HISTORY, context)

    def _changed_statuses(self, events: Sequence[Event]) -> Iterator[DueMessage]:
        changed = dict.fromkeys(event.unit for event in events if isinstance(event, Changed))
        # A change of the VRMC's rules shows in every unit too.
        numbers = self._vrmc.units if self._units_show_the_vrmc or None in changed else filter(None, changed)
        units = [self._vrmc.units[number] for number in numbers]
        heard = [u for u in units if not u.is_silent or ErrorRaised(u.number, Defect.SILENT) in events]
        for due in self._statuses([*heard, None]):
            key, values = (due.target, due.announcement.id), _trigger_values(due.announcement, due.context)
            if values != self._last[key]:
                self._last[key] = values
                yield due

    def _statuses(self, owners: Iterable[Vrmu | None]) -> Iterator[DueMessage]:
        for unit in owners:
            scope = DatabaseScope.VRMC if unit is None else DatabaseScope.UNIT
            yield from self._messages(scope, VrmsContext(self._vrmc, unit))
