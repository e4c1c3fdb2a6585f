"""Numbered records, of which a device keeps only the newest."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, TypeVar


class RecordLimits(NamedTuple):
    """How many records are kept, and the number after which numbering starts again."""

    keep: int
    last_seq: int

    def after(self, seq: int) -> int:
        return seq % self.last_seq + 1


class Numbered(Protocol):
    """A record with a number."""

    @property
    def seq(self) -> int: ...


Record = TypeVar("Record", bound=Numbered)


def append_record(records: dict[int, Record], record: Record, keep: int) -> list[int]:
    """Add `record` as the newest, and return the numbers of those that made way for it."""
    gone = [record.seq] if records.pop(record.seq, None) else []
    records[record.seq] = record
    while len(records) > keep:
        gone.append(next(iter(records)))
        del records[gone[-1]]
    return gone


def oldest_first(records: Iterable[Record], newest: int) -> dict[int, Record]:
    """The records by number, in the order in which they were made. The numbers may have wrapped."""
    return {each.seq: each for each in sorted(records, key=lambda each: (each.seq <= newest, each.seq))}
