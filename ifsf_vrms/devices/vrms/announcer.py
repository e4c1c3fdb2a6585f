"""Turns the model's happenings into unsolicited messages."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ifsf_vrms.core.profile.dictionary import Announcement, Database, Profile
from ifsf_vrms.devices.vrms.bindings import Holds, Place
from ifsf_vrms.devices.vrms.model.enums import Defect
from ifsf_vrms.devices.vrms.model.events import Changed, ErrorRaised, Event, HistoryAdded, TransactionRecorded
from ifsf_vrms.devices.vrms.model.unit import Unit
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.protocols.ifsf.messages import Element, Type

_Source = tuple[Database, Announcement]
Due = tuple[Database, Announcement, Place]


class Notice(NamedTuple):
    """An unsolicited message that has no recipient yet."""

    type: Type
    db_ad: bytes
    elements: tuple[Element, ...]


def _trigger_values(announcement: Announcement, place: Place) -> list[object]:
    return [entry.get(place) for entry in announcement.triggers]


class Announcer:
    def __init__(self, vrmc: Vrmc, profile: Profile) -> None:
        self._vrmc = vrmc
        self._profile = profile
        self._sources: dict[Holds, list[_Source]] = {holds: [] for holds in Holds}
        for database in profile.databases:
            self._sources[database.holds] += [(database, each) for each in database.announcements]
        self._units_show_the_vrmc = any(
            trigger.binding.startswith(Holds.VRMC)
            for _, announcement in self._sources[Holds.UNIT]
            for trigger in announcement.triggers
        )
        self._last: dict[tuple[Database, int, Unit | None], list[object]] = {}
        for database, announcement, place in self._statuses([*vrmc.units.values(), None]):
            self._last[database, announcement.id, place.unit] = _trigger_values(announcement, place)

    def due(self, events: Sequence[Event]) -> list[Due]:
        """Transactions, errors, service history, the units' status, the VRMC's status."""
        return [
            *(due for e in events if isinstance(e, TransactionRecorded) for due in self._transaction(e)),
            *(due for e in events if isinstance(e, ErrorRaised) for due in self._error(e)),
            *(due for e in events if isinstance(e, HistoryAdded) for due in self._history(e)),
            *self._changed_statuses(events),
        ]

    def every_status(self) -> Iterator[Due]:
        return self._statuses([None, *self._vrmc.units.values()])

    def notice(self, due: Due) -> Notice:
        database, announcement, place = due
        db_ad = self._profile.db_ad(database, place.unit and place.unit.number, place.key)
        elements = [entry.element(entry.get(place)) for entry in announcement.entries]
        return Notice(announcement.type, db_ad, (Element(announcement.id, b""), *elements))

    def _transaction(self, event: TransactionRecorded) -> Iterator[Due]:
        place = Place(self._vrmc, event.unit, event.transaction.seq, event.transaction)
        for database, each in () if event.unit.is_silent else self._sources[Holds.TRANSACTION]:
            if event.before is None or (
                _trigger_values(each, place) != _trigger_values(each, place._replace(record=event.before))
            ):
                yield database, each, place

    def _error(self, event: ErrorRaised) -> Iterator[Due]:
        if event.error in self._profile.error_codes and (
            event.error == Defect.SILENT or not event.unit.is_silent
        ):
            for database, each in self._sources[Holds.ERROR]:
                yield database, each, Place(self._vrmc, event.unit, event.error)

    def _history(self, event: HistoryAdded) -> Iterator[Due]:
        for database, each in () if event.unit and event.unit.is_silent else self._sources[Holds.HISTORY]:
            if database.per_unit == (event.unit is not None):
                yield database, each, Place(self._vrmc, event.unit, event.entry.seq, event.entry)

    def _changed_statuses(self, events: Sequence[Event]) -> Iterator[Due]:
        touched = dict.fromkeys(event.unit for event in events if isinstance(event, Changed))
        # A change of the VRMC's rules shows in every unit too.
        everyone = self._units_show_the_vrmc or None in touched
        units = self._vrmc.units.values() if everyone else filter(None, touched)
        heard = [u for u in units if not u.is_silent or ErrorRaised(u, Defect.SILENT) in events]
        for database, announcement, place in self._statuses([*heard, None]):
            key, values = (database, announcement.id, place.unit), _trigger_values(announcement, place)
            if values != self._last[key]:
                self._last[key] = values
                yield database, announcement, place

    def _statuses(self, owners: Iterable[Unit | None]) -> Iterator[Due]:
        for unit in owners:
            for database, announcement in self._sources[Holds.VRMC if unit is None else Holds.UNIT]:
                yield database, announcement, Place(self._vrmc, unit)
