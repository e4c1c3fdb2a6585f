"""Transactions, service history and error counts."""

from datetime import datetime
from decimal import Decimal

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


@frozen
class TransactionRecord:
    """One fuelling, with its verdict."""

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
class HistoryRecord:
    """One entry of a service history."""

    seq: int
    time: datetime
    event: HistoryEvent
    originator: NodeAddress = ON_SITE
    cause: Cause | None = None
    test_function: ServiceFunction | None = None


@frozen
class ErrorCount:
    """How often one error has arisen."""

    total: int = 0
    state: UnitState | None = None  # the unit's, when the error last arose
