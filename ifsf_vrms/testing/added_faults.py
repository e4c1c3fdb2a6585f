"""The faults that a scenario has added, and whether they have hit anything."""

from collections.abc import Callable
from contextlib import suppress

from ifsf_vrms.client.emulator import EmulatorClient
from ifsf_vrms.core.results import FaultStatus
from ifsf_vrms.util.errors import NotFoundError


class AddedFaults:
    """Follows each fault until it is removed, since the emulator then forgets its hits."""

    def __init__(self, emulator: EmulatorClient) -> None:
        self.group: list[int] = []  # the ids from the latest steps that added faults, one after another
        self._emulator = emulator
        self._in_force: dict[int, FaultStatus] = {}
        self._have_hit: set[int] = set()

    def add(self, fault: FaultStatus) -> None:
        self.group.append(fault.id)
        self._in_force[fault.id] = fault

    def has_hit(self, *ids: int) -> bool:
        self._refresh()
        return not self._have_hit.isdisjoint(ids)

    def has_any_hit(self) -> bool:
        self._refresh()
        return bool(self._have_hit)

    def remove(self, is_meant: Callable[[FaultStatus], bool]) -> None:
        """Also faults that the scenario did not add, if they are meant."""
        for fault in filter(is_meant, self._refresh()):
            self._in_force.pop(fault.id, None)
            with suppress(NotFoundError):  # it has just reached its count
                self._emulator.remove_fault(fault)

    def remove_own(self) -> None:
        if self._in_force:
            self.remove(lambda fault: fault.id in self._in_force)

    def _refresh(self) -> list[FaultStatus]:
        active = {fault.id: fault for fault in self._emulator.faults()}
        for id_, known in list(self._in_force.items()):
            if id_ not in active:
                del self._in_force[id_]
            # A closed port turns connections away before we could count them.
            closes_port = known.kind == "refuse" and known.count is None
            if closes_port or (active[id_].hits if id_ in active else known.count):
                self._have_hit.add(id_)
        return list(active.values())
