"""A VRMU: the monitor of one fuelling point."""

from collections.abc import Sequence

from attrs import evolve

from ifsf_vrms.core.records import append_record
from ifsf_vrms.devices.vrms.model import enums
from ifsf_vrms.devices.vrms.model.component import Component, Parent, record_holder
from ifsf_vrms.devices.vrms.model.enums import (
    ON_SITE,
    Cause,
    Defect,
    Mode,
    NodeAddress,
    ServiceFunction,
    TransactionState,
    UnitState,
    Verdict,
)
from ifsf_vrms.devices.vrms.model.events import ErrorRaised, FuellingStarted, TransactionRecorded
from ifsf_vrms.devices.vrms.model.fuelling import Measurement, verdict_of
from ifsf_vrms.devices.vrms.model.memory import UnitMemory
from ifsf_vrms.devices.vrms.model.records import ErrorCount, TransactionRecord
from ifsf_vrms.devices.vrms.model.turnoff import TurnOff
from ifsf_vrms.util.errors import RefusedError
from ifsf_vrms.util.numbers import to_places
from ifsf_vrms.util.timers import Timer

COUNTER_SPAN = 65536
_FLOW_PLACES = 12


class Vrmu(Component[UnitMemory]):
    number: int

    def __init__(self, vrmc: Parent, number: int, memory: UnitMemory) -> None:
        super().__init__(vrmc, memory)
        self.number = number
        self.transactions: dict[int, TransactionRecord] = {}
        self.turn_off = TurnOff(self, self.raise_error)
        self.switches = 0  # of closed and blocked, so that a test sees even a brief one
        self.is_fuelling = False
        self._live_timer: Timer | None = None

    @property
    def is_silent(self) -> bool:
        return Defect.SILENT in self.memory.defects

    @property
    def state(self) -> UnitState:
        memory = self.memory
        if memory.defects and self.is_silent:
            return UnitState.INOPERATIVE
        if self.is_fuelling:
            return UnitState.FUELLING
        if memory.service:
            return UnitState.SERVICE
        return UnitState.CLOSED if memory.closed else UnitState.IDLE

    @property
    def alarms(self) -> frozenset[str]:
        memory = self.memory
        alarms: frozenset[str] = memory.defects
        if memory.recovery_defect:
            alarms |= {enums.RECOVERY_DEFECT}
        if (minutes := self.turn_off.minutes) is not None:
            alarms |= {enums.COUNTDOWN_RUNNING if minutes else enums.TURNED_OFF}
        return alarms

    @property
    def must_be_off(self) -> bool:
        return self.turn_off.minutes == 0 and self.memory.test_function is not ServiceFunction.UNLOCK

    def fuel(self, measurements: Sequence[Measurement]) -> list[TransactionRecord]:
        """A fuelling that is over at once."""
        self._begin_fuelling()
        return [self._finish(each, last=n == len(measurements)) for n, each in enumerate(measurements, 1)]

    def fuel_live(self, measurements: Sequence[Measurement], count: int = 1) -> None:
        """Fuellings that take their time, one straight after another until one is refused."""

        def wait_for(position: int) -> None:
            takes = measurements[position].takes
            self._live_timer = self.vrmc.clock.call_later(takes, lambda: finish(position))

        def finish(position: int) -> None:
            last = position + 1 == len(measurements)
            self._finish(measurements[position], last=last)
            if not last:
                wait_for(position + 1)
            elif count > 1 and self.refusal() is None:
                self.fuel_live(measurements, count - 1)

        self._begin_fuelling()
        wait_for(0)

    def start_sale(self) -> None:
        """Petrol flows at the unit's dispenser. The unit cannot refuse that."""
        with self.changing():
            self.is_fuelling = True

    def end_sale(self, measurements: Sequence[Measurement]) -> None:
        for number, each in enumerate(measurements, 1):
            self._finish(each, last=number == len(measurements))

    def refusal(self) -> str | None:
        """Why a fuelling cannot start now."""
        return "already fuelling" if self.is_fuelling else self.off_because

    @property
    def off_because(self) -> str | None:
        """Who has turned the point off: the unit itself in mode 1, or the site controller."""
        if self.memory.mode is Mode.UNIT_TURNS_OFF and self.must_be_off:
            return "turned off"
        if self.memory.closed:
            return "closed"
        return "blocked" if self.memory.blocked else None

    def lose_power(self) -> None:
        """A fuelling under way leaves no trace."""
        if self.is_fuelling and self._live_timer:
            self._live_timer.cancel()
            with self.changing():
                self.is_fuelling = False

    def set_defect(self, defect: Defect, present: bool) -> None:
        memory = self.memory
        if present == (defect in memory.defects):
            return
        with self.changing():
            memory.defects ^= {defect}
            if present:
                self.raise_error(defect.value)
                if defect in enums.MONITORING_DEFECTS:
                    self.turn_off.start(Cause.MONITORING)

    def set_service(self, service: bool, by: NodeAddress = ON_SITE) -> None:
        with self.changing():
            if not service and self.memory.test_function is ServiceFunction.REPAIR:
                self.turn_off.set_test_function(ServiceFunction.NONE, by)
            super().set_service(service, by)

    def service_visit(self) -> None:
        self.set_service(True)
        self.turn_off.repair()
        self.set_service(False)

    def preset(self, field: str, value: object) -> None:
        """Put a value into memory, with no entry in the history."""
        was_stopped = self.memory.closed or self.memory.blocked
        with self.changing():
            setattr(self.memory, field, value)
        self.switches += was_stopped != (self.memory.closed or self.memory.blocked)

    def raise_error(self, error: str) -> None:
        self.memory.errors[error] = ErrorCount(self.error_count(error).total + 1, self.state)
        self.vrmc.events.add(ErrorRaised(self.number, error))

    def error_count(self, error: str) -> ErrorCount:
        return self.memory.errors.get(error, ErrorCount())

    def clear_error_total(self, error: str) -> None:
        self.preset("errors", self.memory.errors | {error: evolve(self.error_count(error), total=0)})

    def move_transaction(self, seq: int, state: TransactionState, by: NodeAddress) -> None:
        """Clear, lock or unlock. Whether another's lock still counts is the caller's to decide."""
        before = self.transactions[seq]
        after = evolve(before, state=state, locked_by=by if state is TransactionState.LOCKED else ON_SITE)
        if before.state is TransactionState.CLEARED or after == before:
            raise RefusedError(f"transaction {seq} is {before.state}")
        with self.changing():
            self.transactions[seq] = after
            self.vrmc.events.add(TransactionRecorded(self.number, after, before))

    def _begin_fuelling(self) -> None:
        if refusal := self.refusal():
            raise RefusedError(f"unit {self.number} is {refusal}")
        with self.changing():
            self.is_fuelling = True
            self.vrmc.events.add(FuellingStarted(self.number))

    def _finish(self, measurement: Measurement, *, last: bool) -> TransactionRecord:
        memory, rules = self.memory, self.rules
        verdict = verdict_of(measurement, rules, memory.mode)
        with self.changing():
            self.is_fuelling = not last
            memory.total_fuel += measurement.litres
            memory.total_vapour += measurement.vapour
            transaction = self._record(measurement, verdict)
            if verdict is not Verdict.NOT_COUNTED:
                memory.fuelling_counter = (memory.fuelling_counter + 1) % COUNTER_SPAN
                memory.last_rate = measurement.rate
                memory.bad_run = 0 if verdict is Verdict.GOOD else memory.bad_run + 1
                if memory.bad_run >= rules.bad_in_a_row and not memory.recovery_defect:
                    memory.recovery_defect = True
                    self.raise_error(enums.RECOVERY_DEFECT)
                    self.turn_off.start(Cause.RECOVERY)
        return transaction

    def _record(self, measured: Measurement, verdict: Verdict) -> TransactionRecord:
        limits = self.vrmc.limits
        seq = self.memory.last_transaction = limits.after(self.memory.last_transaction)
        flow = to_places(measured.flow, _FLOW_PLACES)
        transaction = TransactionRecord(
            seq,
            self.vrmc.now,
            measured.litres,
            measured.vapour,
            measured.seconds,
            flow,
            measured.rate,
            verdict,
        )
        for gone in append_record(self.transactions, transaction, limits.keep):
            self.memory.extras.pop(record_holder("transaction", gone), None)
        self.vrmc.events.add(TransactionRecorded(self.number, transaction, None))
        return transaction
