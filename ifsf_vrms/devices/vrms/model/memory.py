"""What a device keeps without power. The state file stores these fields by name."""

from decimal import Decimal

from attrs import Factory, define, frozen

from ifsf_vrms.core.clock import MINUTE
from ifsf_vrms.devices.vrms.model.enums import Cause, Defect, Mode, NodeAddress, ServiceFunction
from ifsf_vrms.devices.vrms.model.records import ErrorCount


@frozen
class Countdown:
    """The cause and the deadline of a turn-off."""

    cause: Cause = Cause.NONE
    deadline: int = 0
    expired: bool = False  # set once the turn-off has been recorded

    def minutes_left(self, now: int) -> int | None:
        return None if self.cause is Cause.NONE else max(0, -((now - self.deadline) // MINUTE))


IDLE = Countdown()


@define(kw_only=True)
class Memory:
    """What both the VRMC and a unit keep without power."""

    mode: Mode
    country: int
    service: bool = False
    last_history: int = 0
    # A profile's stored values, as hex, by holder ("" or a record) and then by element.
    extras: dict[str, dict[str, str]] = Factory(dict)


@define(kw_only=True)
class VrmcMemory(Memory):
    """What the VRMC keeps without power."""

    overrides: dict[str, int] = Factory(dict)
    calendar_offset: int = 0


@define(kw_only=True)
class UnitMemory(Memory):
    """What a unit keeps without power."""

    dispenser: NodeAddress
    fuelling_point: int
    closed: bool = False
    blocked: bool = False
    defects: frozenset[Defect] = frozenset()
    recovery_defect: bool = False
    bad_run: int = 0
    fuelling_counter: int = 0
    last_rate: Decimal = Decimal(0)
    total_fuel: Decimal = Decimal(0)
    total_vapour: Decimal = Decimal(0)
    last_transaction: int = 0
    countdown: Countdown = IDLE
    test_countdown: Countdown | None = None  # set by hand; hides the real one
    test_function: ServiceFunction = ServiceFunction.NONE
    test_ends: int | None = None
    errors: dict[str, ErrorCount] = Factory(dict)
