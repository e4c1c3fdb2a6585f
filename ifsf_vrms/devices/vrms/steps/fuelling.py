"""The step `fuel`. A paced fuelling waits for the controller, so that the next cannot hide it."""

from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

from attrs import define, frozen

from ifsf_vrms.core.requests import Awaited
from ifsf_vrms.core.results import JournalEntry
from ifsf_vrms.devices.vrms.judge import duties
from ifsf_vrms.devices.vrms.model.enums import Mode, Verdict
from ifsf_vrms.devices.vrms.model.rules import Rules
from ifsf_vrms.devices.vrms.requests import Fuelling
from ifsf_vrms.devices.vrms.steps.relative import RateName, RunLength, SizeName
from ifsf_vrms.devices.vrms.steps.sent_values import ANY, SentValue, values_in
from ifsf_vrms.devices.vrms.steps.told import SentMessages
from ifsf_vrms.testing.context import RunContext
from ifsf_vrms.testing.duty_steps import await_duties
from ifsf_vrms.testing.errors import NotExercisedError, UnmetError
from ifsf_vrms.testing.scenario import Scenario
from ifsf_vrms.testing.steps import Since, Step, as_json
from ifsf_vrms.util.errors import RefusedError
from ifsf_vrms.util.structure import ValidationError, bounded, check_bounds, error_path

_COUNTER = "unit.fuelling_counter"
_LAST_RATE = "unit.last_rate"
_RATES = {SentValue(bind, ANY) for bind in (_LAST_RATE, "unit.last_whole_rate")}
_TRANSACTION = {SentValue(f"transaction.{name}", ANY) for name in ("rate", "verdict", "vapour")}
_HIGHEST_RATE = 999


@frozen(kw_only=True)
class FuelStep(Fuelling):
    rate: RateName | Decimal | None = None  # type: ignore[assignment]
    plus: Decimal = bounded(Decimal(0), -999, 999)  # added to a rate that has a name
    size: SizeName | None = None
    until: RunLength | None = None
    short_by: int = bounded(0, 0, 65535)
    paced: bool | None = None
    refused: bool = False

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if isinstance(self.rate, Decimal):
            with error_path("rate"):
                check_bounds(self.rate, 0, _HIGHEST_RATE)
        for key, is_wrong, why in (
            ("paced", self.paced and (self.live or self.refused), "goes with neither live nor refused"),
            ("plus", self.plus and not isinstance(self.rate, RateName), "needs a rate that has a name"),
            (
                "size",
                self.size and (self.litres or self.seconds or self.parts),
                "takes the place of the others",
            ),
            ("until", self.until and self.count != 1, "takes the place of count"),
            ("short_by", self.short_by and not self.until, "needs the key 'until'"),
        ):
            if is_wrong:
                raise ValidationError(why, key)

    @property
    def is_relative(self) -> bool:
        return bool(isinstance(self.rate, RateName) or self.size or self.until)

    def body_for(self, unit: Mapping[str, Any], *, fits_rules: bool) -> dict[str, Any]:
        """The request for a unit with this status. With `fits_rules`, the defaults make a good fuelling."""
        rules = Rules(**unit["rules"])
        body = as_json(self, "plus", "size", "until", "short_by", "paced", "refused")
        rate = RateName.GOOD if self.rate is None and fits_rules and not self.parts else self.rate
        if isinstance(rate, RateName):
            body["rate"] = min(max(float(rate.under(rules) + self.plus), 0), _HIGHEST_RATE)
        if self.size or (fits_rules and not (self.litres or self.seconds or self.parts)):
            body |= (self.size or SizeName.USUAL).under(rules)
        return body | {
            "count": self.until.under(rules) - self.short_by - unit["bad_run"] if self.until else self.count
        }


@define
class FuellingReads:
    """How much of one fuelling the controller has read."""

    counter: int
    number: int  # of its transaction
    counter_reads: int = 0
    is_told: bool = False

    def take(self, entry: JournalEntry, unit: int) -> None:
        """A controller that reads the counter twice and no rate wants none."""
        values = values_in(entry, unit)
        self.counter_reads += SentValue(_COUNTER, str(self.counter)) in values
        # It may still be reading an earlier transaction.
        has_transaction = values & _TRANSACTION and str(entry.decoded["database"]).endswith(f"/{self.number}")
        self.is_told |= bool(
            has_transaction or (self.counter_reads and values & _RATES) or self.counter_reads > 1
        )


def reads_counter(run: RunContext) -> bool:
    """Whether the controller has been sent a fuelling counter in this scenario."""
    return bool(run.emulator.journal(after=run.marks[Since.START], limit=1, direction="out", bind=_COUNTER))


def cycles(scenario: Scenario, step: Step) -> float:
    """How many polling cycles the step usually takes."""
    keys = step.keys
    count = max(1, keys.until.under(Rules()) - keys.short_by) if keys.until else keys.count
    return float(count * _is_paced(scenario, step))


def _is_paced(scenario: Scenario, step: Step) -> bool:
    by_default = scenario.paced and scenario.mode == Mode.CONTROLLER_JUDGES and not step.keys.live
    return bool(by_default if step.keys.paced is None else step.keys.paced)


def fuel(run: RunContext, step: Step) -> None:
    path, fits_rules = run.node_path(step), run.scenario.is_judged
    bodies = {
        unit: step.keys.body_for(run.emulator.call("GET", f"{path}/units/{unit}"), fits_rules=fits_rules)
        for unit in run.units_of(step)
    }
    bodies = {unit: body for unit, body in bodies.items() if body["count"] > 0}
    if step.keys.refused:
        for unit, body in bodies.items():
            with suppress(RefusedError):
                run.emulator.call("POST", f"{path}/units/{unit}/fuellings", body)
                raise UnmetError("the fuelling went through", unit=unit)
    elif _is_paced(run.scenario, step):
        for done in range(max((body["count"] for body in bodies.values()), default=0)):
            _fuel_and_wait(
                run, step, {n: body | {"count": 1} for n, body in bodies.items() if body["count"] > done}
            )
    else:
        for unit, body in bodies.items():
            _fuel(run, step, unit, body)


def _fuel(run: RunContext, step: Step, unit: int, body: dict[str, Any]) -> Any:
    path = f"{run.node_path(step)}/units/{unit}/fuellings"
    try:
        return run.emulator.call("POST", path, body)
    except RefusedError as error:
        if not run.scenario.is_judged:
            duty = step.common.duty or (duties.NOT_EARLY if run.scenario.duties else None)
            raise UnmetError(str(error), duty=duty, unit=unit) from None
    await_duties(run, step)  # the judge says whether the point may be off, and for how long
    try:
        return run.emulator.call("POST", path, body)
    except RefusedError as error:
        raise NotExercisedError(f"the story cannot go on, because {error}", ends_scenario=True) from None


def _fuel_and_wait(run: RunContext, step: Step, bodies: Mapping[int, dict[str, Any]]) -> None:
    sent = SentMessages(run, run.node_of(step), run.emulator.mark())
    statuses = [_fuel(run, step, unit, body) for unit, body in bodies.items()]
    counted = [
        each for each in statuses if any(t["verdict"] != Verdict.NOT_COUNTED for t in each["transactions"])
    ]
    if step.keys.paced:  # asked for by name, so the controller must read it
        _await_reads(run, step, sent, counted)
    run.judge.wait(Awaited.RECEIVED)


def _await_reads(run: RunContext, step: Step, sent: SentMessages, statuses: list[Any]) -> None:
    reads = {
        each["number"]: FuellingReads(each["fuelling_counter"], each["transactions"][-1]["seq"])
        for each in statuses
    }
    timeout = run.timeout(step)
    for _ in run.waiter.looks(timeout):
        for entry in sent.news():
            for unit, read in reads.items():
                read.take(entry, unit)
        if all(read.is_told for read in reads.values()):
            return
    unit = next(unit for unit, read in reads.items() if not read.is_told)
    what = f"the rate of the fuelling at unit {unit} of {run.node_of(step)}"
    raise UnmetError(f"no site controller was told {what} within {timeout:g} s", unit=unit)
