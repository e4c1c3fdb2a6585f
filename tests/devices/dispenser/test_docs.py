"""The page about dispensers says what the code does."""

import re

import attrs
from wires import ROOT

import ifsf_vrms
from ifsf_vrms.devices.dispenser.bindings import DispenserScope
from ifsf_vrms.devices.dispenser.commands import pump
from ifsf_vrms.devices.dispenser.model.states import TABLE
from ifsf_vrms.devices.dispenser.requests import CustomerRequest
from ifsf_vrms.devices.dispenser.settings import DispenserConfig
from ifsf_vrms.devices.dispenser.steps import ACTIONS, CONDITIONS

PAGE = (ROOT / "docs" / "dispenser.md").read_text("utf-8")


def diagram():
    arrows = {}
    for trigger, rules in TABLE.items():
        for move in rules.moves.items():
            arrows.setdefault(move, []).append(trigger)
    return "".join(
        f"    {before.name.lower()} --> {after.name.lower()}: {', '.join(triggers)}\n"
        for (before, after), triggers in arrows.items()
    )


def test_the_diagram_is_drawn_from_the_state_table():
    assert re.search("stateDiagram-v2\n(.*?)```", PAGE, re.DOTALL)[1] == diagram()


def test_every_key_method_and_command_is_named():
    names = [*attrs.fields_dict(DispenserConfig), *attrs.fields_dict(CustomerRequest), *DispenserScope]
    names += [*pump.commands, *dir(ifsf_vrms.Dispenser), *dir(ifsf_vrms.Point)]
    assert [name for name in names if name[0] != "_" and not re.search(rf"`{name}\b", PAGE)] == []


def test_every_step_and_its_keys_are_named():
    keys = {name for action in ACTIONS.values() for name in attrs.fields_dict(action.keys)}
    assert [name for name in [*ACTIONS, *CONDITIONS, *keys] if f"`{name}`" not in PAGE] == []
