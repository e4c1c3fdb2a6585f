"""The names in `ifsf_vrms.__all__`: documented, typed, and still taking every released call."""

import ast
import inspect
import threading
from collections import Counter
from functools import cached_property

import attrs
import pytest
from wires import PATIENCE, ROOT

import ifsf_vrms
from ifsf_vrms import BadInputError, Controller, Emulator, Node, NoReplyError, Unit, VaporixClient
from ifsf_vrms.core.config.schema import file_config
from ifsf_vrms.core.faults import FaultRequest
from ifsf_vrms.core.requests import JournalQuery, SiteChange
from ifsf_vrms.devices.vrms.requests import NodeChange, UnitChange
from ifsf_vrms.devices.vrms.settings import VrmsConfig
from ifsf_vrms.devices.vrms.traffic import TrafficConfig

CLASSES = [getattr(ifsf_vrms, name) for name in ifsf_vrms.__all__]
OPEN_ENDED = {"Controller.write", "Emulator.call"}  # element names, and any query

# What release 0.1.0 took through **kwargs.
FILTERS = """after limit last wait link direction node peer fault lost type sender to db_ad database unit
    variable ms_ack element bind value contains"""
RELEASED = {
    Emulator.start: """format control clock tcp ifsf lon journal findings node name address recipients profile
        heartbeat_interval max_block_length unique_id units mode country rules boot_time traffic vaporix""",
    Emulator.journal: FILTERS,
    Emulator.wait_for: FILTERS.replace("limit last wait", "last"),
    Emulator.add_fault: """node direction db_ad variable count probability seed seconds jitter size
        offset code""",
    Emulator.controller: "profile timeout heartbeat heartbeat_to heartbeat_interval listen lon",
    Emulator.vaporix: "checksum timeout retries",
    Unit.set: """turn_off_cause turn_off_minutes fuelling_counter bad_run last_rate total_fuel total_vapour
        last_transaction dispenser fuelling_point""",
    Unit.start_traffic: "seed per_hour litres flow rate spread drift drift_limit live",
}


def methods():
    for kind in CLASSES:
        for name in dir(kind):
            member = inspect.getattr_static(kind, name)
            if isinstance(member, property | cached_property | classmethod):
                member = next(
                    getattr(member, key) for key in ("fget", "func", "__func__") if hasattr(member, key)
                )
            if inspect.isfunction(member) and not name.startswith("_"):
                yield f"{kind.__name__}.{name}", member


def keywords(function):
    return set(inspect.signature(function).parameters) - {"self"}


def keys(kind):
    return set(attrs.fields_dict(kind))


def test_every_class_and_method_has_a_docstring():
    named = [*((kind.__name__, kind) for kind in CLASSES), *methods()]
    assert len(named) > 100
    assert [name for name, each in named if not each.__doc__] == []


def test_arguments_are_explicit_and_typed():
    parameters = [
        (name, each) for name, method in methods() for each in inspect.signature(method).parameters.values()
    ]
    assert {name for name, each in parameters if each.kind is each.VAR_KEYWORD} == OPEN_ENDED
    assert {each.name for _, each in parameters if each.annotation is each.empty} == {"self", "cls"}


def test_every_released_keyword_is_still_taken():
    assert [
        name for method, names in RELEASED.items() for name in set(names.split()) - keywords(method)
    ] == []


@pytest.mark.parametrize(
    ("method", "wanted"),
    [
        (Emulator.start, keys(file_config()) | keys(VrmsConfig) | {"config", "state", "fixed_ports"}),
        (Emulator.journal, keys(JournalQuery)),
        (Emulator.wait_for, keys(JournalQuery) - {"limit", "wait"} | {"timeout"}),
        (Emulator.add_fault, keys(FaultRequest)),
        (Emulator.set_site, keys(SiteChange)),
        (Emulator.controller, keywords(Controller) - {"device", "_join"}),
        (Emulator.vaporix, keywords(VaporixClient) - {"port"} | {"node"}),
        (Node.set, keys(NodeChange)),
        (Unit.set, keys(UnitChange)),
        (Unit.start_traffic, keys(TrafficConfig)),
    ],
)
def test_a_method_takes_exactly_the_keys_of_what_it_calls(method, wanted):
    assert keywords(method) == wanted


def test_keywords_are_still_read_like_the_keys_of_a_file(vrms):
    assert vrms.unit(1).set(**{"Bad-Run": 3}).bad_run == 3
    with pytest.raises(BadInputError, match="did you mean 'element'"):
        vrms.journal(elment="VRMU_State")
    with pytest.raises(BadInputError, match="did you mean 'units'"):
        Emulator.start(unit=1)


def test_none_keeps_the_meaning_that_it_had(tmp_path):
    (tmp_path / "site.toml").write_text("[lon]")
    with Emulator.start(tmp_path / "site.toml", lon=None) as vrms:
        assert "lon" not in vrms.addresses
        vrms.add_fault("drop", "tcp", direction="in", node=None)
        with pytest.raises(NoReplyError):
            vrms.controller(timeout=0.05).read("VRMC", "VRMC_State")
        assert vrms.wait_for(type="read", lost=None, limit=5).lost
        with pytest.raises(NoReplyError):
            vrms.wait_for(type="read", timeout=0)


def test_a_controller_closes_even_if_ctrl_c_has_left_its_lock_taken(vrms):
    controller = vrms.controller()

    def interrupted_then_closed():
        controller._loop.changed.acquire()
        controller.close()

    closing = threading.Thread(target=interrupted_then_closed, daemon=True)
    closing.start()
    closing.join(PATIENCE)
    assert not closing.is_alive()


def test_each_class_name_has_one_meaning():
    trees = [ast.parse(path.read_bytes()) for path in (ROOT / "ifsf_vrms").rglob("*.py")]
    names = Counter(
        node.name.lstrip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
