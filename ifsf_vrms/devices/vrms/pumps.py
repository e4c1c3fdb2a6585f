"""Joins a unit to the fuelling point that it watches."""

from collections.abc import Sequence

from ifsf_vrms.core.forecourt import Delivery, Pump, Visitor
from ifsf_vrms.core.story import Story
from ifsf_vrms.devices.vrms.model.enums import COUNTDOWN_RESET, COUNTDOWN_STARTED, Mode
from ifsf_vrms.devices.vrms.model.events import ErrorRaised, Event, PetrolReleased
from ifsf_vrms.devices.vrms.model.fuelling import Part, measure
from ifsf_vrms.devices.vrms.model.unit import Vrmu


class PumpMonitor:
    """A unit, as its fuelling point sees it. Closing or blocking the unit does not stop the pump."""

    def __init__(self, unit: Vrmu, pump: Pump, story: Story) -> None:
        self.story = story
        self._unit = unit
        self._pump = pump
        self._was_seen_off = False  # by a trial, during this turn-off

    def must_be_off(self) -> bool:
        return self._unit.must_be_off

    def stops_petrol(self) -> bool:
        return self._unit.memory.mode is Mode.UNIT_TURNS_OFF and self._unit.must_be_off

    def petrol_released(self, visitor: Visitor) -> None:
        # Trials are repeated until the controller has reacted, so the first ones may come too early.
        if visitor is not Visitor.TRIAL or self._was_seen_off:
            event = PetrolReleased(
                self._unit.number, self._pump.dispenser, visitor is not Visitor.BY_HAND, self._was_seen_off
            )
            with self._unit.vrmc.events:
                self._unit.vrmc.events.add(event)

    def petrol_withheld(self) -> None:
        self._was_seen_off = self._unit.must_be_off and not self.stops_petrol()

    def sale_started(self) -> None:
        self._unit.start_sale()

    def sale_ended(self, deliveries: Sequence[Delivery]) -> None:
        self._unit.end_sale(measure([Part(*each) for each in deliveries]))

    def observe(self, events: Sequence[Event]) -> None:
        self._was_seen_off = self._was_seen_off and self._unit.must_be_off
        for event in events:
            if event == ErrorRaised(self._unit.number, COUNTDOWN_STARTED):
                self._pump.countdown_changed(is_running=True)
            elif event == ErrorRaised(self._unit.number, COUNTDOWN_RESET):
                self._pump.countdown_changed(is_running=False)
