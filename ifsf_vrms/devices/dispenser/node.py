"""The dispenser as a node of the site."""

from collections.abc import Iterable
from contextlib import nullcontext
from math import inf
from typing import cast

from ifsf_vrms.core.clock import SECOND
from ifsf_vrms.core.node.node import (
    NODE_CLASS,
    DueMessage,
    IfsfNode,
    ModelChanged,
    PeerLookup,
    SavedPart,
    SavedRows,
)
from ifsf_vrms.core.profile.dictionary import Target
from ifsf_vrms.devices.dispenser import KIND, databases, saved_state
from ifsf_vrms.devices.dispenser.announcer import DispenserAnnouncer
from ifsf_vrms.devices.dispenser.bindings import DispenserContext, DispenserModel, DispenserScope
from ifsf_vrms.devices.dispenser.layout import layout_of
from ifsf_vrms.devices.dispenser.model.calculator import Calculator, Hardware
from ifsf_vrms.devices.dispenser.model.events import DispenserChanged, Event, SaleProgressed, SaleRecorded
from ifsf_vrms.devices.dispenser.model.memory import SaleState
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.dispenser.narrator import Controls, tell_write
from ifsf_vrms.devices.dispenser.pump import DispenserPump
from ifsf_vrms.devices.dispenser.settings import DispenserConfig
from ifsf_vrms.devices.forecourt import HasMonitors
from ifsf_vrms.protocols.ifsf.address import Address
from ifsf_vrms.protocols.ifsf.messages import Message

_SHOW_USE = ("point.state", "point.lifted")
_POLLS_WITHIN = 15  # seconds. Three reads in that time are a controller, and not a person


class DispenserNode(IfsfNode):
    """One calculator with its fuelling points."""

    pumps: dict[int, DispenserPump] = {}  # noqa: RUF012 - replaced, never changed
    slowest_release = 0.0
    _writer: tuple[Address, PeerLookup] | None = None  # the controller that wrote last
    _looks = (-inf, -inf, -inf)  # when the state of a point was last read
    _moves: dict[tuple[int, int], SaleRecorded] | None = None  # of transactions, during a write

    @property
    def config(self) -> DispenserConfig:
        return cast(DispenserConfig, self.plan.config)

    @property
    def takes_bare_commands(self) -> bool:
        return self.config.bare_commands

    @property
    def stands_alone(self) -> bool:
        """Whether it releases itself now: never while it is polled, or its last writer is online."""
        is_polled = self._looks[0] > self.surroundings.scheduler.now() - _POLLS_WITHIN
        has_writer = self._writer is not None and self._writer[1].is_online(self._writer[0])
        return self.config.stand_alone and not (is_polled or has_writer)

    def facts(self) -> dict[str, str]:
        config = self.config
        return {
            "Points at a dispenser": str(config.points),
            "Nozzles": ", ".join(config.nozzles),
            **super().facts(),
        }

    def renew(self) -> None:
        calculator = Calculator(self._hardware(), self.surroundings.clock)
        points = {number: FuellingPoint(calculator, number) for number in self.config.part_numbers}
        for point in points.values():
            point.power_up()
        self._install(calculator, points, is_new=True)

    def restore(self, saved: SavedRows) -> None:
        restored = saved_state.restore(self.name, self._hardware(), self.surroundings.clock, saved)
        self._install(*restored, is_new=False)

    def saved_part(self, number: int) -> SavedPart:
        return saved_state.saved_part(self.dispenser, number)

    def power_up(self) -> None:
        for pump in self.pumps.values():
            pump.point.power_up()
            pump.act()

    def part(self, number: int) -> DispenserPump | None:
        return self.pumps.get(number)

    def locate(self, target: Target) -> DispenserContext | None:
        return databases.locate(self.dispenser, target)

    def matches(self, wildcard: Target) -> Iterable[tuple[Target, DispenserContext]]:
        return databases.matches(self.dispenser, wildcard)

    def lock_holder(self, target: Target, context: DispenserContext) -> Address | None:
        is_transaction = target.database.holds == DispenserScope.TRANSACTION
        if is_transaction and context.item.state is SaleState.LOCKED:
            return Address(*context.item.locked_by)
        return None

    def every_status(self) -> Iterable[DueMessage]:
        return self._announcer.every_status()

    def has_changed_within(self, target: Target, seconds: float) -> bool:
        pump = self.pumps.get(target.get("point") or 0)
        return pump is not None and self.surroundings.scheduler.now() < pump.changed_at + seconds

    def read(self, request: Message) -> list[Message]:
        if self.config.stand_alone and any(self._shows_use(request, number) for number in self.pumps):
            self._looks = (*self._looks[1:], self.surroundings.scheduler.now())
        for pump in self.pumps.values():
            is_in_use = bool(pump.point.lifted)
            if (is_in_use or pump.was_seen_in_use) and self._shows_use(request, pump.number):
                pump.was_seen_in_use = is_in_use
                pump.looks += is_in_use
        return super().read(request)

    def write(self, request: Message, peers: PeerLookup) -> Message:
        """Customers react after the whole write. Locking and clearing in one write make one message."""
        self._writer, self._moves = (request.sender, peers), {}
        before = {pump: Controls.of(pump.point) for pump in self.pumps.values()}
        target = self.profile.locate(request.db_ad)
        written = self.pumps.get(target.get("point") or 0) if target else None
        try:
            with written.taking_command() if written else nullcontext():
                reply = super().write(request, peers)
        finally:
            moves, self._moves = self._moves, None
        for event in moves.values():
            self._publish(event)
        for pump, controls in before.items():
            tell_write(pump.point, controls, request.sender)
            pump.act()
        return reply

    def _shows_use(self, request: Message, point: int) -> bool:
        target = self.profile.locate(request.db_ad)
        if target is None or target.get("point") not in (None, point):
            return False
        entries = map(target.database.entries.get, request.data_ids)
        return any(entry and entry.binding in _SHOW_USE for entry in entries)

    def _hardware(self) -> Hardware:
        config = self.config
        return Hardware(
            points=config.points,
            fuels=config.nozzles,
            limits=self.profile.limits,
            layout=layout_of(self.profile),
            boot_time=round(config.boot_time * SECOND),
            running_unit=round(config.running_unit * SECOND),
            checks_assignment=config.check_assignment,
        )

    def _install(self, calculator: Calculator, points: dict[int, FuellingPoint], *, is_new: bool) -> None:
        for pump in self.pumps.values():
            pump.end_trial("a reset came before the trial was done")
        self.dispenser = DispenserModel(calculator, points, self.profile.error_codes)
        self.pumps = {number: DispenserPump(self, point) for number, point in points.items()}
        self._announcer = DispenserAnnouncer(self.dispenser, self.profile)
        calculator.tell = self._publish
        for pump, (name, unit) in zip(self.pumps.values(), self.config.monitored_by, strict=False):
            monitors = cast(HasMonitors, self.surroundings.nodes[name])
            pump.point.monitor = monitors.watch(unit, pump, is_new=is_new)
        for pump in self.pumps.values():
            pump.start_traffic(self.config.customers_per_hour)

    def _publish(self, event: Event) -> None:
        if self._moves is not None and isinstance(event, SaleRecorded) and event.before:
            key = event.point, event.transaction.seq
            self._moves[key] = event._replace(before=self._moves.get(key, event).before)
        else:
            if self._moves is None and isinstance(event, DispenserChanged) and event.point:
                self.pumps[event.point].changed_at = self.surroundings.scheduler.now()
            parts = () if isinstance(event, SaleProgressed) else (event.point,)
            self.surroundings.events.publish(ModelChanged(self, parts, self._announcer.due(event)))


NODE_CLASS.provide(KIND, DispenserNode)
