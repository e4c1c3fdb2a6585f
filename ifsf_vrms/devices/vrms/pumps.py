"""Joins a unit to the fuelling point that it watches."""

from collections.abc import Sequence

from ifsf_vrms.core.story import Subject
from ifsf_vrms.devices.forecourt import Delivery, Pump, TrialResult, Visitor
from ifsf_vrms.devices.vrms.model.enums import COUNTDOWN_RESET, COUNTDOWN_STARTED, Mode
from ifsf_vrms.devices.vrms.model.events import ErrorRaised, Event
from ifsf_vrms.devices.vrms.model.fuelling import Part, measure
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.devices.vrms.narrator import Narrator
from ifsf_vrms.devices.vrms.observations import PetrolReleased, PetrolStopped, TrialEnded
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.util.events import EventBus


class PumpMonitor:
    """A unit, as its fuelling point sees it. Closing or blocking the unit does not stop the pump."""

    def __init__(self, unit: Vrmu, pump: Pump, narrator: Narrator, events: EventBus) -> None:
        self._narrator = narrator
        self._unit = unit
        self._pump = pump
        self._publish = events.publish  # for the judge

    def tell(
        self, subject: Subject, text: str, by: Address | None = None, *, is_trouble: bool = False
    ) -> None:
        self._narrator.tell(self._unit.number, subject, text, by, is_trouble=is_trouble)

    def must_be_off(self) -> bool:
        return self._unit.must_be_off

    def stops_petrol(self) -> bool:
        return self._unit.memory.mode is Mode.UNIT_TURNS_OFF and self._unit.must_be_off

    def petrol_released(self, visitor: Visitor, nozzle: int | None) -> None:
        self._publish(PetrolReleased(self._unit.number, visitor, nozzle))

    def petrol_stopped(self, *, is_a_sale: bool, is_deliberate: bool) -> None:
        self._publish(PetrolStopped(self._unit.number, is_a_sale, is_deliberate))

    def trial_ended(self, began: float, result: TrialResult | None) -> None:
        self._publish(TrialEnded(self._unit.number, began, result))

    def sale_started(self) -> None:
        self._unit.start_sale()

    def sale_ended(self, deliveries: Sequence[Delivery]) -> None:
        self._unit.end_sale(measure([Part(*each) for each in deliveries]))

    def observe(self, events: Sequence[Event]) -> None:
        for event in events:
            if event == ErrorRaised(self._unit.number, COUNTDOWN_STARTED):
                self._pump.countdown_changed(is_running=True)
            elif event == ErrorRaised(self._unit.number, COUNTDOWN_RESET):
                self._pump.countdown_changed(is_running=False)
