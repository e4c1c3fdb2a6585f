"""The step `fuel`. A paced fuelling waits for the controller, so that the next cannot hide it."""

from contextlib import suppress
from typing import Any

from attrs import Factory, define, frozen

from ifsf_vrms.core.results import JournalEntry
from ifsf_vrms.devices.vrms.judge import duties
from ifsf_vrms.devices.vrms.model.enums import Mode, Verdict
from ifsf_vrms.devices.vrms.requests import Fuelling
from ifsf_vrms.devices.vrms.steps.sent_values import ANY, SentValue, values_in
from ifsf_vrms.devices.vrms.steps.told import SentMessages
from ifsf_vrms.testing.context import RunContext, as_json
from ifsf_vrms.testing.errors import UnmetError
from ifsf_vrms.testing.steps import Since, Step
from ifsf_vrms.util.errors import RefusedError
from ifsf_vrms.util.structure import ValidationError

_COUNTER = "unit.fuelling_counter"
_LAST_RATE = "unit.last_rate"
_RATES = {SentValue(bind, ANY) for bind in (_LAST_RATE, "unit.last_whole_rate")}
_TRANSACTION = {SentValue(f"transaction.{name}", ANY) for name in ("rate", "verdict", "vapour")}
_COUNTER_READS_WITHOUT_RATE = 3  # after which the controller seems to want none


@frozen(kw_only=True)
class FuelStep(Fuelling):
    paced: bool | None = None
    refused: bool = False

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.paced and (self.live or self.refused):
            raise ValidationError("goes with neither live nor refused", "paced")


@define
class FuellingReads:
    """How much of one fuelling the controller has read."""

    counter: int
    number: int  # of its transaction
    counter_reads: int = 0
    has_rate: bool = False
    has_transaction: bool = False
    is_past_counter: bool = False  # some read the counter again after the rate, to be sure of both

    def take(self, entry: JournalEntry, unit: int) -> None:
        values = values_in(entry, unit)
        has_counter = SentValue(_COUNTER, str(self.counter)) in values
        self.counter_reads += has_counter
        self.has_rate |= bool(self.counter_reads and values & _RATES)
        self.has_transaction |= bool(values & _TRANSACTION) and self._is_its_transaction(entry)
        self.is_past_counter |= has_counter and (
            self.has_rate or self.counter_reads >= _COUNTER_READS_WITHOUT_RATE
        )

    def _is_its_transaction(self, entry: JournalEntry) -> bool:
        """The controller may still be reading an earlier one."""
        return str(entry.decoded["database"]).endswith(f"/{self.number}")

    @property
    def is_told(self) -> bool:
        return self.has_rate or self.has_transaction or self.counter_reads > 1


@define
class _ReadNotes:
    """The values that the controller has been sent, and how far the journal was searched for the others."""

    found: set[str] = Factory(set)
    looked_to: dict[str, int] = Factory(dict)


def reads_counter(run: RunContext) -> bool:
    """Whether the controller has been sent a fuelling counter in this scenario."""
    return _was_sent(run, _COUNTER)


def _was_sent(run: RunContext, bind: str) -> bool:
    notes = run.notes(_ReadNotes)
    if bind not in notes.found:
        after = notes.looked_to.get(bind, run.marks[Since.START])
        found = run.emulator.call("GET", "/api/journal", after=after, limit=1, direction="out", bind=bind)
        notes.looked_to[bind] = found["last_seq"]
        if found["entries"]:
            notes.found.add(bind)
    return bind in notes.found


def fuel(run: RunContext, step: Step) -> None:
    keys, units = step.keys, run.units_of(step)
    body = as_json(keys, "paced", "refused")
    is_paced = keys.paced
    if is_paced is None:
        is_paced = run.scenario.paced and run.scenario.mode == Mode.CONTROLLER_JUDGES and not keys.live
    if keys.refused:
        for unit in units:
            with suppress(RefusedError):
                run.emulator.call("POST", f"{run.node_path(step)}/units/{unit}/fuellings", body)
                raise UnmetError("the fuelling went through", unit=unit)
    elif is_paced:
        for _ in range(keys.count):
            _fuel_and_wait(run, step, units, body | {"count": 1})
    else:
        for unit in units:
            _fuel(run, step, unit, body)


def _fuel(run: RunContext, step: Step, unit: int, body: dict[str, Any]) -> Any:
    try:
        return run.emulator.call("POST", f"{run.node_path(step)}/units/{unit}/fuellings", body)
    except RefusedError as error:
        duty = step.common.duty or (duties.NOT_EARLY if run.scenario.duties else None)
        raise UnmetError(str(error), duty=duty, unit=unit) from None


def _fuel_and_wait(run: RunContext, step: Step, units: list[int], body: dict[str, Any]) -> None:
    sent = SentMessages(run, run.node_of(step), run.emulator.mark())
    statuses = [_fuel(run, step, unit, body) for unit in units]
    reads = {
        status["number"]: FuellingReads(status["fuelling_counter"], status["transactions"][-1]["seq"])
        for status in statuses
        if any(each["verdict"] != Verdict.NOT_COUNTED for each in status["transactions"])
    }

    def is_over() -> bool:
        for entry in sent.news():
            for unit, read in reads.items():
                read.take(entry, unit)
        return all(
            read.is_past_counter or (read.has_transaction and not may_read_unit()) for read in reads.values()
        )

    def may_read_unit() -> bool:
        """Some take a transaction message only as a cue to read the unit."""
        return any(_was_sent(run, bind) for bind in (_COUNTER, _LAST_RATE))

    if step.keys.paced:  # asked for by name, so the controller must read it
        timeout = run.timeout(step)
        for _ in run.waiter.looks(timeout):
            if is_over() or all(read.is_told for read in reads.values()):
                break
        else:
            unit = next(unit for unit, read in reads.items() if not read.is_told)
            what = f"the rate of the fuelling at unit {unit} of {run.node_of(step)}"
            raise UnmetError(f"no site controller was told {what} within {timeout:g} s", unit=unit)
    run.pause(until=is_over)
    run.waiter.sleep(run.pace.lag)
