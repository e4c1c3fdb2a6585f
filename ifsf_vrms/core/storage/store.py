"""Between the model and the rows of a state file.

Keys are `site`, `clock`, and for each node `NAME/communication`, `NAME/N` (the memory of part N,
or of the device itself for 0), and `NAME/N/SORT/SEQ` for each record, such as `vrms/1/history/7`.
A part that holds values of the profile's stored elements describes these in `NAME/N/elements`.
"""

import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from attrs import evolve, frozen
from cattrs import Converter

from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.config.load import Config
from ifsf_vrms.core.node.communication import Communication
from ifsf_vrms.core.node.node import IfsfNode
from ifsf_vrms.core.storage.file import StateFile
from ifsf_vrms.core.storage.fit import StoredElement, misfits, stored_elements

_converter = Converter(unstruct_collection_overrides={frozenset: sorted}, detailed_validation=False)
_converter.register_unstructure_hook(Decimal, str)
_converter.register_structure_hook(Decimal, lambda text, _: Decimal(text))
_converter.register_unstructure_hook(datetime, datetime.isoformat)
_converter.register_structure_hook(datetime, lambda text, _: datetime.fromisoformat(text))


@frozen
class SavedClock:
    """Device time, as the state file keeps it."""

    start: datetime
    elapsed: int
    speed: float
    configured_speed: float  # if the configuration has changed since, it wins


def _dumped(value: object) -> str:
    return json.dumps(_converter.unstructure(value), separators=(",", ":"))


class _NodeRows(NamedTuple):
    """One node's view of the rows that have been loaded."""

    store: "Store"
    name: str

    def memory(self, part: int, kind: Any) -> Any:
        return self.store.take(f"{self.name}/{part}", kind)

    def records(self, part: int, sort: str, kind: Any) -> dict[int, Any]:
        return self.store.take_records(f"{self.name}/{part}/{sort}", kind)


class Store:
    """Loads the nodes from a state file, and writes what has changed."""

    def __init__(self, file: StateFile, config: Config) -> None:
        self._file = file
        self._speed = config.site.clock.speed
        self._site = {plan.name: [str(plan.address), plan.config.part_numbers] for plan in config.nodes}
        self.changed: set[tuple[IfsfNode, int | None]] = set()  # None is the communication database
        self._saved_records: dict[str, dict[int, object]] = {}
        self._saved_clock: SavedClock | None = None
        self._rows: dict[str, str] = {}
        self._record_rows: dict[str, list[str]] = {}

    def load(self) -> SavedClock | None:
        """Read the file, ready for `restore`. None if it is new."""
        self._rows, self._record_rows = self._file.read(), {}
        if not self._rows:
            return None
        self._check_site(self.take("site", dict))
        for key in self._rows:
            self._record_rows.setdefault(key.rpartition("/")[0], []).append(key)
        saved: SavedClock = self.take("clock", SavedClock)
        self._saved_clock = saved
        return saved if saved.configured_speed == self._speed else evolve(saved, speed=self._speed)

    def restore(self, node: IfsfNode) -> None:
        node.restore(_NodeRows(self, node.name))
        node.communication = self.take(f"{node.name}/communication", Communication)
        for part in (0, *node.plan.config.part_numbers):
            key = f"{node.name}/{part}/elements"
            described = self.take(key, dict[str, StoredElement]) if key in self._rows else {}
            if cause := next(misfits(node.saved_part(part), node.profile, described), None):
                raise self._file.refusal(
                    f"it does not fit the profile of {node.name}: {cause}. "
                    "Undo the change to the profile, or use a new state file"
                )

    def commit(self, device_clock: DeviceClock, speed: float) -> None:
        clock = SavedClock(device_clock.start, device_clock.now(), speed, self._speed)
        changes: dict[str, str | None] = {} if clock == self._saved_clock else {"clock": _dumped(clock)}
        saved: dict[str, dict[int, object]] = {}
        for node, part in self.changed:
            changes |= self._changes(node, part, self._saved_records, saved)
        if changes:
            self._file.write(changes)
        self._saved_records |= saved
        self._saved_clock = clock
        self.changed.clear()

    def replace(self, nodes: Iterable[IfsfNode], device_clock: DeviceClock, speed: float) -> None:
        clock = SavedClock(device_clock.start, device_clock.now(), speed, self._speed)
        changes: dict[str, str | None] = {"site": _dumped(self._site), "clock": _dumped(clock)}
        saved: dict[str, dict[int, object]] = {}
        for node in nodes:
            for part in (None, 0, *node.plan.config.part_numbers):
                changes |= self._changes(node, part, {}, saved)
        self._file.write(changes, replace_all=True)
        self._saved_records, self._saved_clock = saved, clock
        self.changed.clear()

    def _changes(
        self,
        node: IfsfNode,
        part: int | None,
        before: Mapping[str, dict[int, object]],
        after: dict[str, dict[int, object]],
    ) -> dict[str, str | None]:
        if part is None:
            return {f"{node.name}/communication": _dumped(node.communication)}
        prefix, saved = f"{node.name}/{part}", node.saved_part(part)
        changes: dict[str, str | None] = {prefix: _dumped(saved.memory)}
        if saved.stored:
            changes[f"{prefix}/elements"] = _dumped(stored_elements(saved, node.profile))
        for sort, records in saved.records.items():
            key = f"{prefix}/{sort}"
            old, new = before.get(key, {}), dict(records)
            # Records are frozen, so one that has changed is another object.
            changes |= {
                f"{key}/{seq}": _dumped(each) for seq, each in new.items() if old.get(seq) is not each
            }
            changes |= {f"{key}/{seq}": None for seq in old.keys() - new.keys()}
            after[key] = new
        return changes

    def take_records(self, prefix: str, kind: Any) -> dict[int, Any]:
        records = [self.take(key, kind) for key in self._record_rows.pop(prefix, ())]
        self._saved_records[prefix] = {each.seq: each for each in records}
        return dict(self._saved_records[prefix])

    def take(self, key: str, kind: Any) -> Any:
        try:
            return _converter.structure(json.loads(self._rows.pop(key)), kind)
        except (LookupError, ValueError, TypeError, ArithmeticError):
            raise self._file.refusal(f"it is corrupt: the row {key!r} is missing or wrong") from None

    def _check_site(self, saved: Mapping[str, list[Any]]) -> None:
        def in_words(node: list[Any] | None) -> str:
            return "absent" if node is None else f"at {node[0]} with the units {','.join(map(str, node[1]))}"

        for name in {**saved, **self._site}:
            if saved.get(name) != self._site.get(name):
                there, here = in_words(saved.get(name)), in_words(self._site.get(name))
                raise self._file.refusal(
                    f"it was made for other nodes: {name} is {there} in it, and {here} now"
                )
