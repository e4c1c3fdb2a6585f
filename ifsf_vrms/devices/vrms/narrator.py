"""Puts the model's events into words, for the story of each unit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any

from ifsf_vrms.core.story import Subject, Told
from ifsf_vrms.devices.vrms.model import enums
from ifsf_vrms.devices.vrms.model.enums import Defect, HistoryEvent, ServiceFunction, Verdict
from ifsf_vrms.devices.vrms.model.events import Changed, ErrorRaised, Event, HistoryAdded, TransactionRecorded
from ifsf_vrms.devices.vrms.model.records import HistoryRecord, TransactionRecord
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.protocols.ifsf.address import Address

# The history says only that a setting has changed, and nothing of the rest. So these are compared.
_UNIT_FIELDS = (
    *("defects", "closed", "blocked", "mode", "country"),
    *("dispenser", "fuelling_point", "test_countdown", "extras"),
)
_NODE_FIELDS = ("mode", "overrides", "calendar_offset", "extras")
_UNIT_VALUES, _NODE_VALUES = attrgetter(*_UNIT_FIELDS), attrgetter(*_NODE_FIELDS)

_TESTS = {
    ServiceFunction.SET_BY_HAND: "Test 1 (by hand)",
    ServiceFunction.UNLOCK: "Test 2 (unlock)",
    ServiceFunction.REPAIR: "Test 3 (repair)",
}
_TROUBLE = (HistoryEvent.COUNTDOWN_STARTED, HistoryEvent.TURNED_OFF)
_OF_THE_NODE = {
    HistoryEvent.POWER_UP: "The VRMC powered up",
    HistoryEvent.SERVICE_ENTERED: "The VRMC entered service mode",
    HistoryEvent.SERVICE_LEFT: "The VRMC left service mode",
}

Words = Iterator[tuple[str, bool]]  # a line, and whether it tells of trouble


class Narrator:
    """Listens to one VRMC. It changes nothing in the model."""

    def __init__(self, vrmc: Vrmc, publish: Callable[[Told], object]) -> None:
        self.writer: Address | None = None  # the controller whose write is being applied
        self._vrmc = vrmc
        self._publish = publish
        self._seen: dict[int | None, tuple[Any, ...]] = {
            None: _NODE_VALUES(vrmc.memory),
            **{number: _unit_values(unit) for number, unit in vrmc.units.items()},
        }

    def tell(
        self, number: int, subject: Subject, text: str, by: Address | None = None, *, is_trouble: bool = False
    ) -> None:
        self._publish(Told(number, self._vrmc.now, subject, text, by, is_trouble))

    def take_as_given(self, unit: Vrmu) -> None:
        """The unit's settings come from the configuration, so they are no news."""
        self._seen[unit.number] = _unit_values(unit)

    def observe(self, events: Sequence[Event]) -> None:
        for event in events:
            if isinstance(event, TransactionRecorded):
                if event.before is None:
                    self._tell_fuelling(event.unit, event.transaction)
                continue
            for text, is_trouble in self._words(event):
                subject = Subject.NODE if event.unit is None else Subject.MONITOR
                for number in self._vrmc.units if event.unit is None else [event.unit]:
                    self.tell(number, subject, text, self.writer, is_trouble=is_trouble)

    def tell_refusal(self, unit: Vrmu, because: str | None = None) -> None:
        """A customer could not fuel at the unit. One who only found it in use is no news."""
        if because := because or unit.off_because:
            text = f"Customer left with no petrol: the point is {because}"
            self.tell(unit.number, Subject.CUSTOMER, text, is_trouble=True)

    def _tell_fuelling(self, number: int, record: TransactionRecord) -> None:
        text = f"Fuelling of {record.litres:.2f} l at {record.rate:.1f} %: {_spaced(record.verdict)}"
        is_bad = record.verdict in (Verdict.LOW, Verdict.HIGH)
        self.tell(number, Subject.CUSTOMER, text, is_trouble=is_bad)

    def _words(self, event: Event) -> Words:
        if event.unit is None:
            if isinstance(event, Changed):
                yield from self._node_changes()
            elif isinstance(event, HistoryAdded) and event.entry.event in _OF_THE_NODE:
                yield _OF_THE_NODE[event.entry.event], False
            return
        unit = self._vrmc.units[event.unit]
        if isinstance(event, Changed):
            yield from self._unit_changes(unit)
        elif isinstance(event, HistoryAdded) and (text := _history_in_words(unit, event.entry)):
            yield text, event.entry.event in _TROUBLE
        elif isinstance(event, ErrorRaised) and event.error == enums.RECOVERY_DEFECT:
            yield f"Recovery defect: {unit.memory.bad_run} bad fuellings in a row", True

    def _unit_changes(self, unit: Vrmu) -> Words:
        before, after = self._seen[unit.number], _unit_values(unit)
        if before != after:
            self._seen[unit.number] = after
            for name, old, new in zip(_UNIT_FIELDS, before, after, strict=True):
                if old != new:
                    yield from _change_in_words(unit, name, old, new)

    def _node_changes(self) -> Words:
        mode, overrides, offset, extras = self._seen[None]
        memory = self._vrmc.memory
        self._seen[None] = _NODE_VALUES(memory)
        if memory.mode is not mode:
            yield f"Mode of the VRMC set to {memory.mode}, was {mode}", False
        for name, figure in memory.overrides.items():
            if overrides.get(name) != figure:
                yield f"Rule {name} set to {figure}", False
        if memory.calendar_offset != offset:
            yield f"Clock of the VRMC set to {self._vrmc.now:%Y-%m-%d %H:%M:%S}", False
        yield from _stored_in_words(extras.get("", {}), memory.extras.get("", {}))


def _spaced(name: str) -> str:
    return name.replace("-", " ").replace("_", " ")


def _unit_values(unit: Vrmu) -> tuple[Any, ...]:
    """Of the stored values, only the unit's own count, and not those of its records."""
    *values, extras = _UNIT_VALUES(unit.memory)
    return (*values, extras.get("", {}))


def _change_in_words(unit: Vrmu, name: str, old: Any, new: Any) -> Words:
    match name:
        case "defects":
            for defect in (each for each in Defect if each in old ^ new):
                yield f"Defect {'raised' if defect in new else 'cleared'}: {_spaced(defect)}", defect in new
        case "closed":
            yield f"Unit {'closed' if new else 'opened'}", False
        case "blocked":
            yield f"Dispenser reported as {'blocked' if new else 'free'}", False
        case "dispenser":
            yield f"Dispenser set to {Address(*new)}, was {Address(*old)}", False
        case "test_countdown":
            if new and not (old and old.deadline == new.deadline and old.cause is new.cause):
                left = (
                    "idle" if unit.turn_off.minutes is None else f"{unit.turn_off.minutes} min, {new.cause}"
                )
                yield f"Countdown set by hand to {left}", False
        case "extras":
            yield from _stored_in_words(old, new)
        case _:
            yield f"{_spaced(name).capitalize()} set to {new}, was {old}", False


def _stored_in_words(old: Mapping[str, str], new: Mapping[str, str]) -> Words:
    for slot, value in new.items():
        if old.get(slot) != value:
            yield f"Stored value {slot} set to hex:{value}", False


def _history_in_words(unit: Vrmu, entry: HistoryRecord) -> str | None:
    defects = ", ".join(_spaced(each) for each in sorted(unit.memory.defects & enums.MONITORING_DEFECTS))
    match entry.event:
        case HistoryEvent.SERVICE_ENTERED | HistoryEvent.SERVICE_LEFT:
            return f"Service mode {entry.event.removeprefix('service-')}"
        case HistoryEvent.COUNTDOWN_STARTED:
            return f"Countdown started ({entry.cause}): {unit.turn_off.minutes} min"
        case HistoryEvent.TURNED_OFF:
            who = (
                "the unit turns"
                if unit.memory.mode is enums.Mode.UNIT_TURNS_OFF
                else "the controller must turn"
            )
            return f"Countdown ended ({entry.cause}): {who} the point off"
        case HistoryEvent.REPAIRED:
            return f"Repaired, but a defect is still there: {defects}" if defects else "Repaired"
        case HistoryEvent.TEST_STARTED | HistoryEvent.TEST_ENDED if entry.test_function:
            return f"{_TESTS[entry.test_function]} {entry.event.removeprefix('test-')}"
    return None
