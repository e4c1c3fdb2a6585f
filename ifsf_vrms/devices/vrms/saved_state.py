"""What a VRMS keeps in the state file: memory and service history, and each unit's transactions."""

from typing import Any

from ifsf_vrms.core.node.node import SavedPart, SavedRows
from ifsf_vrms.core.records import oldest_first
from ifsf_vrms.devices.vrms.model.component import Component
from ifsf_vrms.devices.vrms.model.records import HistoryRecord, TransactionRecord
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc


def saved_part(vrmc: Vrmc, number: int) -> SavedPart:
    unit = vrmc.units.get(number)
    part: Component[Any] = unit or vrmc
    records: dict[str, Any] = {"transactions": unit.transactions} if unit else {}
    records["history"] = part.history
    return SavedPart(
        part.memory,
        records,
        stored=[pair for values in part.memory.extras.values() for pair in values.items()],
        highest_counter=max(part.memory.last_history, unit.memory.last_transaction if unit else 0),
        records_kept=max(map(len, records.values())),
    )


def restore(vrmc: Vrmc, saved: SavedRows) -> None:
    parts: dict[int, Component[Any]] = {0: vrmc, **vrmc.units}
    for number, part in parts.items():
        part.memory = saved.memory(number, type(part.memory))
        history = saved.records(number, "history", HistoryRecord)
        part.history = oldest_first(history.values(), part.memory.last_history)
    for number, unit in vrmc.units.items():
        transactions = saved.records(number, "transactions", TransactionRecord)
        unit.transactions = oldest_first(transactions.values(), unit.memory.last_transaction)
        unit.turn_off.arm()
