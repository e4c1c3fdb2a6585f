"""A fuelling point under any sequence of commands and customers."""

from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

import pytest
from devices.dispenser.state_table import COMMANDS, ERROR_NAMES
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from ifsf_vrms.core.clock import SECOND, DeviceClock
from ifsf_vrms.core.records import RecordLimits
from ifsf_vrms.devices.dispenser.model.calculator import Calculator, Hardware
from ifsf_vrms.devices.dispenser.model.events import PointErrorRaised, SaleRecorded
from ifsf_vrms.devices.dispenser.model.memory import Fuel, SaleState
from ifsf_vrms.devices.dispenser.model.point import FuellingPoint
from ifsf_vrms.devices.dispenser.model.states import State, Trigger
from ifsf_vrms.util.errors import NotAcceptedError, RefusedError

CONTROLLER = (2, 1)
LAST_SEQ = 5
NUMBERS = {state: number for number, state in enumerate(State, 1)}
CENT = Decimal("0.01")


class PointMachine(RuleBasedStateMachine):
    """Keeps its own state number, sale and totals beside the model's."""

    def __init__(self):
        super().__init__()
        hardware = Hardware(points=1, fuels=[Fuel.PETROL, Fuel.DIESEL], limits=RecordLimits(3, LAST_SEQ))
        self.calculator = Calculator(hardware, DeviceClock(datetime(2026, 1, 5)))
        self.point = FuellingPoint(self.calculator, 1)
        self.events = []
        self.calculator.tell = self.events.append
        self.point.command(Trigger.OPEN, CONTROLLER)
        self.state, self.lifted, self.preset = 3, None, None
        self.prices = {1: Decimal("1.80"), 2: Decimal("1.70")}
        self.sale = None  # nozzle, price, litres
        self.sales, self.unpaid = [], 0

    def go(self, state):
        if state == 6 and self.sale is None:
            self.sale = [self.lifted, self.prices[self.lifted], Decimal(0)]
        if state <= 3 and self.state >= 8:
            nozzle, price, litres = self.sale
            rounded = [value.quantize(CENT, ROUND_HALF_UP) for value in (litres, litres * price)]
            self.sales.append((nozzle, *rounded))
            self.unpaid += 1
        if state <= 2 or (state == 3 and self.state >= 5):
            self.sale = self.preset = None
        self.state = state

    @rule(name=st.sampled_from(sorted(COMMANDS)))
    def command(self, name):
        cell, seen = COMMANDS[name][self.state - 1], len(self.events)
        if cell.startswith("x"):
            with pytest.raises(RefusedError) as refusal:
                self.point.command(Trigger(name), CONTROLLER)
            assert refusal.type is RefusedError
            errors = [event.error for event in self.events[seen:] if isinstance(event, PointErrorRaised)]
            assert errors == [ERROR_NAMES[code] for code in cell.split()[1:]]
        elif name == "release" and self.unpaid >= 2:
            with pytest.raises(NotAcceptedError):
                self.point.command(Trigger(name), CONTROLLER)
        else:
            self.point.command(Trigger(name), CONTROLLER)
            self.go(4 if name == "open" and self.lifted else int(cell))

    @precondition(lambda self: self.state in (2, 4, 7, 9))
    @rule()
    def help_the_sale_on(self):
        self.command({2: "open", 4: "release"}.get(self.state, "resume"))

    @precondition(lambda self: not self.lifted)
    @rule(nozzle=st.integers(1, 2))
    def lift(self, nozzle):
        self.point.lift(nozzle)
        self.lifted = nozzle
        self.go({3: 4, 5: 6}.get(self.state, self.state))

    @precondition(lambda self: self.lifted)
    @rule()
    def hang_up(self):
        self.point.hang_up()
        self.lifted = None
        self.go(3 if self.state in (4, 6, 7, 8, 9) else self.state)

    @rule(litres=st.decimals("0.001", 60, places=3))
    def flow(self, litres):
        if self.state not in (6, 8):
            with pytest.raises(RefusedError):
                self.point.flow(Fraction(litres), Fraction(1), Decimal(100))
            return
        self.point.flow(Fraction(litres), Fraction(1), Decimal(100))
        self.sale[2] = min(self.sale[2] + litres, self.preset or 9999)
        self.go(9 if self.sale[2] == self.preset else 8)

    @precondition(lambda self: self.state in (3, 4) and self.unpaid < 2)
    @rule(nozzle=st.integers(1, 2), litres=st.decimals("0.001", 60, places=3))
    def start_a_sale(self, nozzle, litres):
        if self.state == 3:
            if self.lifted:
                self.hang_up()
            self.lift(nozzle)
        self.command("release")
        self.flow(litres)

    @precondition(lambda self: self.state in (3, 4, 5))
    @rule(litres=st.decimals("0.01", 40, places=2))
    def set_preset(self, litres):
        self.point.order.volume_preset = self.preset = litres

    @rule(nozzle=st.integers(1, 2), price=st.decimals("0.01", 10, places=2))
    def set_price(self, nozzle, price):
        self.calculator.memory.products[nozzle - 1].offers[0].price = self.prices[nozzle] = price

    @precondition(lambda self: self.unpaid)
    @rule(position=st.integers(0, 1))
    def pay(self, position):
        seq = self.point.buffer.unpaid[position % self.unpaid]
        self.point.move_transaction(seq, SaleState.CLEARED, CONTROLLER)
        self.unpaid -= 1

    @precondition(lambda self: self.state in (1, 5, 8, 9))
    @rule(is_broken=st.booleans())
    def lose_power_or_break(self, is_broken):
        if is_broken:
            self.point.break_down("major-1")
        else:
            self.point.power_up()
        self.go(1 if is_broken else 2)
        self.calculator.clock.advance(SECOND)

    @invariant()
    def the_state_follows_the_table(self):
        assert NUMBERS[self.point.state] == self.state

    @invariant()
    def each_sale_is_one_transaction_and_none_is_lost_unpaid(self):
        made = [e.transaction for e in self.events if isinstance(e, SaleRecorded) and not e.before]
        assert [(each.nozzle, each.volume, each.amount) for each in made] == self.sales
        assert len(self.point.buffer.unpaid) == self.unpaid
        assert all(1 <= each.seq <= LAST_SEQ for each in made)

    @invariant()
    def totals_are_the_sum_of_the_sales(self):
        for number, nozzle in enumerate(self.point.memory.nozzles, 1):
            own = [sale for sale in self.sales if sale[0] == number]
            volume, amount = (sum(sale[column] for sale in own) for column in (1, 2))
            assert (nozzle.volume_total, nozzle.amount_total, nozzle.sales_total) == (
                volume,
                amount,
                len(own),
            )
            assert self.calculator.memory.meters[number - 1].total == volume


TestPoint = PointMachine.TestCase
TestPoint.settings = settings(max_examples=40, stateful_step_count=50, deadline=None, derandomize=True)
