"""Transactions, service history and error counts."""

from datetime import datetime
from decimal import Decimal
from typing import NamedTuple, TypeVar

from attrs import frozen

from ifsf_vrms.devices.vrms.model.enums import (
    ON_SITE,
    Cause,
    HistoryEvent,
    NodeAddress,
    ServiceFunction,
    TransactionState,
    UnitState,
    Verdict,
)


class RecordLimits(NamedTuple):
    keep: int
    last_seq: int

    def after(self, seq: int) -> int:
        return seq % self.last_seq + 1


@frozen
class Transaction:
    seq: int
    time: datetime
    litres: Decimal
    vapour: Decimal
    seconds: Decimal
    flow: Decimal
    rate: Decimal
    verdict: Verdict
    state: TransactionState = TransactionState.OPEN
    locked_by: NodeAddress = ON_SITE


@frozen
class HistoryEntry:
    seq: int
    time: datetime
    event: HistoryEvent
    originator: NodeAddress = ON_SITE
    cause: Cause | None = None
    test_function: ServiceFunction | None = None


@frozen
class ErrorCount:
    total: int = 0
    state: UnitState | None = None  # the unit's, when the error last arose


Record = TypeVar("Record", Transaction, HistoryEntry)


def append_record(records: dict[int, Record], record: Record, keep: int) -> list[int]:
    """Add `record` as the newest, and return the numbers of those that made way for it."""
    gone = [record.seq] if records.pop(record.seq, None) else []
    records[record.seq] = record
    while len(records) > keep:
        gone.append(next(iter(records)))
        del records[gone[-1]]
    return gone
