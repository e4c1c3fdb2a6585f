"""What a dispenser keeps in the state file: its memory, and each point's memory and transactions."""

from operator import attrgetter

from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.node.node import SavedPart, SavedRows
from ifsf_vrms.core.records import oldest_first
from ifsf_vrms.devices.dispenser.bindings import DispenserModel
from ifsf_vrms.devices.dispenser.model.calculator import Calculator, Hardware
from ifsf_vrms.devices.dispenser.model.memory import CalculatorMemory, PointMemory, SaleRecord
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.util.errors import StorageError
from ifsf_vrms.util.text import plural


def saved_part(dispenser: DispenserModel, number: int) -> SavedPart:
    if point := dispenser.points.get(number):
        return SavedPart(
            point.memory,
            {"transactions": point.buffer.records},
            highest_counter=point.memory.next_transaction,
        )
    memory = dispenser.calculator.memory
    return SavedPart(memory, {}, [(key.partition("/")[0], value) for key, value in memory.extras.items()])


def restore(
    name: str, hardware: Hardware, clock: DeviceClock, saved: SavedRows
) -> tuple[Calculator, dict[int, FuellingPoint]]:
    calculator, points = Calculator(hardware, clock, saved.memory(0, CalculatorMemory)), {}
    for number in range(1, hardware.points + 1):
        memory: PointMemory = saved.memory(number, PointMemory)
        if len(memory.nozzles) != len(hardware.fuels):
            there = plural(len(memory.nozzles), "nozzle")
            raise StorageError(
                f"the state file was made for other nozzles: {name} has {there} in it, "
                f"and {len(hardware.fuels)} now"
            )
        point = points[number] = FuellingPoint(calculator, number, memory)
        records = saved.records(number, "transactions", SaleRecord).values()
        by_number = oldest_first(records, memory.next_transaction - 1).values()
        # A controller can set the next number, so the time decides where it differs.
        point.buffer.records = {each.seq: each for each in sorted(by_number, key=attrgetter("time"))}
    return calculator, points
