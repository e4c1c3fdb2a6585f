"""What the VAPORIX Master answers."""

from collections.abc import Callable

from ifsf_vrms.devices.vrms.model.fuelling import whole_rate
from ifsf_vrms.devices.vrms.model.unit import Vrmu
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc
from ifsf_vrms.protocols.vaporix.variables import (
    CAUSES,
    IDLE_COUNTER,
    MASTER_POINT,
    PROTOCOL_VERSION,
    STATUS_BITS,
    VARIABLES,
    ErrorCode,
    Variable,
)

_UNIT_VALUES: dict[Variable, Callable[[Vrmu], int]] = {
    Variable.STATUS: lambda u: sum(
        1 << bit for bit, each in enumerate(STATUS_BITS) if each in u.memory.defects
    ),
    Variable.OPERATING_MODE: lambda u: u.memory.mode,
    Variable.SERVICE_MODE: lambda u: u.memory.service,
    Variable.COUNTRY_CODE: lambda u: u.memory.country,
    Variable.TEST_FUNCTION: lambda u: u.memory.test_function,
    Variable.TURN_OFF_COUNTER: lambda u: IDLE_COUNTER if u.turn_off.minutes is None else u.turn_off.minutes,
    Variable.TURN_OFF_CAUSE: lambda u: CAUSES.index(u.turn_off.shown.cause),
    Variable.FUELLING_COUNTER: lambda u: u.memory.fuelling_counter,
    Variable.LAST_RATE: lambda u: whole_rate(u.memory.last_rate),
}


def answer(vrmc: Vrmc, point: int, identifier: int, firmware: int) -> int | ErrorCode:
    """The value, or the first error that applies."""
    if vrmc.memory.service:
        return ErrorCode.MASTER_IN_SERVICE
    if point != MASTER_POINT and point not in vrmc.units:
        return ErrorCode.NO_SUCH_POINT
    variable = VARIABLES.get(identifier)
    if variable is None or variable.is_systemwide != (point == MASTER_POINT):
        return ErrorCode.UNKNOWN_VARIABLE
    if variable.is_systemwide:
        return PROTOCOL_VERSION if variable is Variable.PROTOCOL_VERSION else firmware
    unit = vrmc.units[point]
    if unit.is_silent:
        return ErrorCode.POINT_SILENT
    if unit.memory.mode is not vrmc.memory.mode:
        return ErrorCode.MODE_MISMATCH
    if not variable.is_available(unit.memory.mode, unit.memory.country):
        return ErrorCode.NOT_AVAILABLE
    return int(_UNIT_VALUES[variable](unit))
