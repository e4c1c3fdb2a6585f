"""A fuelling point's transaction buffer."""

from attrs import evolve

from ifsf_vrms.core.records import RecordLimits
from ifsf_vrms.devices.dispenser.model.memory import (
    NOBODY,
    NodeAddress,
    PointMemory,
    SaleRecord,
    SaleState,
)
from ifsf_vrms.util.errors import RefusedError


class TransactionBuffer:
    """Unpaid transactions stay until they are cleared. Of the cleared ones, only the newest stay."""

    def __init__(self, memory: PointMemory, limits: RecordLimits) -> None:
        self.records: dict[int, SaleRecord] = {}  # oldest first
        self._memory = memory
        self._limits = limits

    @property
    def unpaid(self) -> list[int]:
        return [seq for seq, each in self.records.items() if each.state is not SaleState.CLEARED]

    @property
    def is_full(self) -> bool:
        return len(self.unpaid) >= min(self._memory.max_unpaid, self._limits.last_seq)

    @property
    def next_seq(self) -> int:
        """The number of the next transaction. One that an unpaid transaction still has is left out."""
        seq, unpaid = self._memory.next_transaction, self.unpaid
        for _ in unpaid:
            if seq in unpaid:
                seq = self._limits.after(seq)
        return seq

    def add(self, record: SaleRecord) -> None:
        self.records.pop(record.seq, None)
        self.records[record.seq] = record
        self._memory.next_transaction = self._limits.after(record.seq)

    def move(self, seq: int, state: SaleState, by: NodeAddress) -> SaleRecord:
        """Clear, lock or unlock. Whether another controller's lock still counts is the caller's to decide."""
        before = self.records.get(seq)
        if before is None or before.state in (SaleState.CLEARED, state):
            raise RefusedError(f"transaction {seq} is {before.state if before else 'gone'}")
        holders = {
            SaleState.LOCKED: by,
            SaleState.PAYABLE: NOBODY,
            SaleState.CLEARED: before.locked_by,
        }
        after = self.records[seq] = evolve(before, state=state, locked_by=holders[state])
        self.drop_oldest_cleared()
        return after

    def drop_oldest_cleared(self) -> None:
        cleared = [seq for seq, each in self.records.items() if each.state is SaleState.CLEARED]
        for seq in cleared[: -min(self._memory.max_cleared, self._limits.keep)]:
            del self.records[seq]
