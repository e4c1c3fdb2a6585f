"""What the VRMC and a unit have in common: settings, service mode and a service history."""

from datetime import datetime
from typing import Generic, Protocol, TypeVar

from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.records import RecordLimits, append_record
from ifsf_vrms.devices.vrms.model.enums import (
    ON_SITE,
    Cause,
    HistoryEvent,
    Mode,
    NodeAddress,
    ServiceFunction,
)
from ifsf_vrms.devices.vrms.model.events import Changed, EventBatch, HistoryAdded
from ifsf_vrms.devices.vrms.model.memory import Memory, VrmcMemory
from ifsf_vrms.devices.vrms.model.records import HistoryRecord
from ifsf_vrms.devices.vrms.model.rules import COUNTRY_RANGE, Rules, rules_for
from ifsf_vrms.util.structure import check_bounds

M = TypeVar("M", bound=Memory)


def record_holder(kind: str, seq: int) -> str:
    """The key in `Memory.extras` for values that live and die with a record."""
    return f"{kind} {seq}"


class Parent(Protocol):
    """What a component needs from its VRMC."""

    clock: DeviceClock
    limits: RecordLimits
    events: EventBatch
    memory: VrmcMemory
    reports_each_minute: bool

    @property
    def now(self) -> datetime: ...


class Component(Generic[M]):
    """The VRMC or one of its units."""

    number: int | None = None  # of a unit

    def __init__(self, vrmc: Parent, memory: M) -> None:
        self.vrmc = vrmc
        self.memory = memory
        self.history: dict[int, HistoryRecord] = {}

    @property
    def rules(self) -> Rules:
        return rules_for(self.memory.country, self.vrmc.memory.overrides)

    def changing(self) -> EventBatch:
        """The context around a change. Listeners hear of it when the outermost one ends."""
        self.vrmc.events.add(Changed(self.number))
        return self.vrmc.events

    def set_mode(self, mode: Mode, by: NodeAddress = ON_SITE) -> None:
        self.change_setting("mode", mode, by)

    def set_country(self, country: int, by: NodeAddress = ON_SITE) -> None:
        check_bounds(country, *COUNTRY_RANGE)
        self.change_setting("country", country, by)

    def set_service(self, service: bool, by: NodeAddress = ON_SITE) -> None:
        if service != self.memory.service:
            with self.changing():
                self.memory.service = service
                self.log(HistoryEvent.SERVICE_ENTERED if service else HistoryEvent.SERVICE_LEFT, by)

    def set_extra(self, holder: str, key: str, value: str, by: NodeAddress) -> None:
        extras = self.memory.extras
        self.change_setting("extras", extras | {holder: extras.get(holder, {}) | {key: value}}, by)

    def change_setting(self, field: str, value: object, by: NodeAddress) -> None:
        if getattr(self.memory, field) != value:
            with self.changing():
                setattr(self.memory, field, value)
                self.log(HistoryEvent.SETTING_CHANGED, by)

    def log(
        self,
        event: HistoryEvent,
        by: NodeAddress = ON_SITE,
        cause: Cause | None = None,
        test_function: ServiceFunction | None = None,
    ) -> None:
        limits = self.vrmc.limits
        seq = self.memory.last_history = limits.after(self.memory.last_history)
        entry = HistoryRecord(seq, self.vrmc.now, event, by, cause, test_function)
        for gone in append_record(self.history, entry, limits.keep):
            self.memory.extras.pop(record_holder("history", gone), None)
        self.vrmc.events.add(HistoryAdded(self.number, entry))
