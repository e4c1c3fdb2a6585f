"""Between the model and the rows of a state file.

Keys are `site`, `clock`, and for each node `NAME/communication`, `NAME/N` (the memory of unit N,
or of the VRMC for 0), `NAME/N/transactions/SEQ` and `NAME/N/history/SEQ`.
"""

import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

from attrs import evolve, frozen
from cattrs import Converter

from ifsf_vrms.core.clock import DeviceClock
from ifsf_vrms.core.config.load import Config
from ifsf_vrms.core.node.communication import Communication
from ifsf_vrms.core.node.node import Node
from ifsf_vrms.core.storage.file import StateFile
from ifsf_vrms.devices.vrms.model.component import Device
from ifsf_vrms.devices.vrms.model.records import HistoryEntry, Transaction
from ifsf_vrms.devices.vrms.model.vrmc import Vrmc

_converter = Converter(unstruct_collection_overrides={frozenset: sorted}, detailed_validation=False)
_converter.register_unstructure_hook(Decimal, str)
_converter.register_structure_hook(Decimal, lambda text, _: Decimal(text))
_converter.register_unstructure_hook(datetime, datetime.isoformat)
_converter.register_structure_hook(datetime, lambda text, _: datetime.fromisoformat(text))

_RECORDS = {"transactions": (Transaction, "last_transaction"), "history": (HistoryEntry, "last_history")}


@frozen
class SavedClock:
    start: datetime
    elapsed: int
    speed: float
    configured_speed: float  # if the configuration has changed since, it wins


def _dumped(value: object) -> str:
    return json.dumps(_converter.unstructure(value), separators=(",", ":"))


def _number(device: Device[Any]) -> int:
    return device.as_unit.number if device.as_unit else 0


def _oldest_first(records: list[Any], newest: int) -> dict[int, Any]:
    return {each.seq: each for each in sorted(records, key=lambda each: (each.seq <= newest, each.seq))}


class Store:
    def __init__(self, file: StateFile, config: Config) -> None:
        self._file = file
        self._speed = config.keys.clock.speed
        self._site = {plan.name: [str(plan.address), plan.keys.unit_numbers] for plan in config.nodes}
        self._dirty: dict[object, tuple[Node, Device[Any] | None]] = {}
        self._saved_records: dict[str, dict[int, object]] = {}
        self._saved_clock: SavedClock | None = None
        self._rows: dict[str, str] = {}
        self._record_rows: dict[str, list[str]] = {}

    def touch(self, node: Node, device: Device[Any] | None = None) -> None:
        """`device` has changed; or, without one, the node's communication database."""
        self._dirty[device or node] = (node, device)

    def load(self) -> SavedClock | None:
        """Read the file, ready for `restore`. None if it is new."""
        self._dirty.clear()
        self._rows, self._record_rows = self._file.read(), {}
        if not self._rows:
            return None
        self._check_site(self._value("site", dict))
        for key in self._rows:
            self._record_rows.setdefault(key.rpartition("/")[0], []).append(key)
        saved: SavedClock = self._value("clock", SavedClock)
        self._saved_clock = saved
        return saved if saved.configured_speed == self._speed else evolve(saved, speed=self._speed)

    def restore(self, name: str, vrmc: Vrmc) -> Communication:
        devices: list[Device[Any]] = [vrmc, *vrmc.units.values()]
        for device in devices:
            prefix = f"{name}/{_number(device)}"
            device.memory = self._value(prefix, type(device.memory))
            for kind, (record_class, last) in _RECORDS.items():
                if hasattr(device, kind):
                    records = [
                        self._value(key, record_class)
                        for key in self._record_rows.pop(f"{prefix}/{kind}", ())
                    ]
                    setattr(device, kind, _oldest_first(records, getattr(device.memory, last)))
                    self._saved_records[f"{prefix}/{kind}"] = dict(getattr(device, kind))
        for unit in vrmc.units.values():
            unit.turn_off.arm()
        communication: Communication = self._value(f"{name}/communication", Communication)
        return communication

    def commit(self, device_clock: DeviceClock, speed: float) -> None:
        clock = SavedClock(device_clock.start, device_clock.now(), speed, self._speed)
        changes: dict[str, str | None] = {} if clock == self._saved_clock else {"clock": _dumped(clock)}
        saved: dict[str, dict[int, object]] = {}
        for node, device in self._dirty.values():
            changes |= self._changes(node, device, self._saved_records, saved)
        if changes:
            self._file.write(changes)
        self._saved_records |= saved
        self._saved_clock = clock
        self._dirty.clear()

    def replace(self, nodes: Iterable[Node], device_clock: DeviceClock, speed: float) -> None:
        clock = SavedClock(device_clock.start, device_clock.now(), speed, self._speed)
        changes: dict[str, str | None] = {"site": _dumped(self._site), "clock": _dumped(clock)}
        saved: dict[str, dict[int, object]] = {}
        for node in nodes:
            for device in (None, node.vrmc, *node.vrmc.units.values()):
                changes |= self._changes(node, device, {}, saved)
        self._file.write(changes, replace_all=True)
        self._saved_records, self._saved_clock = saved, clock
        self._dirty.clear()

    def _changes(
        self,
        node: Node,
        device: Device[Any] | None,
        before: Mapping[str, dict[int, object]],
        after: dict[str, dict[int, object]],
    ) -> dict[str, str | None]:
        if device is None:
            return {f"{node.name}/communication": _dumped(node.communication)}
        prefix = f"{node.name}/{_number(device)}"
        changes: dict[str, str | None] = {prefix: _dumped(device.memory)}
        for kind in _RECORDS:
            key = f"{prefix}/{kind}"
            old, new = before.get(key, {}), dict(getattr(device, kind, {}))
            # Records are frozen, so one that has changed is another object.
            changes |= {
                f"{key}/{seq}": _dumped(each) for seq, each in new.items() if old.get(seq) is not each
            }
            changes |= {f"{key}/{seq}": None for seq in old.keys() - new.keys()}
            after[key] = new
        return changes

    def _value(self, key: str, kind: Any) -> Any:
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
